"""Sample autocorrelations."""

import numpy as np


def autocorrelations(x: np.ndarray, lags: int) -> np.ndarray:
    """The sample autocorrelations (lag, ...) of x (time, ...), at lags 1 to `lags`."""
    x = x - x.mean(axis=0)
    sums = [np.einsum("t...,t...->...", x[j:], x[: max(len(x) - j, 0)]) for j in range(lags + 1)]
    return np.array(sums[1:]) / sums[0]
