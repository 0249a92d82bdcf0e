"""Compile a C function, or load it from the cache on disk, whatever state that is in."""

import ctypes
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numba
import pytensor
from numba.core import event

from bayes_mgarch.backend.internals.of_numba import FunctionCache


@dataclass
class _FirstCompile(event.Listener):
    """Tells the user, and calls `then`, the first time that Numba has to compile."""

    said: bool = False
    then: Callable[[], None] | None = None

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print("Compiling numerical kernels; they are kept for later runs.", file=sys.stderr)
            if self.then is not None:
                self.then()

    def on_end(self, _: Any) -> None:
        pass


first_compile = _FirstCompile()

_NOTHING = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(lambda memory, words: None)


@dataclass(eq=False)
class _Idle:
    """Stands in for a routine that has only been listed."""

    address: int | None = ctypes.cast(_NOTHING, ctypes.c_void_p).value
    ctypes: Any = field(default=lambda *_: None)


_lists: list[list[Callable[[], Any]]] = []


@contextmanager
def listing() -> Iterator[list[Callable[[], Any]]]:
    """List the compilations that some work asks for, and do none.

    Its routines then do nothing for good, so this is for a process that wants no results.
    """
    _lists.append([])
    try:
        yield _lists[-1]
    finally:
        _lists.pop()


def compiled(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """The function as a C function, loaded from the cache on disk if it is there.

    The `options` go to `numba.cfunc`. Inside `listing`, nothing is compiled.
    """
    if _lists:
        _lists[-1].append(partial(compiled, function, signature, **options))
        return _Idle()
    if not pytensor.config.numba__cache:
        return numba.cfunc(signature, **options)(function)
    with event.install_listener("numba:run_pass", first_compile):
        try:
            return _cached(function, signature, options)
        except OSError:  # a cache that is full, read-only or gone costs time, and nothing else
            return numba.cfunc(signature, **options)(function)


def _cached(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """Load or compile the function. A damaged file in the cache is discarded."""
    build = numba.cfunc(signature, cache=True, **options)
    try:
        return build(function)
    except (EOFError, pickle.UnpicklingError):  # an empty or cut file, as a crash leaves
        FunctionCache(function).flush()
        return build(function)
