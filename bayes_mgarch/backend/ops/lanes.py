"""A Numba type for WIDTH successive times at once, with the arithmetic of a number.

Numba vectorises a loop that does one thing to a few arrays. With this type a kernel does all of
its work in one pass, in vector registers. LLVM fits the vectors to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayes_mgarch.backend.internals.of_numba import cgutils
from bayes_mgarch.backend.ops.jit import inlined

# The observations in one value. This fills two or four vector registers, whose work then overlaps.
WIDTH = 16
_DOUBLES, _LONGS, _INTS = (
    ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(32))
)
_LONG = ir.IntType(64)


class _Lanes(types.Type):
    pass


LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _spread(builder: Any, number: Any) -> Any:
    """LLVM code that puts one number in every lane."""
    one = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, _LONG(0))
    return builder.shuffle_vector(one, one, _INTS(None))


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value itself, or a number in every lane."""
    if kind == LANES:
        return value
    return _spread(builder, context.cast(builder, value, kind, types.float64))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """One of LLVM's own functions, in its form for these vectors."""
    kind = ir.FunctionType(result, [x.type for x in arguments])
    name = f"llvm.{name}.v{WIDTH}f64" + (".p0" if name.startswith("masked") else "")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Make a Python operator on lanes, or on lanes and a number, one LLVM instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = (_vector(context, builder, *x) for x in zip(signature.args, arguments, strict=True))
        return getattr(builder, instruction)(*both, flags=["contract"])

    type_callable(operation)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
    for kinds in [(LANES, LANES), (LANES, types.Number), (types.Number, LANES)]:
        lower_builtin(operation, *kinds)(generate)


for _name in ("add", "sub", "mul", "truediv"):
    for _operation in (_name, f"i{_name}"):
        _define(getattr(operator, _operation), f"f{_name[-3:]}")


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES(number), lambda context, builder, _, args: _vector(context, builder, number, *args)


@intrinsic
def lane(_: Any, x: Any, i: Any) -> Any:
    """The number in lane i."""
    return numba.float64(x, numba.int64), lambda _, builder, __, args: builder.extract_element(
        *args
    )


@inlined
def lane_sum(x: Any) -> float:
    """The sum over the lanes."""
    total = 0.0
    for i in range(WIDTH):
        total += lane(x, i)
    return total


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """The square root of each lane."""
    return LANES(x), lambda _, builder, __, args: _call(builder, "sqrt", _DOUBLES, *args)


@intrinsic
def if_finite(_: Any, test: Any, x: Any, otherwise: Any) -> Any:
    """x where `test` is below infinity, and a number where it is +inf or NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        finite = builder.fcmp_ordered("<", arguments[0], _DOUBLES([np.inf] * WIDTH))
        number = _vector(context, builder, otherwise, arguments[2])
        return builder.select(finite, arguments[1], number)

    return LANES(test, x, otherwise), generate


@intrinsic(prefer_literal=True)
def delayed(_: Any, x: Any, steps: Any) -> Any:
    """Lane t takes lane t - steps, or 0. `steps` is a constant, of either sign."""
    if not isinstance(steps, types.IntegerLiteral):
        return None
    sources = [t - steps.literal_value for t in range(WIDTH)]
    mask = _INTS([t if 0 <= t < WIDTH else WIDTH for t in sources])
    return LANES(x, steps), lambda _, builder, __, args: builder.shuffle_vector(
        args[0], _DOUBLES(None), mask
    )


@intrinsic
def split(_: Any, x: Any) -> Any:
    """m and n of x = m 2^n, with m from √½ to √2. n is inf unless x is positive and normal."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), shift = arguments, _LONGS([np.finfo(float).nmant] * WIDTH)
        bits, root = builder.bitcast(value, _LONGS), np.float64(0.5**0.5).view(np.int64)
        n = builder.ashr(builder.sub(bits, _LONGS([int(root)] * WIDTH)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _DOUBLES)
        tiny, infinite = (_DOUBLES([float(x)] * WIDTH) for x in (np.finfo(float).tiny, np.inf))
        normal = builder.and_(
            builder.fcmp_ordered(">=", value, tiny), builder.fcmp_ordered("<", value, infinite)
        )
        n = builder.select(normal, builder.sitofp(builder.trunc(n, _INTS), _DOUBLES), infinite)
        return context.make_tuple(builder, signature.return_type, [m, n])

    return numba.types.UniTuple(LANES, 2)(x), generate


def _transfer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Load or, given a value, store. Masks can be slow, so the ends of a row alone use one."""
    kind, (r, t, *value) = signature.args[0], arguments[1:]
    assert kind.layout == "C"
    array = context.make_array(kind)(context, builder, arguments[0])
    n = builder.extract_value(array.shape, kind.ndim - 1)
    place = builder.gep(array.data, [builder.add(builder.mul(r, n), t)])
    place = builder.bitcast(place, _DOUBLES.as_pointer())
    result = cgutils.alloca_once(builder, _DOUBLES)
    inside = builder.and_(
        builder.icmp_signed(">=", t, _LONG(0)),
        builder.icmp_signed("<=", t, builder.sub(n, _LONG(WIDTH))),
    )
    with builder.if_else(inside, likely=True) as (whole, part):
        with whole:
            if value:
                builder.store(*value, place, align=8)
            else:
                builder.store(builder.load(place, align=8), result)
        with part:
            times = builder.add(_spread(builder, t), _LONGS(list(range(WIDTH))))
            masked = [
                place,
                ir.IntType(32)(8),
                builder.icmp_unsigned("<", times, _spread(builder, n)),
            ]
            if value:
                _call(builder, "masked.store", ir.VoidType(), *value, *masked)
            else:
                builder.store(
                    _call(builder, "masked.load", _DOUBLES, *masked, _DOUBLES(None)), result
                )
    return context.get_dummy_value() if value else builder.load(result)


@intrinsic
def load(_: Any, array: Any, r: Any, t: Any) -> Any:
    """array[r, t : t + WIDTH], with zeros outside the row. A vector is row 0."""
    return LANES(array, numba.int64, numba.int64), _transfer


@intrinsic
def store(_: Any, array: Any, r: Any, t: Any, x: Any) -> Any:
    """array[r, t : t + WIDTH] = x, as far as that is inside the row."""
    return numba.void(array, numba.int64, numba.int64, LANES), _transfer


@inlined
def load_or_repeat(array: Any, r: int, t: int) -> Any:
    """As `load`, but one column stands for all times."""
    return repeat(array[r, 0]) if array.shape[1] == 1 else load(array, r, t)


@inlined
def workspace(count: int) -> Any:
    """Room for `count` values of this type, for `get` and `put`. It starts at a cache line."""
    room = np.empty(count * WIDTH + 8)
    return room[-np.int64(room.ctypes.data) // 8 % 8 :]


def _slot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM code for `get` or, given a value, for `put`."""
    room = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = builder.gep(builder.bitcast(room, _DOUBLES.as_pointer()), [arguments[1]])
    if len(arguments) == 2:
        return builder.load(place, align=8)
    builder.store(arguments[2], place, align=8)
    return context.get_dummy_value()


@intrinsic
def get(_: Any, room: Any, i: Any) -> Any:
    """Value i of a `workspace`."""
    return LANES(room, numba.int64), _slot


@intrinsic
def put(_: Any, room: Any, i: Any, x: Any) -> Any:
    """Store x as value i of a `workspace`."""
    return numba.void(room, numba.int64, LANES), _slot
