"""The linear recursion that carries nearly every model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_mgarch.backend.internals.of_pytensor import infer_static_shape
from bayes_mgarch.backend.ops import recursion_kernels as kernels
from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor, is_zero, pull_through


def _recent(before: Tensor, lags: Tensor) -> Tensor:
    """(lag, row): the values before the sample, latest first, the oldest one repeating."""
    return before.T[pt.minimum(pt.arange(lags), before.shape[1] - 1)]


def _broadcast(x: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """x broadcast to this shape, whether or not its type says that it has axes of length one."""
    return _recent(_recent(x, columns), rows)


def _matrices(coefficients: Tensor, rows: Tensor) -> Tensor:
    """(lag, row, source), from those or from their diagonals."""
    if coefficients.ndim == 3:
        return coefficients
    return _recent(coefficients, rows).T[:, :, None] * pt.eye(rows)


def _typed(x: Tensor) -> Tensor:
    """With all that is known of its shape in its type. The gradient of a `scan` works that out
    for itself, and fails on finding an axis of length one that the types did not have."""
    return pt.specify_shape(x, infer_static_shape(tuple(x.shape))[1])


class Recursion(KernelOp):
    """s_t = x_t + Σ_i A[i] u_{t-1-i} + Σ_j B[j] s_{t-1-j}, from (x, A, u, u0, B, s0).

    x, u and s are (row, time), and x may be one column. u0 and s0 hold the values before the
    sample, latest first; one column stands for all. A and B are both (lag, row, source), or
    both (lag, row) for diagonal matrices. The first `hold` values of s are s0.
    """

    __props__ = ("hold",)

    def __init__(self, hold: int = 0) -> None:
        self.hold = hold

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        x, A, u, u0, B, s0 = inputs
        rows, n = (u.shape[0] if A.ndim == 2 else A.shape[1]), u.shape[1]
        if B.ndim == 3:
            B = B.reshape((B.shape[0], rows, rows))  # an empty B may have any shape
        lags = B.shape[0] + 1
        # Column t of this holds u_{t-1-i} for each lag i.
        history = pt.concatenate([_broadcast(u0, u.shape[0], A.shape[0])[:, ::-1], u], axis=1)
        lagged = history[:, A.shape[0] - 1 - pt.arange(A.shape[0])[:, None] + pt.arange(n)]
        drive = _broadcast(x, rows, n) + (
            _matrices(A, rows).transpose(1, 2, 0)[..., None] * lagged
        ).sum(axis=(1, 2))

        def step(t: Tensor, drive_t: Tensor, state: Tensor, B: Tensor) -> Tensor:
            past = state.reshape((lags, rows))
            s_t = drive_t + (B * past[:-1, None]).sum(axis=(0, 2))
            s_t = pt.switch(t < self.hold, past[0], s_t)
            return state.type.filter_variable(pt.concatenate([s_t, past[:-1].ravel()]))

        start = _broadcast(s0, rows, lags).T.ravel()
        states = pytensor.scan(
            step,
            sequences=[pt.arange(n), _typed(drive.T)],
            outputs_info=[_typed(start)],
            non_sequences=[_typed(_matrices(B, rows))],
            return_updates=False,
        )
        return [states[:, :rows].T]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return kernels.diagonal_forward if inputs[1].ndim == 2 else kernels.matrix_forward

    def shapes(self, *shapes: Shape) -> list[Shape]:
        A, u = shapes[1:3]
        return [u if len(A) == 2 else (A[1], u[1])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return RecursionPullback(self.hold)(*inputs, *outputs, *cotangents)

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        _, A, u, u0, B, s0 = inputs
        dx, dA, du, du0, dB, ds0 = tangents
        drive = np.zeros((1, 1)) if is_zero(dx) else dx
        for coefficients, series, before in [(dA, u, u0), (dB, outputs[0], s0)]:
            if not is_zero(coefficients):
                drive = lagged_sum(drive, coefficients, series, before)
        if is_zero(du) and is_zero(du0):
            A, du, du0 = A[:0], u, u0
        du, du0, ds0 = (
            pt.zeros_like(x) if is_zero(d) else d for d, x in [(du, u), (du0, u0), (ds0, s0)]
        )
        return [self(drive, A, du, du0, B, ds0)]


class RecursionPullback(KernelOp):
    """The same recursion run backwards, from its inputs, s and the cotangent of s."""

    __props__ = ("hold",)
    optional = (2,)

    def __init__(self, hold: int) -> None:
        self.hold = hold

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [x.type for x in inputs[:6]]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return list(shapes[:6])

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return pull_through(Recursion(self.hold).definition, inputs[:6], inputs[7:])

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return kernels.diagonal_backward if inputs[1].ndim == 2 else kernels.matrix_backward


def lagged_sum(x: Tensor, A: Tensor, u: Tensor, u0: Tensor, hold: int = 0) -> Tensor:
    """x_t + Σ_i A[i] u_{t-1-i}: the recursion without feedback."""
    return Recursion(hold)(x, A, u, u0, np.zeros((0,) + (1,) * (A.ndim - 1)), u0)


def lag(u: Tensor, u0: Tensor, steps: int) -> Tensor:
    """u_{t-steps}."""
    return lagged_sum(np.zeros((1, 1)), np.eye(steps)[:, -1:], u, u0)
