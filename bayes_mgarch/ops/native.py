"""Compile a whole graph with Numba, once for all data, and find it again without rebuilding it."""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
from numba.extending import intrinsic, overload
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.link.numba.cache import compile_numba_function_src

from bayes_mgarch.ops.base import Tensor
from bayes_mgarch.ops.jit import announced
from bayes_mgarch.ops.program import program


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@cache
def _library_hash() -> str:
    sources = sorted(Path(__file__).parents[1].glob("[olp]*/**/*.py"))  # ops, likelihood, parts
    versions = [version(name).encode() for name in ("pytensor", "pymc")]
    return sha256(b"".join([*versions, *(path.read_bytes() for path in sources)])).hexdigest()


def _data_frontier(x: Tensor, outputs: Sequence[Tensor]) -> list[Tensor]:
    """The last float arrays on the way to the outputs that depend on the data and not on x."""
    moving, of_data = {x}, set()
    nodes = list(toposort(outputs))
    for node in nodes:
        if any(v in moving for v in node.inputs):
            moving.update(node.outputs)
        elif any(v in of_data or not (v.owner or isinstance(v, Constant)) for v in node.inputs):
            of_data.update(node.outputs)

    def is_array(v: Tensor) -> bool:
        return v in of_data and getattr(v, "dtype", None) == "float64" and v.ndim > 0

    reached = ancestors(outputs, blockers=list(filter(is_array, of_data)))
    return [v for v in reached if is_array(v) or not (v.owner or isinstance(v, Constant) or v is x)]


class Native:
    """value_and_gradient(x, table), callable from Numba code; `table` locates the data in memory.

    `key` must tell apart any two graphs that this library can build.
    """

    def __init__(self, key: str, x: Tensor, data: Sequence[Tensor], value: Tensor) -> None:
        outputs = [value, pytensor.grad(value, x)]
        self._x, self._outputs, self._arrays = x, outputs, _data_frontier(x, outputs)
        self._prepare = program(data, [x], self._arrays)
        self._key = f"{key} {_library_hash()} {pytensor.config.numba__fastmath}"

        def function(x: Any, table: Any) -> Any:
            raise NotImplementedError("This is for Numba code to call.")

        # Numba asks for the implementation when it compiles a caller, and not when it loads one.
        overload(function)(lambda x, table: self._implementation)
        self._function = function

    @property
    def _implementation(self) -> Callable[..., Any]:
        import bayes_mgarch.ops.lowering  # noqa: F401

        if hasattr(self, "_built"):
            return self._built
        inputs = [v.type() for v in self._arrays]
        outputs = graph_replace(self._outputs, dict(zip(self._arrays, inputs, strict=True)))
        self.graph = pytensor.function([self._x, *inputs], outputs, mode="NUMBA")
        views, at = [], 0
        for v in inputs:
            shape = "".join(f"table[{at + 1 + axis}], " for axis in range(v.ndim))
            views.append(f"carray(pointer(table[{at}]), ({shape}), float64)")
            at += 1 + v.ndim
        scope = {"carray": numba.carray, "pointer": _pointer, "float64": np.float64}
        source = f"def implementation(x, table): return inner(x, {', '.join(views)})"
        scope["inner"] = self.graph.vm.jit_fn
        self._built: Any = compile_numba_function_src(source, "implementation", scope)
        return self._built

    def bind(self, *data: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The table for these data, and the arrays that must stay alive while it is in use."""
        with np.errstate(all="ignore"):
            arrays = [np.ascontiguousarray(a, dtype=float) for a in self._prepare(*data)(None)]
        return np.array([n for a in arrays for n in (a.ctypes.data, *a.shape)], np.int64), arrays

    def compile(self, source: str, name: str, wrap: Callable[..., Any], **scope: Any) -> Any:
        """Compile source code that calls `value_and_gradient`, or load it from the disk cache."""
        helpers = [getattr(getattr(f, "py_func", f), "__code__", None) for f in scope.values()]
        codes = [(code.co_code, code.co_consts) for code in helpers if code]
        key = sha256(f"{self._key} {source} {codes}".encode()).hexdigest()
        scope |= {"value_and_gradient": self._function, "pointer": _pointer}
        with announced("the model for the sampler"):
            return wrap(compile_numba_function_src(source, name, scope, cache_key=key))
