"""Regressors in a whole covariance matrix: vech H_t gains Σ_r x_rt variance_slope[r].

Each slope is a positive semidefinite matrix, which keeps H_t positive definite for any x ≥ 0.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.parameters import (
    Guess,
    Interval,
    Parameter,
    Semidefinite,
    Sizes,
    packed_matrix,
)
from bayes_mgarch.support import vech

# The scale of a standardised slope's prior, as for the slope in a single variance.
_PRIOR_SCALE = 0.1
# A slope starts at this share of the intercept, as a search cannot leave a Cholesky factor of zero.
_STARTING_SHARE = 0.05


@cache
def _packed_matrices(count: int) -> Callable[[int], np.ndarray]:
    """The `Semidefinite` weights of `count` packed matrices. The function is cached so that equal
    supports compare equal.
    """
    return lambda k: packed_matrix(k).repeat(count, axis=0)


def covariance_slopes(sizes: Sizes, free: bool = False) -> list[Parameter]:
    """The declaration of `variance_slope`, if there are regressors. `free` lifts its bounds."""
    if not sizes.variance_regressors:
        return []

    def start(guess: Guess) -> np.ndarray:
        intercept = guess.rest * vech.pack(guess.covariance, sizes.series)
        return _STARTING_SHARE * intercept / guess.variance_regressor_scales[:, None]

    support: Interval | Semidefinite = Semidefinite(_packed_matrices(sizes.variance_regressors))
    prior = default_priors.heavy_tailed_matrix(_PRIOR_SCALE * np.eye(sizes.series))
    if free:
        support, prior = Interval(), default_priors.heavy_tailed(_PRIOR_SCALE)
    dims = ("variance_regressor", "pair")
    return [Parameter("variance_slope", dims, support, prior, start, units=(-1, 1))]


def intercept(omega: Array, p: Values, exog: Array | None) -> Array:
    """The packed omega plus the regressors' terms (..., pair, time or 1)."""
    return omega[..., None] if exog is None else omega[..., None] + p["variance_slope"].mT @ exog
