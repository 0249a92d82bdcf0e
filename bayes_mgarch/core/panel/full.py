"""Q_t of all series, and the full likelihood of step two, a few dates at a time.

x is (date, series), with NaN in gaps. A gap's products are replaced by their expectations, as if x
were normal, given the series that the date has.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, signal

from bayes_mgarch.core.panel.latent import log_density
from bayes_mgarch.core.panel.pairs import negative_moments
from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.core.simulation.engine import CHUNK
from bayes_mgarch.support.algebra import unit_diagonal

# A past shock whose weight has fallen below this is left out of Q.
_FORGOTTEN = 1e-10
# Up to this many series, NumPy is quicker on many dates at once than LAPACK is on one at a time.
_SMALL_MATRIX = 40


def memory(weight: float, most: int) -> int:
    """After how many steps a power of this weight is forgotten, or `most` if that is fewer."""
    return most if weight >= 1 else min(int(np.log(_FORGOTTEN) / np.log(weight + 1e-300)) + 1, most)


def _given_observed(Q: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One date's x with the conditional mean in each gap, and the gaps' conditional covariance."""
    R, gaps = unit_diagonal(Q), np.isnan(row)
    with_seen = R[~gaps]
    across, filled = with_seen[:, gaps], row.copy()
    slopes = np.linalg.solve(with_seen[:, ~gaps], across)
    filled[gaps] = row[~gaps] @ slopes
    return filled, R[gaps][:, gaps] - across.T @ slopes


def expected_products(Q: np.ndarray, row: np.ndarray) -> np.ndarray:
    """x x′ of one date, or its expectation if there are gaps."""
    if not (gaps := np.isnan(row)).any():
        return np.outer(row, row)
    filled, covariance = _given_observed(Q, row)
    products = np.outer(filled, filled)
    products[np.ix_(gaps, gaps)] += covariance
    return products


def _expected_negative_products(Q: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The same of m m′, for m = min(x, 0). Two gaps covary to first order in their correlation."""
    m, gaps = np.fmin(row, 0), np.isnan(row)
    if not gaps.any():
        return np.outer(m, m)
    filled, covariance = _given_observed(Q, row)
    each = map(negative_moments.py_func, filled[gaps], covariance.diagonal())
    chance, m[gaps], squares = np.transpose(list(each))
    products = np.outer(m, m)
    products[np.ix_(gaps, gaps)] += np.outer(chance, chance) * covariance
    products[gaps, gaps] = squares
    return products


def next_q(Q: np.ndarray, row: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    """Q of the next date, from this date's Q and x."""
    shock = p.dcc_a * expected_products(Q, row) if p.dcc_a else 0.0
    if p.dcc_g and not np.isnan(row).all():
        shock += p.dcc_g * (_expected_negative_products(Q, row) - p.negative_mean)
    return (1 - p.persistence) * target + shock + p.dcc_b * Q


def last_q(x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    """Q of the date after x. Up to the first gap that it remembers, it is one matrix product."""
    x = x[len(x) - memory(p.persistence + p.dcc_g, len(x)) :]
    whole = int(np.append(np.isnan(x).any(axis=1), True).argmax())
    decay = p.dcc_b ** np.arange(whole)[::-1]
    Q = target + p.dcc_a * ((x[:whole].T * decay) @ x[:whole] - decay.sum() * target)
    if p.dcc_g:
        m = np.fmin(x[:whole], 0)
        Q += p.dcc_g * ((m.T * decay) @ m - decay.sum() * p.negative_mean)
    for row in x[whole:]:
        Q = next_q(Q, row, target, p)
    return Q


def _path(x: np.ndarray, Q: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    """Q on these dates and the next, from Q on the first."""
    path = np.empty((len(x) + 1, *Q.shape))
    path[0] = Q
    if len(Q) <= _SMALL_MATRIX and not np.isnan(x).any():
        shocks = p.intercept(target) + p.shock(x)
        path[1:] = signal.lfilter([1], [1, -p.dcc_b], shocks, axis=0, zi=p.dcc_b * Q[None])[0]
        return path
    for t, row in enumerate(x):
        path[t + 1] = next_q(path[t], row, target, p)
    return path


def through_time(
    x: np.ndarray, target: np.ndarray, p: Shared, length: int | None = None, first: int = 0
) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of `length` dates, from the `first` on, and Q (date, k, k) in each."""
    Q = last_q(x[:first], target, p) if first else target
    length = length or max(CHUNK // target.size, 1)
    for begin in range(first, len(x), length):
        rows = slice(begin, begin + length)
        path = _path(x[rows], Q, target, p)
        Q = path[-1]
        yield rows, path[:-1]


def _observed(x: np.ndarray, Q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, R and the number of series, such that a gap adds nothing to ln|R| or to x′R⁻¹x."""
    seen, R = ~np.isnan(x), unit_diagonal(Q)
    if not seen.all():
        R = np.where(seen[:, :, None] & seen[:, None], R, np.eye(x.shape[1]))
    return np.nan_to_num(x), R, seen.sum(axis=1)


def log_densities(x: np.ndarray, Q: np.ndarray, nu: float) -> np.ndarray:
    """The log density of the series that each date has; -inf if a Q is not positive definite."""
    filled, R, m = _observed(x, Q)
    try:
        factors = np.linalg.cholesky(R)
    except np.linalg.LinAlgError:
        return np.full(len(x), -np.inf)
    if x.shape[1] <= _SMALL_MATRIX:
        white = np.linalg.solve(factors, filled[..., None])
    else:
        white = linalg.solve_triangular(factors, filled[..., None], lower=True, check_finite=False)
    half_logdet = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    return log_density((white**2).sum(axis=(1, 2)), nu, m) - half_logdet


def _row_slopes(x: np.ndarray, Q: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of each date's log density, in its own x and Q."""
    filled, R, m = _observed(x, Q)
    inverse, own = np.linalg.inv(R), np.arange(x.shape[1])
    v = np.matvec(inverse, filled)
    weight = np.ones(len(x)) if np.isinf(nu) else (nu + m) / (nu - 2 + np.vecdot(v, filled))
    dR = (weight[:, None, None] * v[:, :, None] * v[:, None] - inverse) / 2
    dR[:, own, own] -= np.vecdot(dR, R)
    sd = np.sqrt(Q[:, own, own])
    return -weight[:, None] * v, dR / (sd[:, :, None] * sd[:, None])


class Full:
    """The likelihood of all series at once. It has the methods of `Composite`."""

    def __init__(self, x: np.ndarray) -> None:
        self.counts = 1.0 * ~np.isnan(x)

    def rows(self, x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
        each = [log_densities(x[rows], Q, p.nu) for rows, Q in through_time(x, target, p)]
        return np.concatenate(each)

    def slopes(self, x: np.ndarray, target: np.ndarray, p: Shared) -> tuple[np.ndarray, np.ndarray]:
        # On the way back, each block of dates is computed again from its first Q, to save memory.
        blocks = through_time(x, target, p, int(np.sqrt(len(x))) + 1)
        firsts = [(rows, Q[0].copy()) for rows, Q in blocks]
        dx, later, total = np.empty(x.shape), np.zeros_like(target), np.zeros_like(target)
        for rows, first in reversed(firsts):
            own, dQ = _row_slopes(x[rows], _path(x[rows], first, target, p)[:-1], p.nu)
            for t, row in reversed(list(enumerate(np.nan_to_num(x[rows])))):
                own[t] += 2 * p.dcc_a * later @ row
                if p.dcc_g:
                    own[t] += 2 * p.dcc_g * later @ np.fmin(row, 0) * (row < 0)
                later = dQ[t] + p.dcc_b * later
                total += later
            dx[rows] = own
        return dx * self.counts, (1 - p.persistence) * total + p.persistence * later
