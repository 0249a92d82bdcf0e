"""Symmetric matrices packed as their lower triangle, column by column. One entry is a pair."""

from functools import cache
from math import isqrt
from typing import Any

import numpy as np


def size(k: int) -> int:
    """The number of pairs among k series."""
    return k * (k + 1) // 2


def order(pairs: int) -> int:
    """The number of series that have this many pairs."""
    return (isqrt(8 * pairs + 1) - 1) // 2


@cache
def indices(k: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each pair."""
    columns, rows = np.triu_indices(k)
    return rows, columns


@cache
def positions(k: int) -> np.ndarray:
    """For each entry of the matrix, its pair."""
    rows, columns = indices(k)
    table = np.empty((k, k), dtype=np.int64)
    table[rows, columns] = table[columns, rows] = np.arange(size(k))
    return table


def diagonal(k: int) -> np.ndarray:
    """The pairs on the diagonal."""
    return positions(k).diagonal().copy()


def pack(matrix: Any, k: int) -> Any:
    """Pack matrices (..., k, k) into (..., pair). It works for arrays and tensors alike."""
    rows, columns = indices(k)
    return matrix[..., rows, columns]


def unpack(packed: np.ndarray) -> np.ndarray:
    """Unpack (..., pair) into symmetric matrices (..., k, k)."""
    return packed[..., positions(order(packed.shape[-1]))]


def unit_diagonal(packed: Any, k: int) -> Any:
    """Scale packed covariances (..., pair, time) to correlations, for arrays and tensors alike."""
    scale, (rows, columns) = 1 / packed[..., diagonal(k), :] ** 0.5, indices(k)
    scaled = scale[..., rows, :]
    scaled *= scale[..., columns, :]
    scaled *= packed
    return scaled
