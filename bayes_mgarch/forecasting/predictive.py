"""The numbers of a forecast: exact where they can be, and simulated once where they cannot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mgarch.forecasting import expectations
from bayes_mgarch.risk import measures
from bayes_mgarch.simulation.ensemble import Ensemble, band
from bayes_mgarch.simulation.paths import Future, Paths, simulate
from bayes_mgarch.support import vech

# For the spread of a simulated figure over draws: so many draws, each with so many paths, or with
# fewer if their returns would pass so many values.
_SPREAD_DRAWS, _SPREAD_PATHS, _SPREAD_VALUES = 200, 2000, 40_000_000
QUANTILES_EXIST = 'Quantiles exist: use value_at_risk() or bands("returns").'


@dataclass(frozen=True, eq=False)
class Predictive:
    ensemble: Ensemble
    future: Future
    paths_each: int
    seed: int | None

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """E y (draw, step, series), and its responses to the first step's shocks."""
        return expectations.mean_and_responses(self.ensemble, self.future)

    @cached_property
    def paths(self) -> Paths:
        return simulate(self.ensemble, self.future, self.paths_each, self.seed)

    @cached_property
    def _spread(self) -> tuple[Ensemble, Paths]:
        """Fewer draws with many paths each, all on the same random numbers."""
        room = _SPREAD_VALUES // (len(self.future) * self.ensemble.problem.k)
        few = self.ensemble.thinned(min(_SPREAD_DRAWS, max(room // _SPREAD_PATHS, 50)))
        paths = int(np.clip(room // len(few), 100, _SPREAD_PATHS))
        return few, simulate(few, self.future, paths, self.seed, common=True)

    @cached_property
    def _exact(self) -> np.ndarray:
        if len(self.future) > 1:
            expectations.check_finite(self.ensemble.problem, "variance", QUANTILES_EXIST)
        steps = len(self.future) if self._has_exact_variances else 1
        return expectations.covariances(self.ensemble, self.future[:steps])

    @property
    def _has_exact_variances(self) -> bool:
        return len(self.future) == 1 or expectations.has_exact_variances(self.ensemble.problem)

    @property
    def _is_exact(self) -> bool:
        return len(self.future) == 1 or expectations.has_exact_covariances(self.ensemble.problem)

    @cached_property
    def covariances(self) -> np.ndarray:
        """E vech H (draw, step, pair). If simulated, it is the mean over draws that is precise."""
        exact = self._exact
        if self._is_exact:
            return exact
        if not self._has_exact_variances:
            return self.paths.covariance
        return expectations.with_variances(self.paths.covariance, exact, pooled=True)

    @cached_property
    def covariances_by_draw(self) -> np.ndarray:
        """The same, precise for each of what may be fewer draws."""
        pooled = self.covariances
        if self._is_exact or len(self.ensemble) == 1:
            return pooled
        few, paths = self._spread
        each = paths.covariance
        if self._has_exact_variances:
            each = expectations.with_variances(each, expectations.covariances(few, self.future))
        # The draws share their random numbers, and so their simulation error: take it out.
        return each + (pooled.mean(axis=0) - each.mean(axis=0))

    def variances(self, by_draw: bool = False) -> np.ndarray:
        """The diagonal of either, with no simulation if it needs none."""
        if self._has_exact_variances:
            packed = self._exact
        else:
            packed = self.covariances_by_draw if by_draw else self.covariances
        return packed[..., vech.diagonal(self.ensemble.problem.k)]

    def error_covariance(self, cumulative: bool) -> np.ndarray:
        """Of the returns, or of their running sums, over shocks and draws (step, k, k)."""
        means, responses = (x.cumsum(axis=1) if cumulative else x for x in self.means)
        within = expectations.convolved(responses, vech.unpack(self.covariances)).mean(axis=0)
        spread = means - means.mean(axis=0)
        return within + np.einsum("dhi,dhj->hij", spread, spread) / len(spread)

    @cached_property
    def _next_covariance(self) -> np.ndarray:
        return expectations.covariances(self.ensemble, self.future[:1]).mT

    def _next_return(self, w: np.ndarray) -> measures.OneStep:
        variance = measures.variance_of(w, self._next_covariance)
        return measures.OneStep.of(self.ensemble, w, self.means[0][:, :1] @ w, variance)

    def return_band(self, prob: float, cumulative: bool) -> np.ndarray:
        """The ends of the predictive interval (2, step, series)."""
        k = self.ensemble.problem.k
        # The probability below each end. This also checks `prob`.
        ends, levels = np.empty((2, len(self.future), k)), band(np.array([0.0, 1.0]), prob)
        for i, w in enumerate(np.eye(k)):
            if len(self.future) > 1:
                returns = self.paths.returns[..., i].reshape(-1, len(self.future))
                ends[..., i] = band(returns.cumsum(axis=1) if cumulative else returns, prob)
            ends[:, 0, i] = [self._next_return(w).quantile(level)[0] for level in levels]
        return ends

    def risk(self, w: np.ndarray, level: float, prob: float, shortfall: bool) -> np.ndarray:
        """The predictive figure for the sum up to each step, and its interval (step, 3)."""
        steps, problem, first = len(self.future), self.ensemble.problem, self._next_return(w)
        table = np.empty((steps, 3))
        ends = band(first.each(level, shortfall)[:, 0], prob)
        if steps > 1:
            if shortfall and w[expectations.in_logs(problem)].any():
                expectations.check_finite(problem, "expected shortfall", QUANTILES_EXIST)
            returns = (self.paths.returns @ w).cumsum(axis=-1).reshape(-1, steps)
            table[:] = measures.from_paths(returns, level, shortfall)[:, None]
        if steps > 1 and len(self.ensemble) > 1:
            returns = (self._spread[1].returns @ w).cumsum(axis=-1)
            # As for the covariances, the error that the draws share is taken out.
            error = measures.from_paths(returns.reshape(-1, steps), level, shortfall) - table[:, 0]
            table[:, 1:] = band(measures.from_paths(returns, level, shortfall) - error, prob).T
        table[0] = [first.predictive(level)[shortfall][0], *ends]
        return table
