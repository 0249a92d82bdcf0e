"""Lag polynomials."""

import numpy as np


def companion(coefficients: np.ndarray) -> np.ndarray:
    """The matrix that takes the stacked lags one step on, for C (..., lag, k, k)."""
    *batch, lags, k, _ = coefficients.shape
    matrix = np.zeros((*batch, lags * k, lags * k), coefficients.dtype) + np.eye(lags * k, k=-k)
    if lags:
        matrix[..., :k, :] = np.moveaxis(coefficients, -3, -2).reshape(*batch, k, lags * k)
    return matrix


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """Of det(I - Σ C[j] z^(j+1)), for C (..., lag, k, k), largest modulus first.

    They are the eigenvalues of the companion matrix, and lie inside the unit circle if stable.
    """
    roots = np.linalg.eigvals(companion(coefficients)).astype(complex)
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1), axis=-1)
