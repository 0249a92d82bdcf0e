"""Whether ar and ma share a root, as judged by the likelihood.

With ma held, the residuals are linear in the rest of the mean, and that one root of ma is also a
root of ar is a linear restriction. Its likelihood ratio, at the fitted variances, is then that of
weighted least squares. For ARMA(1,1) it is the ratio against white noise.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.polynomials import inverse_roots

# The search has picked the best of many roots, and of far more complex ones than real ones. And a
# root that is barely significant still has no normal estimate. So the levels are strict.
_LEVEL_IF_REAL, _LEVEL_IF_COMPLEX = 1e-4, 1e-6


def _linear_entries(problem: Problem) -> np.ndarray:
    """Those of mu, slope and ar (term, series), with ar's last, by lag and then source."""
    index, k = problem.layout.index, problem.k
    of_series = [index[name].reshape(k, -1).T for name in ("mu", "slope") if name in index]
    lagged = np.moveaxis(index["ar"], 1, -1).reshape(-1, k)
    return np.concatenate([*of_series, lagged])


def _regressors(problem: Problem, theta: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The slope of the decorrelated residuals (move, series, row) as each set of entries moves."""
    filtered, scale = problem.likelihood.filtered, problem.units.scale
    resid, covariance = filtered(theta)
    sd, slopes = np.sqrt(covariance.diagonal()), []
    for entries in moves:
        moved = theta.copy()
        moved[entries] += scale[entries]
        slopes.append((filtered(moved)[0] - resid) / sd)
    if not problem.spec.mean.couples_series:
        return np.array(slopes)
    return np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.corrcoef(resid / sd)))) @ slopes


def _restrictions(ar: np.ndarray, ma: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each root of ma, the R and q for which R ar = q makes it a root of ar, in the same
    direction. Both sides are the C (lag, series, source) of I - Σ C L^j."""
    (p, k, _), q = ar.shape, len(ma)
    for root in (root for root in inverse_roots(ma) if root.imag >= 0):
        at_root = root**q * np.eye(k) - np.tensordot(root ** np.arange(q)[::-1], ma, 1)
        left = np.linalg.svd(at_root)[0][:, -1].conj()
        # R runs over ar by lag, source and series.
        R = np.einsum("l,rs,i->rlsi", root ** np.arange(p)[::-1], np.eye(k), left).reshape(k, -1)
        target = root**p * left
        if root.imag:
            yield np.vstack([R.real, R.imag]), np.append(target.real, target.imag)
        else:
            yield R.real, target.real


def _share_root(ar: np.ndarray, ma: np.ndarray, x: np.ndarray, free: np.ndarray) -> bool:
    """`x` holds the regressors (entry, observation), and `free` says which are estimated."""
    covariance = np.zeros((len(x), len(x)))
    covariance[np.ix_(free, free)] = np.linalg.pinv(x[free] @ x[free].T, hermitian=True)
    covariance, k = covariance[-ar.size :, -ar.size :], ar.shape[-1]
    for R, q in _restrictions(ar, ma):
        gap, spread = R @ ar.mT.ravel() - q, R @ covariance @ R.T
        # Where fixed entries forbid the restriction, the ratio is all but infinite.
        ratio = gap @ np.linalg.solve(spread + 1e-14 * np.eye(len(q)), gap)
        # A root has itself and its direction to be fitted too.
        df, level = (2 * k - 1, _LEVEL_IF_REAL) if len(q) == k else (4 * k - 2, _LEVEL_IF_COMPLEX)
        if ratio < chdtri(df, level):
            return True
    return False


def cancelling(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """A mask of the series whose ar and ma share a root, as far as the data can tell."""
    index, k, mean = problem.layout.index, problem.k, problem.spec.mean
    if not all(name in index and problem.free[index[name]].any() for name in ("ar", "ma")):
        return np.zeros(k, dtype=bool)
    p, entries = problem.layout.split(theta / problem.units.scale), _linear_entries(problem)
    if mean.couples_series:
        x = _regressors(problem, theta, entries.reshape(-1, 1)).reshape(entries.size, -1)
        return np.full(k, _share_root(p["ar"], -p["ma"], x, problem.free[entries.ravel()]))
    # Series that do not meet in the mean can all be moved at once.
    x, found = _regressors(problem, theta, entries), np.zeros(k, dtype=bool)
    for i in np.flatnonzero(problem.free[index["ma"]].any(axis=0)):
        ar, ma = (p[name][:, i, None, None] for name in ("ar", "ma"))
        found[i] = _share_root(ar, -ma, x[:, i], problem.free[entries[:, i]])
    return found
