"""Hansen's (1994) skewed t: a t of unit variance, scaled by 1 - skew below its mode and by 1 + skew
above it, and then standardised.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from bayes_mgarch.parts.base import Array, Values, gammaln, namespace
from bayes_mgarch.parts.innovations import Innovation, Standardised, StudentT
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior

_T = StudentT()
# The nodes (`_SIZES`) and weights of the exp-sinh quadrature rule over the positive numbers, which
# stays accurate where the integrand has a power tail.
_GRID, _SPACING = np.linspace(-3.5, 5.5, 361, retstep=True)
_SIZES = np.exp(np.pi / 2 * np.sinh(_GRID))
_WEIGHTS = _SPACING * np.pi / 2 * np.cosh(_GRID) * _SIZES


def _mean_and_sd(p: Values) -> tuple[Array, Array]:
    """Hansen's a and b: the mean and standard deviation before the t is standardised."""
    nu, skew = p["nu"], p["skew"]
    xp = namespace(nu, skew)
    ratio = xp.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2))
    a = 4 * skew * ratio * xp.sqrt((nu - 2) / np.pi) / (nu - 1)
    return a, xp.sqrt(1 + 3 * skew * skew - a * a)


@dataclass(frozen=True)
class SkewT(Innovation):
    """Hansen's skewed t for one series, with mean 0 and variance 1.

    `nu` > 2 sets the tails, and `skew` lies between -1 and 1. Below 0, the left tail is the longer.

    References
    ----------
    Hansen (1994), Autoregressive conditional density estimation.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, dist=bm.SkewT()).priors.index)
    ['mu', 'omega', 'alpha', 'beta', 'nu', 'skew']
    """

    max_series = 1

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        # At ±1, one side of the distribution would have a scale of zero.
        support = Interval(-1 + 1e-6, 1 - 1e-6)
        prior = Prior("Normal", mu=0, sigma=0.5)
        return [*_T.parameters(sizes), Parameter("skew", (), support, prior, 0.0)]

    def log_density(self, p: Values, rows: Standardised) -> Array:
        a, b = _mean_and_sd(p)
        raw = b * rows.z + a
        xp = namespace(raw)
        x = raw / (1 + p["skew"] * xp.sign(raw))
        return xp.log(b) + _T.log_density(p, replace(rows, quad=x * x))

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        a, b = _mean_and_sd(p)
        side = np.where(rng.random(shape) < (1 - p["skew"]) / 2, -1.0, 1.0)
        return ((side + p["skew"]) * np.abs(_T.draw(p, rng, shape)) - a) / b

    def partial_moment(self, p: Values, order: int, x: Array) -> np.ndarray:
        """By the binomial theorem, from the t's partial moments on each side of the mode."""
        a, b = _mean_and_sd(p)
        left, right = 1 - p["skew"], 1 + p["skew"]
        edge = b * x + a

        def raw_moment(n: int) -> np.ndarray:
            below = _T.partial_moment(p, n, np.minimum(edge, 0) / left)
            above = _T.partial_moment(p, n, np.maximum(edge, 0) / right)
            return left ** (n + 1) * below + right ** (n + 1) * (above - _T.partial_moment(p, n, 0))

        terms = (comb(order, n) * (-a) ** (order - n) * raw_moment(n) for n in range(order + 1))
        return sum(terms) / b**order

    def quantile(self, p: Values, level: Array) -> np.ndarray:
        a, b = _mean_and_sd(p)
        beyond_mode = level - (1 - p["skew"]) / 2
        width = 1 + p["skew"] * np.sign(beyond_mode)
        return (width * _T.quantile(p, 0.5 + beyond_mode / width) - a) / b

    def even_moment(self, p: Values, order: int) -> Array:
        a, b = _mean_and_sd(p)
        skew = p["skew"]
        exists = p["nu"] > order
        total = 0.0
        for n in range(order + 1):
            sides = ((1 + skew) ** (n + 1) + (-1) ** n * (1 - skew) ** (n + 1)) / 2
            absolute = np.where(exists, _T.absolute_moment(p["nu"], n), 0.0)
            total = total + comb(order, n) * (-a) ** (order - n) * sides * absolute
        return np.where(exists, total / b**order, np.inf)

    def lower_moment(self, p: Values, order: Array) -> Array:
        """By quadrature, as a fractional order has no closed form once the mean is shifted."""
        nu, skew = p["nu"], p["skew"]
        exists = nu > order
        a, b = _mean_and_sd(p)
        log_constant = np.log(b) + _T._log_constant(np.asarray(nu), 1)
        total = 0.0
        for size, weight in zip(_SIZES, _WEIGHTS, strict=True):
            raw = a - b * size
            x = raw / (1 + skew * np.sign(raw))
            log_density = log_constant - (nu + 1) / 2 * np.log1p(x * x / (nu - 2))
            total = total + weight * np.exp(np.where(exists, order, 0) * np.log(size) + log_density)
        return np.where(exists, total, np.inf)

    def downside(self, p: Values) -> Array:
        return self.partial_moment(p, 2, 0.0)

    def mirrored(self, p: Values) -> Values:
        return p | {"skew": -p["skew"]}

    def nested(self) -> tuple[Innovation, Values]:
        return _T, {"skew": 0.0}

    def equations(self) -> list[str]:
        return ["e[t] ~ Hansen's skewed t(nu, skew, mean 0, variance h[t])"]
