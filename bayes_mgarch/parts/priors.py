"""Priors as printable data."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_MATRIX_FAMILIES = {"LKJ": {"eta"}, "Wishart": {"nu", "V"}, "WishartT": {"nu", "V", "df"}}
_POSITIVE = {"ChiSquared", "Exponential", "Gamma", "InverseGamma", "LogNormal", "Wald", "Weibull"}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _shown(value: Any) -> str:
    distinct = np.unique(value)
    if distinct.size == 1:
        return f"{distinct[0]:.4g}"
    array = np.asarray(value)
    if array.ndim == 2 and len(array) == len(array.T):
        own, across = np.unique(array.diagonal()), np.unique(array[~np.eye(len(array), dtype=bool)])
        if own.size == across.size == 1:
            return f"{own[0]:.4g} on the diagonal and {across[0]:.4g} off it"
    return " ".join(np.array2string(np.asarray(value), precision=4, separator=", ").split())


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution by its name in PyMC, with its arguments: `Prior("Gamma", alpha=2, beta=0.1)`.

    It is in the data's units, applies to each entry of a parameter (arguments broadcast), and is
    cut off at the parameter's constraints. Correlation matrices take `Prior("LKJ", eta=...)`, and
    positive semidefinite ones `Prior("Wishart", nu=..., V=...)` with V a number or a matrix.
    `Prior("Flat")` is uniform.
    """

    family: str
    _arguments: tuple[tuple[str, Any], ...]
    # As they were passed: labels on them are matched to a model's when it is built.
    _given: dict[str, Any] = field(compare=False)
    # Defaults alone have these: the prior of the terms across series, if they have another; and a
    # parameter that is added to this one, the prior being of their sum.
    _across: "Prior | None" = None
    _plus: str | None = None

    def __init__(self, family: str, **arguments: Any) -> None:
        try:
            numbers = {name: np.asarray(value, float) for name, value in arguments.items()}
        except (TypeError, ValueError):
            raise ValueError(
                f"The arguments of the prior {family} must be numbers. For hyperpriors, use "
                "Model.log_likelihood inside a PyMC model of your own."
            ) from None
        frozen = tuple((name, _frozen(value.tolist())) for name, value in numbers.items())
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "_arguments", frozen)
        object.__setattr__(self, "_given", {name: copy(x) for name, x in arguments.items()})

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={_shown(value)}" for name, value in self._arguments)
        text = f"{self.family}({listed})"
        if self._across:
            text += f"; across series, {self._across}"
        return f"added to {self._plus}: {text}" if self._plus else text

    def _with(self, across: "Prior | None" = None, plus: str | None = None) -> "Prior":
        extended = copy(self)
        object.__setattr__(extended, "_across", across)
        object.__setattr__(extended, "_plus", plus)
        return extended

    @property
    def arguments(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in self._arguments}

    @property
    def is_flat(self) -> bool:
        return self.family == "Flat"

    @property
    def is_for_matrices(self) -> bool:
        return self.family in _MATRIX_FAMILIES

    def bounds(self) -> tuple[Any, Any]:
        """Where the density is positive, as far as the family and its arguments tell."""
        positive = self.family in _POSITIVE or self.family.startswith("Half")
        unit = self.family in ("Beta", "Kumaraswamy")
        lower, upper = (0.0 if positive or unit else -np.inf), (1.0 if unit else np.inf)
        return self.arguments.get("lower", lower), self.arguments.get("upper", upper)

    def distribution(self, **arguments: Any) -> Any:
        """The unnamed PyMC variable, with these arguments if any are given."""
        import pymc as pm

        arguments = arguments or self.arguments
        if self.family == "BetaScaled":
            lower, upper = arguments.pop("lower"), arguments.pop("upper")
            return lower + (upper - lower) * pm.Beta.dist(**arguments)
        return getattr(pm, self.family).dist(**arguments)

    def check(self) -> None:
        """Refuse a family that does not exist, and arguments that it does not take."""
        if self.is_for_matrices:
            names = _MATRIX_FAMILIES[self.family]
            sizes = (np.linalg.eigvalsh(v) if v.ndim == 2 else v for v in self.arguments.values())
            if set(self.arguments) != names or not all((size > 0).all() for size in sizes):
                raise ValueError(f"The prior {self.family} takes positive {sorted(names)}: {self}")
            return
        import pymc as pm

        family = getattr(pm, str(self.family).removesuffix("Scaled"), None)
        if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
            raise ValueError(
                f"There is no prior {self.family!r}. Name a continuous distribution of PyMC, such "
                "as Normal, HalfNormal, Gamma, Beta or Uniform; or LKJ, Wishart or Flat."
            )
        try:
            pm.logp(self.distribution(), 0.5).eval(mode="FAST_COMPILE")
        except (KeyError, TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"The prior {self} has wrong arguments: {reason}") from None


FLAT = Prior("Flat")
