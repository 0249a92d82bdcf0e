"""`CustomInnovation`, the class that users subclass to write a density of their own."""

from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.custom.formula import ALLOWED, Formula
from bayes_mgarch.parts.custom.param import Param, description_of, params_of
from bayes_mgarch.parts.custom.quadrature import FAR, Quadrature, log_power
from bayes_mgarch.parts.innovations import Innovation, Standardised
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.support.errors import Mistake

# The key under which `mirrored` puts -1 among the parameters. No `Param` can have this name.
_SIGN = "sign of z"
# How far the integral, the mean and the variance may be from 1, 0 and 1. It lets a constant be
# typed to six digits.
_TOLERANCE = 1e-5
# A new density is also checked with each parameter moved this share of the way to each bound, or
# by this much if that is less. It is no round number, as a mistake may vanish at one.
_PROBE = 0.37
# A tail is light if its log density falls by at least this much for each unit of z, far out.
_LEAST_EXPONENTIAL_RATE = 1e-3


@dataclass(frozen=True)
class _Density:
    """A user's log density as it was when a model was made: a formula of z and the parameters."""

    name: str
    formula: Formula
    params: tuple[tuple[str, Param], ...]

    def __call__(self, z: np.ndarray, sign: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return self.formula(sign * z, *values)

    @property
    def starts(self) -> Values:
        return {name: np.float64(param.start) for name, param in self.params}


# A forecast asks many times about the same draws, and about their mirror image.
@lru_cache(maxsize=8)
def _checked_quadrature(density: _Density, values: bytes) -> Quadrature:
    """The integrals for rows that each hold the sign of z and the parameters. A density that is not
    standardised in any row is refused."""
    found = Quadrature(density, np.frombuffer(values).reshape(-1, 1 + len(density.params)))
    moments = np.column_stack([found.moment(order) for order in range(3)])
    for row in np.flatnonzero(~(np.abs(moments - [1, 0, 1]) <= _TOLERANCE).all(axis=1)):
        (total, first, second), (sign, *own) = moments[row].tolist(), found.values[row]
        mean, square = (x / total if total else np.nan for x in (first, second))
        at = ", ".join(f"{name}={x:g}" for name, x in zip(density.starts, own, strict=True))
        raise Mistake(
            f"{density.name} is not a standardised density{f' at {at}' if at else ''}: it "
            f"integrates to {total:.6g}, with mean {round(sign * mean, 6) + 0:.6g} and variance "
            f"{square - mean * mean:.6g}. These must be 1, 0 and 1 at all values within each "
            "Param's bounds. Keep every constant, and if x has the density f with mean m and "
            "standard deviation s, return log(s) + log f(m + s z)."
        )
    return found


@dataclass(frozen=True)
class CustomInnovation(Innovation):
    """An innovation of your own, for one series: write `log_density`, and declare any `Param`.

    The density must have mean 0 and variance 1. Its distribution function, quantiles, shortfall,
    moments and random draws are found by numerical integration. It can be a margin of a `Copula`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> import numpy as np
    >>> class Laplace(bm.CustomInnovation):
    ...     def log_density(self, p, z):
    ...         return -np.sqrt(2) * abs(z) - np.log(2) / 2
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, dist=Laplace()).priors.index)
    ['mu', 'omega', 'alpha', 'beta']
    """

    max_series = 1

    _recorded: _Density | None = field(default=None, init=False, repr=False)

    def log_density(self, p: Values, z: Array) -> Array:
        """The logarithm of the density, with all its constants.

        Write it with arithmetic and the elementwise functions of NumPy, with `np.where` for `if`.

        Parameters
        ----------
        p : dict of arrays
            Each `Param` by name.
        z : array
            Standardised residuals.

        Returns
        -------
        array
        """
        raise Mistake(f"{type(self).__name__} needs the method log_density(self, p, z).")

    def _record(self) -> _Density:
        """The density as it is written at this moment."""
        name, params = type(self).__name__, params_of(self, CustomInnovation)

        def of_inputs(z: Array, *values: Array) -> Array:
            return self.log_density(dict(zip(params, values, strict=True)), z)

        try:
            formula = Formula.of(of_inputs, 1 + len(params))
        except KeyError as error:
            raise Mistake(f"{name}.log_density reads {error}. Declare it as a Param.") from error
        except (TypeError, AttributeError) as error:
            raise Mistake(f"{name}.log_density cannot be used: {error}. {ALLOWED}") from error
        for position, (key, param) in enumerate(params.items(), start=1):
            if param.dims or param.unit or param.matrix:
                raise Mistake(f"{name}.{key} is a pure number. Leave out dims=, unit= and matrix=.")
            if not formula.reads(position):
                raise Mistake(f"{name} declares {key}, but log_density does not use it. Remove it.")
        return _Density(name, formula, tuple(params.items()))

    @property
    def _density(self) -> _Density:
        return self._recorded or self._record()

    def _for_model(self) -> "CustomInnovation":
        """A copy that holds the density, which is checked at its start and around it."""
        if self._recorded:
            return self
        recorded, density = copy(self), self._record()
        object.__setattr__(recorded, "_recorded", density)
        recorded._quadrature(density.starts)
        for name, param in density.params:
            moves = np.clip(np.array([param.lower, param.upper]) - param.start, -1, 1)
            recorded._quadrature(density.starts | {name: param.start + _PROBE * moves})
        return recorded

    def _quadrature(self, p: Values) -> tuple[Quadrature, np.ndarray]:
        """The integrals under these parameters, and its row numbers in the parameters' shape."""
        density = self._density
        columns = np.broadcast_arrays(p.get(_SIGN, 1.0), *(p[name] for name in density.starts))
        found = _checked_quadrature(density, np.stack(columns, axis=-1, dtype=float).tobytes())
        return found, found.rows.reshape(columns[0].shape)

    @property
    def has_light_tails(self) -> bool:  # type: ignore[override]
        """Whether both tails are exponential or thinner, at the starting values."""
        density, far = self._density, np.sinh(FAR)
        with np.errstate(all="ignore"):
            logs = density.formula(np.array([-far, far]), *density.starts.values())
        return not (logs > -_LEAST_EXPONENTIAL_RATE * far).any()

    @property
    def may_have_kinks(self) -> bool:  # type: ignore[override]
        return self._density.formula.has_branches

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        return [
            Parameter(name, (), Interval(x.lower, x.upper), x.prior or x._default_prior(), x.start)
            for name, x in self._density.params
        ]

    def log_likelihood(self, p: Values, rows: Standardised) -> Array:
        density = self._density
        return density.formula(rows.z, *(p[name] for name in density.starts)) - 0.5 * rows.logdet

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        quadrature, row = self._quadrature(p)
        return quadrature.draw(np.broadcast_to(row, shape), rng)

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        quadrature, row = self._quadrature(p)
        return quadrature.partial_moment(row, order, x)

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        quadrature, row = self._quadrature(p)
        return quadrature.quantile(row, level)

    def even_moment(self, p: Values, order: int) -> Array:
        quadrature, row = self._quadrature(p)
        return quadrature.moment(order)[row]

    def lower_moment(self, p: Values, order: Array) -> Array:
        quadrature, row = self._quadrature(p)
        return quadrature.half_mean(row, -1, log_power, order)

    def log_upper_exponential(self, p: Values, c: np.ndarray) -> np.ndarray:
        quadrature, row = self._quadrature(p)
        return np.log(quadrature.half_mean(row, 1, np.multiply, c))

    def downside(self, p: Values) -> Array:
        return self.partial_moment(p, 2, 0.0)

    def mirrored(self, p: Values) -> Values:
        return p | {_SIGN: -p.get(_SIGN, 1.0)}

    def equations(self) -> list[str]:
        arguments = ", ".join([*self._density.starts, "mean 0", "variance h[t]"])
        return [f"e[t] ~ {type(self).__name__}({arguments})"]

    def to_dict(self) -> dict[str, Any]:
        return description_of(self)
