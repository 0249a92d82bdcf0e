"""What all parts of a model share. A part is a mean, a volatility or an innovation.

A part is an immutable value that prints, compares and serialises. Its equations are written once,
and run both on PyTensor tensors, for estimation, and on NumPy arrays, for simulation. The functions
here serve both kinds of array.
"""

from collections.abc import Callable, Sequence
from dataclasses import MISSING, Field, dataclass, fields
from numbers import Integral
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from scipy import special

type Array = Any
"""A PyTensor tensor, or a NumPy array that may have leading axes of draws."""

type Values = dict[str, Array]
"""Parameter arrays by name, called `p` throughout. They keep even their axes of length one."""

type Embedding = Callable[[Values], Values]
"""A function from the parameters of a nested model to those that make a larger model equal it."""

# The limit on any order. Each lag adds to the size of the compiled recursion.
MAX_LAGS = 50


def namespace(*arrays: Array) -> ModuleType:
    """The module, NumPy or pytensor.tensor, whose functions suit these arrays.

    The built-in parts reach PyTensor through this and through `ops` alone, so that a model is
    described, and refused, before PyTensor is imported.
    """
    if all(isinstance(x, np.ndarray | np.generic) for x in arrays):
        return np
    import pytensor.tensor as pt

    return pt


def gammaln(x: Array) -> Array:
    """The logarithm of the gamma function, for an array or a tensor."""
    xp = namespace(x)
    return special.gammaln(x) if xp is np else xp.gammaln(x)


def raised(x: Array, power: Array) -> Array:
    """x^power for x ≥ 0. Its derivatives are set to 0 at x = 0, where they may be infinite."""
    xp, is_zero = namespace(x, power), x <= 0
    return (1 - is_zero) * xp.exp(power * xp.log(x + is_zero))


def shape_of(x: Array) -> tuple[int, ...]:
    """The shape of an array, or of a tensor that is computed from tensors of known shapes."""
    if namespace(x) is np:
        return x.shape
    from bayes_mgarch.backend.internals.of_pytensor import infer_static_shape

    return infer_static_shape(x.shape)[1] if None in x.type.shape else x.type.shape


def column(x: Array, axes: int) -> Array:
    """The array with its last `axes` axes flattened into one column (..., entry, 1)."""
    leading = x.shape[: x.ndim - axes] if x.ndim > axes else ()
    return x.reshape((*leading, -1, 1))


def stacked(*blocks: Array) -> Array:
    """The blocks (..., row, column), one below another. NumPy arrays are broadcast to match."""
    xp = namespace(*blocks)
    if len(blocks) == 1:
        return blocks[0]
    if xp is np:
        one_row = np.ones(np.broadcast_shapes(*(x[..., :1, :].shape for x in blocks)))
        blocks = tuple(x * one_row for x in blocks)
    return xp.concatenate(blocks, axis=-2)


@dataclass(frozen=True, repr=False)
class Part:
    """The base class of means, volatilities and innovations."""

    _classes: ClassVar[dict[str, type["Part"]]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{__package__}."):
            Part._classes[cls.__name__] = cls
        # Set on each class, so that `dataclass` does not write its own.
        cls.__repr__ = Part.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in self._options()
            if field.default is MISSING
            or getattr(self, field.name) != field.default
            or field.name in ("arch", "garch", "ar", "ma", "margins", "form")
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _options(cls) -> list[Field[Any]]:
        """The constructor's arguments, in their order."""
        return sorted((x for x in fields(cls) if x.init), key=lambda x: x.kw_only is True)

    def equations(self) -> list[str]:
        """The part's equations as plain text."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """The part's name and options as plain data, which JSON can hold."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return value.to_dict() if isinstance(value, Part) else value

        options = {field.name: plain(getattr(self, field.name)) for field in self._options()}
        return {"part": type(self).__name__, **options}

    @staticmethod
    def from_dict(data: Any, others: Callable[[Values], Any] | None = None) -> Any:
        """The inverse of `to_dict`. It builds only the library's own parts, and passes the
        description of a user's class to the function `others`.
        """
        if isinstance(data, list):
            return tuple(Part.from_dict(item, others) for item in data)
        if not isinstance(data, dict):
            return data
        if others and data["part"] == "Custom":
            return others(data)
        options = {name: Part.from_dict(x, others) for name, x in data.items() if name != "part"}
        return Part._classes[data["part"]](**options)

    def _check_order(self, name: str, least: int = 0) -> None:
        """Refuse the option `name` unless it is a whole number of lags, `least` or more."""
        value = getattr(self, name)
        if not isinstance(value, Integral) or not least <= int(value) <= MAX_LAGS:
            raise ValueError(
                f"{type(self).__name__}: {name} must be a whole number from {least} to "
                f"{MAX_LAGS}, not {value!r}. For long memory, one GARCH lag does the work of many."
            )
        object.__setattr__(self, name, int(value))

    def _check_choice(self, name: str, choices: Sequence[Any]) -> None:
        """Refuse the option `name` unless it is one of the `choices`."""
        if getattr(self, name) not in choices:
            raise ValueError(
                f"{type(self).__name__}: {name} must be one of "
                f"{', '.join(map(repr, choices))}, not {getattr(self, name)!r}."
            )
