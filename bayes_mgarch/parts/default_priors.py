"""The default priors that several parts share. All are on standardised values.

Terms across series are many and weakly measured, so their priors are narrow; and some are large,
so the priors have heavy tails, which give way once the data insist.
"""

import numpy as np

from bayes_mgarch.parts.priors import Prior

# The degrees of freedom of the heavy-tailed priors: the fewest with which the variance is finite.
_TAILS = 3

# An intercept is about 1 - persistence, which a prior flat in it would pull down. A wider
# log-normal has its mode so near zero that it draws the posterior mode there too.
INTERCEPT = Prior("LogNormal", mu=-3, sigma=2)
# The weight of a lagged shock. It is nearly flat over all that stationarity allows.
REACTION = Prior("Normal", mu=0, sigma=1)
# The weight of one lagged variance. Short samples say little about it, and a flat prior would count
# against the long memories that most returns have. This density falls about as 1 / (1 - beta), so
# it is nearly flat in the logarithm of the half-life.
MEMORY = Prior("StudentT", nu=0.25, mu=0.97, sigma=0.1)
# A correlation-like parameter or an autoregressive root, about which nothing is assumed.
WITHIN_ONE = Prior("BetaScaled", alpha=1, beta=1, lower=-1, upper=1)
# What one standard deviation of a regressor adds to a variance's intercept. For a lasting regime
# that is about as small as the intercept, and for a rare event it can be a hundred times as large.
VARIANCE_SLOPE = Prior("StudentT", nu=0.5, mu=0, sigma=0.1)


def heavy_tailed(scale: float, centre: float = 0.0) -> Prior:
    """A Student t prior with this scale and centre."""
    return Prior("StudentT", nu=_TAILS, mu=centre, sigma=scale)


def cauchy(scale: float, centre: float = 0.0) -> Prior:
    """A prior with still heavier tails, for what the data can hardly overrule."""
    return Prior("StudentT", nu=1, mu=centre, sigma=scale)


def of_long_run_level(lags: str) -> Prior:
    """A wide prior on an intercept over 1 - Σ `lags`, which is its equation's long-run level.

    One that is wide for the intercept itself would count against a root near 1, where the
    intercept is tiny whatever the level is.
    """
    return heavy_tailed(2.5)._with(over=lags)


def memory(lags: int) -> Prior:
    """The prior of the weight on each lagged variance, in an equation with `lags` of them."""
    return MEMORY if lags == 1 else Prior("Normal", mu=0.8 / lags, sigma=0.5)


def flat_near_zero(mean: np.ndarray) -> Prior:
    """The Wishart prior with this mean whose density has no power of the determinant. It is
    therefore neither zero nor infinite at a singular matrix.
    """
    return Prior("Wishart", nu=len(mean) + 1, V=mean / (len(mean) + 1))


def heavy_tailed_matrix(size: np.ndarray) -> Prior:
    """Like `flat_near_zero`, but with heavy tails: see `families.learned_directions`."""
    return Prior("WishartT", **flat_near_zero(size).arguments, df=_TAILS)
