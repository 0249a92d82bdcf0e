"""The log posterior as a C function, so that no step of a chain touches Python."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayes_mgarch.backend.ops.jit import (
    DOUBLES,
    WORDS,
    add_multiple,
    callback,
    dot,
    helper,
    source_hash,
)
from bayes_mgarch.backend.tape.routines import play
from bayes_mgarch.core.likelihood.density import Shear, log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling import geometry as geometry_module
from bayes_mgarch.inference.sampling.geometry import Geometry, bend

# The table that the function is given: addresses, then places in the tape's memory.
_GEOMETRY, _MEMORY, _CODE, _INPUT, _VALUE, _GRADIENT, _STRIDE = range(7)
# nutpie's code for a density that is not finite, which it counts as a divergence and survives.
_NOT_FINITE = 4


@intrinsic
def _pointer(_: Any, address: Any, like: Any) -> Any:
    """An address as a pointer of the same type as `like`."""
    return like(address, like), lambda _, builder, __, args: builder.inttoptr(args[0], args[1].type)


_bend = helper(bend)


def _evaluate(n: int, x: Any, gradient: Any, value: Any, table: Any) -> int:
    """Fill in the log density of x, up to a constant, and its gradient.

    The first loop is `Geometry.coordinates` with its Jacobian, the tape then gives the density of
    v, and the second loop is the chain rule back to x.
    """
    memory = _pointer(table[_MEMORY], x)
    g = numba.carray(_pointer(table[_GEOMETRY], x), (7 + n, n))
    centre, scale, lower, upper, width, origin, order = g[0], g[1], g[2], g[3], g[4], g[5], g[6]
    on_moved = np.zeros(n)
    moved, slope, curve = np.zeros(n), np.empty(n), np.empty(n)
    total = 0.0
    for turn in range(n):
        i = int(order[turn])
        z = centre[i] + scale[i] * x[i] + dot(g[7 + i], moved)
        v, slope[i], curve[i] = _bend(z, lower[i], upper[i], width[i])
        memory[table[_INPUT] + i], moved[i] = v, v - origin[i]
        total += np.log(slope[i])
    play(memory, _pointer(table[_CODE], table))
    value[0] = total = total + memory[table[_VALUE]]
    for turn in range(n - 1, -1, -1):
        i = int(order[turn])
        on_v = memory[table[_GRADIENT] + i * table[_STRIDE]] + on_moved[i]
        on_z = curve[i] + slope[i] * on_v
        add_multiple(on_moved, on_z, g[7 + i])
        gradient[i] = scale[i] * on_z
        total += on_z
    return 0 if np.isfinite(total) else _NOT_FINITE


@cache
def callbacks() -> tuple[Any, Any]:
    """Two C functions: the log density, and the one with which nutpie stores a draw."""
    density = callback(
        "def run(n, x, gradient, value, table): return evaluate(n, x, gradient, value, table)",
        types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, WORDS),
        __name__,
        source_hash(geometry_module.__name__) + source_hash(play.__module__),
        evaluate=helper(_evaluate),
    )
    store = "def run(n, m, x, out, table):\n    for i in range(n): out[i] = x[i]\n    return 0"
    return density, callback(
        store, types.int64(types.int64, types.int64, DOUBLES, DOUBLES, WORDS), __name__
    )


@dataclass(frozen=True)
class CompiledDensity:
    """A C function (n, x, gradient, value, table), which returns 0 where the density is finite."""

    function: Any
    table: np.ndarray
    # What the table points to, so that it lives as long.
    memory: Any = None

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density at x, and its gradient."""
        x, gradient, value = np.array(x), np.empty(len(x)), np.empty(1)
        arrays = map(np.ctypeslib.as_ctypes, (x, gradient, value, self.table))
        return (-np.inf if self.function.ctypes(len(x), *arrays) else value[0]), gradient


def compiled_density(problem: Problem, geometry: Geometry, shear: Shear | None) -> CompiledDensity:
    """The log posterior of x for one chain, with working memory of its own."""
    run, packed = log_density(problem, volume=True, shear=shear), geometry.packed()
    table = np.array([packed.ctypes.data, *run.places[1:]], np.int64)
    return CompiledDensity(callbacks()[0], table, (run, packed))
