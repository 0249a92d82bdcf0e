"""The chain rule on scalar expressions, forwards and backwards."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError

from bayes_mgarch.backend.internals.of_pytensor import Elemwise
from bayes_mgarch.backend.ops.base import Tensor
from bayes_mgarch.backend.ops.steps.scalars import Number, Scalar, apply
from bayes_mgarch.backend.ops.steps.unrolling import CannotUnroll, unroll


@cache
def _rule(op: Any, arity: int, position: int) -> tuple[list[Tensor], Tensor]:
    """PyTensor's own derivative of an operation with respect to one of its arguments."""
    inputs = [pt.dscalar() for _ in range(arity)]
    result = Elemwise(op)(*inputs).astype("float64")
    try:
        return inputs, pt.grad(result, inputs[position], disconnected_inputs="ignore")
    except (NullTypeGradError, NotImplementedError):
        raise CannotUnroll(f"the derivative of {op}") from None


def _slope(scalar: Scalar, position: int) -> Number:
    """The derivative of an expression in its argument at this position."""
    # Arithmetic is most of a step, and is done here in the fewest divisions.
    match scalar.op:
        case ps.Add():
            return 1.0
        case ps.Sub():
            return -1.0 if position else 1.0
        case ps.Mul():
            return scalar.arguments[1 - position]
        case ps.TrueDiv():
            inverse = apply(ps.true_div, 1.0, scalar.arguments[1])
            return -1.0 * scalar * inverse if position else inverse
        case ps.PolyGamma():
            order, x = scalar.arguments
            return apply(scalar.op, order + 1.0, x)
    inputs, rule = _rule(scalar.op, len(scalar.arguments), position)
    arguments = (np.array(x, dtype=object) for x in scalar.arguments)
    return unroll([rule], dict(zip(inputs, arguments, strict=True)))[0].item()


def slopes(scalar: Scalar) -> Iterator[tuple[Scalar, Number]]:
    """Each argument that is not a plain number, and the derivative with respect to it."""
    for position, argument in enumerate(scalar.arguments):
        if isinstance(argument, Scalar):
            yield argument, _slope(scalar, position)


def _chained(slope: Number, derivative: Number, guarded: bool) -> Number:
    """The chain rule's product. If `guarded`, a factor of zero wins over an infinity or a NaN, so
    that a value which does not reach the result cannot spoil its derivative."""
    product = slope * derivative
    if guarded and isinstance(slope, Scalar) and isinstance(derivative, Scalar):
        return apply(ps.switch, slope, apply(ps.switch, derivative, product, 0.0), 0.0)
    return product


def push(
    work: list[Scalar], given: Iterable[tuple[Scalar, Number]], guarded: bool = False
) -> dict[Number, Number]:
    """The tangent of each expression, from those of the inputs. For `guarded`, see `_chained`."""
    tangents: dict[Number, Number] = dict(given)
    for scalar in work:
        if scalar.op:
            terms = (_chained(slope, tangents.get(x, 0.0), guarded) for x, slope in slopes(scalar))
            tangents[scalar] = sum(terms, 0.0)
    return tangents


def pull(
    work: list[Scalar], given: Iterable[tuple[Number, Number]], guarded: bool = False
) -> dict[Number, Number]:
    """The cotangent of each expression and of each of their arguments, from those of results."""
    cotangents: dict[Number, Number] = {}

    def add(x: Number, term: Number) -> None:
        cotangents[x] = cotangents.get(x, 0.0) + term

    for result, cotangent in given:
        add(result, cotangent)
    for scalar in reversed(work):
        for x, slope in slopes(scalar):
            add(x, _chained(slope, cotangents.get(scalar, 0.0), guarded))
    return cotangents
