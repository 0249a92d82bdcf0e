"""A first-order matrix recursion whose state stays in vector registers.

Numba vectorises loops over time, but this recursion is sequential in time and its inner loops
are too short. So its one step is written as LLVM vector instructions, for a few fixed widths.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bayes_mgarch.backend.internals.of_numba import cgutils
from bayes_mgarch.backend.ops.jit import helper

# The most rows that are kept in registers. It covers the vech of five series.
MAX_ROWS = 16


def _accumulator(width: int) -> Callable[..., None]:
    """The loop over time for a state of up to `width` rows.

    It takes the flattened s, B′ padded to `width`, each row's offset in s, the first t, the number
    of steps, and their direction.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        s, columns, offsets = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        )
        first, steps, step = arguments[3:]
        vector, lanes = ir.VectorType(ir.DoubleType(), width), ir.VectorType(ir.IntType(32), width)
        columns = builder.bitcast(columns, vector.as_pointer())
        lane = [ir.IntType(32)(i) for i in range(width)]
        rows = [builder.gep(s, [builder.load(builder.gep(offsets, [i]))]) for i in lane]
        state = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, steps) as loop:
            t = builder.add(first, builder.mul(loop.index, step))
            cells = [builder.gep(row, [t]) for row in rows]
            drive, previous = vector(None), builder.load(state)
            for i, cell in zip(lane, cells, strict=True):
                drive = builder.insert_element(drive, builder.load(cell), i)
            # Two running sums halve the wait from one step to the next.
            sums = [drive, vector([-0.0] * width)]
            for i in range(width):
                column = builder.load(builder.gep(columns, [lane[i]]), align=8)
                spread = builder.shuffle_vector(previous, previous, lanes([i] * width))
                term = builder.fmul(column, spread, flags=["contract"])
                sums[i % 2] = builder.fadd(sums[i % 2], term, flags=["contract"])
            current = builder.fadd(*sums)
            builder.store(current, state)
            # Spare lanes point at row 0, which is stored last and so overwrites them.
            for i, cell in reversed(list(zip(lane, cells, strict=True))):
                builder.store(builder.extract_element(current, i), cell)

    @intrinsic
    def accumulate(
        _: Any, s: Any, columns: Any, offsets: Any, first: Any, steps: Any, step: Any
    ) -> Any:
        return numba.void(s, columns, offsets, numba.int64, numba.int64, numba.int64), generate

    return accumulate


_four, _eight, _sixteen = _accumulator(4), _accumulator(8), _accumulator(MAX_ROWS)


@helper
def accumulate_columns(s: Any, B: Any, first: int, last: int, step: int) -> None:
    """s[:, t] += B s[:, t - step] in place, for t after `first` up to and including `last`."""
    rows, n = s.shape
    width = 4 if rows <= 4 else 8 if rows <= 8 else MAX_ROWS
    columns, offsets = np.zeros((width, width)), np.zeros(width, np.int64)
    for r in range(rows):
        offsets[r] = r * n
        for c in range(rows):
            columns[c, r] = B[r, c]
    steps = abs(last - first) + 1
    if width == 4:
        _four(s, columns, offsets, first, steps, step)
    elif width == 8:
        _eight(s, columns, offsets, first, steps, step)
    else:
        _sixteen(s, columns, offsets, first, steps, step)
