"""Residuals over their standard deviations, with derivatives that need no root and no division."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor, is_zero, or_zeros
from bayes_mgarch.backend.ops.lanes import WIDTH, load, repeat, split, sqrt, store
from bayes_mgarch.backend.ops.logarithm import log, log_product


def _forward(e: Any, h: Any, z: Any, logdet: Any, r: Any) -> None:
    # The logarithms cost little here: they are worked out while the roots are waited for.
    for t in range(0, e.shape[1], WIDTH):
        product, exponent = repeat(1.0), repeat(0.0)
        for i in range(e.shape[0]):
            variance = load(h, i, t)
            factor = 1.0 / sqrt(variance)
            store(r, i, t, factor)
            store(z, i, t, load(e, i, t) * factor)
            m, n = split(variance)
            product, exponent = product * m, exponent + n
        store(logdet, 0, t, log(product, exponent))


def _backward(z: Any, r: Any, g_z: Any, g_logdet: Any, g_e: Any, g_h: Any) -> None:
    for i in range(z.shape[0]):
        for t in range(0, z.shape[1], WIDTH):
            g, factor = load(g_z, i, t), load(r, i, t)
            store(g_e, i, t, g * factor)
            store(g_h, i, t, (load(g_logdet, 0, t) - 0.5 * g * load(z, i, t)) * factor * factor)


class Standardise(KernelOp):
    """e / √h and Σ_i ln h[i, t], from e and h (series, time); and 1 / √h for the derivatives."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dmatrix, pt.dvector, pt.dmatrix]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0], shapes[0][1:], shapes[0]]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        e, h = inputs
        return [e / pt.sqrt(h), *log_product.definition(h), 1 / pt.sqrt(h)]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _forward

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not is_zero(cotangents[2]):
            return super().pullback(inputs, outputs, cotangents)
        z, _, r = outputs
        return StandardisePullback()(z, r, *or_zeros(cotangents[:2], outputs[:2]))

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        (z, _, r), (de, dh) = outputs, or_zeros(tangents, inputs)
        d_logdet = (r * r * dh).sum(axis=0)
        return [r * de + (-0.5 * z * r * r) * dh, d_logdet, disconnected_type()]


class StandardisePullback(KernelOp):
    """The cotangents of e and h, from z, 1 / √h, and the cotangents of z and the log sum."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dmatrix] * 2

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]] * 2

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        z, r, g_z, g_logdet = inputs
        return [g_z * r, (g_logdet - 0.5 * g_z * z) * r * r]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _backward


class Scaled(NamedTuple):
    """The standardised residuals z, and the sum over series of the log variances."""

    z: Any
    logdet: Any


def standardise(e: Any, h: Any) -> Scaled:
    """Divide residuals by their standard deviations. Arrays, unlike tensors, get no `logdet`."""
    if isinstance(h, np.ndarray):
        return Scaled(e / np.sqrt(h), None)
    return Scaled(*Standardise()(e, h)[:2])
