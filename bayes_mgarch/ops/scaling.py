"""Division by a square root, whose derivatives then need neither a root nor a division."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch.ops.base import KernelOp, Shape, Tensor, is_zero, or_zeros


def _forward(e: Any, h: Any, z: Any, r: Any) -> None:
    for i in range(e.shape[0]):
        for t in range(e.shape[1]):
            r[i, t] = 1.0 / np.sqrt(h[i, t])
            z[i, t] = e[i, t] * r[i, t]


def _backward(z: Any, r: Any, g: Any, g_e: Any, g_h: Any) -> None:
    for i in range(z.shape[0]):
        for t in range(z.shape[1]):
            g_e[i, t] = g[i, t] * r[i, t]
            g_h[i, t] = -0.5 * g_e[i, t] * z[i, t] * r[i, t]


class _TwoAlike(KernelOp):
    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dmatrix] * 2

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]] * 2


class OverRoot(_TwoAlike):
    """e / √h and 1 / √h, from e and h of one shape."""

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return [inputs[0] / pt.sqrt(inputs[1]), 1 / pt.sqrt(inputs[1])]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _forward

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not is_zero(cotangents[1]):
            return super().pullback(inputs, outputs, cotangents)
        return OverRootPullback()(*outputs, cotangents[0])

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        (z, r), (de, dh) = outputs, or_zeros(tangents, inputs)
        return [r * de + (-0.5 * z * r * r) * dh, disconnected_type()]


class OverRootPullback(_TwoAlike):
    def definition(self, *inputs: Tensor) -> list[Tensor]:
        z, r, g = inputs
        return [g * r, -0.5 * g * z * r * r]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _backward


def over_root(e: Any, h: Any) -> Any:
    """e / √h, for arrays or for tensors."""
    return e / np.sqrt(h) if isinstance(h, np.ndarray) else OverRoot()(e, h)[0]
