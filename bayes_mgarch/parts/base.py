"""What every part of a model is: an immutable value that prints, compares and serialises."""

from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, fields
from numbers import Integral
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

type Array = Any
"""A PyTensor tensor, or a NumPy array that may have leading axes of draws."""

type Values = dict[str, Array]
"""Parameter arrays by name, with every axis that their declaration has."""

type Embedding = Callable[[Values], Values]
"""Turns the values of a nested model into those that give the same model in a larger one."""

MAX_LAGS = 50


def namespace(*arrays: Array) -> ModuleType:
    """NumPy or pytensor.tensor, whichever these arrays belong to."""
    if all(isinstance(x, np.ndarray | np.generic) for x in arrays):
        return np
    import pytensor.tensor as pt

    return pt


@dataclass(frozen=True, repr=False)
class Part:
    """Base of means, volatilities and innovations."""

    _classes: ClassVar[dict[str, type["Part"]]] = {}

    def __init_subclass__(cls) -> None:
        Part._classes[cls.__name__] = cls
        # Set on each class, so that `dataclass` does not write its own.
        cls.__repr__ = Part.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.default is MISSING
            or getattr(self, field.name) != field.default
            or field.name in ("arch", "garch", "ar", "ma", "margins", "form")
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def equations(self) -> list[str]:
        """The part's equations as plain text."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return value.to_dict() if isinstance(value, Part) else value

        options = {field.name: plain(getattr(self, field.name)) for field in fields(self)}
        return {"part": type(self).__name__, **options}

    @staticmethod
    def from_dict(data: Any) -> Any:
        """The inverse of `to_dict`. It builds parts and nothing else."""
        if isinstance(data, list):
            return tuple(map(Part.from_dict, data))
        if not isinstance(data, dict):
            return data
        options = {name: Part.from_dict(value) for name, value in data.items() if name != "part"}
        return Part._classes[data["part"]](**options)

    def _check_order(self, name: str, least: int = 0) -> None:
        value = getattr(self, name)
        if not isinstance(value, Integral) or not least <= int(value) <= MAX_LAGS:
            raise ValueError(
                f"{type(self).__name__}: {name} must be a whole number from {least} to "
                f"{MAX_LAGS}, not {value!r}. For long memory, one GARCH lag does the work of many."
            )
        object.__setattr__(self, name, int(value))

    def _check_choice(self, name: str, choices: Sequence[Any]) -> None:
        if getattr(self, name) not in choices:
            raise ValueError(
                f"{type(self).__name__}: {name} must be one of "
                f"{', '.join(map(repr, choices))}, not {getattr(self, name)!r}."
            )
