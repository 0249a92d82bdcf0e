"""The unconditional mean of the returns."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.polynomials import inverse_roots


def unconditional_mean(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """(draw, series), with regressors at their means; NaN where the AR side is not stationary,
    and with a risk premium, whose mean has no formula."""
    p, data, mean = problem.layout.split(thetas), problem.data, problem.spec.mean
    level = p.get("mu", np.zeros((len(thetas), problem.k)))
    if mean.in_mean:
        return np.full_like(level, np.nan)
    if "slope" in p:
        level = level + p["slope"] @ data.exog[:, : data.estimation_rows].mean(axis=1)
    if "ar" not in p:
        return level
    if not mean.couples_series:
        roots = inverse_roots(p["ar"].mT[..., None, None])
        return level / np.where(np.abs(roots[..., 0]) < 1, 1 - p["ar"].sum(axis=1), np.nan)
    settles = np.abs(inverse_roots(p["ar"])[:, :1]) < 1
    gap = np.eye(problem.k) - settles[..., None] * p["ar"].sum(axis=1)
    return np.where(settles, np.linalg.solve(gap, level[..., None])[..., 0], np.nan)


def unconditional_mean_and_error(
    problem: Problem, theta: np.ndarray, covariance: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean at an estimate where ar and ma cancel, and its standard error by the delta method.

    The chance dynamics that the ridge fits can make that error too small, so it is at least that
    of the mean of white noise.
    """
    means, index = unconditional_mean(problem, theta[None])[0], problem.layout.index
    if covariance is None:
        return means, np.full(problem.k, np.nan)
    used = np.concatenate([index[name].ravel() for name in ("mu", "slope", "ar") if name in index])
    used = np.isin(np.flatnonzero(problem.free), used)
    entries = np.flatnonzero(problem.free)[used]
    steps = 1e-7 * problem.units.scale[entries, None]
    moved = theta + steps * (entries[:, None] == np.arange(len(theta)))
    slopes, matrix = (unconditional_mean(problem, moved) - means) / steps, covariance[used][:, used]
    variances = np.vecdot(slopes.T @ np.nan_to_num(matrix), slopes.T)
    is_known = ~slopes[np.isnan(matrix.diagonal())].any(axis=0)
    of_noise = problem.resid_sd**2 / problem.nobs
    return means, np.sqrt(np.where(is_known, np.maximum(variances, of_noise), np.nan))
