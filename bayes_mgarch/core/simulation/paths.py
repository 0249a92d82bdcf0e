"""Paths into the future."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.core.simulation.dynamics import Dynamics, correlate
from bayes_mgarch.core.simulation.ensemble import CHUNK, Ensemble
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

type Future = list[tuple[np.ndarray, np.ndarray]]
"""For each step, the regressors of the mean and of the variance."""

type Noise = Callable[[], np.ndarray]
"""Gives the next step's standardised innovations (draw, series, path)."""


def walk(
    dynamics: Dynamics, future: Future, noise: Noise
) -> Iterator[tuple[np.ndarray, Covariance]]:
    """Each step's returns (draw, series, path) and their conditional covariance."""
    for regressors in future:
        # A path may explode or lose definiteness; it then turns to NaN, which callers look for.
        with np.errstate(all="ignore"):
            mean, covariance = dynamics.predict(*regressors)
            e = correlate(covariance, noise())
            dynamics.advance(e)
        yield mean + e, covariance


def fresh_noise(ensemble: Ensemble, paths: int, rng: np.random.Generator) -> Noise:
    return lambda: ensemble.noise(rng, paths)


def common_noise(ensemble: Ensemble, paths: int, seed: int | None) -> Noise:
    """The same random numbers for every draw, so that draws differ by their parameters alone.

    Each step shuffles one stratified sample, so `paths` should be in the thousands.
    """
    rng, k = np.random.default_rng(seed), ensemble.problem.k
    strata = rng.permuted(np.tile(np.arange(paths), (k + 1, 1)), axis=1)
    uniforms = (strata + rng.uniform(1e-9, 1, strata.shape)) / paths
    block = ensemble.problem.spec.dist.from_uniforms(ensemble.innovation(2), uniforms)
    # The sample's chance correlations would build up from step to step. Innovations of several
    # series are symmetric, so fresh signs may break them.
    signs = [-1.0, 1.0] if k > 1 else [1.0]
    return lambda: block[..., rng.permutation(paths)] * rng.choice(signs, (k, paths))


def check_defined(values: np.ndarray, ensemble: Ensemble) -> None:
    if not np.isfinite(values).all():
        raise UndefinedError(
            f"Future covariances of {ensemble.problem.spec.volatility} overflow or cease to be "
            "positive definite at these parameters. Use a shorter horizon, or constraints that "
            "keep the model positive and stationary."
        )


def in_chunks(ensemble: Ensemble, values: int) -> Iterator[tuple[slice, Ensemble]]:
    """The draws, a few at a time, for work that holds so many values for each."""
    height = max(CHUNK // values, 1)
    ensemble.state  # noqa: B018 (computed once, and shared by the chunks)
    for top in range(0, len(ensemble), height):
        yield slice(top, top + height), ensemble[top : top + height]


@dataclass(frozen=True)
class Paths:
    returns: np.ndarray  # (draw, path, step, series)
    covariance: np.ndarray  # (draw, step, pair): the mean over each draw's paths


def simulate(
    ensemble: Ensemble,
    future: Future,
    paths: int,
    seed: int | None,
    common: bool = False,
    skip: int = 0,
    keep_returns: bool = True,
) -> Paths:
    """So many paths for each draw, from the ensemble's state.

    With `common`, all draws share their random numbers, and the first `skip` steps' are unused.
    """
    k, draws, rng = ensemble.problem.k, len(ensemble), np.random.default_rng(seed)
    returns = np.empty((draws, paths, len(future) * keep_returns, k))
    covariance = np.zeros((draws, len(future), vech.size(k)))
    width = min(paths, max(CHUNK // vech.size(k), 1))
    for left in range(0, paths, width):
        count, shared = min(width, paths - left), int(rng.integers(2**32))
        for rows, part in in_chunks(ensemble, vech.size(k) * width):
            noise = common_noise(part, count, shared) if common else fresh_noise(part, count, rng)
            for _ in range(skip):
                noise()
            for step, (y, H) in enumerate(walk(part.dynamics(), future, noise)):
                check_defined(y, ensemble)
                covariance[rows, step] += H.packed().mean(axis=-1) * (count / paths)
                if keep_returns:
                    returns[rows, left : left + count, step] = y.mT
    return Paths(returns, covariance)


def decorrelated(resid: np.ndarray, covariance: Covariance) -> np.ndarray:
    """L_t⁻¹ e_t (series, row), with the Cholesky factor by which a simulation puts H back in."""
    k, rows = resid.shape
    length, shocks = max(CHUNK // (k * k), 1), np.empty((rows, k))
    for begin in range(0, rows, length):
        stretch = slice(begin, begin + length)
        L = np.linalg.cholesky(vech.unpack(covariance.in_rows(stretch).packed().T))
        shocks[stretch] = np.linalg.solve(L, resid.T[stretch, :, None])[..., 0]
    return shocks.T
