"""Log determinants and quadratic forms of many small matrices at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch.backend.ops import mahalanobis_kernels as kernels
from bayes_mgarch.backend.ops.base import Shape, Tensor, is_zero, or_zeros
from bayes_mgarch.backend.ops.products import OfSeries
from bayes_mgarch.support import vech


def _over_time(packed: Tensor, n: Tensor) -> Tensor:
    """The matrix with n columns: as it is, or its one column repeated."""
    return packed[:, pt.minimum(pt.arange(n), packed.shape[1] - 1)]


def _counts(k: int) -> np.ndarray:
    """How many entries of the matrix each pair stands for."""
    return 1.0 + np.not_equal(*vech.indices(k))[:, None]


class _OfMatrices(OfSeries):
    __props__ = ("k", "unit")

    def __init__(self, k: int, unit: bool = False) -> None:
        self.k, self.unit = k, unit


class Mahalanobis(_OfMatrices):
    """ln|H_t| and e_t′ H_t⁻¹ e_t, from packed H (pair, time or 1) and e (series, time).

    With `unit`, H_t is first scaled to a unit diagonal. Where it is not positive definite they are
    +inf and 0, so that a log likelihood is -inf. Three more outputs are kept for the derivatives:
    the slopes of the first in H, H⁻¹ (s e), and s, the roots of the diagonal (if not `unit`, s is
    1 and is left empty).
    """

    def output_types(self, *inputs: Tensor) -> list[Any]:
        scales = pt.TensorType("float64", (None, inputs[0].type.shape[1]))
        return [pt.dvector, pt.dvector, inputs[0].type, inputs[1].type, scales]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[1][1:], shapes[1][1:], *shapes, (self.k * self.unit, shapes[0][1])]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        (H, e), on = inputs, vech.diagonal(self.k)
        matrices, n = H.T[:, vech.positions(self.k)], e.shape[1]
        inverse, scales = vech.pack(pt.linalg.inv(matrices), self.k).T, H[:0]
        root, slopes = pt.diagonal(pt.linalg.cholesky(matrices), axis1=1, axis2=2).T, inverse
        if self.unit:
            scales, slopes = pt.sqrt(H[on]), inverse[on].inc(-1 / H[on])
            e, root = e * _over_time(scales, n), root / scales
        w = (_over_time(inverse, n)[vech.positions(self.k)] * e[None]).sum(axis=1)
        logdet = _over_time(2 * pt.log(root).sum(axis=0)[None], n)[0]
        undefined = pt.isnan(logdet)
        quad = pt.switch(undefined, 0.0, (w * e).sum(axis=0))
        return [pt.switch(undefined, np.inf, logdet), quad, slopes, w, scales]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return kernels.forward

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not all(map(is_zero, cotangents[2:])):
            return super().pullback(inputs, outputs, cotangents)
        weights = or_zeros(cotangents[:2], outputs[:2])
        return MahalanobisPullback(self.k, self.unit)(*outputs[2:], inputs[1], *weights)

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        (slopes, w, scales), (dH, de) = outputs[2:], or_zeros(tangents, inputs)
        if self.unit:
            de = scales * de + (0.5 * inputs[1] / scales) * dH[vech.diagonal(self.k)]
        changes = MahalanobisPushforward(self.k)(slopes, w, dH, de)
        return [*changes, *(disconnected_type() for _ in range(3))]


class MahalanobisPullback(_OfMatrices):
    """The cotangents of H and e, from what `Mahalanobis` kept, e, and its results' cotangents."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [inputs[0].type, inputs[1].type]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return list(shapes[:2])

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        slopes, w, scales, e, g_logdet, g_quad = inputs
        (rows, columns), n, g_e = vech.indices(self.k), w.shape[1], 2 * g_quad * w
        each = g_logdet * _over_time(slopes, n) - g_quad * w[rows] * w[columns]
        if self.unit:
            scales = _over_time(scales, n)
            each, g_e = each[vech.diagonal(self.k)].inc(0.5 * g_e * e / scales), g_e * scales
        matrix = pt.minimum(pt.arange(n), slopes.shape[1] - 1)
        return [pt.zeros_like(slopes)[:, matrix].inc(_counts(self.k) * each), g_e]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return kernels.backward


class MahalanobisPushforward(OfSeries):
    """The tangents of ln|H_t| and of the quadratic form, from those of H and e."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dvector, pt.dvector]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[1][1:]] * 2

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        slopes, w, dH, de = inputs
        (rows, columns), n = vech.indices(self.k), w.shape[1]
        change = _counts(self.k) * _over_time(dH, n)
        d_quad = 2 * (w * de).sum(axis=0) - (change * w[rows] * w[columns]).sum(axis=0)
        return [(change * _over_time(slopes, n)).sum(axis=0), d_quad]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return kernels.tangent


def log_determinant(packed: Tensor, k: int) -> Tensor:
    """ln|M| of one packed matrix (pair, 1); +inf if it is not positive definite."""
    return Mahalanobis(k)(packed, np.zeros((k, 1)))[0][0]


def wall(packed: Tensor, k: int) -> Tensor:
    """0 if a packed matrix (pair, 1) is positive definite, and -inf if not."""
    return pt.switch(log_determinant(packed, k) < np.inf, 0.0, -np.inf)
