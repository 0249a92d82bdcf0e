"""What asymmetric DCC takes from the sample: the mean of m m′, where m = min(x, 0)."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayes_mgarch.core.panel.problem import Panel, Shared

# As in the joint model, dcc_g counts toward the persistence with at least this weight.
_LEAST_WEIGHT = 0.5


def negative_mean(x: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The mean of m m′ over the dates that have any return.

    Where a pair has a gap, m m′ counts with its mean under normal x of correlation `target`. So a
    short series cannot put this matrix at odds with the target.
    """
    seen = 1.0 * ~np.isnan(x)
    m, dates = np.fmin(x, 0), seen.any(axis=1).sum()
    normal = (target * np.arccos(-target) + np.sqrt(1 - target**2)) / (2 * np.pi)
    return (m.T @ m + (dates - seen.T @ seen) * normal) / dates


def weight_of_asymmetry(mean: np.ndarray, target: np.ndarray) -> float:
    """The λ for which the intercept of Q is positive definite while dcc_a + dcc_b + λ dcc_g < 1."""
    return max(linalg.eigh(mean, target, eigvals_only=True)[-1], _LEAST_WEIGHT)


def with_sample(p: Shared, panel: Panel, x: np.ndarray, target: np.ndarray) -> Shared:
    """The parameters with the mean of m m′ in the estimation sample, if they need it.

    A posterior's draw has its own x and target, which may leave dcc_g less room than the
    estimate's did. It is then lowered to what they leave.
    """
    if not p.dcc_g:
        return p
    mean = negative_mean(x[: panel.data.estimation_rows], target)
    most = (1 - p.persistence) / weight_of_asymmetry(mean, target)
    return replace(p, dcc_g=min(p.dcc_g, most), negative_mean=mean)
