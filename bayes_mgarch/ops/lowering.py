"""Teach PyTensor's Numba back end to call the kernels. Importing this module does it."""

from hashlib import sha256
from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_mgarch.ops.base import KernelOp
from bayes_mgarch.ops.jit import source_hash


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    kernel, integers = op.lowered(node)
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [*(f"contiguous({name})" for name in names), *map(str, integers)]
    source = f"def call_kernel({', '.join(names)}): return kernel({', '.join(arguments)})"
    scope = {"kernel": kernel, "contiguous": np.ascontiguousarray}
    key = f"{source_hash()} {kernel.__module__} {kernel.__name__} {source}"
    function = compile_numba_function_src(source, "call_kernel", scope)
    return numba_njit(function), sha256(key.encode()).hexdigest()
