"""From standardised residuals z to the x that Q_t runs on, and back.

Under a copula the way leads through normal scores, which do not depend on the copula's `nu`.
Without one, scores and x are z itself.
"""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayes_mgarch.core.panel.full import log_density
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation, Normal, StudentT

_LEAST_TAIL = 1e-300
# Quantiles of the t are slow, so they are taken at these scores and interpolated.
_KNOTS = 37.5 * np.linspace(0, 1, 300) ** 2
_LEVELS = special.ndtr(np.linspace(-7, 7, 281))


def normal_scores(dist: Innovation, p: Values, z: np.ndarray) -> np.ndarray:
    """The normal quantiles of F(z), by way of the nearer tail: F itself rounds to 1 in a boom."""
    if isinstance(dist, Normal):
        return z
    tail, rose = np.empty_like(z), z > 0
    tail[rose] = dist.partial_moment(dist.mirrored(p), 0, -z[rose])
    tail[~rose] = dist.partial_moment(p, 0, z[~rose])
    return np.where(rose, -1, 1) * special.ndtri(np.maximum(tail, _LEAST_TAIL))


def latent(panel: Panel, scores: np.ndarray, nu: float) -> np.ndarray:
    """x."""
    if panel.copula is None or np.isinf(nu):
        return scores
    knots = _KNOTS[: np.searchsorted(_KNOTS, np.nanmax(np.abs(scores), initial=1.0)) + 4]
    sizes = -StudentT().quantile({"nu": nu}, special.ndtr(-knots))
    spline = CubicSpline(knots, np.arcsinh(sizes))
    return np.sign(scores) * np.sinh(spline(np.minimum(np.abs(scores), knots[-1])))


def own_log_density(x: np.ndarray, nu: float) -> np.ndarray:
    """Of each value alone, and 0 in a gap."""
    return np.where(np.isnan(x), 0.0, log_density(x * x, nu, 1))


def own_slope(x: np.ndarray, nu: float) -> np.ndarray:
    """Its derivative."""
    return np.nan_to_num(-x if np.isinf(nu) else -(nu + 1) * x / (nu - 2 + x * x))


def latent_slope(scores: np.ndarray, x: np.ndarray, nu: float) -> np.ndarray:
    """The derivative of a copula's x in the scores."""
    return np.exp(own_log_density(scores, np.inf) - own_log_density(x, nu))


def quantile_grid(dist: Innovation, p: Values) -> np.ndarray:
    """Quantiles at fixed levels, between which simulated x are carried to z."""
    return dist.quantile(p, _LEVELS)
