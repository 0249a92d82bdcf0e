"""The default priors that several parts share. All are on standardised values.

Terms across series are many and weakly measured, so their priors are narrow; and some are large,
so the priors have heavy tails, which give way once the data insist.
"""

import numpy as np

from bayes_mgarch.parts.priors import Prior

_TAILS = 3

# An intercept is about 1 - persistence, which a prior flat in it would pull down.
INTERCEPT = Prior("LogNormal", mu=-3, sigma=2)
# The weight of one lagged variance. Short samples say little about it, and under a flat prior a
# half-life of 5 rows or more would have a tenth of the mass, though it is what most returns have.
MEMORY = Prior("StudentT", nu=0.5, mu=0.95, sigma=0.15)
# What one standard deviation of a regressor adds to a variance's intercept. For a lasting regime
# that is about as small as the intercept, and for a rare event it can be a hundred times as large.
VARIANCE_SLOPE = Prior("StudentT", nu=1, mu=0, sigma=0.1)


def heavy_tailed(scale: float, centre: float = 0.0) -> Prior:
    return Prior("StudentT", nu=_TAILS, mu=centre, sigma=scale)


def memory(lags: int) -> Prior:
    """Of each of so many lagged variances."""
    return MEMORY if lags == 1 else Prior("Normal", mu=0.8 / lags, sigma=0.5)


def shrunk_across(own: Prior, scale: float) -> Prior:
    """A series' own terms keep their prior, and the others are shrunk toward zero."""
    return own._with(across=heavy_tailed(scale))


def flat_near_zero(mean: np.ndarray) -> Prior:
    """The Wishart with this mean whose density is an exponential of the entries, and no more."""
    return Prior("Wishart", nu=len(mean) + 1, V=mean / (len(mean) + 1))


def heavy_tailed_matrix(size: np.ndarray) -> Prior:
    """`flat_near_zero`, with a scale that is learned for each direction of `size`."""
    return Prior("WishartT", **flat_near_zero(size).arguments, df=_TAILS)
