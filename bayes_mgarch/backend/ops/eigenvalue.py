"""The largest eigenvalue of one small matrix relative to another."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.base import Shape, Tensor, is_zero
from bayes_mgarch.backend.ops.jit import pair_of
from bayes_mgarch.backend.ops.products import OfSeries
from bayes_mgarch.support import vech

# Larger entries could overflow inside LAPACK, where an error cannot be caught.
_MAX_ENTRY = 1e100
# R is a correlation matrix, so an eigenvalue below this is rounding error.
_MIN_EIGENVALUE = 1e-14


def _largest(N: Any, R: Any, root: Any, slopes: Any, k: int) -> None:
    """Fill in the largest eigenvalue of R⁻¹ N and its slopes; NaN if R is not positive definite."""
    top, bottom, finite = np.empty((k, k)), np.empty((k, k)), True
    for i in range(k):
        for j in range(k):
            top[i, j], bottom[i, j] = N[pair_of(i, j, k), 0], R[pair_of(i, j, k), 0]
            finite &= abs(top[i, j]) + abs(bottom[i, j]) < _MAX_ENTRY
    w, root[0] = np.zeros(k), np.nan
    if finite:
        values, whitener = np.linalg.eigh(bottom)
        if values[0] > _MIN_EIGENVALUE:
            whitener = np.ascontiguousarray(whitener / np.sqrt(values))
            values, vectors = np.linalg.eigh(whitener.T @ top @ whitener)
            w, root[0] = whitener @ np.ascontiguousarray(vectors[:, -1]), values[-1]
    for i in range(k):
        for j in range(i + 1):
            slopes[pair_of(i, j, k), 0] = (1 + (i != j)) * w[i] * w[j]


class LargestEigenvalue(OfSeries):
    """The largest eigenvalue of R⁻¹ N, from packed N and R (pair, 1), and its derivative in N."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dvector, pt.dcol]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(1,), shapes[0]]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        N, R = (x[:, 0][vech.positions(self.k)] for x in inputs)
        whitener = pt.linalg.inv(pt.linalg.cholesky(R)).T
        values, vectors = pt.linalg.eigh(whitener.T @ N @ whitener)
        w, (rows, columns) = whitener @ vectors[:, -1], vech.indices(self.k)
        return [values[-1:], ((1.0 + (rows != columns)) * w[rows] * w[columns])[:, None]]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _largest

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not is_zero(cotangents[1]):
            return super().pullback(inputs, outputs, cotangents)
        root, slopes = outputs
        on_N = cotangents[0][0] * slopes
        return [on_N, -root[0] * on_N]
