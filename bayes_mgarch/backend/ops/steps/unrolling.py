"""Take a graph of small tensors apart. Each tensor becomes a NumPy array of scalar expressions."""

from collections.abc import Sequence
from functools import partial, reduce, singledispatch
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor import OpFromGraph
from pytensor.graph import Apply, Constant, Op

from bayes_mgarch.backend.internals import of_pytensor as internal
from bayes_mgarch.backend.ops.base import Tensor
from bayes_mgarch.backend.ops.steps.scalars import Number, Scalar, apply


class CannotUnroll(Exception):
    """An operation cannot be written as scalar code. The message names it."""


def unroll(outputs: Sequence[Tensor], given: dict[Tensor, np.ndarray]) -> list[np.ndarray]:
    """The outputs, from an array of expressions for each input."""
    known = dict(given)

    def value(x: Tensor) -> np.ndarray:
        return x.data if isinstance(x, Constant) else known[x]

    for node in internal.toposort(outputs, blockers=list(given)):
        known.update(zip(node.outputs, _results(node, list(map(value, node.inputs))), strict=True))
    return [np.asarray(value(x), dtype=object) for x in outputs]


def _is_unknown(x: Any) -> bool:
    """Whether x holds expressions, and not just numbers."""
    return isinstance(x, np.ndarray) and x.dtype == object


def _performed(node: Apply, arguments: Sequence[Any]) -> list[Any]:
    """The node's outputs, by its op's own NumPy code."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(arguments), storage)
    return [cell[0] for cell in storage]


def _results(node: Apply, arguments: list[Any]) -> list[Any]:
    """The node's outputs: numbers if its arguments or their shapes settle them, else
    expressions."""
    if isinstance(node.op, internal.Shape | internal.Shape_i):
        return _performed(node, arguments)
    if not any(map(_is_unknown, arguments)):
        return _performed(node, arguments)
    results = _unrolled(node.op, node, *arguments)
    if node.outputs[0].dtype == "bool":
        # A sum of truth values that is itself a truth value is their "or", as in NumPy.
        results = [np.frompyfunc(lambda x: apply(ps.neq, x, 0.0), 1, 1)(x) for x in results]
    return [np.asarray(x, dtype=object) for x in results]


def _on_floats(op: Any, dtype: str, *arguments: Number) -> Number:
    """Apply a scalar operation to floats, with the meaning that it has for the type `dtype`."""
    match op:
        case ps.Cast() if op.o_type.dtype == "bool":
            return apply(ps.neq, *arguments, 0.0)
        case ps.Cast():
            return apply(ps.trunc if "int" in op.o_type.dtype else ps.identity, *arguments)
        case ps.Invert() if dtype == "bool":
            return apply(ps.sub, 1.0, *arguments)
        case ps.AND() | ps.OR() | ps.XOR() if dtype == "bool":
            return apply({ps.AND: ps.mul, ps.OR: ps.maximum, ps.XOR: ps.neq}[type(op)], *arguments)
        case ps.Add() | ps.Mul() | ps.Maximum() | ps.Minimum():
            return reduce(partial(apply, op), arguments)
        case ps.PolyGamma() if isinstance(arguments[0], Scalar):
            raise CannotUnroll("a polygamma function whose order is not a constant")
        case ps.RoundHalfAwayFromZero() | ps.Complex():
            raise CannotUnroll(op)
    is_compound = isinstance(op, ps.ScalarInnerGraphOp | ps.UnaryBitOp | ps.BinaryBitOp)
    if is_compound or not type(op).__module__.startswith("pytensor."):
        raise CannotUnroll(op)
    return apply(op, *arguments)


@singledispatch
def _unrolled(op: Op, node: Apply, *arguments: Any) -> list[Any]:
    """The outputs of one node as arrays of expressions. Each kind of op registers its rule."""
    raise CannotUnroll(type(op).__name__)


@_unrolled.register
def _(op: internal.Elemwise, node: Apply, *arguments: Any) -> list[Any]:
    each = partial(_on_floats, op.scalar_op, node.inputs[0].dtype)
    return [np.frompyfunc(each, len(arguments), 1)(*arguments)]


@_unrolled.register
def _(op: internal.CAReduce, node: Apply, *arguments: Any) -> list[Any]:
    x = arguments[0]
    if not x.size:
        return _performed(node, [x.astype(node.inputs[0].dtype)])
    of_two = np.frompyfunc(partial(_on_floats, op.scalar_op, node.inputs[0].dtype), 2, 1)
    for axis in sorted(range(x.ndim) if op.axis is None else op.axis, reverse=True):
        x = of_two.reduce(x, axis)
    return [x]


@_unrolled.register
def _(op: internal.Dot, node: Apply, *arguments: Any) -> list[Any]:
    left, right = (x.astype(object) for x in arguments)
    return [left @ right]


@_unrolled.register
def _(op: internal.Join, node: Apply, *arguments: Any) -> list[Any]:
    return [np.concatenate(arguments, axis=op.axis, dtype=object)]


@_unrolled.register
def _(op: internal.MakeVector, node: Apply, *arguments: Any) -> list[Any]:
    return [np.stack(arguments, dtype=object)]


@_unrolled.register
def _(op: internal.Alloc, node: Apply, *arguments: Any) -> list[Any]:
    return [np.broadcast_to(arguments[0], tuple(map(int, arguments[1:])))]


@_unrolled.register
def _(op: internal.Unchanging, node: Apply, *arguments: Any) -> list[Any]:
    return [arguments[0]]


def _rearranged(node: Apply, arrays: Sequence[Any], indices: Sequence[Any]) -> list[Any]:
    """By the op's own NumPy code, which takes arrays of expressions as it takes any others."""
    if any(map(_is_unknown, indices)):
        raise CannotUnroll("an index that depends on the state, the data or a parameter")
    return _performed(node, [*(np.array(x, dtype=object) for x in arrays), *indices])


@_unrolled.register
def _(op: internal.Rearranging, node: Apply, *arguments: Any) -> list[Any]:
    return _rearranged(node, arguments[:1], arguments[1:])


@_unrolled.register
def _(
    op: internal.IncSubtensor | internal.AdvancedIncSubtensor, node: Apply, *arguments: Any
) -> list[Any]:
    (result,) = _rearranged(node, arguments[:2], arguments[2:])
    # NumPy stores an array with no axes in one of objects as it is, so it is unwrapped.
    return [np.frompyfunc(lambda x: np.asarray(x).item(), 1, 1)(result)]


@_unrolled.register
def _(op: OpFromGraph, node: Apply, *arguments: Any) -> list[Any]:
    return unroll(op.inner_outputs, dict(zip(op.inner_inputs, arguments, strict=True)))


@_unrolled.register
def _(op: internal.Blockwise, node: Apply, *arguments: Any) -> list[Any]:
    leading = op.batch_ndim(node)
    core = op.core_op.make_node(*(x[(0,) * leading] for x in node.inputs))
    batch = np.broadcast_shapes(*(x.shape[:leading] for x in arguments))
    wide = [np.broadcast_to(x, batch + x.shape[leading:]) for x in arguments]
    each = [_results(core, [x[*index, ...] for x in wide]) for index in np.ndindex(batch)]
    return [np.stack(y).reshape(batch + np.shape(y[0])) for y in zip(*each, strict=True)]
