"""Record a user's NumPy function once, so that it can be run on arrays and on PyTensor tensors.

The record is a plain value. It tells one density from another in caches and checkpoints, and a
later edit of the function, or of a global value that it reads, cannot change a fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from bayes_mgarch.parts.base import Array, namespace, raised

type Operation = tuple[str, tuple[int | str, ...]]
"""A function's name and its arguments. An int is the position of a value among the inputs and the
earlier results. A constant is kept as text, since the float 2.0 would equal the position 2."""

_OF_SCIPY = ["gammaln", "gamma", "erf", "erfc"]
_OF_NUMPY = ["exp", "expm1", "log", "log1p", "sqrt", "square", "sign", "sinh", "cosh", "tanh"]
_OF_NUMPY += ["arcsinh", "arctan", "maximum", "minimum", "logaddexp", "where"]
# NumPy's names for Python's operators, and PyTensor's.
_OPERATORS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "true_div",
    "power": "pow",
    "negative": "neg",
    "absolute": "abs",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
}
_BRANCHING = {"absolute", "sign", "maximum", "minimum", "where"}
_BRANCHING |= {"less", "less_equal", "greater", "greater_equal"}
ALLOWED = (
    f"It may use arithmetic, abs, <, <=, > and >=; NumPy's {', '.join(_OF_NUMPY)}; and "
    f"scipy.special's {', '.join(_OF_SCIPY)}."
)


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array, and appends each operation on it to a list that all symbols share."""

    def __init__(self, operations: list[Operation], inputs: int, position: int) -> None:
        self.operations, self.inputs, self.position = operations, inputs, position

    def _record(self, name: str, arguments: Sequence[Any], options: dict[str, Any]) -> "_Symbol":
        if name not in (*_OPERATORS, *_OF_NUMPY, *_OF_SCIPY) or options:
            raise TypeError(f"{name} is not supported{' with options' if options else ''}")
        if not all(isinstance(x, _Symbol | Real) or np.ndim(x) == 0 for x in arguments):
            raise TypeError("a constant must be a single number")
        plain = tuple(x.position if isinstance(x, _Symbol) else str(float(x)) for x in arguments)
        self.operations.append((name, plain))
        return _Symbol(self.operations, self.inputs, self.inputs + len(self.operations) - 1)

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if options.get("out") and options["out"][0] is arguments[0]:
            del options["out"]  # `x += y` binds x to a new symbol
        return self._record(ufunc.__name__ if method == "__call__" else method, arguments, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self._record(function.__name__, arguments, options)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("z and the parameters cannot go to if, max, math or scipy.stats")

    __bool__ = __float__ = __array__ = _refuse


def _on_arrays(name: str, *arguments: Array) -> np.ndarray:
    return np.asarray(getattr(special if name in _OF_SCIPY else np, name)(*arguments), float)


def _on_tensors(name: str, *arguments: Array) -> Array:
    pt, first, last = namespace(*arguments), arguments[0], arguments[-1]
    if name == "logaddexp":
        larger = pt.maximum(first, last)
        return larger + pt.log(pt.exp(first - larger) + pt.exp(last - larger))
    if name == "power" and not (isinstance(last, float) and last.is_integer()):
        # This form has finite derivatives at 0, and in a branch of `where` that is not taken.
        return pt.switch(first < 0, np.nan, raised(pt.abs(first), last))
    return getattr(pt, _OPERATORS.get(name, name))(*arguments).astype("float64")


@dataclass(frozen=True)
class Formula:
    """An elementwise function of some inputs. A comparison in it gives 0.0 or 1.0."""

    operations: tuple[Operation, ...]
    result: int

    @classmethod
    def of(cls, function: Callable[..., Any], inputs: int) -> "Formula":
        """Record a function of this many arrays. One that cannot be recorded raises an error."""
        operations: list[Operation] = []
        result = function(*(_Symbol(operations, inputs, i) for i in range(inputs)))
        if not isinstance(result, _Symbol):
            raise TypeError(f"it returns {result!r}, which does not depend on z")
        return cls(tuple(operations), result.position)

    @property
    def has_branches(self) -> bool:
        """Whether it is pieced together from several functions, which may meet in a kink."""
        return any(name in _BRANCHING for name, _ in self.operations)

    def reads(self, position: int) -> bool:
        """Whether any operation takes the input at this position."""
        arguments = (x for _, each in self.operations for x in each)
        return any(isinstance(x, int) and x == position for x in arguments)

    def __call__(self, *inputs: Array) -> Array:
        apply, values = _on_arrays if namespace(*inputs) is np else _on_tensors, list(inputs)
        for name, arguments in self.operations:
            given = (values[x] if isinstance(x, int) else np.float64(x) for x in arguments)
            values.append(apply(name, *given))
        return values[self.result]
