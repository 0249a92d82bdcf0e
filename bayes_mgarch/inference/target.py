"""The log posterior over x, in the two forms that nutpie takes: a C callback, or Python."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types

from bayes_mgarch.inference.geometry import Geometry, bend
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.likelihood import chart, graph, prior
from bayes_mgarch.likelihood.layout import layout_of
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.likelihood.specification import Specification
from bayes_mgarch.ops.jit import compiled_callback, dot, helper
from bayes_mgarch.ops.native import Native

# The table starts with the address of the packed geometry; the graph's arrays follow.
_CALLBACK = """
def log_density(n, x_in, gradient_out, value_out, table_in):
    n = int64(n)
    x, gradient, table = carray(x_in, n), carray(gradient_out, n), carray(table_in, 4096, int64)
    geometry = carray(pointer(table[0]), (4 + n, n), float64)
    v, slope = empty(n), empty(n)
    value = 0.0
    for i in range(n):
        z = geometry[0, i] + dot(geometry[4 + i], x)
        v[i], slope[i], gradient[i] = bend(z, geometry[1, i], geometry[2, i], geometry[3, i])
        value += log(slope[i])
    inner_value, inner_gradient = value_and_gradient(v, table[1:])
    value += inner_value.item()
    for i in range(n):
        slope[i], gradient[i] = gradient[i] + slope[i] * inner_gradient[i], 0.0
    for i in range(n):
        for j in range(i + 1):
            gradient[j] += geometry[4 + i, j] * slope[i]
    value_out[0] = value
    return 0 if isfinite(value + dot(gradient, gradient)) else 4
"""
_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)


@lru_cache(maxsize=64)
def _compiled(
    spec: Specification, shapes: chart.Structure, terms: prior.Structure, size: int
) -> tuple[Native, Any]:
    layout, data = layout_of(spec), graph.Inputs.placeholders()
    v, base, matrix = pt.vector(shape=(size,)), pt.vector(shape=(layout.size,)), pt.dmatrix()
    points = chart.points(shapes, v)
    inputs, log_prior = prior.log_density(terms, points)
    rows = graph.build(spec, layout.split(base + matrix @ points), data).rows
    value = rows.sum() + log_prior + chart.log_jacobian(shapes, v)
    native = Native(repr((spec, shapes, terms)), v, [*data, base, matrix, *inputs], value)
    scope = {"bend": helper(bend), "dot": dot, "carray": numba.carray, "empty": np.empty}
    scope |= {"log": np.log, "isfinite": np.isfinite, "int64": np.int64, "float64": np.float64}
    wrap = numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")
    return native, native.compile(_CALLBACK, "log_density", wrap, **scope)


def _copy(n: Any, m: Any, x: Any, out: Any, _: Any) -> int:
    for i in range(n):
        out[i] = x[i]
    return 0


@cache
def _copy_callback() -> Any:
    return compiled_callback(_copy, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))


def compiled_model(problem: Problem, geometry: Geometry, start: Callable[[int], np.ndarray]) -> Any:
    """A model for nutpie whose chains never touch Python."""
    from nutpie.compile_pymc import CompiledPyMCModel

    n, log_prior = problem.chart.size, problem.log_prior
    native, callback = _compiled(problem.spec, problem.chart.structure, log_prior.structure, n)
    table, arrays = native.bind(*problem.inputs, *problem.affine, *log_prior.inputs)
    packed = geometry.packed()
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=callback,
        compiled_expand_func=_copy_callback(),
        initial_point_func=start,
        shared_data={str(i): array for i, array in enumerate([packed, *arrays])},
        shared_var_keys={},
        user_data=np.append(packed.ctypes.data, table),
        n_expanded=n,
        shape_info=(["x"], [slice(0, n)], [(n,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=n,
        _shapes={"x": (n,)},
        _coords={},
    )


def interpreted_model(problem: Problem, geometry: Geometry, start: Callable[[int], np.ndarray]) -> Any:
    """A model for nutpie that starts at once, but is some tens of times slower a draw."""
    from nutpie.compiled_pyfunc import from_pyfunc

    objective, n, g = Objective(problem), problem.chart.size, geometry

    def log_density(x: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            v, slope, curve = bend(g.centre + g.root @ x, g.lower, g.upper, g.width)
            (value, gradient), (volume, change) = objective(v), problem.chart.log_jacobian(v)
            return value + volume + np.log(slope).sum(), ((gradient + change) * slope + curve) @ g.root

    return from_pyfunc(
        n,
        lambda: log_density,
        lambda *_: lambda x: {"x": x.copy()},
        [np.dtype(float)],
        [(n,)],
        ["x"],
        make_initial_point_fn=start,
    )
