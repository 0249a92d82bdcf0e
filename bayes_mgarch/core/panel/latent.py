"""From standardised residuals z to the series x that Q_t runs on, and the density of x.

Under a copula the way leads through normal scores, which do not depend on the copula's `nu`.
Without one, the normal scores and x are both z itself. The normal has `nu` = inf.
"""

from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation, StudentT

# A tail probability is kept above this, so that its normal score is finite: about 37.
_LEAST_TAIL = 1e-300
# Quantiles of the t are slow, so they are taken at these normal scores and interpolated.
_KNOTS = 37.5 * np.linspace(0, 1, 300) ** 2
# A cubic spline needs this many knots, so they run on that far past the largest score.
_SPARE_KNOTS = 4
# The probabilities of a simulation's grid of quantiles: normal scores from -7 to 7, 0.05 apart.
_GRID_LEVELS = special.ndtr(np.linspace(-7, 7, 281))


def log_constant(nu: float, m: Any) -> Any:
    """The constant in the log density of m series with unit variances."""
    if np.isinf(nu):
        return -m / 2 * np.log(2 * np.pi)
    return StudentT._log_constant(np.float64(nu), m)


def log_density(quad: np.ndarray, nu: float, m: Any) -> np.ndarray:
    """The log density of m series at quad = x′R⁻¹x, without its term -ln|R| / 2."""
    tail = quad if np.isinf(nu) else (nu + m) * np.log1p(quad / (nu - 2))
    return log_constant(nu, m) - tail / 2


def normal_scores(dist: Innovation, p: Values, z: np.ndarray) -> np.ndarray:
    """The normal quantiles of F(z), by way of the nearer tail: F itself rounds to 1 in a boom."""
    if dist.is_normal:
        return z
    tail, rose = np.empty_like(z), z > 0
    tail[rose] = dist.partial_moment(dist.mirrored(p), 0, -z[rose])
    tail[~rose] = dist.partial_moment(p, 0, z[~rose])
    return np.where(rose, -1, 1) * special.ndtri(np.maximum(tail, _LEAST_TAIL))


def latent(panel: Panel, scores: np.ndarray, nu: float) -> np.ndarray:
    """x: under a t copula, the unit-variance t quantiles that match these normal scores."""
    if panel.copula is None or np.isinf(nu):
        return scores
    largest = np.nanmax(np.abs(scores), initial=1.0)
    knots = _KNOTS[: np.searchsorted(_KNOTS, largest) + _SPARE_KNOTS]
    sizes = -StudentT().quantile({"nu": nu}, special.ndtr(-knots))
    spline = CubicSpline(knots, np.arcsinh(sizes))
    return np.sign(scores) * np.sinh(spline(np.minimum(np.abs(scores), knots[-1])))


def own_log_density(x: np.ndarray, nu: float) -> np.ndarray:
    """The marginal log density of each value, and 0 in a gap."""
    return np.where(np.isnan(x), 0.0, log_density(x * x, nu, 1))


def own_slope(x: np.ndarray, nu: float) -> np.ndarray:
    """The derivative of `own_log_density`."""
    return np.nan_to_num(-x if np.isinf(nu) else -(nu + 1) * x / (nu - 2 + x * x))


def latent_slope(scores: np.ndarray, x: np.ndarray, nu: float) -> np.ndarray:
    """The derivative of a copula's x in the normal scores."""
    return np.exp(own_log_density(scores, np.inf) - own_log_density(x, nu))


def quantile_grid(dist: Innovation, p: Values) -> np.ndarray:
    """Quantiles at fixed probabilities. A simulation interpolates in them to carry x to z."""
    return dist.quantile(p, _GRID_LEVELS)
