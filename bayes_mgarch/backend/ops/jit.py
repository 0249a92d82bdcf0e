"""Compile kernels on first use, and keep them on disk under a hash of their source."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bayes_mgarch.backend.internals.of_pytensor import compile_numba_function_src
from bayes_mgarch.backend.ops.compiling import compiled
from bayes_mgarch.backend.ops.sources import imported_source

DOUBLES = numba.types.CPointer(numba.float64)
WORDS = numba.types.CPointer(numba.int64)
# A routine is a C function of a block of memory and of a list of integers, its words, which give
# the offsets and sizes of its arrays in that memory.
ROUTINE = numba.void(DOUBLES, WORDS)

# No flag here assumes finite numbers: an undefined likelihood must stay recognisable.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}

# Every kernel may call helpers in these modules, so their source is part of every cache key.
_SHARED_MODULES = ("lanes", "logarithm", "matrix_step")

# Decorators for functions that kernels call.
helper = numba.njit(fastmath={"contract"}, **_OPTIONS)
# This one is for functions of vector registers, which a real call would have to save.
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)
# This one may reorder a sum, so that it vectorises.
reduction = numba.njit(fastmath={"contract", "reassoc"}, **_OPTIONS)


@reduction
def dot(a: Any, b: Any) -> float:
    """The inner product, in whatever order vectorises."""
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


@reduction
def dot_three(a: Any, b: Any, c: Any, d: Any) -> tuple[float, float, float]:
    """a · b, a · c and a · d, reading a once."""
    ab = ac = ad = 0.0
    for t in range(a.size):
        ab += a[t] * b[t]
        ac += a[t] * c[t]
        ad += a[t] * d[t]
    return ab, ac, ad


@reduction
def total(a: Any) -> float:
    """The sum, in whatever order vectorises."""
    result = 0.0
    for t in range(a.size):
        result += a[t]
    return result


@helper
def add_multiple(out: Any, factor: float, a: Any) -> None:
    """out += factor * a. Loops over slices, counted from zero, are the ones that vectorise."""
    for t in range(out.size):
        out[t] += factor * a[t]


@helper
def clear(matrix: Any) -> None:
    """Set every entry of a matrix to zero."""
    for r in range(matrix.shape[0]):
        for t in range(matrix.shape[1]):
            matrix[r, t] = 0.0


@helper
def copy(out: Any, a: Any) -> None:
    """out[:] = a, where a may have length one."""
    if a.size == 1:
        value = a[0]
        for t in range(out.size):
            out[t] = value
    else:
        for t in range(out.size):
            out[t] = a[t]


@inlined
def pair_of(i: int, j: int, k: int) -> int:
    """The position of entry (i, j) in the vech of a symmetric matrix of order k."""
    low, high = min(i, j), max(i, j)
    return low * k - (low * (low + 1) >> 1) + high


@intrinsic
def shifted(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer, advanced by `count` elements."""
    return pointer(pointer, count), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at this address. What it returns means nothing unless it is an int64."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        each = [builder.extract_value(given[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [x.type for x in each])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), each)

    return numba.int64(address, arguments), generate


@cache
def source_hash(module: str) -> str:
    """A hash of a module's source and that of the shared helpers.

    Numba's own cache key would miss an edit to a function that a kernel calls.
    """
    names = {module, __name__, *(f"{__package__}.{name}" for name in _SHARED_MODULES)}
    return sha256(" ".join(map(imported_source, sorted(names))).encode()).hexdigest()


def callback(source: str, signature: Any, module: str, tag: str = "", **scope: Any) -> Any:
    """Compile the function `run` in `source` as a C function, and cache it on disk.

    `scope` holds the names that the source uses, and `module` names the module in which they are
    defined. `tag` tells apart equal sources whose scopes differ.
    """
    key = sha256(f"{source} {tag} {source_hash(module)}".encode()).hexdigest()
    scope |= {
        "__name__": __name__,
        "np": np,
        "math": math,
        "carray": numba.carray,
        "shifted": shifted,
    }
    # PyTensor's cache is in the user's directory, so a read-only install works. One function a
    # file also leaves two processes that compile at once nothing to disagree about.
    function = compile_numba_function_src(source, "run", scope, cache_key=key)
    flags = {"contract", "reassoc"} if "+=" in source else {"contract"}
    return compiled(function, signature, error_model="numpy", fastmath=flags)


@cache
def kernel_routine(kernel: Callable[..., None], ranks: tuple[int, ...], integers: int) -> Any:
    """A routine that calls a kernel on arrays with these numbers of axes, then on `integers`
    integers.

    Its words are each array's offset and shape, and then the integers.
    """
    arguments, at = [], 0
    for rank in ranks:
        shape = "".join(f"words[{at + 1 + axis}], " for axis in range(rank))
        arguments.append(f"carray(shifted(memory, words[{at}]), ({shape}))")
        at += 1 + rank
    arguments += [f"words[{at + i}]" for i in range(integers)]
    source = f"def run(memory, words): kernel({', '.join(arguments)})"
    return callback(source, ROUTINE, kernel.__module__, kernel.__name__, kernel=helper(kernel))


@cache
def from_python(routine: Any) -> Callable[[Any, Any], None]:
    """Wrap a routine for Python, which passes it the addresses of its memory and its words."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(routine.address)


def run_routine(routine: Any, arrays: Sequence[np.ndarray], integers: Sequence[int]) -> None:
    """Run a routine outside any tape, on C-contiguous arrays of floats."""
    words = []
    for array in arrays:
        assert array.flags.c_contiguous and array.dtype.char == "d"
        # With the memory at address 0, an array's offset is its address, counted in doubles.
        words += [array.ctypes.data // 8, *array.shape]
    words += integers
    from_python(routine)(None, (ctypes.c_int64 * len(words))(*words))


def run_kernel(
    kernel: Callable[..., None], *arrays: np.ndarray, integers: Sequence[int] = ()
) -> None:
    """Compile a kernel for these arguments if need be, and run it on them."""
    run_routine(
        kernel_routine(kernel, tuple(x.ndim for x in arrays), len(integers)), arrays, integers
    )
