"""Recursions that are not linear in their state. The kernels of each come from its `Step`."""

import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import prod
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import disconnected_type, pushforward
from pytensor.graph import Apply, graph_replace, node_rewriter

from bayes_mgarch.backend.internals.of_pytensor import dfs_rewriter
from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor, is_zero, or_zeros, pull_through
from bayes_mgarch.backend.ops.jit import kernel_routine
from bayes_mgarch.backend.ops.steps import kernels
from bayes_mgarch.backend.ops.steps.program import Program
from bayes_mgarch.backend.ops.steps.step import Step, entries, pack, unpack

type Printer = Callable[[Program], Callable[..., None]]


_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.POINTER(ctypes.c_int64))


def _matrix(memory: int, offset: int, *shape: int) -> np.ndarray:
    doubles = (ctypes.c_double * prod(shape)).from_address(memory + 8 * offset)
    return np.frombuffer(doubles).reshape(shape)


class ScanRoutine:
    """Runs an op's `scan` definition where a kernel is expected, if none can be generated.

    It is a C function that calls back into Python. The op's inputs and outputs must be matrices.
    """

    def __init__(self, op: KernelOp, count: int) -> None:
        inputs = [pt.dmatrix() for _ in range(count)]
        outputs = op.definition(*inputs)
        function = pytensor.function(inputs, outputs, on_unused_input="ignore")
        # The sampler's threads share the function, which keeps its work in one place.
        lock = threading.Lock()

        def run(memory: int | None, words: Any) -> None:
            places = (words[3 * i : 3 * i + 3] for i in range(count + len(outputs)))
            arrays = [_matrix(memory or 0, *place) for place in places]
            for output in arrays[count:]:
                output[...] = np.nan
            with lock, suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                for output, value in zip(arrays[count:], function(*arrays[:count]), strict=True):
                    if output.size:
                        output[...] = value

        self.ctypes = _ROUTINE(run)
        self.address = ctypes.cast(self.ctypes, ctypes.c_void_p).value


_by_scan = cache(ScanRoutine)


@cache
def _kernel(printer: Printer, step: Step) -> Callable[..., None]:
    """The kernel that `printer` writes for this step."""
    return printer(step.program())


class OfStep(KernelOp):
    """An op on packed matrices, of which the first two are the rows u and the constants theta."""

    __props__ = ("step", "width", "hold")
    printer: ClassVar[Printer]

    def __init__(self, step: Step, width: int = 1, hold: int = 0) -> None:
        self.step, self.width, self.hold = step, width, hold

    @property
    def integers(self) -> list[int]:
        return [self.hold, self.width]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _kernel(type(self).printer, self.step)

    def routine(self, node: Apply) -> Any:
        if self.step.obstacle:
            return _by_scan(self, len(node.inputs))
        ranks = (2,) * (len(node.inputs) + len(node.outputs))
        return kernel_routine(self.kernel(), ranks, len(self.integers))

    def _path(self, u: Tensor, theta: Tensor) -> list[Tensor]:
        """The path of the step's result, by `scan`."""
        return Feedback(self.step, self.width, self.hold).definition(u, theta)[:1]

    @property
    def _shown(self) -> int:
        """The number of rows of that path."""
        return entries(self.step.state[:1]) * self.width


class Feedback(OfStep):
    """s_t = step(s_{t-1}, u_t, theta), where s stays as it starts for the first `hold` rows.

    It gives the path of the step's result, the whole state before each row, and the last state.
    """

    printer = kernels.forward

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dmatrix] * 3

    def shapes(self, *shapes: Shape) -> list[Shape]:
        n, whole = shapes[0][1], entries(self.step.state) * self.width
        return [(self._shown, n), (whole, n), (whole, 1)]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        (u, theta), step, width = inputs, self.step, self.width
        constants = [x[0] for x in unpack(theta, step.constants, width)]
        first = step.on(step.first, constants)

        def advance(*values: Tensor) -> list[Tensor]:
            moving = list(values[: len(step.row) + len(first)])
            following = step.on(step.following, [*values[len(moving) :], *moving])
            return [old.type.filter_variable(x) for old, x in zip(first, following, strict=True)]

        later = pytensor.scan(
            advance,
            sequences=unpack(u[:, self.hold :], step.row, width),
            outputs_info=first,
            non_sequences=constants,
            return_updates=False,
        )
        start = pack([x[None] for x in first], step.state, width)
        later = pack(later if len(first) > 1 else [later], step.state, width)
        states = pt.concatenate([*[start] * (self.hold + 1), later], axis=1)
        return [states[: self._shown, 1:], states[:, :-1], states[:, -1:]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not all(map(is_zero, cotangents[1:])):
            return super().pullback(inputs, outputs, cotangents)
        op = FeedbackPullback(self.step, self.width, self.hold)
        return op(*inputs, outputs[1], cotangents[0])

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        op = FeedbackPushforward(self.step, self.width, self.hold)
        d_path = op(*inputs, outputs[1], *or_zeros(tangents, inputs))
        return [d_path, disconnected_type(), disconnected_type()]


class FeedbackPullback(OfStep):
    """The cotangents of u and theta, from those two, the states and the cotangent of the path."""

    printer = kernels.pullback
    optional = (0,)

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [x.type for x in inputs[:2]]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return list(shapes[:2])

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return pull_through(self._path, inputs[:2], inputs[3:])


class FeedbackPushforward(OfStep):
    """The tangent of the path, from u, theta, the states, and the tangents of u and theta."""

    printer = kernels.pushforward

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(self._shown, shapes[0][1])]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        given = [*inputs[:2], *inputs[3:]]
        u, theta, *tangents = dummies = [x.type() for x in given]
        found = pushforward(
            self._path(u, theta), [u, theta], tangents, disconnected_outputs="ignore"
        )
        return graph_replace(found, dict(zip(dummies, given, strict=True)), strict=False)


@node_rewriter([OfStep])
def _scan_where_there_is_no_kernel(_: Any, node: Apply) -> list[Tensor] | None:
    """A rewrite that replaces a step with no generated kernel by its `scan` definition."""
    if not node.op.step.obstacle:
        return None
    outputs = node.op.definition(*node.inputs)
    return [old.type.filter_variable(new) for old, new in zip(node.outputs, outputs, strict=True)]


optdb.register(
    "bayes_mgarch_steps",
    dfs_rewriter(_scan_where_there_is_no_kernel),
    "fast_run",
    "fast_compile",
    position=-1,
)
