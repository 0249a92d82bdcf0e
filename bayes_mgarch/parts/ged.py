"""The generalised error distribution (Nelson 1991): |z| is a power of a gamma variable."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mgarch.parts.base import Array, Values, gammaln, namespace, raised
from bayes_mgarch.parts.innovations import Innovation, Normal, Standardised
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior

# The number of terms in the power series for E exp(c |z|). At shape 1 they fall as (c / √2)^n, and
# at larger shapes faster.
_TERMS = 150


def _log_scale(shape: Array) -> Array:
    """ln b, where (|z| / b)^shape has the distribution Gamma(1 / shape)."""
    return 0.5 * (gammaln(1 / shape) - gammaln(3 / shape))


def _log_moment(shape: Array, order: Array) -> np.ndarray:
    """ln E|z|^order."""
    of_gamma = special.gammaln((order + 1) / shape) - special.gammaln(1 / shape)
    return order * _log_scale(np.asarray(shape)) + of_gamma


@dataclass(frozen=True)
class GED(Innovation):
    """The generalised error distribution, for one series, with mean 0 and variance 1.

    With r = Γ(3/shape) / Γ(1/shape), the density is shape √r / (2 Γ(1/shape)) exp(-(√r |z|)^shape).
    `shape` is 2 for the normal and 1 for the Laplace; the smaller it is, the fatter the tails.

    References
    ----------
    Nelson (1991), Conditional heteroskedasticity in asset returns: a new approach.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, dist=bm.GED()).priors.index)
    ['mu', 'omega', 'alpha', 'beta', 'shape']
    """

    has_light_tails = True
    max_series = 1

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        prior = Prior("LogNormal", mu=0.4, sigma=0.5)
        return [Parameter("shape", (), Interval(0.1, 50.0), prior, 1.5)]

    def log_density(self, p: Values, rows: Standardised) -> Array:
        shape = p["shape"]
        xp, log_b = namespace(shape), _log_scale(shape)
        constant = xp.log(shape / 2) - log_b - gammaln(1 / shape)
        return constant - 0.5 * rows.logdet - raised(rows.quad * xp.exp(-2 * log_b), shape / 2)

    def _size(self, p: Values, gamma_variable: Array) -> np.ndarray:
        """The |z| that corresponds to this value of the Gamma(1 / shape) variable."""
        return np.exp(_log_scale(np.asarray(p["shape"]))) * gamma_variable ** (1 / p["shape"])

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.choice([-1.0, 1.0], shape) * self._size(p, rng.gamma(1 / p["shape"], size=shape))

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        shape = p["shape"]
        gamma_variable = (np.abs(x) / self._size(p, 1.0)) ** shape
        beyond = special.gammaincc((order + 1) / shape, gamma_variable)
        tail = self.lower_moment(p, order) * beyond
        return -tail if order == 1 else np.where(x < 0, tail, 1 - tail)

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        both_tails = 2 * np.minimum(level, 1 - level)
        size = self._size(p, special.gammainccinv(1 / p["shape"], both_tails))
        return np.sign(level - 0.5) * size

    def even_moment(self, p: Values, order: int) -> Array:
        return 2 * self.lower_moment(p, order)

    def lower_moment(self, p: Values, order: Array) -> Array:
        return 0.5 * np.exp(_log_moment(p["shape"], order))

    def log_upper_exponential(self, p: Values, c: np.ndarray) -> np.ndarray:
        shape = p["shape"]
        total = term = np.zeros_like(c)
        for n in range(_TERMS):
            term = c**n * np.exp(_log_moment(shape, n) - special.gammaln(n + 1))
            total = total + term
        # A series whose last term still counts has not converged.
        is_finite = ((shape >= 1) | (c == 0)) & (np.abs(term) < 1e-9 * total)
        return np.log(np.where(is_finite, total / 2, np.inf))

    def nested(self) -> tuple[Innovation, Values]:
        return Normal(), {"shape": 2.0}

    def equations(self) -> list[str]:
        return ["e[t] ~ GED(shape, mean 0, variance h[t])"]
