"""Simulated paths: into the future, or replicates of the observed sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.core.simulation.dynamics import Steps, correlate
from bayes_mgarch.core.simulation.engine import CHUNK, Engine
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

type Future = list[tuple[np.ndarray, np.ndarray]]
"""For each step, the regressors of the mean and of the variance."""

type Noise = Callable[[], np.ndarray]
"""Gives the next step's standardised innovations (draw, series, path)."""

# The joint engine takes no more series than this. Simulating Q for each path then takes minutes.
MOST_SERIES_WITH_MATRICES = 200
# The replicates are held in memory: this many numbers take 2 GB.
_MOST_VALUES = 250_000_000


def walk(dynamics: Steps, future: Future, noise: Noise) -> Iterator[tuple[np.ndarray, Covariance]]:
    """Each step's returns (draw, series, path) and their conditional covariance."""
    for regressors in future:
        # A path may explode or lose definiteness; it then turns to NaN, which callers look for.
        with np.errstate(all="ignore"):
            mean, covariance = dynamics.predict(*regressors)
            shocks = correlate(covariance, noise())
            e = dynamics.residuals(shocks)
            dynamics.advance(e, shocks)
        yield mean + e, covariance


def fresh_noise(engine: Engine, paths: int, rng: np.random.Generator) -> Noise:
    """New random numbers for every draw, path and step."""
    return lambda: engine.noise(rng, paths)


def common_noise(engine: Engine, paths: int, seed: int | None) -> Noise:
    """The same random numbers for every draw, so that draws differ by their parameters alone.

    Each step shuffles one stratified sample, so `paths` should be in the thousands.
    """
    rng, k = np.random.default_rng(seed), engine.problem.k
    strata = rng.permuted(np.tile(np.arange(paths), (k + 1, 1)), axis=1)
    uniforms = (strata + rng.uniform(1e-9, 1, strata.shape)) / paths
    block = engine.dist.from_uniforms(engine.innovation(2), uniforms)
    # The sample's chance correlations would build up from step to step. Innovations of several
    # series are symmetric, so fresh signs may break them.
    signs = [-1.0, 1.0] if k > 1 else [1.0]
    return lambda: block[..., rng.permutation(paths)] * rng.choice(signs, (k, paths))


def check_few_series(engine: Engine, what: str) -> None:
    """Refuse a result that needs a k × k matrix for each of many paths or shocks."""
    if engine.problem.k > MOST_SERIES_WITH_MATRICES:
        raise UndefinedError(
            f"{what} would take too much time and memory for {engine.problem.k} series.",
            f"Take it from subset(series), with at most {MOST_SERIES_WITH_MATRICES} of them.",
        )


def check_defined(values: np.ndarray, engine: Engine) -> None:
    """Refuse simulated values that are not finite."""
    if not np.isfinite(values).all():
        raise UndefinedError(
            f"Future covariances of {engine.problem.spec.volatility} overflow or cease to be "
            "positive definite at these parameters. Use a shorter horizon, or constraints that "
            "keep the model positive and stationary."
        )


@dataclass(frozen=True)
class Paths:
    """Simulated returns, and the mean of their conditional covariances."""

    returns: np.ndarray  # (draw, path, step, series)
    covariance: np.ndarray  # (draw, step, pair): the mean over each draw's paths


def simulate(
    engine: Engine,
    future: Future,
    paths: int,
    seed: int | None,
    common: bool = False,
    skip: int = 0,
    keep_returns: bool = True,
) -> Paths:
    """Simulate `paths` paths for each draw, from the engine's state.

    With `common`, all draws share their random numbers, and the first `skip` steps' are unused.
    """
    k, draws, rng = engine.problem.k, len(engine), np.random.default_rng(seed)
    returns = np.empty((draws, paths, len(future) if keep_returns else 0, k))
    covariance = np.zeros((draws, len(future), vech.size(k)))
    width = min(paths, max(CHUNK // vech.size(k), 1))
    for left in range(0, paths, width):
        count, shared = min(width, paths - left), int(rng.integers(2**32))
        for rows, part in engine.chunks(vech.size(k) * width):
            noise = common_noise(part, count, shared) if common else fresh_noise(part, count, rng)
            for _ in range(skip):
                noise()
            for step, (y, H) in enumerate(walk(part.dynamics(), future, noise)):
                check_defined(y, engine)
                covariance[rows, step] += H.packed().mean(axis=-1) * (count / paths)
                if keep_returns:
                    returns[rows, left : left + count, step] = y.mT
    return Paths(returns, covariance)


def decorrelated(resid: np.ndarray, covariance: Covariance) -> np.ndarray:
    """L_t⁻¹ e_t (series, time), with the Cholesky factor by which a simulation puts H back in."""
    k, rows = resid.shape
    length, shocks = max(CHUNK // (k * k), 1), np.empty((rows, k))
    for begin in range(0, rows, length):
        block = slice(begin, begin + length)
        L = np.linalg.cholesky(covariance.in_rows(block).matrices())
        shocks[block] = np.linalg.solve(L, resid.T[block, :, None])[..., 0]
    return shocks.T


def _given_the_past(engine: Engine, values: np.ndarray) -> None:
    """In place, turn innovations (draw, time, series) into returns, given the observed past."""
    for draws, part in engine.chunks(engine.returns.size):
        done = 0
        for resid, H in part.through_time():
            rows, done = slice(done, done + resid.shape[-1]), done + resid.shape[-1]
            sd = np.sqrt(H.diagonal())
            e = sd * part.from_latent(correlate(H, values[draws, rows].mT) / sd)
            # A late series' first returns have no residual, as its mean conditions on them.
            change = np.where(np.isnan(resid), 0.0, e - resid)
            values[draws, rows] = (engine.returns[:, rows] + change).mT


def replicates(engine: Engine, rng: np.random.Generator, conditional: bool) -> np.ndarray:
    """For each draw, returns (draw, time, series) with the data's length, regressors and start. A
    path that explodes or loses definiteness turns to NaN.

    If `conditional`, each return is drawn given the observed ones before it, not the drawn ones.
    """
    observed = engine.returns.T
    if len(engine) * observed.size > _MOST_VALUES:
        raise ValueError(
            f"Replicated data are limited to {_MOST_VALUES:,} values, and {len(engine):,} draws "
            f"of {observed.size:,} are more. Use fewer draws, or a subset() of the series."
        )
    drawn = np.empty((len(engine), *observed.shape))
    with np.errstate(all="ignore"):
        for draws, part in engine.chunks(vech.size(engine.problem.k)):
            noise = (part.noise(rng, 1) for _ in observed)
            if conditional:
                drawn[draws] = np.concatenate(list(noise), axis=-1).mT
                _given_the_past(part, drawn[draws])
            else:
                steps = walk(part.dynamics(at_end=False), engine.regressors, noise.__next__)
                for t, (y, _) in enumerate(steps):
                    drawn[draws, t] = y[..., 0]
    drawn[~np.isfinite(drawn) | np.isnan(observed)] = np.nan
    return drawn
