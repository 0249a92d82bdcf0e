"""Whether ar and ma share a root, which would leave them unidentified.

With ma at its estimate, the residuals are linear in the rest of the mean. That a given root of ma
is also a root of ar is then a linear restriction, whose likelihood ratio at the fitted variances
is that of weighted least squares. For ARMA(1,1) it is the ratio against white noise.

A shared root does harm only if it can move, which makes a ridge in the likelihood. Fixed
coefficients, as in a seasonal model, often hold it in place.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.polynomials import inverse_roots

# The test's level is strict, because the search has picked the best of many roots, and because a
# root that is barely significant still has no normally distributed estimate.
_LEVEL_FOR_REAL_ROOT = 1e-4
# The search tries far more complex roots than real ones.
_LEVEL_FOR_COMPLEX_ROOT = 1e-6
# This variance stands in for zero where fixed coefficients forbid a restriction. It makes the
# likelihood ratio huge, where zero would make it undefined.
_TINY_VARIANCE = 1e-14
# A smaller singular value, relative to the largest, is the rounding error of the computed roots.
_RANK_TOLERANCE = 1e-6


def _linear_entries(problem: Problem) -> np.ndarray:
    """The entries (term, series) of mu, slope and ar. The terms of ar come last, ordered by lag
    and then by source."""
    index, k = problem.layout.index, problem.k
    of_series = [index[name].reshape(k, -1).T for name in ("mu", "slope") if name in index]
    lagged = np.moveaxis(index["ar"], 1, -1).reshape(-1, k)
    return np.concatenate([*of_series, lagged])


def _regressors(problem: Problem, theta: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The derivatives (move, series, observation) of the decorrelated residuals. Each row of
    `moves` names the entries that move together."""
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
    direction. Both arguments are the C (lag, series, source) of a polynomial I - Σ C L^j."""
    (p, k, _), q = ar.shape, len(ma)
    for root in (root for root in inverse_roots(ma) if root.imag >= 0):
        at_root = root**q * np.eye(k) - np.tensordot(root ** np.arange(q)[::-1], ma, 1)
        left = np.linalg.svd(at_root)[0][:, -1].conj()
        # R runs over ar by lag, source and series.
        R = np.einsum("l,rs,i->rlsi", root ** np.arange(p)[::-1], np.eye(k), left).reshape(k, -1)
        value = root**p * left
        if root.imag:
            yield np.vstack([R.real, R.imag]), np.append(value.real, value.imag)
        else:
            yield R.real, value.real


def _is_unidentified(ar: np.ndarray, ma: np.ndarray, free: np.ndarray) -> bool:
    """Whether the free coefficients can move without changing the impulse responses ψ(L).

    The polynomials satisfy ar(L) ψ(L) = ma(L), so that happens if d ar(L) ψ(L) = d ma(L) has a
    solution. `free` is a mask (lag, series, source) over the lags of ar and then those of ma.
    """
    (p, k, _), q = ar.shape, len(ma)
    horizon = q + k * p + 1  # Later responses follow from these, by Cayley and Hamilton.
    impulse = np.eye(horizon, 1)[..., None] * np.eye(k)
    responses = impulse.copy()
    responses[1 : q + 1] = -ma
    for t in range(1, horizon):
        responses[t] += (ar[:t] @ responses[t - 1 :: -1][:p]).sum(axis=0)
    effects = np.zeros((free.sum(), horizon, k, k))
    for effect, (lag, series, source) in zip(effects, np.argwhere(free), strict=True):
        path, delay = (responses, lag + 1) if lag < p else (impulse, lag - p + 1)
        effect[delay:, series] = path[:-delay, source]
    rank = np.linalg.matrix_rank(effects.reshape(len(effects), -1), rtol=_RANK_TOLERANCE)
    return bool(rank < len(effects))


def _is_on_ridge(
    ar: np.ndarray, ma: np.ndarray, x: np.ndarray, free: np.ndarray, free_ma: np.ndarray
) -> bool:
    """Whether the data accept a shared root that leaves the coefficients unidentified.

    `x` holds the regressors (entry, observation) of the linear entries, and `free` says which of
    these are estimated. `free_ma` says the same of ma.
    """
    covariance = np.zeros((len(x), len(x)))
    covariance[np.ix_(free, free)] = np.linalg.pinv(x[free] @ x[free].T, hermitian=True)
    covariance, k = covariance[-ar.size :, -ar.size :], ar.shape[-1]
    movable = np.concatenate([free[-ar.size :].reshape(ar.shape).mT, free_ma.reshape(ma.shape)])
    for R, q in _restrictions(ar, ma):
        gap, spread = R @ ar.mT.ravel() - q, R @ covariance @ R.T
        multipliers = np.linalg.solve(spread + _TINY_VARIANCE * np.eye(len(q)), gap)
        # The root and its direction were fitted too, which adds to the degrees of freedom.
        if len(q) == k:
            critical_value = chdtri(2 * k - 1, _LEVEL_FOR_REAL_ROOT)
        else:
            critical_value = chdtri(4 * k - 2, _LEVEL_FOR_COMPLEX_ROOT)
        restricted = ar - (covariance @ R.T @ multipliers).reshape(ar.shape).mT
        if gap @ multipliers < critical_value and _is_unidentified(restricted, ma, movable):
            return True
    return False


def cancelling(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """A mask of the series whose ar and ma cancel, as far as the data can tell."""
    index, k, mean = problem.layout.index, problem.k, problem.spec.mean
    if not all(name in index and problem.free[index[name]].any() for name in ("ar", "ma")):
        return np.zeros(k, dtype=bool)
    p, entries = problem.layout.split(theta / problem.units.scale), _linear_entries(problem)
    free, free_ma = problem.free[entries], problem.free[index["ma"]]
    if mean.couples_series:
        x = _regressors(problem, theta, entries.reshape(-1, 1)).reshape(entries.size, -1)
        return np.full(k, _is_on_ridge(p["ar"], -p["ma"], x, free.ravel(), free_ma))
    # Series that do not meet in the mean can all be moved at once.
    x, found = _regressors(problem, theta, entries), np.zeros(k, dtype=bool)
    for i in np.flatnonzero(free_ma.any(axis=0)):
        ar, ma = (p[name][:, i, None, None] for name in ("ar", "ma"))
        found[i] = _is_on_ridge(ar, -ma, x[:, i], free[:, i], free_ma[:, i])
    return found
