"""Q_t of all series, and the full likelihood of step two, a few rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, signal

from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.core.simulation.engine import CHUNK
from bayes_mgarch.parts.innovations import StudentT
from bayes_mgarch.support.algebra import unit_diagonal

# A weight below this is left out of Q.
_FORGOTTEN = 1e-10
# Up to so many series, whole stretches of rows are quicker than one row at a time.
_FEW = 40


def log_constant(nu: float, m: Any) -> Any:
    """Of the density of m series with unit variances."""
    if np.isinf(nu):
        return -m / 2 * np.log(2 * np.pi)
    return StudentT._log_constant(np.float64(nu), m)


def log_density(quad: np.ndarray, nu: float, m: Any) -> np.ndarray:
    """At x′R⁻¹x, but for -ln|R| / 2."""
    return (
        log_constant(nu, m) - (quad if np.isinf(nu) else (nu + m) * np.log1p(quad / (nu - 2))) / 2
    )


def memory(weight: float, most: int) -> int:
    """After how many rows a power of this weight is forgotten."""
    return most if weight >= 1 else min(int(np.log(_FORGOTTEN) / np.log(weight + 1e-300)) + 1, most)


def expected_products(Q: np.ndarray, row: np.ndarray) -> np.ndarray:
    """x x′, or its expectation under the normal given those of x that are there."""
    if not (gaps := np.isnan(row)).any():
        return np.outer(row, row)
    R, seen = unit_diagonal(Q), ~gaps
    with_seen = R[seen]
    across, filled = with_seen[:, gaps], row.copy()
    slopes = np.linalg.solve(with_seen[:, seen], across)
    filled[gaps] = row[seen] @ slopes
    products = np.outer(filled, filled)
    products[np.outer(gaps, gaps)] += (R[gaps][:, gaps] - across.T @ slopes).ravel()
    return products


def next_q(Q: np.ndarray, row: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    shock = p.dcc_a * expected_products(Q, row) if p.dcc_a else 0.0
    return (1 - p.persistence) * target + shock + p.dcc_b * Q


def last_q(x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    """That of the row after x: one matrix product up to the first gap that is remembered."""
    x = x[len(x) - memory(p.persistence, len(x)) :]
    whole = int(np.append(np.isnan(x).any(axis=1), True).argmax())
    weights = p.dcc_a * p.dcc_b ** np.arange(whole)[::-1]
    Q = (1 - weights.sum()) * target + (x[:whole].T * weights) @ x[:whole]
    for row in x[whole:]:
        Q = next_q(Q, row, target, p)
    return Q


def _path(x: np.ndarray, Q: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
    """Q in these rows and the next, from that in the first."""
    path = np.empty((len(x) + 1, *Q.shape))
    path[0] = Q
    if len(Q) <= _FEW and not np.isnan(x).any():
        shocks = (1 - p.persistence) * target + p.dcc_a * x[:, :, None] * x[:, None]
        path[1:] = signal.lfilter([1], [1, -p.dcc_b], shocks, axis=0, zi=p.dcc_b * Q[None])[0]
        return path
    for t, row in enumerate(x):
        path[t + 1] = next_q(path[t], row, target, p)
    return path


def through_time(
    x: np.ndarray, target: np.ndarray, p: Shared, length: int | None = None, first: int = 0
) -> Iterator[tuple[slice, np.ndarray]]:
    """Stretches of rows, from the `first` on, and Q (row, k, k) in each."""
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
    """Of the series that each row has. It is -inf if some Q is not positive definite."""
    filled, R, m = _observed(x, Q)
    try:
        factors = np.linalg.cholesky(R)
    except np.linalg.LinAlgError:
        return np.full(len(x), -np.inf)
    if x.shape[1] <= _FEW:
        white = np.linalg.solve(factors, filled[..., None])
    else:
        white = linalg.solve_triangular(factors, filled[..., None], lower=True, check_finite=False)
    half_logdet = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    return log_density((white**2).sum(axis=(1, 2)), nu, m) - half_logdet


def _row_slopes(x: np.ndarray, Q: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Of each row's log density, in its own x and Q."""
    filled, R, m = _observed(x, Q)
    inverse, own = np.linalg.inv(R), np.arange(x.shape[1])
    v = np.matvec(inverse, filled)
    weight = np.ones(len(x)) if np.isinf(nu) else (nu + m) / (nu - 2 + np.vecdot(v, filled))
    dR = (weight[:, None, None] * v[:, :, None] * v[:, None] - inverse) / 2
    dR[:, own, own] -= np.vecdot(dR, R)
    sd = np.sqrt(Q[:, own, own])
    return -weight[:, None] * v, dR / (sd[:, :, None] * sd[:, None])


class Full:
    """As `Composite`, with all series at once."""

    def __init__(self, x: np.ndarray) -> None:
        self.counts = 1.0 * ~np.isnan(x)

    def rows(self, x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
        each = [log_densities(x[rows], Q, p.nu) for rows, Q in through_time(x, target, p)]
        return np.concatenate(each)

    def slopes(self, x: np.ndarray, target: np.ndarray, p: Shared) -> tuple[np.ndarray, np.ndarray]:
        """Of the sum of the rows. They take what stands in for a gap as given."""
        # On the way back, each stretch is made again from its first Q.
        stretches = through_time(x, target, p, int(np.sqrt(len(x))) + 1)
        firsts = [(rows, Q[0].copy()) for rows, Q in stretches]
        dx, later, total = np.empty(x.shape), np.zeros_like(target), np.zeros_like(target)
        for rows, first in reversed(firsts):
            own, dQ = _row_slopes(x[rows], _path(x[rows], first, target, p)[:-1], p.nu)
            for t, row in reversed(list(enumerate(np.nan_to_num(x[rows])))):
                own[t] += 2 * p.dcc_a * later @ row
                later = dQ[t] + p.dcc_b * later
                total += later
            dx[rows] = own
        return dx * self.counts, (1 - p.persistence) * total + p.persistence * later
