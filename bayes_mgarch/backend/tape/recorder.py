"""Turn each node of a graph into views and instructions, for inputs of known shapes."""

from functools import partial, reduce, singledispatchmethod
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile import ViewOp
from pytensor.graph import Apply, Constant, Op

from bayes_mgarch.backend.internals import of_pytensor as internal
from bayes_mgarch.backend.ops.base import KernelOp, Tensor
from bayes_mgarch.backend.tape import routines
from bayes_mgarch.backend.tape.views import Instruction, View, runs
from bayes_mgarch.backend.tape.writer import Value, Writer, is_all

# Truth values are 0.0 and 1.0.
_SIGNS = {ps.Add: "+", ps.Sub: "-", ps.Mul: "*", ps.AND: "*", ps.TrueDiv: "/"}


def _index(op: Any, arguments: list[Any]) -> tuple[Any, ...]:
    """The NumPy index that an indexing op and its arguments stand for."""
    scalars_or_arrays = [np.asarray(x)[()] for x in arguments]
    return tuple(internal.indices_from_subtensor(scalars_or_arrays, op.idx_list))


class Recorder(Writer):
    """Takes a graph's nodes in order, and keeps the value of each variable."""

    def __init__(self, used: set[Tensor]) -> None:
        super().__init__()
        self.values: dict[Tensor, Value] = {}
        self._used = used

    def value(self, variable: Tensor) -> Value:
        """The value of a constant, or of a variable that has been recorded."""
        return variable.data if isinstance(variable, Constant) else self.values[variable]

    def record(self, node: Apply) -> None:
        """Write the node's instructions, or compute it now if its inputs are known."""
        arguments = [self.value(x) for x in node.inputs]
        if isinstance(node.op, internal.Shape | internal.Shape_i):
            arguments = [np.broadcast_to(0.0, arguments[0].shape)]
        if any(isinstance(x, View) for x in arguments):
            results = self._lower(node.op, node, *arguments)
        else:
            storage: list[list[Any]] = [[None] for _ in node.outputs]
            node.op.perform(node, arguments, storage)
            results = [np.asarray(cell[0]) for cell in storage]
        self.values.update(zip(node.outputs, results, strict=True))

    @singledispatchmethod
    def _lower(self, op: Op, node: Apply, *arguments: Any) -> list[Value]:
        """Write the instructions for one node, and return its outputs. Each kind of op has its
        rule."""
        raise ValueError(f"The operation {op} is not supported here. Use Model.to_pymc().")

    @_lower.register
    def _(self, op: internal.SpecifyShape | ViewOp, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0]]

    @_lower.register
    def _(self, op: KernelOp, node: Apply, *arguments: Any) -> list[Value]:
        inputs = [self.dense(x) for x in arguments]
        key = (op, *inputs)
        if key not in self.results:
            shapes = op.shapes(*(x.shape for x in inputs))
            for i in op.optional:
                if node.outputs[i] not in self._used:
                    shapes[i] = (0,) * len(shapes[i])
            self.results[key] = outputs = [self.new(shape, *inputs) for shape in shapes]
            words = [word for x in [*inputs, *outputs] for word in (x, *x.shape)] + op.integers
            written = [x.buffer for x in outputs]
            self.instructions.append(Instruction(op.routine(node), words, written))
        return self.results[key]

    @_lower.register
    def _(self, op: internal.Elemwise, node: Apply, *arguments: Any) -> list[Value]:
        scalar, shape = op.scalar_op, np.broadcast_shapes(*(x.shape for x in arguments))
        if isinstance(scalar, ps.Second | ps.Identity | ps.Cast):
            last = arguments[-1]
            return [
                last.broadcast(shape) if isinstance(last, View) else np.broadcast_to(last, shape)
            ]
        if isinstance(scalar, ps.Neg):
            return [self.combine("*", np.array(-1.0), arguments[0])]
        if isinstance(scalar, ps.OR):
            return [reduce(partial(self.apply, routines.formula("max(a, b)", 2)), arguments)]
        if (sign := _SIGNS.get(type(scalar))) is None:
            return [self.apply(routines.scalar_function(node), *arguments)]
        if sign in "-/":
            return [self.combine(sign, *arguments)]
        views = [self.view(x) for x in arguments if not is_all(x, 1 if sign == "*" else 0)]
        # Small operands, and those that change least often, are combined first.
        views.sort(key=lambda x: (x.compact().size, x.level))
        return [reduce(partial(self.combine, sign), views).broadcast(shape)]

    @_lower.register
    def _(self, op: internal.CAReduce, node: Apply, *arguments: Any) -> list[Value]:
        x = arguments[0]
        axes = tuple(range(len(x.shape))) if op.axis is None else op.axis
        if isinstance(op.scalar_op, ps.AND):
            equal, zero = routines.formula("a == b", 2), np.zeros(())
            return [self.apply(equal, self.total(self.apply(equal, x, zero), axes), zero)]
        if not isinstance(op.scalar_op, ps.Add):
            return self._lower(None, node)
        return [self.total(x, axes)]

    @_lower.register
    def _(self, op: internal.Dot | internal.Blockwise, node: Apply, *arguments: Any) -> list[Value]:
        if not isinstance(getattr(op, "core_op", op), internal.Dot):
            return self._lower(None, node)
        a, b = (self.view(x) for x in arguments)
        lead = (slice(None),) * (len(a.shape) - 2)
        return [self.contract([a[*lead, :, :, None], b[*lead, None]], (len(lead) + 1,))]

    @_lower.register
    def _(self, op: internal.DimShuffle, node: Apply, *arguments: Any) -> list[Value]:
        x = arguments[0]
        axes = [(1, 0) if a == "x" else (x.shape[a], x.strides[a]) for a in op.new_order]
        return [View(x.buffer, tuple(n for n, _ in axes), tuple(s for _, s in axes), x.offset)]

    @_lower.register
    def _(self, op: internal.Reshape, node: Apply, *arguments: Any) -> list[Value]:
        x = self.dense(arguments[0])
        shape = np.empty(x.size, "V0").reshape(arguments[1]).shape
        return [View(x.buffer, shape, View.new(shape, 0).strides, x.offset)]

    @_lower.register
    def _(self, op: internal.Alloc, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0].broadcast(tuple(map(int, arguments[1:])))]

    @_lower.register
    def _(self, op: internal.Subtensor, node: Apply, *arguments: Any) -> list[Value]:
        return [arguments[0][_index(op, list(arguments[1:]))]]

    @_lower.register
    def _(self, op: internal.AdvancedSubtensor, node: Apply, *arguments: Any) -> list[Value]:
        source = arguments[0].positions()[_index(op, list(arguments[1:]))]
        out = self.new(source.shape, arguments[0])
        if out.size:
            self.move(out, arguments[0], runs(out.positions(), source), accumulate=False)
        return [out]

    @_lower.register
    def _(
        self,
        op: internal.IncSubtensor | internal.AdvancedIncSubtensor,
        node: Apply,
        *arguments: Any,
    ) -> list[Value]:
        x, y, index = arguments[0], self.view(arguments[1]), _index(op, list(arguments[2:]))
        out, add = self.copy(x, y), not op.set_instead_of_inc
        if isinstance(op, internal.IncSubtensor):
            self.loop(routines.formula("a", 1, add), out[index], y)
        elif (to := out.positions()[index]).size:
            self.move(out, y, runs(to, y.broadcast(to.shape).positions()), add)
        return [out]

    @_lower.register
    def _(
        self, op: internal.Join | internal.MakeVector, node: Apply, *arguments: Any
    ) -> list[Value]:
        new_axes = (None,) if isinstance(op, internal.MakeVector) else ()
        pieces = [self.view(x)[new_axes] for x in arguments]
        axis, shape, begin = getattr(op, "axis", 0), list(pieces[0].shape), 0
        shape[axis] = sum(x.shape[axis] for x in pieces)
        out = self.new(tuple(shape), *pieces)
        for x in pieces:
            where = (*[slice(None)] * axis, slice(begin, begin := begin + x.shape[axis]))
            self.loop(routines.formula("a", 1), out[where], x)
        return [out]

    @_lower.register
    def _(self, op: internal.Split, node: Apply, *arguments: Any) -> list[Value]:
        x, ends = arguments[0], np.cumsum(arguments[-1])
        return [x.like(piece) for piece in np.split(x.placeholder(), ends[:-1], op.axis)]
