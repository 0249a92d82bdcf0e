"""The numbers of a forecast: exact where they can be, and simulated once where they cannot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.core.simulation.ensemble import Ensemble, band
from bayes_mgarch.core.simulation.paths import Future, Paths, simulate
from bayes_mgarch.support import vech

# For the spread of a simulated figure over draws: so many draws, each with so many paths, or with
# fewer if their returns would pass so many values.
_SPREAD_DRAWS, _SPREAD_PATHS, _SPREAD_VALUES = 200, 2000, 40_000_000
_REPEATS = 10
QUANTILES_EXIST = 'Quantiles exist: use value_at_risk() or bands("returns").'


@dataclass(frozen=True, eq=False)
class Predictive:
    ensemble: Ensemble
    future: Future
    paths_each: int
    seed: int

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """E y (draw, step, series), and its responses to the first step's shocks."""
        return expectations.mean_and_responses(self.ensemble, self.future)

    @cached_property
    def paths(self) -> Paths:
        return simulate(self.ensemble, self.future, self.paths_each, self.seed)

    @cached_property
    def fewer_draws(self) -> tuple[Ensemble, int]:
        """The draws that the spread of a simulated figure is taken over, and each one's paths."""
        room = _SPREAD_VALUES // (len(self.future) * self.ensemble.problem.k)
        few = self.ensemble.thinned(min(_SPREAD_DRAWS, max(room // _SPREAD_PATHS, 50)))
        return few, int(np.clip(room // len(few), 100, _SPREAD_PATHS))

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
        few, paths = self.fewer_draws
        common = simulate(few, self.future, paths, self.seed, common=True, keep_returns=False)
        each = common.covariance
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
        total = within + np.einsum("dhi,dhj->hij", spread, spread) / len(spread)
        if self.ensemble.problem.spec.mean.in_mean and len(self.future) > 1:
            # A future premium varies with the variance that it is paid for, which has no formula.
            returns = self.paths.returns.reshape(-1, *means.shape[1:])
            errors = (returns.cumsum(axis=1) if cumulative else returns) - means.mean(axis=0)
            total[1:] = np.einsum("phi,phj->hij", errors, errors)[1:] / len(errors)
        return total

    def volatility_parts(self, w: np.ndarray, figure: str, prob: float) -> np.ndarray:
        """w_i (Cw)_i / √(w′Cw), for the covariance C of the sum up to each step (step, series):
        its "estimate", the "lower" or "upper" end of its interval, or its "mc_error"."""

        def parts(C: np.ndarray) -> np.ndarray:
            return w * (C @ w) / np.sqrt(C @ w @ w)[..., None]

        if figure == "estimate" or (figure != "mc_error" and len(self.ensemble) == 1):
            return parts(self.error_covariance(cumulative=True))
        if figure == "mc_error":
            if self._is_exact:
                return np.zeros((len(self.future), len(w)))
            # Small forecasts on other seeds, whose spread shrinks with the root of their paths.
            few = self.ensemble.thinned(max(len(self.ensemble) // _REPEATS, 1))
            each = max(self.paths_each * len(self.ensemble) // (_REPEATS * len(few)), 1)
            seeds = np.random.default_rng(self.seed).integers(2**32, size=_REPEATS)
            repeats = (Predictive(few, self.future, each, int(seed)) for seed in seeds)
            found = np.array([parts(x.error_covariance(cumulative=True)) for x in repeats])
            share = len(few) * each / (len(self.ensemble) * self.paths_each)
            return found.std(axis=0, ddof=1) * np.sqrt(share)
        few = self.ensemble if self._is_exact else self.fewer_draws[0]
        responses = expectations.mean_and_responses(few, self.future)[1].cumsum(axis=1)
        by_draw = expectations.convolved(responses, vech.unpack(self.covariances_by_draw))
        return band(parts(by_draw), prob)[("lower", "upper").index(figure)]
