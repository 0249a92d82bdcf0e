"""PyTensor's classes of operations, which we translate, and its link to Numba."""

# ruff: noqa: F401

from types import ModuleType

from pytensor.compile import ViewOp
from pytensor.graph import Op
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import (
    Alloc,
    ExtractDiag,
    Join,
    MakeVector,
    ScalarFromTensor,
    Split,
    infer_static_shape,
)
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    indices_from_subtensor,
)

# Operations that give their first argument back, and those that only move its entries about.
Unchanging = ViewOp | SpecifyShape | CheckAndRaise | ScalarFromTensor
Rearranging = DimShuffle | Reshape | Subtensor | AdvancedSubtensor | ExtractDiag | Split


def numba_dispatch() -> ModuleType:
    """The module with `numba_funcify`, `numba_njit` and `register_funcify_and_cache_key`.

    It is slow to import, and the built-in models do without it.
    """
    from pytensor.link.numba.dispatch import basic

    return basic


def distribution_name(op: Op) -> str | None:
    """The name that PyTensor prints for a random variable's op; None for any other op."""
    return getattr(op, "_print_name", [None])[0]
