"""Compile kernels on first use, and keep them on disk under a hash of their source."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

# No flag here assumes finite numbers: an undefined likelihood must stay recognisable.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


@numba.njit(no_cpython_wrapper=True, **(_OPTIONS | {"fastmath": {"contract", "reassoc"}}))
def dot(a: Any, b: Any) -> float:
    """The inner product, in whatever order vectorises."""
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


@numba.njit(no_cpython_wrapper=True, **(_OPTIONS | {"fastmath": {"reassoc"}}))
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
def copy(out: Any, a: Any) -> None:
    """out[:] = a, where a may have length one."""
    if a.size == 1:
        value = a[0]
        for t in range(out.size):
            out[t] = value
    else:
        for t in range(out.size):
            out[t] = a[t]


@cache
def source_hash() -> str:
    """Changes with any op. Numba's own key would miss an edit to a function that is called."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:20]


class _Notice(event.Listener):
    def __init__(self, what: str) -> None:
        self.what = what

    # One line a minute explains the wait; one a kernel would be noise.
    said: dict[str, float] = {}  # noqa: RUF012

    def on_start(self, _: Any) -> None:
        now = time.monotonic()
        if now - self.said.get(self.what, -1e9) > 60:
            print(f"Compiling {self.what}; this is kept for later runs.", file=sys.stderr)
        self.said[self.what] = now

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announced(what: str) -> Iterator[None]:
    """Say so if Numba has to compile. Loading from the disk cache passes in silence."""
    with event.install_listener("numba:run_pass", _Notice(what)):
        yield


@cache
def compiled(kernel: Callable[..., Any], ranks: tuple[int, ...], integers: int) -> Any:
    """The kernel, for contiguous arrays of these ranks followed by so many integers."""
    # PyTensor's cache is in the user's directory, so a read-only install works. One signature a
    # file also leaves two processes that compile at once nothing to disagree about.
    name = f"{kernel.__qualname__}{ranks}{[c.cell_contents for c in kernel.__closure__ or ()]}"
    CACHED_SRC_FUNCTIONS[kernel] = source_hash() + sha256(name.encode()).hexdigest()[:12]
    arrays = [numba.types.Array(numba.float64, rank, "C", readonly=True) for rank in ranks]
    signature = (*arrays, *[numba.int64] * integers)
    with announced("the numerical kernels"):
        return numba.njit([signature], cache=True, nogil=True, **_OPTIONS)(kernel)


def compiled_callback(function: Callable[..., Any], signature: Any) -> Any:
    """A small function as a C callback."""
    CACHED_SRC_FUNCTIONS[function] = sha256(function.__code__.co_code).hexdigest()
    return numba.cfunc(signature, cache=True)(function)
