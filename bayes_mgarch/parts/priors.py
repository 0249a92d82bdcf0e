"""Priors as printable data."""

import inspect
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mgarch.parts import foreign_priors

_MATRIX_FAMILIES = {"LKJ": ("eta",), "Wishart": ("nu", "V"), "WishartT": ("nu", "V", "df")}
_OWN_FAMILIES = _MATRIX_FAMILIES | {"BetaScaled": ("alpha", "beta", "lower", "upper")}


def _support(family: str, arguments: dict[str, np.ndarray]) -> tuple[Any, Any]:
    """The lower and upper ends of a family's range, before any truncation."""
    match family:
        case "Beta" | "Kumaraswamy" | "LogitNormal":
            return 0.0, 1.0
        case "VonMises":
            return -np.pi, np.pi
        case "Pareto":
            return arguments["m"], np.inf
        case "Wald":
            return arguments.get("alpha", 0.0), np.inf
        case (
            "ChiSquared"
            | "Exponential"
            | "Gamma"
            | "InverseGamma"
            | "LogNormal"
            | "Rice"
            | "Weibull"
        ):
            return 0.0, np.inf
    return (0.0 if family.startswith("Half") else -np.inf), np.inf


def _frozen(value: Any) -> Any:
    """Nested lists as nested tuples, which can be hashed."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _shown(value: Any) -> str:
    """An argument as short text: one number if all of its entries are equal."""
    distinct = np.unique(value)
    if distinct.size == 1:
        return f"{distinct[0]:.4g}"
    array = np.asarray(value)
    if array.ndim == 2 and len(array) == len(array.T):
        own, across = np.unique(array.diagonal()), np.unique(array[~np.eye(len(array), dtype=bool)])
        if own.size == across.size == 1:
            return f"{own[0]:.4g} on the diagonal and {across[0]:.4g} off it"
    return " ".join(np.array2string(np.asarray(value), precision=4, separator=", ").split())


def _of_pymc(family: str) -> Any:
    """PyMC's class for the family of this name."""
    import pymc as pm

    found = getattr(pm, str(family), None)
    # These two are built from other distributions, and have no base class.
    if family in ("ChiSquared", "LogitNormal") or (
        isinstance(found, type) and issubclass(found, pm.Continuous)
    ):
        return found
    raise ValueError(
        f"There is no prior {family!r}. Name a continuous distribution of PyMC, such "
        "as Normal, HalfNormal, Gamma, Beta or Uniform; or LKJ, Wishart or Flat."
    )


def _argument_names(family: str) -> tuple[str, ...]:
    """The names of a family's arguments, in the order in which it takes them."""
    if family in _OWN_FAMILIES:
        return _OWN_FAMILIES[family]
    names = inspect.signature(_of_pymc(family).dist).parameters
    return tuple(name for name in names if name not in ("args", "kwargs"))


def _by_name(family: str, values: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """Positional and named arguments together, all by name."""
    names = _argument_names(family)
    if len(values) > len(names) or named.keys() & names[: len(values)]:
        raise ValueError(
            f"The prior {family} has too many arguments, or one twice. It takes, in this order: "
            f"{', '.join(names) or 'none'}."
        )
    return dict(zip(names, values, strict=False)) | named


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution by its name in PyMC, with its arguments.

    It is in the data's units, applies to each entry of a parameter (arguments broadcast), and is
    cut off at the parameter's constraints.

    Parameters
    ----------
    family : str
        A continuous distribution of PyMC; "Flat"; "LKJ" (`eta`) for a correlation matrix; or
        "Wishart" (`nu`, and `V` as a number or a matrix) for a positive semidefinite one.
    *values, **arguments : float or array
        As PyMC takes them, in its order or by name. `lower` and `upper` truncate any family.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.Prior("Gamma", alpha=2, beta=0.1, lower=4)
    Gamma(alpha=2, beta=0.1, lower=4)
    """

    family: str
    _arguments: tuple[tuple[str, Any], ...]
    # The arguments as they were passed. Their labels are matched to a model's when it is built.
    _given: dict[str, Any] = field(compare=False)
    # Only default priors have the next three. This is another prior for the terms across series.
    _across: "Prior | None" = None
    # The name of a second parameter, if the prior is on the sum of the two.
    _plus: str | None = None
    # The name of a lag polynomial's weights, if the prior is on the parameter over |I - Σ weights|.
    _over: str | None = None

    def __init__(self, family: str, *values: Any, **arguments: Any) -> None:
        if values:
            arguments = _by_name(family, values, arguments)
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
        if self._over:
            return f"over |I - Σ {self._over}|: {text}"
        return f"added to {self._plus}: {text}" if self._plus else text

    def _with(
        self, across: "Prior | None" = None, plus: str | None = None, over: str | None = None
    ) -> "Prior":
        """A copy with the extras that default priors may have."""
        extended = copy(self)
        object.__setattr__(extended, "_across", across)
        object.__setattr__(extended, "_plus", plus)
        object.__setattr__(extended, "_over", over)
        return extended

    @property
    def arguments(self) -> dict[str, np.ndarray]:
        """The arguments by name, as arrays."""
        return {name: np.asarray(value) for name, value in self._arguments}

    @property
    def is_flat(self) -> bool:
        """Whether it is uniform over all that the constraints allow."""
        return self.family == "Flat"

    @property
    def is_for_matrices(self) -> bool:
        """Whether it is a prior of a whole matrix, and not of each entry."""
        return self.family in _MATRIX_FAMILIES

    def bounds(self) -> tuple[Any, Any]:
        """Where the density is positive, as far as the family and its arguments tell.

        Returns
        -------
        tuple
            The lower bound and the upper bound.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> tuple(map(float, bm.Prior("Beta", alpha=2, beta=20).bounds()))
        (0.0, 1.0)
        """
        arguments = self.arguments
        lower, upper = _support(self.family, arguments)
        return (
            np.maximum(arguments.get("lower", -np.inf), lower),
            np.minimum(arguments.get("upper", np.inf), upper),
        )

    def distribution(self, **arguments: Any) -> Any:
        """The unnamed PyMC variable, not truncated, with these arguments if any are given.

        Parameters
        ----------
        **arguments
            Arguments of the family's `dist`, in place of the prior's own.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> bm.Prior("Beta", alpha=2, beta=20).distribution().ndim
        0
        """
        import pymc as pm

        arguments = arguments or self.arguments
        if self.family == "BetaScaled":
            lower, upper = arguments.pop("lower"), arguments.pop("upper")
            return lower + (upper - lower) * pm.Beta.dist(**arguments)
        cuts = {"lower", "upper"} - set(_argument_names(self.family))
        return _of_pymc(self.family).dist(**{n: x for n, x in arguments.items() if n not in cuts})

    def check(self) -> None:
        """Refuse a family that does not exist, and arguments that it does not take.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> bm.Prior("Beta", alpha=2, beta=20).check()
        """
        if self.is_for_matrices:
            names = set(_MATRIX_FAMILIES[self.family])
            sizes = (np.linalg.eigvalsh(v) if v.ndim == 2 else v for v in self.arguments.values())
            if set(self.arguments) != names or not all((size > 0).all() for size in sizes):
                raise ValueError(f"The prior {self.family} takes positive {sorted(names)}: {self}")
            return
        import pymc as pm

        _argument_names(self.family)
        try:
            pm.logp(self.distribution(), 0.5).eval(mode="FAST_COMPILE")
            if not np.less(*self.bounds()).all():
                raise ValueError("no value lies between its bounds")
        except (KeyError, TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"The prior {self} has wrong arguments: {reason}") from None


FLAT = Prior("Flat")


def as_prior(value: Any, what: str = "A prior") -> Prior:
    """A `Prior` from a `Prior`, "flat", or a distribution of PyMC or PreliZ.

    `what` names the value at the start of an error.
    """
    if isinstance(value, Prior):
        return value
    if isinstance(value, str) and value == "flat":
        return FLAT
    family, arguments = foreign_priors.read(value, what)
    return Prior(family, **arguments)
