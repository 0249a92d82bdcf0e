"""Pick columns whose positions are data, so that no position is compiled in."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor


def _take(x: Any, positions: Any, out: Any) -> None:
    for r in range(x.shape[0]):
        for t in range(positions.size):
            out[r, t] = x[r, int(positions[t])]


def _take_pullback(x: Any, positions: Any, g: Any, out: Any) -> None:
    for r in range(x.shape[0]):
        for t in range(x.shape[1]):
            out[r, t] = 0.0
        for t in range(positions.size):
            out[r, int(positions[t])] += g[r, t]


class TakeColumns(KernelOp):
    """x[:, positions], where the positions are whole numbers held as floats."""

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return [inputs[0][:, inputs[1].astype("int64")]]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _take

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(shapes[0][0], shapes[1][0])]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [TakeColumnsPullback()(*inputs, *cotangents), disconnected_type()]

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        return [self(tangents[0], inputs[1])]


class TakeColumnsPullback(KernelOp):
    """The cotangent of x, from x, the positions, and the cotangent of the chosen columns."""

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        x, positions, g = inputs
        return [pt.zeros_like(x)[:, positions.astype("int64")].inc(g)]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _take_pullback

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]]
