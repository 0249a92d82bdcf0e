"""The numbers of a scenario: what follows if some of the next returns are as given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.analysis.risk.conditional import Conditional
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.support.checks import by_series, check_prob, check_seed, positions
from bayes_mgarch.support.labels import ordinary_index

# The returns that are not given take this many opposite pairs of values ...
_MOST_PAIRS = 1000
# ... or fewer, if the covariances that follow them would be more numbers than this (160 MB).
_MOST_VALUES = 20_000_000
# Under a copula, the scenario's own returns are simulated on this many pairs, over all draws ...
_COPULA_PAIRS = 20_000
# ... and on no fewer than this for each draw.
_LEAST_COPULA_PAIRS = 500


class GivenReturns:
    """The next returns, of which those of the series `known` are `y`, under each draw."""

    def __init__(self, engine: Engine, given: Any, future: Future, seed: int | None) -> None:
        series = engine.problem.data.series
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            raise ValueError(
                f"given takes the next returns of some series by name, in the data's units, such "
                f"as {{{series[0]!r}: -3.0}}, not {given!r}."
            )
        self.y = by_series(given, series, "given")
        self.known = positions(list(dict(given)), series, "given")
        self.future, self.seed = future, check_seed(seed)
        room = _MOST_VALUES // (2 * len(future) * len(series) ** 2)
        self._pairs = int(np.clip(room, 1, _MOST_PAIRS))
        self.engine = few = engine.thinned(self._pairs)
        dynamics = few.dynamics()
        mean, covariance = dynamics.predict(*future[0])
        self.variances = covariance.diagonal()[..., 0]
        seen = dynamics.shocks(self.y[:, None] - mean)[:, self.known, 0]
        H = covariance.matrices()[:, 0]
        self._shocks = Conditional.given(few.dist, few.innovation(), H, self.known, seen)
        # Each draw's expected returns (draw, series), and under a copula their simulated values.
        self._means, self._simulated = mean[..., 0] + self._shocks.mean, None
        if few.has_copula:
            pairs = max(_COPULA_PAIRS // len(few), _LEAST_COPULA_PAIRS)
            p = {name: x[:, None, None] for name, x in self._shocks.p.items()}
            noise = self._shocks.noise(p, np.random.default_rng(self.seed), pairs)
            self._simulated = mean + dynamics.residuals(self._shocks.residuals(noise))
            self._simulated[:, self.known] = self.y[self.known, None]
            self._means = self._simulated.mean(axis=-1)

    @property
    def is_complete(self) -> bool:
        """Whether the return of every series is given."""
        return len(self.known) == self.engine.problem.k

    def _spread(self, w: np.ndarray, prob: float) -> list[float]:
        """The standard deviation of this portfolio's return, and the ends of its range."""
        means, sds = self._means @ w, np.linalg.norm(w @ self._shocks.root, axis=-1)
        if not sds.any():
            return [0.0, means.mean(), means.mean()]
        if self._simulated is not None:
            returns = (w[w != 0] @ self._simulated[:, w != 0]).ravel()
            return [returns.std(), *band(returns, prob)]
        p = {name: x[:, None] for name, x in self._shocks.p.items()}
        step = measures.OneStep(self._shocks.dist, p, means[:, None], sds[:, None])
        ends = (step.quantile((1 + x) / 2)[0] for x in (-prob, prob))
        return [np.sqrt((sds**2).mean() + means.var()), *ends]

    def table(self, weights: Any, prob: float) -> pd.DataFrame:
        """See `Scenario.returns`."""
        check_prob(prob)
        rows = {}
        for label, w in measures.portfolios(weights, self.engine.problem.data.series).items():
            means = self._means @ w
            rows[label] = [means.mean(), *band(means, prob), *self._spread(w, prob)]
        columns = ["mean", "lower", "upper", "sd", "range_lower", "range_upper"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("series")
        return table if len(self.engine) > 1 else table.drop(columns=["lower", "upper"])

    def afterwards(self) -> Engine:
        """The engine after the scenario. Each of its draws has its own unknown returns."""
        cases, shocks = self.engine, self._shocks
        noise = np.empty((len(cases), 0, 1))
        if not self.is_complete:
            draws = np.arange(self._pairs) * len(cases) // self._pairs
            noise = shocks.noise(shocks[draws].p, np.random.default_rng(self.seed), self._pairs)
            cases, shocks = cases[np.tile(draws, 2)], shocks[np.tile(draws, 2)]
            noise = noise.T[..., None]
        dynamics = cases.dynamics()
        dynamics.predict(*self.future[0])
        drawn = shocks.residuals(noise)
        dynamics.advance(dynamics.residuals(drawn), drawn)
        return cases.resumed(dynamics, self._with_expected_returns())

    def _with_expected_returns(self) -> Problem:
        """The data with the scenario's observation added, which dates the later ones."""
        problem, (exog, variance_exog) = self.engine.problem, self.future[0]
        added = replace(
            problem.data,
            y=self._means.mean(axis=0)[:, None],
            exog=exog[:, None],
            variance_exog=variance_exog[:, None],
            index=following(problem.data.index, 1),
        )
        data = replace(problem.data, index=ordinary_index(problem.data.index))
        return replace(problem, data=data.followed_by(added))
