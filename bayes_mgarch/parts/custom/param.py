"""How a user declares a parameter."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.parameters import (
    POSITIVE,
    Correlation,
    Guess,
    Interval,
    Parameter,
    Semidefinite,
    whole_matrix,
)
from bayes_mgarch.parts.priors import Prior, as_prior
from bayes_mgarch.support.errors import Mistake

_SQUARE = [("source", "series"), ("series", "source")]
_DIMS = [(), ("series",), *_SQUARE, ("regressor",), ("series", "regressor")]
# The library's margins have an axis of lags on these. Mixed margins share arrays by name.
_BY_LAG = ("alpha", "beta", "gamma")


def _frozen(value: Any) -> Any:
    """The value with its lists turned into tuples, so that it can be hashed."""
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True, kw_only=True)
class Param:
    """A parameter of a `Custom` volatility or a `CustomInnovation`.

    Bounds, start and prior are for data of unit variance.

    Parameters
    ----------
    lower, upper : float, optional
        Bounds on each entry.
    unit : float or tuple of float, default 0
        The power of the data's unit in which it is measured: 2 for a variance, 0 for a weight.
        With two axes, give one power for each, such as `(-1, 1)` for A and B of a BEKK.
    start : float or array, optional
        Where searches begin. For a square matrix a number stands on the diagonal, and for a
        `matrix=` it multiplies the sample's. The default is the middle of the bounds, 0.1 inside
        a single bound, or 0.
    prior : Prior or a distribution of PyMC or PreliZ, optional
        The default is uniform between two bounds, log-normal for a positive parameter with a unit,
        and otherwise a normal about the bound or 0, cut off at the bound.
    dims : tuple of str, default ()
        `("regressor",)` for one entry for each column of `variance_exog`. A step of several series
        may also have `("series",)`, `("source", "series")`, `("series", "source")` and
        `("series", "regressor")`.
    matrix : {"covariance", "correlation"}, optional
        A positive definite matrix over the series. It takes `start` and `prior` alone.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.Param(lower=0, upper=1).start
    0.5
    >>> A = bm.Param(dims=("source", "series"), unit=(-1, 1), start=0.3)
    """

    lower: float = -np.inf
    upper: float = np.inf
    unit: Any = 0
    start: Any = None
    prior: Any = None
    dims: tuple[str, ...] = ()
    matrix: str | None = None

    def __post_init__(self) -> None:
        self._set("dims", (self.dims,) if isinstance(self.dims, str) else _frozen(self.dims))
        self._set("unit", _frozen(self.unit))
        self._set("lower", -np.inf if self.lower is None else self.lower)
        self._set("upper", np.inf if self.upper is None else self.upper)
        self._check_form()
        if self.prior is not None:
            self._take_prior()
        if not self.lower < self.upper:
            raise ValueError(
                f"Param: lower must be below upper, and the prior must reach between them. They "
                f"leave {self.lower:g} to {self.upper:g}. To hold a value, use Model(fixed=)."
            )
        self._take_start()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_form(self) -> None:
        """Refuse `dims`, `unit` or `matrix` if they are invalid, alone or together."""
        if self.dims not in _DIMS:
            raise ValueError(f"Param: dims must be one of {_DIMS}, not {self.dims!r}.")
        powers = self.unit if self.dims in _SQUARE and isinstance(self.unit, tuple) else [self.unit]
        are_numbers = all(isinstance(x, Real) for x in (self.lower, self.upper, *powers))
        if len(powers) > 2 or not are_numbers:
            raise ValueError(
                "Param: lower, upper and unit must be numbers. A square matrix may have a unit for "
                f"each axis. Got {self.lower!r}, {self.upper!r} and {self.unit!r}."
            )
        if self.matrix not in (None, "covariance", "correlation"):
            raise ValueError(
                f'Param: matrix must be "covariance" or "correlation", not {self.matrix!r}.'
            )
        if self.matrix and (self.dims or self.unit or np.isfinite([self.lower, self.upper]).any()):
            raise ValueError(f"Param: a {self.matrix} matrix takes start= and prior= alone.")

    def _take_prior(self) -> None:
        """Check the prior, and narrow the bounds to its support."""
        prior = as_prior(self.prior, "Param: the prior")
        if not prior.is_flat:
            prior.check()
        family = {"covariance": "Wishart", "correlation": "LKJ"}.get(str(self.matrix))
        if not prior.is_flat and family != (prior.family if prior.is_for_matrices else None):
            raise ValueError(f"Param: the prior must be {family or 'for single entries'}: {prior}")
        lower, upper = prior.bounds()
        self._set("prior", prior)
        self._set("lower", max(self.lower, float(np.min(lower))))
        self._set("upper", min(self.upper, float(np.max(upper))))

    def _take_start(self) -> None:
        """Fill in the default start, or check the given one against the bounds."""
        if self.start is None:
            self._set("start", self._default_start())
        try:
            start = np.asarray(self.start, dtype=float)
        except (TypeError, ValueError):
            start = np.array(np.nan)
        lower, upper = (0, np.inf) if self.matrix else (self.lower, self.upper)
        is_inside = np.isfinite(start) & (start >= lower) & (start <= upper)
        if start.ndim not in (0, len(self.dims)) or not is_inside.all():
            raise ValueError(
                f"Param: start must be a number from {lower:g} to {upper:g}, or an array of them "
                f"with the parameter's dims, not {self.start!r}."
            )
        self._set("start", _frozen(start.tolist()))

    def _default_start(self) -> float:
        if self.matrix:
            return 0.1 if self.matrix == "covariance" else 1.0
        if np.isfinite(self.upper - self.lower):
            return (self.lower + self.upper) / 2
        if np.isfinite(self.lower):
            return self.lower + 0.1
        return self.upper - 0.1 if np.isfinite(self.upper) else 0.0

    def _shape(self, k: int, regressors: int) -> tuple[int, ...]:
        """The shape in which the user's step receives the parameter."""
        if self.matrix:
            return k, k
        return tuple(regressors if dim == "regressor" else k for dim in self.dims)

    def _standard_start(self, k: int, regressors: int) -> np.ndarray:
        """The starting value for uncorrelated series of unit variance."""
        if self.matrix == "correlation":
            return np.eye(k)
        if self.matrix or (self.dims in _SQUARE and not np.ndim(self.start)):
            return np.where(np.eye(k), self.start, np.clip(0.0, self.lower, self.upper))
        return np.broadcast_to(self.start, self._shape(k, regressors))

    @property
    def _is_level(self) -> bool:
        """Whether the parameter is positive and has a unit, like the intercept of a variance."""
        is_positive = self.lower == 0 and self.upper == np.inf
        return is_positive and self.dims in [(), ("series",)] and self.unit > 0

    def _under(self, guess: Guess, start: np.ndarray) -> np.ndarray:
        """The start, adapted to a search that tries a faster or slower recursion than usual.

        A weight between 0 and 1 is taken for that of the lagged variance if it starts above a half,
        and otherwise for that of the shock. Its odds are multiplied by the same factor as the
        guess's weight. An intercept changes so as to keep the long-run variance.
        """
        usual = replace(guess, reaction=Guess.reaction, memory=Guess.memory)
        if self._is_level:
            return start * (guess.rest / usual.rest)
        if (self.lower, self.upper) != (0, 1):
            return start
        slower = (1 - usual.memory) / (1 - guess.memory)
        factor = np.where(start > 0.5, slower, guess.reaction / usual.reaction)
        return factor * start / (1 + (factor - 1) * start)

    def _default_prior(self) -> Prior:
        """The prior of a `Param` that was given none, as the class's docstring describes."""
        if np.isfinite(self.upper - self.lower):
            return Prior("Uniform", lower=self.lower, upper=self.upper)
        if self._is_level:
            return default_priors.INTERCEPT
        centre = next((x for x in (self.lower, self.upper) if np.isfinite(x)), 0.0)
        # A start far out says that the parameter is on a larger scale than 1.
        distance = np.abs(np.add(self.start, -centre)).max()
        return Prior("Normal", mu=centre, sigma=max(1, 2 * distance))

    def _matrix(self, name: str) -> Parameter:
        """The declaration of a covariance or correlation matrix."""
        dims = ("series", "other")
        if self.matrix == "correlation":
            prior = self.prior or Prior("LKJ", eta=1)
            return Parameter(name, dims, Correlation(), prior, lambda g: g.correlation)
        support, prior = Semidefinite(whole_matrix), self.prior or default_priors.INTERCEPT
        return Parameter(name, dims, support, prior, lambda g: self.start * g.covariance, (1, 1))

    def _declared(self, name: str, several: bool) -> Parameter:
        """The library's own kind of declaration. Unless the step is for `several` series, the
        parameter gains an axis of series.
        """
        if self.matrix:
            return self._matrix(name)
        own = self.dims if several else ("series", *self.dims)
        own = ("lag", *own) if own == ("series",) and name in _BY_LAG and not several else own
        dims = tuple("variance_regressor" if dim == "regressor" else dim for dim in own)
        powers = {"series": self.unit, "variance_regressor": -1}
        units = self.unit if isinstance(self.unit, tuple) else tuple(powers.get(x, 0) for x in dims)
        if self.unit and "series" not in dims:
            raise ValueError(
                f"{name} has a unit, but each of several series has its own. Give it "
                'dims=("series",), or make it a matrix="covariance".'
            )

        def start(guess: Guess) -> np.ndarray:
            sd, of_regressors = np.sqrt(guess.variance), guess.variance_regressor_scales
            axes = {"lag": np.ones(1), "variance_regressor": of_regressors}
            value = self._under(guess, self._standard_start(len(sd), len(of_regressors)))
            for scale, power in zip(np.ix_(*(axes.get(x, sd) for x in dims)), units, strict=True):
                value = value * scale**power
            return value

        support = POSITIVE if self._is_level else Interval(self.lower, self.upper)
        prior = self.prior or self._default_prior()
        return Parameter(name, dims, support, prior, start, units, lags=int("lag" in dims))


def params_of(part: Part, base: type[Part]) -> dict[str, Param]:
    """The `Param` attributes of a user's part and of its classes, by name. None may hide an
    attribute of `base`, the library's class that the user subclassed."""
    attributes: dict[str, Any] = {}
    for owner in (*reversed(type(part).__mro__), part):
        attributes |= vars(owner)
    params = {name: x for name, x in attributes.items() if isinstance(x, Param)}
    if taken := [name for name in params if hasattr(base, name)]:
        raise Mistake(
            f"{type(part).__name__}: {base.__name__} uses the name {taken[0]}. Choose another."
        )
    return params


def description_of(part: Part) -> dict[str, Any]:
    """What a file holds of a user's part: its class's name and its plain options, and no code."""
    options = {x.name: getattr(part, x.name) for x in part._options()}
    plain = {name: x for name, x in options.items() if isinstance(x, str | int | float | None)}
    return {"part": "Custom", "class": type(part).__name__, "options": plain}
