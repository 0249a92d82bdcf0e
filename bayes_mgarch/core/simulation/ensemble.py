"""The engine of a model that has a joint likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics
from bayes_mgarch.core.simulation.engine import CHUNK, Block, Engine
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.timeline import Stepper
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech

# The compiled filter takes a draw through the whole sample far faster than NumPy steps it. So all
# draws are filtered anew for each block of this many numbers (200 MB) ...
_VALUES_PER_PASS = 25_000_000
# ... unless that takes more passes than this, from where stepping is quicker.
_MOST_PASSES = 8


def _within(arrays: list[Array], rows: slice) -> list[Array]:
    """Each array in these observations, unless it is None or is the same in all of them."""
    return [x if x is None or x.shape[-1] == 1 else x[..., rows] for x in arrays]


class Ensemble(Engine):
    """The joint engine. It filters all series at once, by the likelihood's compiled program."""

    @classmethod
    def of(cls, problem: Problem, theta: np.ndarray) -> "Ensemble":
        """From theta (entry,) or (chain, draw, entry)."""
        chains = theta.shape[:-1]
        return cls(problem, theta.reshape(prod(chains), theta.shape[-1]), chains=chains)

    def __getitem__(self, draws: slice | np.ndarray) -> "Ensemble":
        part = Ensemble(self.problem, self.theta[draws])
        if "state" in vars(self):
            vars(part)["state"] = self.state[draws]
        return part

    def chunks(self, values: int) -> Iterator[tuple[slice, "Ensemble"]]:
        self.state  # noqa: B018 (it is computed once, and the chunks share it)
        return super().chunks(values)

    @cached_property
    def state(self) -> State:
        """What the recursions need of the data in order to go on, under each draw."""
        return self.problem.likelihood.state(self.theta)

    def dynamics(self, at_end: bool = True, variances_suffice: bool = False) -> Dynamics:
        return Dynamics(self.problem, self.p, self.state, at_end, variances_suffice)

    def resumed(self, dynamics: Dynamics, problem: Problem | None = None) -> "Ensemble":
        def histories(time: Stepper) -> list[np.ndarray]:
            none = np.empty((len(self), 1, 0))
            wide = ([x + np.zeros((len(self), 1, 1)) for x in h] for h in time.histories)
            return [np.concatenate(np.broadcast_arrays(*h), axis=-1) if h else none for h in wide]

        later = Ensemble(problem or self.problem, self.theta)
        past = histories(dynamics.mean_time), histories(dynamics.time)
        vars(later)["state"] = State(self.state.averages, *past)
        return later

    def log_likelihood(self, first_row: int = 0) -> np.ndarray:
        rows = np.empty((len(self), self.problem.nobs - first_row))
        for out, theta in zip(rows, self.theta, strict=True):
            out[:] = self.problem.likelihood.rows(theta)[first_row:]
        return rows

    def filtered(self, draw: int, variances_suffice: bool = False) -> Iterator[Block]:
        yield self.problem.likelihood.filtered(self.theta[draw])

    def portfolio_moments(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        y, done, blocks = self.returns, 0, []
        for resid, covariance in self.through_time((np.count_nonzero(weights, axis=1) == 1).all()):
            mean = y[:, done : done + resid.shape[-1]] - resid
            moments = [np.broadcast_arrays(w @ mean, covariance.variance_of(w)) for w in weights]
            blocks.append(moments)
            done += resid.shape[-1]
            # A block may be a single observation, which is too little for the work that follows.
            if done == y.shape[1] or 2 * len(blocks) * len(weights) * mean[:, 0].size > CHUNK:
                yield np.concatenate(blocks, axis=-1)
                blocks = []

    def correlations_among(self, series: list[int]) -> Iterator[np.ndarray]:
        pairs = vech.positions(self.problem.k)[np.ix_(series, series)]
        distinct = pairs[np.triu_indices(len(series), 1)]
        for _, covariance in self.through_time():
            yield covariance.correlations()[:, distinct].mT

    def through_time(self, variances_suffice: bool = False) -> Iterator[Block]:
        first = self._arrays(self.theta[0], variances_suffice)
        per_row = len(self) * sum(len(x) for x in first if x is not None)
        per_pass, length = max(_VALUES_PER_PASS // per_row, 1), max(CHUNK // per_row, 1)
        if len(self) == 1:
            h, core = (x if x is None else x[None] for x in first[1:])
            yield first[0][None], Covariance(h, core)
        elif self.problem.nobs > _MOST_PASSES * per_pass:
            yield from self.row_by_row(variances_suffice)
        else:
            for begin in range(0, self.problem.nobs, per_pass):
                arrays = self._one_pass(slice(begin, begin + per_pass), variances_suffice)
                for start in range(0, arrays[0].shape[-1], length):
                    resid, h, core = _within(arrays, slice(start, start + length))
                    yield resid, Covariance(h, core)

    def _arrays(self, theta: np.ndarray, variances_suffice: bool) -> list[Array]:
        """One draw's residuals, variances and core. Either of the last two may be None."""
        resid, H = self.problem.likelihood.filtered(theta)
        return [resid, H.diagonal(), None] if variances_suffice else [resid, H.variances, H.core]

    def _one_pass(self, rows: slice, variances_suffice: bool) -> list[Array]:
        """The `_arrays` of all draws, cut to these observations."""
        stacked: list[Array] = []
        for draw, theta in enumerate(self.theta):
            own = _within(self._arrays(theta, variances_suffice), rows)
            stacked = stacked or [x if x is None else np.empty((len(self), *x.shape)) for x in own]
            for whole, x in zip(stacked, own, strict=True):
                if x is not None:
                    whole[draw] = x
        return stacked

    def row_by_row(self, variances_suffice: bool = False) -> Iterator[Block]:
        """As `through_time`, by stepping all draws together. It holds one observation at a time."""
        # With the draws side by side in memory, each of NumPy's inner loops runs over all of them.
        p = {name: np.asfortranarray(x) for name, x in self.p.items()}
        state = replace(self.state, averages=list(map(np.asfortranarray, self.state.averages)))
        dynamics = Dynamics(self.problem, p, state, False, variances_suffice)
        for y, regressors in zip(self.returns.T, self.regressors, strict=True):
            mean, covariance = dynamics.predict(*regressors)
            resid = np.subtract(y[:, None], mean, order="F")
            yield resid, covariance
            dynamics.advance(resid)
