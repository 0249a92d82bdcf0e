"""Expressions in single numbers, in which equal work appears once. Truth values are 0.0 and 1.0."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
from scipy import special

BEFORE_LOOP, IN_LOOP, AFTER_LOOP = range(3)
"""Stages, by when a value can first be worked out."""

type Number = Scalar | float


@dataclass(frozen=True, eq=False, repr=False)
class Scalar:
    """One of PyTensor's scalar operations on its arguments, or with none, a named input."""

    table: dict[Any, "Scalar"]
    name: str
    stage: int
    op: Any = None
    arguments: tuple[Number, ...] = ()

    def __str__(self) -> str:
        return self.name

    def __add__(self, other: Number) -> Number:
        return apply(ps.add, self, other)

    def __mul__(self, other: Number) -> Number:
        return apply(ps.mul, self, other)

    __radd__, __rmul__ = __add__, __mul__


class Table(dict[Any, Scalar]):
    """Every expression so far. Each comes after its arguments."""

    def inputs(self, prefix: str, count: int, stage: int) -> list[Scalar]:
        """`count` named inputs, which are known from this `stage` on."""
        names = [f"{prefix}{i}" for i in range(count)]
        return [self.setdefault(name, Scalar(self, name, stage)) for name in names]

    def needed_for(self, results: Iterable[Number]) -> list[Scalar]:
        """These results and all that they are made from, in order."""
        needed = set(results)
        for scalar in reversed(self.values()):
            if scalar in needed:
                needed.update(scalar.arguments)
        return [scalar for scalar in self.values() if scalar in needed]


@cache
def on_arrays(op: Any) -> Callable[..., Any]:
    """The function of NumPy or SciPy that PyTensor names for this operation."""
    if getattr(op, "nfunc_spec", None) is None:
        return np.vectorize(op.impl, otypes=[float])
    module, _, name = op.nfunc_spec[0].rpartition(".")
    function = getattr(special if module else np, name)
    return (lambda *x: 1.0 * function(*x)) if gives_truth(op) else function


def gives_truth(op: Any) -> bool:
    """Whether the operation is a comparison, or a test such as isnan."""
    return isinstance(op, ps.LogicalComparison | ps.FixedLogicalComparison)


def _simpler(op: Any, *arguments: Number) -> Number | None:
    """An expression of the same value that takes less work, if there is one."""
    match op, *arguments:
        case (ps.Mul(), 0, _) | (ps.Mul(), _, 0):
            return 0.0
        case (ps.Add(), 0, x) | (ps.Mul(), 1, x) | (ps.Add() | ps.Sub(), x, 0):
            return x
        case (ps.Mul() | ps.TrueDiv() | ps.Pow(), x, 1) | (ps.Second(), _, x) | (ps.Identity(), x):
            return x
        case (ps.Pow(), x, 2) | (ps.Sqr(), x):
            return x * x
        case (ps.Pow(), x, 0.5):
            return apply(ps.sqrt, x)
        case (ps.Neg(), x):
            return -1.0 * x
        case (ps.Clip(), x, lower, upper):
            return apply(ps.minimum, apply(ps.maximum, x, lower), upper)
        case (ps.PolyGamma(), 0, x):
            return apply(ps.psi, x)
        case (ps.TriGamma(), x):
            return apply(ps.polygamma, 1.0, x)
        case (ps.NEQ(), Scalar() as x, 0) if gives_truth(x.op):
            return x
        case (ps.Switch(), float(condition), x, y):
            return x if condition else y
    return None


def apply(op: Any, *given: Any) -> Number:
    """The operation on numbers or expressions: a number if all are known, else an expression."""
    arguments = tuple(x if isinstance(x, Scalar) else float(x) for x in given)
    if (simpler := _simpler(op, *arguments)) is not None:
        return simpler
    unknown = [x for x in arguments if isinstance(x, Scalar)]
    if not unknown:
        with np.errstate(all="ignore"):
            return float(on_arrays(op)(*arguments))
    table = unknown[0].table
    key = (type(op), frozenset(arguments) if isinstance(op, ps.Add | ps.Mul) else arguments)
    if key not in table:
        table[key] = Scalar(table, f"v{len(table)}", max(x.stage for x in unknown), op, arguments)
    return table[key]


class Evaluator:
    """Works out results with NumPy, from an array for each input."""

    def __init__(self, table: Table, inputs: list[Scalar], results: list[Number]) -> None:
        self.inputs, self.results = inputs, results
        self.work = [scalar for scalar in table.needed_for(results) if scalar.op]
        last_reader = {x: scalar for scalar in self.work for x in scalar.arguments}
        # Each array is as large as a simulation, so it is let go as soon as it is spent.
        self.spent: dict[Scalar, list[Number]] = {scalar: [] for scalar in self.work}
        for x in last_reader.keys() - set(results):
            self.spent[last_reader[x]].append(x)

    def __call__(self, arrays: list[np.ndarray]) -> list[Any]:
        values: dict[Any, Any] = dict(zip(self.inputs, arrays, strict=True))
        for scalar in self.work:
            values[scalar] = on_arrays(scalar.op)(*(values.get(x, x) for x in scalar.arguments))
            for x in self.spent[scalar]:
                values.pop(x, None)
        return [values.get(x, x) for x in self.results]
