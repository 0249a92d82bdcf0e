"""Lag polynomials."""

import numpy as np


def companion(coefficients: np.ndarray) -> np.ndarray:
    """The companion matrix of a VAR whose coefficients have the shape (..., lag, k, k)."""
    *batch, lags, k, _ = coefficients.shape
    matrix = np.zeros((*batch, lags * k, lags * k), coefficients.dtype) + np.eye(lags * k, k=-k)
    if lags:
        matrix[..., :k, :] = np.moveaxis(coefficients, -3, -2).reshape(*batch, k, lags * k)
    return matrix


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """The inverse roots of det(I - Σ C[j] z^(j+1)), largest first, for C (..., lag, k, k).

    They are the eigenvalues of the companion matrix, and lie inside the unit circle if stable.
    """
    roots = np.linalg.eigvals(companion(coefficients)).astype(complex)
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1), axis=-1)
