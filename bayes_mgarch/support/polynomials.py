"""Lag polynomials."""

import numpy as np


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """Of det(I - Σ C[j] z^(j+1)), for C (..., lag, k, k), largest modulus first.

    They are the eigenvalues of the companion matrix, and lie inside the unit circle if stable.
    """
    *batch, lags, k, _ = coefficients.shape
    companion = np.zeros((*batch, lags * k, lags * k)) + np.eye(lags * k, k=-k)
    if lags:
        companion[..., :k, :] = np.moveaxis(coefficients, -3, -2).reshape(*batch, k, lags * k)
    roots = np.linalg.eigvals(companion).astype(complex)
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1), axis=-1)
