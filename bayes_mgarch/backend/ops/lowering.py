"""Teach PyTensor's Numba back end to call the kernels."""

from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np
from pytensor.graph import Apply

from bayes_mgarch.backend.internals.of_pytensor import compile_numba_function_src, numba_dispatch
from bayes_mgarch.backend.ops.jit import helper, source_hash


def _funcify(op: Any, node: Apply, **_: Any) -> tuple[Any, str]:
    """A Numba function that allocates the op's outputs and calls its kernel, and its cache key."""
    kernel, names = op.kernel(*node.inputs), [f"x{i}" for i in range(len(node.inputs))]
    lengths = [tuple(f"x{i}.shape[{j}]" for j in range(x.ndim)) for i, x in enumerate(node.inputs)]
    shapes = ["".join(f"{n}, " for n in shape) for shape in op.shapes(*lengths)]
    outputs = [f"y{i}" for i in range(len(shapes))]
    arguments = [*(f"np.ascontiguousarray({x})" for x in names), *outputs, *map(str, op.integers)]
    lines = [
        f"def call_kernel({', '.join(names)}):",
        *(f"{y} = np.empty(({shape}))" for y, shape in zip(outputs, shapes, strict=True)),
        f"kernel({', '.join(arguments)})",
        f"return {', '.join(outputs)}",
    ]
    source = "\n    ".join(lines)
    function = compile_numba_function_src(
        source, "call_kernel", {"__name__": __name__, "kernel": helper(kernel), "np": np}
    )
    key = f"{source_hash(kernel.__module__)} {kernel.__name__} {source}"
    return numba_dispatch().numba_njit(function), sha256(key.encode()).hexdigest()


@cache
def register(kind: type) -> None:
    """Have Numba's back end call the `kernel` of every op of this class."""
    numba_dispatch().register_funcify_and_cache_key(kind)(_funcify)
