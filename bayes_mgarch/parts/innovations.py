"""The distribution of the innovation z_t. The residual always has mean 0 and covariance H_t.

`log_density` builds a PyTensor graph. The other methods use NumPy, and take parameter values `p`
that the caller has shaped to broadcast against the other arguments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any, ClassVar, NoReturn

import numpy as np
from scipy import special

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.base import Array, Part, Values, gammaln, namespace
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support.errors import Mistake, UndefinedError
from bayes_mgarch.support.wording import listed

# The methods that follow from the density: those that every model needs, and those that some do.
_ALWAYS_NEEDED = ("draw", "partial_moment", "quantile")
_SOMETIMES_NEEDED = (
    "from_uniforms",
    "even_moment",
    "lower_moment",
    "log_upper_exponential",
    "downside",
)


@dataclass(frozen=True)
class Standardised:
    """What a density needs to know of each observation of k series.

    `logdet` is ln|H_t| and `quad` is e_t′ H_t⁻¹ e_t. For one series, `z` is e_t / √h_t.
    """

    k: int
    logdet: Array
    quad: Array
    z: Array


def _of_another_density(cls: type, methods: tuple[str, ...]) -> list[str]:
    """Which of these methods a class inherits from a built-in whose density it has replaced."""

    def author(name: str) -> type:
        return next(base for base in cls.__mro__ if name in vars(base))

    def is_built_in(base: type) -> bool:
        # The classes in `parts.custom` and `Innovation` itself have no density of their own.
        return base.__module__.rpartition(".")[0] == __package__ and base is not Innovation

    if is_built_in(author("log_density")):
        return []
    return [name for name in methods if is_built_in(author(name))]


def _must_override(dist: "Innovation", methods: list[str]) -> str:
    return (
        f"{type(dist).__name__} overrides log_density but not {listed(methods)}, so its results "
        "would be those of its parent's distribution. Subclass bm.CustomInnovation, which derives "
        "everything from log_density(self, p, z), or override each of these methods too."
    )


def _refusal(name: str) -> Callable[..., NoReturn]:
    """A method to put in the place of an inherited one that belongs to another density."""

    def refuse(self: "Innovation", *_: Any) -> NoReturn:
        raise UndefinedError(_must_override(self, [name]))

    return refuse


@dataclass(frozen=True)
class Innovation(Part):
    """The base class of distributions. Its parameters are shared by all series."""

    # Whether E exp(c |z|) is finite.
    has_light_tails: ClassVar[bool] = False
    # Whether the slope of the log density may jump, so that its Hessian cannot be relied on.
    may_have_kinks: ClassVar[bool] = False
    max_series: ClassVar[float] = np.inf

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in _of_another_density(cls, _SOMETIMES_NEEDED):
            setattr(cls, name, _refusal(name))

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        return []

    def log_density(self, p: Values, rows: Standardised) -> Array:
        """The log likelihood of each observation."""
        raise NotImplementedError

    def log_likelihood(self, p: Values, rows: Standardised) -> Array:
        """What the library calls for `log_density`, which in a `CustomInnovation` takes z alone."""
        return self.log_density(p, rows)

    def _for_model(self) -> "Innovation":
        """The innovation as a model keeps it. One that a user wrote is checked first."""
        if inherited := _of_another_density(type(self), _ALWAYS_NEEDED):
            raise Mistake(_must_override(self, inherited))
        return self

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Uncorrelated draws of unit variance, shaped (..., series, path)."""
        raise NotImplementedError

    def from_uniforms(self, p: Values, u: np.ndarray) -> np.ndarray:
        """Draws that are made from uniforms (series + 1, path). This is slower than `draw`, but the
        draws change smoothly with the parameters.
        """
        return self.quantile(p, u[:-1])

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        """E[z^order 1(z < x)] for one standardised series, of order 0, 1 or 2."""
        raise NotImplementedError

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        """The value that one standardised series falls below with probability `level`."""
        raise NotImplementedError

    def even_moment(self, p: Values, order: int) -> Array:
        """E z^order for an even order, which is inf where it does not exist."""
        raise NotImplementedError

    def lower_moment(self, p: Values, order: Array) -> Array:
        """E[|z|^order 1(z < 0)], for any positive order; inf where it does not exist."""
        raise NotImplementedError

    def log_upper_exponential(self, p: Values, c: np.ndarray) -> np.ndarray:
        """ln E[exp(c z) 1(z > 0)]. Only a distribution with light tails has this method."""
        raise NotImplementedError

    def downside(self, p: Values) -> Array:
        """E min(z, 0)², which is a half for a symmetric distribution."""
        return 0.5

    def mirrored(self, p: Values) -> Values:
        """The values under which -z has the distribution that z has under p."""
        return p

    @property
    def is_normal(self) -> bool:
        """Whether the density is the normal's. That of a subclass of `Normal` need not be."""
        return type(self).log_density is Normal.log_density

    def nested(self) -> "tuple[Innovation, Values] | None":
        """A simpler innovation and the parameter values that reduce this one to it, if any."""
        return None


@dataclass(frozen=True)
class Normal(Innovation):
    """Normal innovations, with mean 0 and covariance H_t.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, dist=bm.Normal()).priors.index)
    ['mu', 'omega', 'alpha', 'beta']
    """

    has_light_tails = True

    def log_density(self, p: Values, rows: Standardised) -> Array:
        return -0.5 * (rows.k * np.log(2 * np.pi) + rows.logdet + rows.quad)

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        density = np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
        if order == 0:
            return special.ndtr(x)
        return -density if order == 1 else special.ndtr(x) - x * density

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        return special.ndtri(level)

    def even_moment(self, p: Values, order: int) -> Array:
        return float(prod(range(1, order, 2)))

    def lower_moment(self, p: Values, order: Array) -> Array:
        return 0.5 * 2 ** (order / 2) * special.poch(0.5, order / 2)

    def log_upper_exponential(self, p: Values, c: np.ndarray) -> np.ndarray:
        return c * c / 2 + special.log_ndtr(c)

    def equations(self) -> list[str]:
        return ["e[t] ~ Normal(mean 0, covariance H[t])"]


@dataclass(frozen=True)
class StudentT(Innovation):
    """Student's t with `nu` > 2 degrees of freedom. H_t is its covariance, not its scale matrix.

    All series share one `nu`. To hold it at a value, use `Model(fixed={"nu": ...})`.

    References
    ----------
    Bollerslev (1987), A conditionally heteroskedastic time series model for speculative prices
    and rates of return.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, dist=bm.StudentT()).priors.index)
    ['mu', 'omega', 'alpha', 'beta', 'nu']
    """

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        # Past the cap the likelihood is all but flat, and an optimiser would wander on for ever.
        support = Interval(2 + 1e-6, cap=500)
        prior = Prior("Gamma", alpha=2, beta=0.1)
        return [Parameter("nu", (), support, prior, 8.0, needs_prior=True)]

    def log_density(self, p: Values, rows: Standardised) -> Array:
        nu, k = p["nu"], rows.k
        tail = ops.log_product((1 + rows.quad * (1 / (nu - 2)))[None])
        return self._log_constant(nu, k) - 0.5 * rows.logdet - (nu + k) / 2 * tail

    @staticmethod
    def _log_constant(nu: Array, k: Array) -> Array:
        """The logarithm of the constant in the density of k series with unit variances."""
        ratio = gammaln((nu + k) / 2) - gammaln(nu / 2)
        return ratio - k / 2 * namespace(nu).log(np.pi * (nu - 2))

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        mixing = rng.chisquare(p["nu"], (*shape[:-2], 1, shape[-1]))
        return rng.standard_normal(shape) * np.sqrt((p["nu"] - 2) / mixing)

    def from_uniforms(self, p: Values, u: np.ndarray) -> np.ndarray:
        return special.ndtri(u[:-1]) * np.sqrt((p["nu"] - 2) / special.chdtri(p["nu"], u[-1]))

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        nu = p["nu"]
        if order == 0:
            return special.stdtr(nu, x * np.sqrt(nu / (nu - 2)))
        scale = np.sqrt(nu - 2) / ((nu - 1) * special.beta(0.5, nu / 2))
        first = -scale * (1 + x * x / (nu - 2)) ** ((1 - nu) / 2)
        return first if order == 1 else x * first + special.stdtr(nu - 2, x)

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        return special.stdtrit(p["nu"], level) * np.sqrt((p["nu"] - 2) / p["nu"])

    def even_moment(self, p: Values, order: int) -> Array:
        return self.absolute_moment(p["nu"], order)

    def lower_moment(self, p: Values, order: Array) -> Array:
        return 0.5 * self.absolute_moment(p["nu"], order)

    @staticmethod
    def absolute_moment(nu: Array, order: Array) -> np.ndarray:
        """E|z|^order."""
        exists = nu > order
        left = np.where(exists, nu - order, 1.0)
        ratio = special.poch(0.5, order / 2) / special.poch(left / 2, order / 2)
        return np.where(exists, (nu - 2) ** (order / 2) * ratio, np.inf)

    def equations(self) -> list[str]:
        return ["e[t] ~ Student t(nu, mean 0, covariance H[t])"]
