"""One step of a recursion, as a PyTensor graph on small tensors of known shapes.

Outside the step its tensors travel packed, as (entry × width, column): `width` recursions of the
same form run side by side, and entry i of recursion b is row i × width + b.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from hashlib import sha256
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import (
    Constant,
    ancestors,
    clone_replace,
    graph_replace,
    rewrite_graph,
    vectorize_graph,
)

from bayes_mgarch.backend.ops.base import Tensor
from bayes_mgarch.backend.ops.steps.derivatives import slopes
from bayes_mgarch.backend.ops.steps.program import Program
from bayes_mgarch.backend.ops.steps.scalars import BEFORE_LOOP, IN_LOOP, Evaluator, Scalar, Table
from bayes_mgarch.backend.ops.steps.unrolling import CannotUnroll, unroll

# Numba would take minutes to compile a step with more scalar operations than this.
MAX_OPERATIONS = 3000


def placeholder(*shape: int) -> Tensor:
    """A symbolic tensor of floats with this shape."""
    return pt.tensor(dtype="float64", shape=shape)


def entries(placeholders: Sequence[Tensor]) -> int:
    """The number of scalars in all of these tensors together."""
    return sum(prod(x.type.shape) for x in placeholders)


def _split(flat: Any, placeholders: Sequence[Tensor], *lead: Any) -> list[Any]:
    """(*lead, entry) as one array or tensor (*lead, *shape) for each placeholder."""
    ends = np.cumsum([0, *(entries([x]) for x in placeholders)]).tolist()
    pieces = zip(placeholders, ends[:-1], ends[1:], strict=True)
    return [flat[..., begin:end].reshape((*lead, *x.type.shape)) for x, begin, end in pieces]


def unpack(packed: Tensor, placeholders: Sequence[Tensor], width: int) -> list[Tensor]:
    """A tensor (column, width, *shape) for each placeholder; without `width` if that is one."""
    columns = packed.shape[1]
    if width == 1:
        return _split(packed.T, placeholders, columns)
    flat = packed.T.reshape((columns, entries(placeholders), width)).mT
    return _split(flat, placeholders, columns, width)


def pack(tensors: Sequence[Tensor], placeholders: Sequence[Tensor], width: int) -> Tensor:
    """The inverse of `unpack`."""
    columns, pairs = tensors[0].shape[0], zip(tensors, placeholders, strict=True)
    flat = pt.concatenate([x.reshape((columns, width, entries([own]))) for x, own in pairs], axis=2)
    return flat.T.reshape((entries(placeholders) * width, columns))


def _scalar_op(x: Tensor) -> Any:
    """The elementwise operation or reduction that made x, if any did."""
    return getattr(x.owner and x.owner.op, "scalar_op", None)


def _may_overflow(x: Tensor) -> bool:
    """Whether x is a sum or a logarithm of an exponential or of a logistic function."""
    return isinstance(_scalar_op(x), ps.Add | ps.Sub | ps.Log | ps.Log1p) and any(
        isinstance(_scalar_op(argument), ps.Exp | ps.Sigmoid) for argument in x.owner.inputs
    )


class Step:
    """`first`, a graph of the `constants`, starts the `state`. `following` is the next state, a
    graph of all three lists of placeholders. The first tensor of the state is the result.

    Steps that do the same work are equal.
    """

    def __init__(
        self,
        constants: list[Tensor],
        row: list[Tensor],
        state: list[Tensor],
        first: list[Tensor],
        following: list[Tensor],
    ) -> None:
        self.constants, self.row, self.state = constants, row, state
        self.first, self.following = first, following
        # What keeps the loops from being generated, if anything does.
        self.obstacle: str | None = None
        try:
            listing = self._listing()
        except CannotUnroll as reason:
            self.obstacle, listing = str(reason), self._graph_listing()
        self.digest = sha256(listing.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Step) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Step({self.digest[:8]})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, (self.constants, self.row, self.state, self.first, self.following)

    @cached_property
    def _stable(self) -> list[Tensor]:
        """`first` and `following`, with forms such as 1 / (1 + exp(-x)) and ln(1 + exp(x)) replaced
        by functions that do not overflow, as PyTensor does when it compiles a `scan`."""
        outputs = [*self.first, *self.following]
        if not any(map(_may_overflow, ancestors(outputs))):
            return outputs  # the rewrites take a fifth of a second to load
        # The graph is rewritten in place, so it is copied first.
        return rewrite_graph(clone_replace(outputs), include=("canonicalize", "stabilize"))

    def program(self) -> Program:
        """The step as scalar expressions.

        Each call makes them anew, so that the names in a printed kernel do not depend on earlier
        calls.
        """
        table = Table()
        constants = table.inputs("constant", entries(self.constants), BEFORE_LOOP)
        row = table.inputs("row", entries(self.row), IN_LOOP)
        state = table.inputs("state", entries(self.state), IN_LOOP)
        placeholders = [*self.constants, *self.row, *self.state]
        arrays = _split(np.array([*constants, *row, *state]), placeholders)
        found = unroll(self._stable, dict(zip(placeholders, arrays, strict=True)))
        flat = [x if isinstance(x, Scalar) else float(x) for array in found for x in array.flat]
        first, following = flat[: len(state)], flat[len(state) :]
        return Program(table, constants, row, state, first, following, entries(self.state[:1]))

    def _listing(self) -> str:
        """The step's scalar operations as text, by which equal steps are recognised."""
        program = self.program()
        listing, work = str(program), program.work
        if len(work) > MAX_OPERATIONS:
            raise CannotUnroll(f"{len(work):,} operations (the limit is {MAX_OPERATIONS:,})")
        for scalar in work:
            # An operation may unroll where its derivative does not.
            list(slopes(scalar))
        return listing

    def _graph_listing(self) -> str:
        """The same for a step that cannot be taken apart into scalars."""
        graph = [*self.constants, *self.row, *self.state, *self.first, *self.following]
        numbers = [np.asarray(x.data).tolist() for x in ancestors(graph) if isinstance(x, Constant)]
        return f"{pytensor.dprint(graph, file='str', print_type=True)} {numbers}"

    def on(self, outputs: list[Tensor], values: list[Tensor]) -> list[Tensor]:
        """`first` or `following` at these constants, row and state, which may all have one more
        axis in front."""
        given = dict(zip([*self.constants, *self.row, *self.state], values, strict=False))
        if values[0].ndim == self.constants[0].ndim:
            given = {x: x.type.filter_variable(value) for x, value in given.items()}
            return graph_replace(outputs, given, strict=False)
        found = zip(vectorize_graph(outputs, given), self.state, strict=True)
        return [pt.broadcast_to(x, (values[0].shape[0], *own.type.shape)) for x, own in found]

    def start(self, width: int, constants: Any) -> Any:
        """The packed first state, from tensors or from arrays with leading axes."""
        return self._run(0, width, constants)

    def advance(self, width: int, constants: Any, row: Any, state: Any) -> Any:
        """The packed next state. Arrays broadcast against one another, and tensors are columns."""
        return self._run(1, width, constants, row, state)

    def _run(self, which: int, width: int, *packed: Any) -> Any:
        """Evaluate `first` (if `which` is 0) or `following` (if 1) on packed tensors or arrays."""
        if not isinstance(packed[0], np.ndarray):
            groups = zip(packed, (self.constants, self.row, self.state), strict=False)
            values = [x[0] for y, group in groups for x in unpack(pt.as_tensor(y), group, width)]
            found = self.on((self.first, self.following)[which], values)
            return pack([x[None] for x in found], self.state, width)
        arrays = [x[..., i : i + width, :] for x in packed for i in range(0, x.shape[-2], width)]
        shape = np.broadcast_shapes(*(x[..., :width, :].shape for x in packed))
        state = np.empty((*shape[:-2], entries(self.state) * width, shape[-1]))
        for i, value in enumerate(self._on_arrays[which](arrays)):
            state[..., i * width : (i + 1) * width, :] = value
        return state

    @cached_property
    def _on_arrays(self) -> list[Callable[[list[np.ndarray]], Any]]:
        """`first` and `following`, from an array for each entry to an array for each entry."""
        if self.obstacle:
            placeholders = [*self.constants, *self.row, *self.state]
            return [
                self._compiled(self.first, self.constants),
                self._compiled(self.following, placeholders),
            ]
        program = self.program()
        inputs = [*program.constants, *program.row, *program.state]
        # NumPy works out both branches of a switch, and would warn of the one that is not taken.
        quiet = np.errstate(all="ignore" if program.may_discard_infinities else None)
        return [
            quiet(Evaluator(program.table, program.constants, program.first)),
            quiet(Evaluator(program.table, inputs, program.following)),
        ]

    def _compiled(self, outputs: list[Tensor], placeholders: list[Tensor]) -> Callable[..., Any]:
        """These outputs as a function of an array for each entry, compiled by PyTensor."""
        packed = pt.dmatrix()
        found = self.on(outputs, unpack(packed, placeholders, 1))
        function = pytensor.function([packed], pack(found, self.state, 1))

        def run(arrays: list[np.ndarray]) -> np.ndarray:
            wide = np.stack(np.broadcast_arrays(*arrays))
            return function(wide.reshape(len(wide), -1)).reshape(-1, *wide.shape[1:])

        return run
