"""The target `corr`: sample correlations on the rows that each pair shares, and their shrinkage.

Here and in the rest of step two, x is (row, series), with NaN in gaps.
"""

import numpy as np
from scipy import sparse

from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.inference.mle.target_errors import effects, gains
from bayes_mgarch.support.algebra import unit_diagonal

# A pair with fewer rows in common is given the mean correlation of the others.
LEAST_OVERLAP = 10
_SINGULAR = 1e-8
_SPARSE = 0.05


def overlaps(x: np.ndarray) -> np.ndarray:
    """The number of rows that each two series share."""
    seen = 1.0 * ~np.isnan(x)
    return np.full((x.shape[1],) * 2, float(len(x))) if seen.all() else seen.T @ seen


def sample_correlation(x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """x′x scaled to a unit diagonal. With gaps it need not be positive definite."""
    x = x if weights is None else x * np.sqrt(weights)[:, None]
    seen = ~np.isnan(x)
    if seen.all():
        return unit_diagonal(x.T @ x)
    filled, known = np.nan_to_num(x), overlaps(x) >= LEAST_OVERLAP
    squares = np.where(known, (filled**2).T @ seen, 1.0)
    corr, is_diagonal = filled.T @ filled / np.sqrt(squares * squares.T), np.eye(len(known)) > 0
    others = corr[known & ~is_diagonal]
    return np.where(is_diagonal, 1.0, np.where(known, corr, others.sum() / max(len(others), 1)))


def shrunk_eigenvalues(values: np.ndarray, n: float) -> np.ndarray:
    """The analytical nonlinear shrinkage of Ledoit and Wolf (2020), for n rows."""
    c, root5 = min(len(values) / n, 1.0), np.sqrt(5)
    widths = values * n ** (-1 / 3)
    u = (values[:, None] - values) / widths
    parabola = 1 - u**2 / 5
    density = np.mean(3 / (4 * root5) * np.maximum(parabola, 0) / widths, axis=1)
    # At the kernel's ends the logarithm is infinite, and its product with the parabola is zero.
    above, below = (np.maximum(np.abs(root5 + sign * u), 1e-300) for sign in (-1, 1))
    transforms = -3 / 10 * u + 3 / (4 * root5) * parabola * np.log(above / below)
    hilbert = np.mean(transforms / widths, axis=1) / np.pi
    reach = np.pi * c * values
    return values / ((reach * density) ** 2 + (1 - c - reach * hilbert) ** 2)


def is_definite(corr: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(corr - _SINGULAR * np.eye(len(corr)))
    except np.linalg.LinAlgError:
        return False
    return True


def estimate_target(x: np.ndarray, shrink: bool, weights: np.ndarray | None = None) -> np.ndarray:
    """A positive definite correlation matrix."""
    corr = sample_correlation(x, weights)
    if shrink or not is_definite(corr):
        values, vectors = np.linalg.eigh(corr)
        # A negative eigenvalue shows how much noise there is in the smallest ones.
        values = np.maximum(values, max(-values[0], _SINGULAR))
        if shrink:
            values = shrunk_eigenvalues(values, overlaps(x).mean())
        corr = unit_diagonal((vectors * values) @ vectors.T)
    return np.where(np.eye(len(corr)), 1.0, (corr + corr.T) / 2)


def row_gains(shared: Shared, rows: int) -> np.ndarray:
    """How far Q's memory magnifies each row's shock in a sample mean."""
    return gains(shared.dcc_a, 1 - shared.persistence, rows)


def _moments(x: np.ndarray, shared: Shared) -> tuple[np.ndarray, ...]:
    """x with zeros in its gaps, where it has none, the overlaps, and each row's gain."""
    gain = row_gains(shared, len(x))
    return np.nan_to_num(x), 1.0 * ~np.isnan(x), np.maximum(overlaps(x), 1), gain


def target_influence(
    x: np.ndarray, target: np.ndarray, shared: Shared, slopes: np.ndarray
) -> np.ndarray:
    """Each row's effect on Σ slopes ∘ target, for symmetric slopes.

    Its effect on one correlation is gain (x_i x_j - corr (x_i² + x_j²) / 2) / overlap.
    """
    filled, seen, overlap, gain = _moments(x, shared)
    weights, weighted = slopes / overlap, slopes / overlap * target
    if np.count_nonzero(slopes) < _SPARSE * slopes.size:  # a composite likelihood's pairs
        weights, weighted = sparse.csr_array(weights), sparse.csr_array(weighted)
    products = np.einsum("it,ti->t", weights @ filled.T, filled)
    return gain * (products - np.einsum("it,ti->t", weighted @ filled.T**2, seen))


def target_influences(x: np.ndarray, target: np.ndarray, shared: Shared) -> np.ndarray:
    """Those effects (pair, row), above the diagonal, for a few series without gaps."""
    return effects(x.T, target[np.triu_indices(len(target), 1)][:, None]) * row_gains(
        shared, len(x)
    )


def target_std_err(x: np.ndarray, target: np.ndarray, shared: Shared) -> np.ndarray:
    """The root sum of squares of those effects, (k, k). NaN where a pair shares too few rows."""
    filled, seen, overlap, gain = _moments(x, shared)
    squares = (filled * gain[:, None]) ** 2
    m22, m31, m40 = (
        squares.T @ filled**2,
        (squares * filled).T @ filled,
        (squares * filled**2).T @ seen,
    )
    total = m22 * (1 + target**2 / 2) - target * (m31 + m31.T) + target**2 * (m40 + m40.T) / 4
    return np.where(overlap >= LEAST_OVERLAP, np.sqrt(np.maximum(total, 0)) / overlap, np.nan)
