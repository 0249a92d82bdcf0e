"""The recursion behind `CovarianceForecaster`: a DCC and a slow EWMA, under one common scale.

    B_t = w H_t + (1 − w) S_t               H_t from the DCC, and S_t the EWMA of y y′
    c_t = 1 − a − b + a m_t−1 + b c_t−1     m_t = y_t′ B_t⁻¹ y_t / k

The forecast is c_t B_t. The DCC reacts quickly but returns to a level that never moves, and the
EWMA follows that level but reacts slowly. Neither uses the fact that volatilities rise and fall
together. The scale c_t does: it is a GARCH(1,1) on the size of all k forecast errors at once.

The constants were chosen on the two public data sets of `studies/covariance_benchmark.py`. They
were not changed after the ten further sets of that study had been drawn.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayes_mgarch.core.likelihood.options import specified
from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.options import check_margins
from bayes_mgarch.core.panel.problem import Panel, PanelSpecification
from bayes_mgarch.data.collinearity import warn_of_near_collinearity
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.inference.two_step.estimate import estimate
from bayes_mgarch.inference.two_step.target import estimate_target
from bayes_mgarch.parts.innovations import StudentT
from bayes_mgarch.parts.mean import Zero
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.support.algebra import unit_diagonal, within

# The EWMA's half-life is this times √k, because a larger matrix needs more observations.
HALF_LIFE_FOR_ONE_SERIES = 50
# The a and b of the common scale.
SCALE_REACTION = 0.1
SCALE_DECAY = 0.8
# m_t is cut off here, so that a jump in one series cannot blow up the variances of all.
LARGEST_SURPRISE = 10.0
# Nonlinear shrinkage breaks down as the number of series nears the number of observations.
OBSERVATIONS_PER_SERIES_FOR_NONLINEAR_SHRINKAGE = 2


def _short_sample_target(y: np.ndarray) -> np.ndarray:
    """The correlation of y (time, series), shrunk to its mean entry with the weight k / (k + n)."""
    (n, k), sample = y.shape, estimate_target(y, shrink=False)
    constant = np.where(np.eye(k), 1.0, sample[np.triu_indices(k, 1)].mean())
    return (n * sample + k * constant) / (n + k)


class Blend:
    """The DCC estimated on `data`, and the state of the recursion after those observations.

    The returns may have gaps. The products of a missing return are replaced, in the DCC and in the
    EWMA, by their expectation under the DCC given the returns that were seen.
    """

    def __init__(
        self, data: Observations, dcc: DCC, dcc_weight: float, half_life: float, cores: int | None
    ) -> None:
        y = data.y.T
        n, k = y.shape
        spec, _ = specified(PanelSpecification, data, Zero(), dcc, StudentT(), "sample")
        panel = Panel(spec, data)
        check_margins(panel.without_priors())
        if n < OBSERVATIONS_PER_SERIES_FOR_NONLINEAR_SHRINKAGE * k:
            panel = replace(panel, target=_short_sample_target(y))
        else:
            warn_of_near_collinearity(data)
        result = estimate(panel, composite=True, shrink=True, cores=cores)
        filtered = Filtered(panel, result.theta[None])

        self.converged, self.margins = result.converged, filtered.steps
        self.dynamics, self.target = panel.dynamics(result.theta), result.targets[0]
        self.dcc_weight, self.decay = dcc_weight, 0.5 ** (1 / half_life)
        sd = np.sqrt(np.nanmean(y**2, axis=0))
        self.Q, self.ewma, self.scale = self.target, self.target * np.outer(sd, sd), 1.0
        # The scale costs a Cholesky factor for each observation, and soon forgets the older ones.
        first_scaled = n - full.memory(SCALE_DECAY, n)
        for t, (returns, variances) in enumerate(zip(y, filtered.h[0], strict=True)):
            self.variances = variances
            if t >= first_scaled:
                self._update_scale(returns)
            self._update_matrices(returns)
        self._predict_variances()

    @property
    def covariance(self) -> np.ndarray:
        """The forecast for the next observation."""
        return self.scale * self._unscaled()

    def observe(self, returns: np.ndarray) -> None:
        """Move past one more observation, with NaN for the returns that are missing."""
        self._update_scale(returns)
        self._update_matrices(returns)
        self.margins.observe(returns[:, None, None], self.variances[:, None, None])
        self._predict_variances()

    def _predict_variances(self) -> None:
        no_regressors = np.empty(0)
        self.variances = self.margins.predict(no_regressors, no_regressors)[1][:, 0, 0]

    def _unscaled(self) -> np.ndarray:
        sd = np.sqrt(self.variances)
        dcc = unit_diagonal(self.Q) * np.outer(sd, sd)
        return self.dcc_weight * dcc + (1 - self.dcc_weight) * self.ewma

    def _update_scale(self, returns: np.ndarray) -> None:
        """The surprise m_t is a mean over the series, in which a missing one counts as expected."""
        seen = ~np.isnan(returns)
        factor = linalg.cho_factor(within(self._unscaled(), seen))
        squares = returns[seen] @ linalg.cho_solve(factor, returns[seen])
        surprise = min((squares + self.scale * np.sum(~seen)) / len(seen), LARGEST_SURPRISE)
        self.scale = 1 + SCALE_REACTION * (surprise - 1) + SCALE_DECAY * (self.scale - 1)

    def _update_matrices(self, returns: np.ndarray) -> None:
        sd = np.sqrt(self.variances)
        products = full.expected_products(self.Q, returns / sd) * np.outer(sd, sd)
        self.ewma = self.decay * self.ewma + (1 - self.decay) * products
        self.Q = full.next_q(self.Q, returns / sd, self.target, self.dynamics)
