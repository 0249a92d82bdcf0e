"""Linear algebra on small matrices, where NumPy's wrappers would take longer than the work."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of one real symmetric matrix, like `np.linalg.eigh`."""
    values, vectors, failed = dsyevd(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors


def is_positive(matrix: np.ndarray) -> bool:
    """Whether the matrix is positive definite."""
    return not dpotrf(matrix)[1]


def within(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The submatrix of the rows and columns where the mask `kept` is true."""
    return matrix.compress(kept, 0).compress(kept, 1)


def unit_diagonal(Q: np.ndarray) -> np.ndarray:
    """Scale covariance matrices (..., k, k) to correlation matrices."""
    scale = 1 / np.sqrt(np.diagonal(Q, axis1=-2, axis2=-1))
    return Q * scale[..., :, None] * scale[..., None, :]
