"""Recursions that are not linear in their state.

Along a known path, the derivative of any recursion is a linear one with time-varying
coefficients. So a kernel need only give the path and its slopes, ∂s_t/∂s_{t-1-j}; everything
else comes from differentiating the step, for all t at once.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import graph_replace

from bayes_mgarch.ops.base import KernelOp, Shape, Tensor, is_zero, pull_through, push_through
from bayes_mgarch.ops.jit import clear, copy
from bayes_mgarch.ops.recursion import Recursion, lag
from bayes_mgarch.support import vech


def _propagate(x: Any, slopes: Any, s: Any, backwards: int) -> None:
    n, lags, rows, sources = slopes.shape
    for r in range(rows):
        copy(s[r], x[r])
    for step in range(n):
        t = n - 1 - step if backwards else step
        for j in range(min(lags, t)):
            for r in range(rows):
                for c in range(sources):
                    source = c if sources > 1 else r
                    if backwards:
                        s[source, t - 1 - j] += slopes[t, j, r, c] * s[r, t]
                    else:
                        s[r, t] += slopes[t, j, r, c] * s[source, t - 1 - j]


class Propagate(KernelOp):
    """s_t = x_t + Σ_j slopes[t, j] s_{t-1-j}, or its transpose. One source means a diagonal."""

    __props__ = ("backwards",)

    def __init__(self, backwards: bool) -> None:
        self.backwards = backwards

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        x, slopes = inputs
        if self.backwards:
            return pull_through(Propagate(False).definition, inputs, [x])[:1]

        def step(x_t: Tensor, slope: Tensor, past: Tensor) -> Tensor:
            rows, sources = pt.arange(x.shape[0])[:, None], pt.arange(slope.shape[2])
            source = pt.switch(slope.shape[2] > 1, sources, rows)
            s_t = x_t + (slope * past[:, source]).sum(axis=(0, 2))
            return pt.concatenate([s_t[None], past[:-1]])

        start = pt.zeros((slopes.shape[1], x.shape[0]))
        return [pytensor.scan(step, [x.T, slopes], [start], return_updates=False)[:, 0].T]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _propagate


class Feedback(KernelOp):
    """s_t = step(past values of s, arguments), from (s0, *arguments). Also gives the slopes.

    s is (row, time), and is s0 before the sample and for its first `hold` values. The first
    `sequences` arguments have time as their last axis; the others are constant.
    """

    __props__ = ("lags", "rows", "hold")
    sequences: ClassVar[int]
    # Whether a row's step reads the other rows' past.
    coupled: ClassVar[bool] = False

    def __init__(self, lags: int, rows: int, hold: int) -> None:
        self.lags, self.rows, self.hold = lags, rows, hold

    def step(self, xp: ModuleType, past: list[Any], *arguments: Any) -> Any:
        """The next value, for arrays or tensors (`xp` is NumPy or pytensor.tensor)."""
        raise NotImplementedError

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dmatrix, pt.dtensor4]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        n = shapes[1][-1]
        return [(self.rows, n), (n, self.lags, self.rows, self.rows if self.coupled else 1)]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        s0, *arguments = inputs
        sequences, constants = arguments[: self.sequences], arguments[self.sequences :]

        def advance(t: Tensor, *values: Tensor) -> list[Tensor]:
            *now, past = values
            lagged = [past[j][:, None] for j in range(self.lags)]
            s_t = self.step(pt, lagged, *(x[..., None] for x in now), *constants)[:, 0]
            s_t = pt.switch(t < self.hold, s0[:, 0], s_t)
            slopes = pt.stack([pt.grad(s_t[r], past) for r in range(self.rows)], axis=1)
            slopes = slopes if self.coupled else slopes.sum(axis=2, keepdims=True)
            return [past.type.filter_variable(pt.concatenate([s_t[None], past[:-1]])), slopes]

        states, slopes = pytensor.scan(
            advance,
            [pt.arange(sequences[0].shape[-1]), *(pt.moveaxis(x, -1, 0) for x in sequences)],
            [pt.repeat(s0.T, self.lags, axis=0), None],
            return_updates=False,
        )
        return [states[:, 0].T, slopes]

    def _along(self, path: Tensor) -> Callable[..., list[Tensor]]:
        """Every step at once, with the past taken from a given path."""

        def steps(s0: Tensor, *arguments: Tensor) -> list[Tensor]:
            past = [lag(path, s0, j + 1) for j in range(self.lags)]
            none = np.zeros((0, 1))
            return [Recursion(self.hold)(self.step(pt, past, *arguments), none, path, s0, none, s0)]

        return steps

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not is_zero(cotangents[1]):
            return super().pullback(inputs, outputs, cotangents)
        path, slopes = outputs
        return pull_through(self._along(path), inputs, [Propagate(True)(cotangents[0], slopes)])

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        path, slopes = outputs
        dummies, held = [x.type() for x in inputs], path.type()
        moving = {x: d for x, d in zip(dummies, tangents, strict=True) if not is_zero(d)}
        direct = push_through(self._along(held)(*dummies)[0], moving)
        originals = dict(zip([held, *dummies], [path, *inputs], strict=True))
        direct = graph_replace(direct, originals, strict=False)
        return [Propagate(False)(direct, slopes), disconnected_type()]


def _log_variance(
    s0: Any, x: Any, news: Any, B: Any, s: Any, slopes: Any, lags: int, rows: int, hold: int
) -> None:
    n = x.shape[1]
    slopes[:hold] = 0.0
    for t in range(n):
        for r in range(rows):
            value = x[r, t]
            for j in range(lags if t >= hold else 0):
                past = s[r, t - 1 - j] if t > j else s0[r, 0]
                shock = news[j, r, t] * np.exp(-0.5 * past) if news[j, r, t] != 0 else 0.0
                value += shock + B[j, r] * past
                slopes[t, j, r, 0] = B[j, r] - 0.5 * shock
            s[r, t] = value if t >= hold else s0[r, 0]


class LogVariance(Feedback):
    """s_t = x_t + Σ_j news[j, t] exp(-s_{t-1-j} / 2) + B[j] s_{t-1-j}, row by row."""

    __props__ = Feedback.__props__
    sequences = 2

    def step(self, xp: ModuleType, past: list[Any], *arguments: Any) -> Any:
        x, news, B = arguments
        return x + sum(
            news[..., j, :, :] * xp.exp(-0.5 * s) + B[..., j, :, None] * s
            for j, s in enumerate(past)
        )

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _log_variance


def _root_products(
    s0: Any, x: Any, C: Any, s: Any, slopes: Any, lags: int, rows: int, hold: int
) -> None:
    n = x.shape[1]
    root = np.empty(rows)
    clear(slopes.reshape(1, -1))
    for t in range(n):
        for r in range(rows):
            root[r] = np.sqrt(s[r, t - 1] if t else s0[r, 0])
        for r in range(rows):
            value, pair = x[r, t], 0
            for j in range(rows if t >= hold else 0):
                for i in range(j, rows):
                    value += C[r, pair] * root[i] * root[j]
                    slopes[t, 0, r, i] += C[r, pair] * root[j]
                    slopes[t, 0, r, j] += C[r, pair] * root[i]
                    pair += 1
                slopes[t, 0, r, j] *= 0.5 / root[j]
            s[r, t] = value if t >= hold else s0[r, 0]


class RootProducts(Feedback):
    """s_t = x_t + C vech(√s_{t-1} √s_{t-1}′)."""

    __props__ = Feedback.__props__
    sequences = 1
    coupled = True

    def step(self, xp: ModuleType, past: list[Any], *arguments: Any) -> Any:
        (x, C), (i, j), root = arguments, vech.indices(self.rows), xp.sqrt(past[0])
        return x + C @ (root[..., i, :] * root[..., j, :])

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _root_products
