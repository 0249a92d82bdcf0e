"""Run a PyTensor graph as straight-line NumPy around the kernels, with nothing to compile.

This is what optimisation and filtering use: they call a graph tens or thousands of times, too
few to repay Numba's work on a whole model.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import SpecifyShape

from bayes_mgarch.ops.base import KernelOp, Tensor

_INFIX = {ps.Add: " + ", ps.Sub: " - ", ps.Mul: " * ", ps.TrueDiv: " / "}


def _performer(node: Apply) -> Callable[..., Any]:
    def perform(*inputs: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, inputs, storage)
        return storage[0][0] if len(storage) == 1 else [cell[0] for cell in storage]

    return perform


def _fill(like: np.ndarray, value: np.ndarray) -> np.ndarray:
    out = np.empty(np.broadcast(like, value).shape, value.dtype)
    out[...] = value
    return out


def _elementwise(scalar: Any) -> Callable[..., Any] | None:
    if isinstance(scalar, ps.Second):
        return _fill
    name, inputs, _ = getattr(scalar, "nfunc_spec", None) or ("", 0, 0)
    if name.startswith("scipy."):
        from scipy import special

        return getattr(special, name.rpartition(".")[2])
    return getattr(np, name, None) if inputs == scalar.nin else None


class _Writer:
    """Names the variables of a graph and writes each distinct operation once."""

    def __init__(self) -> None:
        self.scope: dict[str, Any] = {"contiguous": np.ascontiguousarray}
        self.names: dict[Tensor, str] = {}
        self.level: dict[str, int] = {}
        self.lines: list[tuple[int, list[str], str, list[str]]] = []
        self._known: dict[Any, list[str]] = {}
        self._numbers = count()

    def _keep(self, value: Any) -> str:
        name = f"c{next(self._numbers)}"
        self.scope[name], self.level[name] = value, -1
        return name

    def declare(self, variables: Sequence[Tensor], level: int) -> list[str]:
        for variable in variables:
            self.names[variable] = name = f"v{next(self._numbers)}"
            self.level[name] = level
        return [self.names[variable] for variable in variables]

    def name(self, variable: Tensor) -> str:
        if isinstance(variable, Constant) and variable not in self.names:
            key = variable.signature()
            if key not in self._known:
                self._known[key] = [self._keep(variable.data)]
            self.names[variable] = self._known[key][0]
        return self.names[variable]

    def _expression(self, node: Apply, arguments: list[str]) -> str:
        op, listed = node.op, ", ".join(arguments)
        if isinstance(op, KernelOp):
            kernel, integers = op.lowered(node)
            arrays = [f"contiguous({name})" for name in arguments]
            return f"{self._keep(kernel)}({', '.join([*arrays, *map(str, integers)])})"
        if isinstance(op, Elemwise) and type(op.scalar_op) in _INFIX:
            return _INFIX[type(op.scalar_op)].join(arguments)
        if isinstance(op, Elemwise) and (function := _elementwise(op.scalar_op)):
            return f"{self._keep(function)}({listed})"
        if isinstance(op, DimShuffle) and list(op.shuffle) == sorted(op.shuffle):
            index = [0 if axis in op.drop else slice(None) for axis in range(op.input_ndim)]
            widen = ["None" if axis == "x" else ":" for axis in op.new_order]
            narrowed = f"{listed}[{self._keep(tuple(index))}]" if op.drop else listed
            return f"{narrowed}[{', '.join(widen)}]" if op.augment else narrowed
        if isinstance(op, Sum):
            return f"{self._keep(np.add.reduce)}({listed}, {op.axis})"
        return f"{self._keep(_performer(node))}({listed})"

    def write(self, node: Apply) -> None:
        arguments = [self.name(x) for x in node.inputs]
        key = (node.op, *arguments)
        if isinstance(node.op, SpecifyShape):
            self._known[key] = arguments[:1]
        if key not in self._known:
            level = max([0, *(self.level[name] for name in arguments)])
            self._known[key] = results = self.declare(node.outputs, level)
            self.lines.append((level, results, self._expression(node, arguments), arguments))
        self.names.update(zip(node.outputs, self._known[key], strict=True))

    def block(self, level: int, keep: list[str]) -> list[str]:
        """The lines of one level. Arrays are freed after their last use: some are large."""
        lines = [line for line in self.lines if line[0] == level]
        needed = {name for line in self.lines if line[0] > level for name in line[3]} | set(keep)
        source: list[str] = []
        for _, results, expression, arguments in reversed(lines):
            spent = {n for n in [*arguments, *results] if self.level[n] == level} - needed
            needed |= spent
            source += [f"del {name}" for name in sorted(spent)]
            source.append(f"{', '.join(results)} = {expression}")
        return [" " * 4 * (level + 1) + line for line in reversed(source)]


def program(
    data: Sequence[Tensor],
    parameters: Sequence[Tensor],
    outputs: Sequence[Tensor],
    tangents: Sequence[Tensor] = (),
    tangent_output: Tensor | None = None,
) -> Callable[..., Callable[..., list[Any]]]:
    """`program(...)(*data)(*parameters)` gives the outputs; work on the data alone is done once.

    With `tangent_output`, a last argument lists values of the `tangents`, and a last result
    lists the tangent output for each. What does not depend on them is again done once.
    """
    writer = _Writer()
    outer, inner, each = (
        ", ".join(writer.declare(group, level))
        for level, group in enumerate([data, parameters, tangents])
    )
    wanted = [*outputs, *([] if tangent_output is None else [tangent_output])]
    for node in toposort(wanted, blockers=list(writer.names)):
        writer.write(node)
    results = [writer.name(x) for x in wanted]
    source = [f"def bind({outer}):", *writer.block(0, results)]
    source += [f"    def run({inner}, directions=()):", *writer.block(1, results)]
    if tangent_output is not None:
        source += ["        found = []", f"        for {each}, in directions:"]
        source += [*writer.block(2, results), f"            found.append({results[-1]})"]
        results[-1] = "found"
    source += [f"        return [{', '.join(results)}]", "    return run"]
    exec(compile("\n".join(source), "<bayes_mgarch program>", "exec"), writer.scope)
    return writer.scope["bind"]
