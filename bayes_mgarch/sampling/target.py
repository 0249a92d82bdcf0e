"""The log posterior as a C function for nutpie, so that the chains never touch Python."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayes_mgarch.likelihood.density import Shear, log_density
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.ops.jit import (
    DOUBLES,
    WORDS,
    add_multiple,
    callback,
    dot,
    helper,
    shifted,
    source_hash,
)
from bayes_mgarch.sampling import geometry as geometry_module
from bayes_mgarch.sampling.geometry import Geometry, bend
from bayes_mgarch.tape.routines import play
from bayes_mgarch.tape.views import PARAMETERS

# The table that the function is given. Each workspace is then a flag and an address, a cache
# line apart: chains that run at once need one each, and nutpie does not say which is calling.
_CODE, _GEOMETRY, _INPUT, _VALUE, _GRADIENT, _STRIDE, _WORKSPACES = range(7)
_LINE = 16
_RECOVERABLE = 4


@intrinsic
def _pointer(_: Any, address: Any, like: Any) -> Any:
    return like(address, like), lambda _, builder, __, args: builder.inttoptr(args[0], args[1].type)


@intrinsic
def _swap(_: Any, flag: Any, value: Any) -> Any:
    """Set the flag and return what it was, in one step that no other thread can split."""
    return numba.int64(flag, numba.int64), lambda _, builder, __, args: builder.atomic_rmw(
        "xchg", *args, "seq_cst"
    )


_bend = helper(bend)


def _evaluate(n: int, x: Any, gradient: Any, value: Any, table: Any) -> int:
    slot = 0
    while _swap(shifted(table, _LINE * (1 + slot)), 1):
        slot = (slot + 1) % table[_WORKSPACES]
    memory = _pointer(table[_LINE * (1 + slot) + 1], x)
    g = numba.carray(_pointer(table[_GEOMETRY], x), (7 + n, n))
    centre, scale, lower, upper, width, mode, order = g[0], g[1], g[2], g[3], g[4], g[5], g[6]
    moved, slope, curve, pull = np.zeros(n), np.empty(n), np.empty(n), np.empty(n)
    total = 0.0
    for turn in range(n):
        i = int(order[turn])
        z = centre[i] + scale[i] * x[i] + dot(g[7 + i], moved)
        v, slope[i], curve[i] = _bend(z, lower[i], upper[i], width[i])
        memory[table[_INPUT] + i], moved[i] = v, v - mode[i]
        total += np.log(slope[i])
    play(memory, _pointer(table[_CODE], table))
    value[0] = total = total + memory[table[_VALUE]]
    for i in range(n):
        pull[i] = memory[table[_GRADIENT] + i * table[_STRIDE]]
    for turn in range(n - 1, -1, -1):
        i = int(order[turn])
        on_z = curve[i] + slope[i] * pull[i]
        add_multiple(pull, on_z, g[7 + i])
        gradient[i] = scale[i] * on_z
        total += on_z
    _swap(shifted(table, _LINE * (1 + slot)), 0)
    return 0 if np.isfinite(total) else _RECOVERABLE


@cache
def _callbacks() -> tuple[Any, Any]:
    """The log density, and the function that stores a draw as it is."""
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


def nutpie_model(
    problem: Problem,
    geometry: Geometry,
    shear: Shear | None,
    start: Callable[[int], np.ndarray],
    cores: int,
) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    runs = [log_density(problem, volume=True, shear=shear) for _ in range(cores)]
    packed = geometry.packed()
    recording, n = runs[0].recording, problem.transform.size
    places = [x.buffer.offset + x.offset for x in (*recording.varying, *recording.outputs)]
    header = [recording.addresses[PARAMETERS], packed.ctypes.data, *places]
    table = np.zeros((1 + cores, _LINE), np.int64)
    table[0, : _WORKSPACES + 1] = [*header, recording.outputs[1].strides[0], cores]
    table[1:, 1] = [run.memory.ctypes.data for run in runs]
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=_callbacks()[0],
        compiled_expand_func=_callbacks()[1],
        initial_point_func=start,
        # Held here so that it outlives every chain.
        shared_data={"memory": (runs, packed)},
        shared_var_keys={},
        user_data=table,
        n_expanded=n,
        shape_info=(["x"], [slice(0, n)], [(n,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=n,
        _shapes={"x": (n,)},
        _coords={},
    )
