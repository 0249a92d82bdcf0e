"""Turn each node of a graph into views and instructions, for inputs of known shapes.

A value is a NumPy array if constants and shapes settle it, and otherwise a `View`.
"""

from functools import reduce, singledispatchmethod
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Constant, Op
from pytensor.tensor.basic import Alloc, Join, MakeVector, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    indices_from_subtensor,
)

from bayes_mgarch.ops.base import KernelOp, Tensor
from bayes_mgarch.tape import routines
from bayes_mgarch.tape.views import CONSTANT, DATA, Instruction, View, loop_words, runs

type Value = View | np.ndarray


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, View) and bool(np.all(value == number))


def _index(op: Any, arguments: list[Any]) -> tuple[Any, ...]:
    return tuple(indices_from_subtensor([a[()] for a in map(np.asarray, arguments)], op.idx_list))


class Recorder:
    def __init__(self, used: set[Tensor]) -> None:
        self.values: dict[Tensor, Value] = {}
        self.instructions: list[Instruction] = []
        self._used = used
        self._results: dict[Any, Any] = {}
        self._factors: dict[View, list[View]] = {}

    def value(self, variable: Tensor) -> Value:
        return variable.data if isinstance(variable, Constant) else self.values[variable]

    def record(self, node: Apply) -> None:
        arguments = [self.value(x) for x in node.inputs]
        if isinstance(node.op, Shape | Shape_i):
            arguments = [np.broadcast_to(0.0, arguments[0].shape)]
        if any(isinstance(x, View) for x in arguments):
            results = self._lower(node.op, node, *arguments)
        else:
            storage: list[list[Any]] = [[None] for _ in node.outputs]
            node.op.perform(node, arguments, storage)
            results = [np.asarray(cell[0]) for cell in storage]
        self.values.update(zip(node.outputs, results, strict=True))

    def view(self, value: Value) -> View:
        if isinstance(value, View):
            return value
        array = np.asarray(value, dtype=float)
        # One number stands for an array that is full of it.
        kept = (
            array.reshape(-1)[:1].reshape(()) if array.size and _is(array, array.flat[0]) else array
        )
        key = (kept.shape, kept.tobytes())
        if key not in self._results:
            self._results[key] = View.new(kept.shape, CONSTANT, kept)
        return self._results[key].broadcast(array.shape)

    def _loop(self, routine: Any, out: View, *arguments: View) -> None:
        if out.size:
            for words in loop_words([out, *(x.broadcast(out.shape) for x in arguments)]):
                self.instructions.append(Instruction(routine, words, [out.buffer]))

    def _new(self, shape: tuple[int, ...], *sources: Value) -> View:
        return View.new(shape, max([DATA, *(x.level for x in sources if isinstance(x, View))]))

    def _copy(self, value: Value, *others: Value) -> View:
        out = self._new(value.shape, value, *others)
        self._loop(routines.formula("a", 1), out, self.view(value))
        return out

    def _dense(self, value: Value) -> View:
        view = self.view(value)
        if not view.is_contiguous and view not in self._results:
            self._results[view] = self._copy(view)
        return self._results.get(view, view)

    def _apply(self, routine: Any, *arguments: Value) -> View:
        views = [self.view(x) for x in arguments]
        key = (routine, *views)
        if key not in self._results:
            compact = [view.compact() for view in views]
            out = self._new(np.broadcast_shapes(*(x.shape for x in compact)), *views)
            self._loop(routine, out, *compact)
            self._results[key] = out.broadcast(np.broadcast_shapes(*(x.shape for x in views)))
        return self._results[key]

    def _total(self, factors: list[View], axes: tuple[int, ...]) -> View:
        """The sum over these axes of the product of one or two factors."""
        shape = np.broadcast_shapes(*(x.shape for x in factors))
        kept = tuple(1 if axis in axes else n for axis, n in enumerate(shape))
        out = self._copy(np.zeros(kept), *factors)
        routine = routines.formula("a" if len(factors) == 1 else "a * b", len(factors), True)
        self._loop(routine, out.broadcast(shape), *factors)
        return out[tuple(0 if axis in axes else slice(None) for axis in range(len(shape)))]

    def _move(self, out: View, source: View, table: np.ndarray, accumulate: bool) -> None:
        words = [out, source, len(table)]
        self.instructions.append(
            Instruction(routines.indexed(accumulate), words, [out.buffer], table.ravel())
        )

    @singledispatchmethod
    def _lower(self, op: Op, node: Apply, *arguments: Any) -> list[Value]:
        raise ValueError(f"The operation {op} is not supported here. Use Model.to_pymc().")

    @_lower.register
    def _(self, op: SpecifyShape | ViewOp, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0]]

    @_lower.register
    def _(self, op: KernelOp, node: Apply, *arguments: Any) -> list[Value]:
        inputs = [self._dense(x) for x in arguments]
        key = (op, *inputs)
        if key not in self._results:
            shapes = op.shapes(*(x.shape for x in inputs))
            for i in op.optional:
                if node.outputs[i] not in self._used:
                    shapes[i] = (0,) * len(shapes[i])
            self._results[key] = outputs = [self._new(shape, *inputs) for shape in shapes]
            words = [word for x in [*inputs, *outputs] for word in (x, *x.shape)] + op.integers
            self.instructions.append(
                Instruction(op.routine(node), words, [x.buffer for x in outputs])
            )
        return self._results[key]

    @_lower.register
    def _(self, op: Elemwise, node: Apply, *arguments: Any) -> list[Value]:
        scalar, shape = op.scalar_op, np.broadcast_shapes(*(x.shape for x in arguments))
        if isinstance(scalar, ps.Second | ps.Identity | ps.Cast):
            last = arguments[-1]
            return [
                last.broadcast(shape) if isinstance(last, View) else np.broadcast_to(last, shape)
            ]
        if not isinstance(scalar, ps.Add | ps.Mul | ps.AND | ps.OR):
            return [self._apply(routines.scalar_function(node, len(arguments)), *arguments)]
        neutral = 1 if isinstance(scalar, ps.Mul | ps.AND) else 0
        views = [self.view(x) for x in arguments if not _is(x, neutral)]
        # Small operands, and those that change least often, are combined first.
        *firsts, last = sorted(views, key=lambda x: (x.compact().size, x.level))
        if not firsts:
            return [last.broadcast(shape)]
        routine = routines.scalar_function(node, 2)
        first = reduce(lambda a, b: self._apply(routine, a, b), firsts)
        result = self._apply(routine, first, last).broadcast(shape)
        if isinstance(scalar, ps.Mul):
            self._factors[result] = [first.broadcast(shape), last.broadcast(shape)]
        return [result]

    @_lower.register
    def _(self, op: CAReduce, node: Apply, *arguments: Any) -> list[Value]:
        x = arguments[0]
        axes = tuple(range(len(x.shape))) if op.axis is None else op.axis
        if isinstance(op.scalar_op, ps.AND):
            failures = self._total(
                [self._apply(routines.formula("a == b", 2), x, np.zeros(()))], axes
            )
            return [self._apply(routines.formula("a == b", 2), failures, np.zeros(()))]
        if not isinstance(op.scalar_op, ps.Add):
            return self._lower(None, node)
        if all(x.shape[axis] == 1 for axis in axes):
            return [x[tuple(0 if axis in axes else slice(None) for axis in range(len(x.shape)))]]
        return [self._total(self._factors.get(x, [x]), axes)]

    @_lower.register
    def _(self, op: Dot | Blockwise, node: Apply, *arguments: Any) -> list[Value]:
        if not isinstance(getattr(op, "core_op", op), Dot):
            return self._lower(None, node)
        a, b = (self.view(x) for x in arguments)
        lead = (slice(None),) * (len(a.shape) - 2)
        return [self._total([a[*lead, :, :, None], b[*lead, None]], (len(lead) + 1,))]

    @_lower.register
    def _(self, op: DimShuffle, node: Apply, *arguments: Any) -> list[Value]:
        x = arguments[0]
        axes = [(1, 0) if a == "x" else (x.shape[a], x.strides[a]) for a in op.new_order]
        return [View(x.buffer, tuple(n for n, _ in axes), tuple(s for _, s in axes), x.offset)]

    @_lower.register
    def _(self, op: Reshape, node: Apply, *arguments: Any) -> list[Value]:
        x = self._dense(arguments[0])
        shape = np.empty(x.size, "V0").reshape(arguments[1]).shape
        return [View(x.buffer, shape, View.new(shape, 0).strides, x.offset)]

    @_lower.register
    def _(self, op: Alloc, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0].broadcast(tuple(map(int, arguments[1:])))]

    @_lower.register
    def _(self, op: Subtensor, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0][_index(op, list(arguments[1:]))]]

    @_lower.register
    def _(self, op: AdvancedSubtensor, node: Apply, *arguments: Any) -> list[Value]:
        source = arguments[0].positions()[_index(op, list(arguments[1:]))]
        out = self._new(source.shape, arguments[0])
        if out.size:
            self._move(out, arguments[0], runs(out.positions(), source), accumulate=False)
        return [out]

    @_lower.register
    def _(
        self, op: IncSubtensor | AdvancedIncSubtensor, node: Apply, *arguments: Any
    ) -> list[Value]:
        x, y, index = arguments[0], self.view(arguments[1]), _index(op, list(arguments[2:]))
        out, add = self._copy(x, y), not op.set_instead_of_inc
        if isinstance(op, IncSubtensor):
            self._loop(routines.formula("a", 1, add), out[index], y)
        elif (to := out.positions()[index]).size:
            self._move(out, y, runs(to, y.broadcast(to.shape).positions()), add)
        return [out]

    @_lower.register
    def _(self, op: Join | MakeVector, node: Apply, *arguments: Any) -> list[Value]:
        pieces = [self.view(x)[(None,) * isinstance(op, MakeVector)] for x in arguments]
        axis, shape, begin = getattr(op, "axis", 0), list(pieces[0].shape), 0
        shape[axis] = sum(x.shape[axis] for x in pieces)
        out = self._new(tuple(shape), *pieces)
        for x in pieces:
            where = (*[slice(None)] * axis, slice(begin, begin := begin + x.shape[axis]))
            self._loop(routines.formula("a", 1), out[where], x)
        return [out]

    @_lower.register
    def _(self, op: Split, node: Apply, *arguments: Any) -> list[Value]:
        x, ends = arguments[0], np.cumsum(arguments[-1])
        return [x.like(piece) for piece in np.split(x.placeholder(), ends[:-1], op.axis)]
