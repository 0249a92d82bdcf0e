"""A model on its data, with a batch of parameter values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import batched, chain

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics
from bayes_mgarch.core.simulation.selection import select_ends
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.volatility.base import Covariance, Implied
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.workers import in_threads

type Quantity = Callable[[np.ndarray, Covariance], np.ndarray]
"""From residuals (..., series, time) and their covariances to an array (..., row, time)."""

type Moments = tuple[np.ndarray, Covariance]
"""Residuals and their covariances, in a stretch of rows."""

# How many numbers one working array may hold.
CHUNK = 500_000
# The kernels filter a draw through all rows many times as fast as NumPy steps it. So all draws are
# filtered anew for each block of so many numbers, if that takes at most so many passes.
_HELD, _PASSES = 25_000_000, 8


correlations = Covariance.correlations


def band(draws: np.ndarray, prob: float, axis: int = 0) -> np.ndarray:
    """The two ends of the equal-tailed interval."""
    check_prob(prob)
    return select_ends(np.array(np.moveaxis(draws, axis, -1), float, order="C"), prob)


def mean_and_band(draws: np.ndarray, prob: float) -> np.ndarray:
    """The mean over the first axis, and then the two ends of its `band`."""
    return np.stack([draws.mean(axis=0), *band(draws, prob)])


def _within(arrays: list[Array], rows: slice) -> list[Array]:
    """Each in these rows, unless it is None or has one column for all rows."""
    return [x if x is None or x.shape[-1] == 1 else x[..., rows] for x in arrays]


@dataclass(frozen=True, eq=False)
class Ensemble:
    problem: Problem
    theta: np.ndarray  # (draw, entry)

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, draws: slice | np.ndarray) -> "Ensemble":
        part = Ensemble(self.problem, self.theta[draws])
        if "state" in vars(self):
            vars(part)["state"] = self.state[draws]
        return part

    def thinned(self, most: int) -> "Ensemble":
        """At most so many draws, evenly spaced."""
        return self if len(self) <= most else self[np.linspace(0, len(self) - 1, most).astype(int)]

    @cached_property
    def p(self) -> Values:
        """Parameter arrays by name, each with a leading axis of draws."""
        return self.problem.layout.split(self.theta)

    def innovation(self, axes: int = 0) -> Values:
        """The innovation's parameters, with so many axes of length one after the draws."""
        spec = self.problem.spec
        names = [parameter.name for parameter in spec.dist.parameters(spec.sizes)]
        return {name: self.p[name].reshape(-1, *[1] * axes) for name in names}

    @cached_property
    def typical_innovation(self) -> Values:
        """The medians of the innovation's parameters."""
        return {name: np.median(x) for name, x in self.innovation().items()}

    @cached_property
    def downside(self) -> Array:
        """E min(z, 0)² of each draw."""
        return self.problem.spec.dist.downside(self.innovation())

    @cached_property
    def state(self) -> State:
        return self.problem.likelihood.state(self.theta)

    @cached_property
    def usual_regressors(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors of the mean and of the variance, averaged over the estimation sample."""
        data = self.problem.data
        exog, variance_exog = (
            x[:, : data.estimation_rows] for x in (data.exog, data.variance_exog)
        )
        return exog.mean(axis=1), variance_exog.mean(axis=1)

    @cached_property
    def implied(self) -> Implied:
        """By the volatility's formulas, with its regressors at their averages."""
        spec = self.problem.spec
        exog = self.usual_regressors[1][:, None] if spec.sizes.variance_regressors else None
        return spec.volatility.implied(self.p, spec.dist, exog)

    def dynamics(self, at_end: bool = True) -> Dynamics:
        return Dynamics(self.problem, self.p, self.state, at_end)

    def noise(self, rng: np.random.Generator, paths: int) -> np.ndarray:
        """Standardised innovations (draw, series, path)."""
        return self.problem.spec.dist.draw(
            self.innovation(2), rng, (len(self), self.problem.k, paths)
        )

    def log_likelihood(self, first_row: int = 0) -> np.ndarray:
        """(draw, modelled row), from this modelled row on."""
        rows = np.empty((len(self), self.problem.nobs - first_row))
        for out, theta in zip(rows, self.theta, strict=True):
            out[:] = self.problem.likelihood.rows(theta)[first_row:]
        return rows

    def mean_of(self, quantity: Quantity) -> np.ndarray:
        """The mean over draws (row, modelled row), taking one draw at a time."""
        each = (quantity(*self.problem.likelihood.filtered(theta)) for theta in self.theta)
        return np.asarray(sum(each)) / len(self)

    def through_time(self, variances_suffice: bool = False) -> Iterator[Moments]:
        """Residuals and covariances (draw, row, time) of all draws, a stretch of rows at a time.

        If `variances_suffice`, the covariances between series may be left out.
        """
        first = self._filtered(self.theta[0], variances_suffice)
        per_row = len(self) * sum(len(x) for x in first if x is not None)
        held, length = max(_HELD // per_row, 1), max(CHUNK // per_row, 1)
        if len(self) == 1:
            h, core = (x if x is None else x[None] for x in first[1:])
            yield first[0][None], Covariance(h, core)
        elif self.problem.nobs > _PASSES * held:
            yield from self.row_by_row(variances_suffice)
        else:
            for begin in range(0, self.problem.nobs, held):
                block = self._block(slice(begin, begin + held), variances_suffice)
                for start in range(0, block[0].shape[-1], length):
                    resid, h, core = _within(block, slice(start, start + length))
                    yield resid, Covariance(h, core)

    def _filtered(self, theta: np.ndarray, variances_suffice: bool) -> list[Array]:
        """One draw's residuals, variances and core, of which either of the last may be None."""
        resid, H = self.problem.likelihood.filtered(theta)
        return [resid, H.diagonal(), None] if variances_suffice else [resid, H.variances, H.core]

    def _block(self, rows: slice, variances_suffice: bool) -> list[Array]:
        """Those of all draws, in these rows."""
        block: list[Array] = []
        for draw, theta in enumerate(self.theta):
            own = _within(self._filtered(theta, variances_suffice), rows)
            block = block or [x if x is None else np.empty((len(self), *x.shape)) for x in own]
            for whole, x in zip(block, own, strict=True):
                if x is not None:
                    whole[draw] = x
        return block

    def row_by_row(self, variances_suffice: bool = False) -> Iterator[Moments]:
        """As `through_time`, by one step of all draws for each row. It holds one row alone."""
        # With the draws side by side in memory, each of NumPy's inner loops runs over all of them.
        p = {name: np.asfortranarray(x) for name, x in self.p.items()}
        state = replace(self.state, averages=list(map(np.asfortranarray, self.state.averages)))
        dynamics = Dynamics(self.problem, p, state, False, variances_suffice)
        inputs = self.problem.inputs
        for y, exog, variance_exog in zip(
            inputs.y.T, inputs.exog.T, inputs.variance_exog.T, strict=True
        ):
            mean, covariance = dynamics.predict(exog, variance_exog)
            resid = np.subtract(y[:, None], mean, order="F")
            yield resid, covariance
            dynamics.advance(resid)

    def bands(self, quantity: Quantity, prob: float, variances_suffice: bool = False) -> np.ndarray:
        """The mean and the interval's two ends (3, row, modelled row), exactly, over all draws."""
        check_prob(prob)

        def figures(stretches: tuple[Moments, ...]) -> list[np.ndarray]:
            return [mean_and_band(quantity(*stretch), prob) for stretch in stretches]

        # A few at a time, or waking a thread would cost as much as its work.
        each = in_threads(figures, batched(self.through_time(variances_suffice), 4))
        return np.concatenate(list(chain.from_iterable(each)), axis=-1)


def matching_noise(ensemble: Ensemble) -> np.ndarray:
    """2k equally likely innovations with the right E z z′ and the right E min(z, 0)²."""
    k, downside = ensemble.problem.k, np.reshape(ensemble.downside, (-1, 1, 1))
    falls, rises = -np.sqrt(2 * k * downside), np.sqrt(2 * k * (1 - downside))
    return np.concatenate([falls * np.eye(k), rises * np.eye(k)], axis=-1)
