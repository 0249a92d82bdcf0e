"""Numba's helpers for writing LLVM code, and its cache of one function on disk."""

# ruff: noqa: F401

from numba.core import cgutils
from numba.core.caching import FunctionCache
