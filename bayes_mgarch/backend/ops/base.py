"""What the ops share: a definition in plain PyTensor, and a kernel that computes the same."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, pullback, pushforward
from pytensor.graph import Apply, Op, graph_replace

from bayes_mgarch.backend.internals.of_pytensor import Dot, Join, toposort
from bayes_mgarch.backend.ops.jit import kernel_routine, run_routine

type Tensor = Any
"""A PyTensor variable."""

type Shape = tuple[Any, ...]


def is_zero(derivative: Tensor) -> bool:
    """Whether PyTensor marks this tangent or cotangent as absent."""
    return isinstance(derivative.type, DisconnectedType)


def or_zeros(derivatives: Sequence[Tensor], likes: Sequence[Tensor]) -> list[Tensor]:
    """The derivatives, with zeros shaped as `likes` in place of the absent ones."""
    return [pt.zeros_like(x) if is_zero(d) else d for d, x in zip(derivatives, likes, strict=True)]


def pull_through(
    function: Callable[..., list[Tensor]], inputs: Sequence[Tensor], cotangents: Sequence[Tensor]
) -> list[Tensor]:
    """The pullback of a function of tensors, taking each input as independent of the others."""
    dummies = [x.type() for x in inputs]
    pairs = [(y, g) for y, g in zip(function(*dummies), cotangents, strict=False) if not is_zero(g)]
    # A copy of each, as PyTensor drops what later outputs add to the cotangent of an earlier one.
    outputs, weights = [y.copy() for y, _ in pairs], [g for _, g in pairs]
    gradients = pullback(outputs, dummies, weights, disconnected_inputs="ignore")
    return graph_replace(gradients, dict(zip(dummies, inputs, strict=True)), strict=False)


def _push_by_pullback(node: Apply, tangents: list[Tensor]) -> list[Tensor]:
    """The pushforward of an op that has none of its own, which PyTensor derives from its
    pullback."""
    dummies = [x.type() for x in node.inputs]
    moving = {x: d for x, d in zip(dummies, tangents, strict=True) if not is_zero(d)}
    found = pushforward(node.op.make_node(*dummies).outputs, list(moving), list(moving.values()))
    return graph_replace(found, dict(zip(dummies, node.inputs, strict=True)), strict=False)


def push_through(output: Tensor, tangents: dict[Tensor, Tensor]) -> Tensor:
    """Forward-mode derivative by each op's own `pushforward`.

    PyTensor's version carries zero tangents through the data too, which doubles the work.
    """
    known = dict(tangents)
    for node in toposort([output], blockers=list(tangents)):
        if not any(x in known for x in node.inputs):
            continue
        given = [known.get(x, disconnected_type()) for x in node.inputs]
        if isinstance(node.op, Join | Dot):
            given = or_zeros(given, node.inputs)
        try:
            found = node.op.pushforward(node.inputs, node.outputs, given)
        except NotImplementedError:
            found = _push_by_pullback(node, given)
        known |= {y: d for y, d in zip(node.outputs, found, strict=True) if not is_zero(d)}
    return known[output] if output in known else pt.zeros_like(output)


def lower_to_numba() -> None:
    """Let PyTensor's Numba back end call the kernels. That back end is slow to import."""
    from bayes_mgarch.backend.ops import lowering

    lowering.register(KernelOp)


def _blank(kind: type) -> Any:
    """An op to unpickle into. A spawned worker has imported nothing that lowers it to Numba."""
    lower_to_numba()
    return object.__new__(kind)


class KernelOp(Op):
    """An op on float64 arrays, defined by a graph and run by a compiled kernel.

    A subclass gives its `definition`, `kernel` and `shapes`, and for speed its `pullback` and
    `pushforward`. Its `__props__` are integers, which are passed on to the kernel.
    """

    __props__: tuple[str, ...] = ()
    # Outputs that the kernel skips if it is given an empty array for them.
    optional: tuple[int, ...] = ()

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        """The outputs in plain PyTensor. Tests compare the kernel with it, and second
        derivatives use it."""
        raise NotImplementedError

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        """The function for Numba to compile. It takes the inputs, then the outputs to fill."""
        raise NotImplementedError

    def shapes(self, *shapes: Shape) -> list[Shape]:
        """The shapes of the outputs, given those of the inputs as numbers or as tensors."""
        raise NotImplementedError

    def output_types(self, *inputs: Tensor) -> list[Any]:
        """The PyTensor type of each output. By default there is one matrix."""
        return [pt.dmatrix]

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), vars(self)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(self, tensors, [kind() for kind in self.output_types(*tensors)])

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return self.shapes(*shapes)

    @property
    def integers(self) -> list[int]:
        """The op's settings, as the kernel's last arguments."""
        return [int(getattr(self, name)) for name in self.__props__]

    def routine(self, node: Apply) -> Any:
        """The kernel as a C function that a tape can call."""
        ranks = tuple(x.ndim for x in [*node.inputs, *node.outputs])
        return kernel_routine(self.kernel(*node.inputs), ranks, len(self.__props__))

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        outputs = [np.empty(shape) for shape in self.shapes(*(x.shape for x in inputs))]
        arrays = [*(np.ascontiguousarray(x, dtype=float) for x in inputs), *outputs]
        run_routine(self.routine(node), arrays, self.integers)
        for cell, output in zip(storage, outputs, strict=True):
            cell[0] = output

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        # The slow, general way: it serves for second derivatives.
        return pull_through(self.definition, inputs, cotangents)
