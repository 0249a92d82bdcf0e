"""Outer products in packed form, and averages over the estimation sample."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor, pull_through
from bayes_mgarch.backend.ops.jit import pair_of, total
from bayes_mgarch.backend.ops.lanes import WIDTH, load, repeat, store
from bayes_mgarch.support import vech


def _outer_pushforward(a: Any, b: Any, out: Any, k: int) -> None:
    pair = 0
    for j in range(k):
        for i in range(j, k):
            for t in range(a.shape[1]):
                out[pair, t] = a[i, t] * b[j, t] + a[j, t] * b[i, t]
            pair += 1


def _outer_pullback(a: Any, g: Any, out: Any, k: int) -> None:
    for t in range(0, a.shape[1], WIDTH):
        for i in range(k):
            pull = repeat(0.0)
            for j in range(k):
                pull += load(g, pair_of(i, j, k), t) * load(a, j, t) * (2.0 if i == j else 1.0)
            store(out, i, t, pull)


def _outer(a: Any, out: Any, k: int) -> None:
    for j in range(k):
        for i in range(j, k):
            for t in range(0, a.shape[1], WIDTH):
                store(out, pair_of(i, j, k), t, load(a, i, t) * load(a, j, t))


def _average(x: Any, rows: Any, out: Any) -> None:
    for r in range(x.shape[0]):
        out[r, 0] = total(x[r, : int(rows[0])]) / rows[0]


class OfSeries(KernelOp):
    """An op on k series. Unless it says otherwise, it gives an array (pair, time)."""

    __props__: tuple[str, ...] = ("k",)

    def __init__(self, k: int) -> None:
        self.k = k

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(vech.size(self.k), shapes[0][1])]


class Outer(OfSeries):
    """vech(a_t a_t′) for every t: (series, time) to (pair, time)."""

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        rows, columns = vech.indices(self.k)
        return [inputs[0][rows] * inputs[0][columns]]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _outer

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [OuterPullback(self.k)(*inputs, *cotangents)]

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        return [OuterPushforward(self.k)(*inputs, *tangents)]


class OuterPushforward(OfSeries):
    """vech(a_t b_t′ + b_t a_t′)."""

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        (a, b), (rows, columns) = inputs, vech.indices(self.k)
        return [a[rows] * b[columns] + b[rows] * a[columns]]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _outer_pushforward


class OuterPullback(OfSeries):
    """The cotangent of a, from a and the cotangent of vech(a_t a_t′)."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [inputs[0].type]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return pull_through(Outer(self.k).definition, inputs[:1], inputs[1:])

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _outer_pullback


class Average(KernelOp):
    """The mean of the first `rows[0]` columns of x, as one column, from (x, rows)."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dcol]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(shapes[0][0], 1)]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        x, rows = inputs
        return [x[:, : rows[0].astype("int64")].mean(axis=1, keepdims=True)]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _average

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        x, rows = inputs
        n = pt.specify_shape(rows, 1)
        return [cotangents[0] * ((pt.arange(x.shape[1]) < n) / n), disconnected_type()]

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        return [self(tangents[0], inputs[1])]
