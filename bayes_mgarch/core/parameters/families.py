"""The families of the default priors: density and draws, so that a fit need not import PyMC."""

import inspect
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.parts.base import Array


class Family(NamedTuple):
    """A family's `log_density(x, **arguments)`, up to a constant, and `draw(rng, size, ...)`."""

    log_density: Callable[..., Array]
    draw: Callable[..., np.ndarray]


def _squared_distance(x: Array, mu: Array, sigma: Array) -> Array:
    return pt.square((x - mu) * (1 / sigma))


FAMILIES = {
    "Normal": Family(
        lambda x, mu, sigma: -0.5 * _squared_distance(x, mu, sigma),
        lambda rng, size, mu, sigma: rng.normal(mu, sigma, size),
    ),
    "LogNormal": Family(
        lambda x, mu, sigma: -0.5 * _squared_distance(pt.log(x), mu, sigma) - pt.log(x),
        lambda rng, size, mu, sigma: rng.lognormal(mu, sigma, size),
    ),
    "Gamma": Family(
        lambda x, alpha, beta: (alpha - 1) * pt.log(x) - beta * x,
        lambda rng, size, alpha, beta: rng.gamma(alpha, 1 / beta, size),
    ),
    "StudentT": Family(
        lambda x, nu, mu, sigma: -0.5 * (nu + 1) * pt.log(nu + _squared_distance(x, mu, sigma)),
        lambda rng, size, nu, mu, sigma: mu + sigma * rng.standard_t(nu, size),
    ),
    "BetaScaled": Family(
        lambda x, alpha, beta, lower, upper: (
            (alpha - 1) * pt.log(x - lower) + (beta - 1) * pt.log(upper - x)
        ),
        lambda rng, size, alpha, beta, lower, upper: (
            lower + (upper - lower) * rng.beta(alpha, beta, size)
        ),
    ),
}


def is_built_in(family: str, names: Iterable[str]) -> bool:
    """Whether `FAMILIES` has this one, with just these arguments."""
    if family not in FAMILIES:
        return False
    return {"x", *names} == set(inspect.signature(FAMILIES[family].log_density).parameters)


def learned_directions(V: np.ndarray) -> list[np.ndarray]:
    """The projectors onto the subspaces that each have a scale of their own under "WishartT".

    X = S W S, where W is Wishart(nu, V) and S scales each subspace by √(df / χ²(df)). They are
    the axes that V ties to no other, and V's eigenspaces among the rest: so the order of the
    series does not matter.
    """
    axes, tied = np.eye(len(V)), np.count_nonzero(V, axis=1) > 1
    projectors = [np.outer(axis, axis) for axis in axes[~tied]]
    values, vectors = np.linalg.eigh(V[np.ix_(tied, tied)])
    # Eigenvalues that agree to six digits belong to one eigenspace.
    levels, vectors = np.round(np.log(values), 6), axes[:, tied] @ vectors
    for level in np.unique(levels):
        basis = vectors[:, levels == level]
        projectors.append(basis @ basis.T)
    return projectors
