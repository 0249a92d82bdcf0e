"""Paths into the future, and the expectations that need none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mgarch import vech
from bayes_mgarch.analysis.dynamics import Dynamics, correlate
from bayes_mgarch.analysis.ensemble import CHUNK, Ensemble
from bayes_mgarch.errors import UndefinedError
from bayes_mgarch.parts.volatility.base import Covariance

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
    """The same random numbers for every draw, so that draws differ by their parameters alone."""
    rng, k = np.random.default_rng(seed), ensemble.problem.k
    strata = rng.permuted(np.tile(np.arange(paths), (k + 1, 1)), axis=1)
    uniforms = (strata + rng.uniform(1e-9, 1, strata.shape)) / paths
    block = ensemble.problem.spec.dist.from_uniforms(ensemble.innovation(2), uniforms)
    return lambda: block[..., rng.permutation(paths)]


def check_defined(values: np.ndarray, ensemble: Ensemble) -> None:
    if not np.isfinite(values).all():
        raise UndefinedError(
            f"Future covariances of {ensemble.problem.spec.volatility} overflow or cease to be "
            "positive definite at these parameters. Use a shorter horizon, or constraints that "
            "keep the model positive and stationary."
        )


@dataclass(frozen=True)
class Paths:
    returns: np.ndarray  # (draw, path, step, series)
    covariance: np.ndarray  # (draw, step, pair): the mean over each draw's paths


def simulate(
    ensemble: Ensemble, future: Future, paths: int, seed: int | None, common: bool = False
) -> Paths:
    """So many paths for each draw, from the end of the data."""
    k, draws, rng = ensemble.problem.k, len(ensemble), np.random.default_rng(seed)
    returns = np.empty((draws, paths, len(future), k))
    covariance = np.zeros((draws, len(future), vech.size(k)))
    width = min(paths, max(CHUNK // vech.size(k), 1))
    height = max(CHUNK // (vech.size(k) * width), 1)
    ensemble.state  # noqa: B018 (computed once, and shared by the chunks)
    for left in range(0, paths, width):
        count, shared = min(width, paths - left), int(rng.integers(2**32))
        for top in range(0, draws, height):
            rows = slice(top, top + height)
            part = ensemble[rows]
            noise = common_noise(part, count, shared) if common else fresh_noise(part, count, rng)
            for step, (y, H) in enumerate(walk(part.dynamics(), future, noise)):
                check_defined(y, ensemble)
                returns[rows, left : left + count, step] = y.mT
                covariance[rows, step] += H.packed().mean(axis=-1) * (count / paths)
    return Paths(returns, covariance)


def matching_noise(ensemble: Ensemble) -> np.ndarray:
    """2k equally likely innovations with the right E z z′ and the right E min(z, 0)²."""
    k, downside = ensemble.problem.k, np.reshape(ensemble.downside, (-1, 1, 1))
    return np.concatenate(
        [-np.sqrt(2 * k * downside) * np.eye(k), np.sqrt(2 * k * (1 - downside)) * np.eye(k)],
        axis=-1,
    )


def expected_covariances(ensemble: Ensemble, dynamics: Dynamics, future: Future) -> np.ndarray:
    """E vech H (draw, step, pair), exact in step one and wherever the recursion is linear.

    The state of a linear recursion depends on the innovation through its second moments alone,
    so a few points with those moments give its expectation exactly.
    """
    noise, expected = matching_noise(ensemble), []
    for step, regressors in enumerate(future):
        with np.errstate(all="ignore"):
            covariance = dynamics.predict(*regressors)[1]
            expected.append(covariance.packed()[..., 0])
            if step + 1 < len(future):
                dynamics.advance(correlate(covariance, noise))
                dynamics.merge_paths()
    return np.stack(expected, axis=1)


def mean_and_responses(ensemble: Ensemble, future: Future) -> tuple[np.ndarray, np.ndarray]:
    """E y (draw, step, series), and Ψ (draw, step, series, source): its response to e in step one."""
    k, dynamics, steps = ensemble.problem.k, ensemble.dynamics(), []
    sd = ensemble.problem.data.scales[:k]
    for step, regressors in enumerate(future):
        # The first path has no shock, and each other one a shock to one series.
        e = np.eye(k, k + 1, 1) * sd[:, None] * (step == 0)
        with np.errstate(all="ignore"):
            steps.append(dynamics.predict(*regressors)[0] + e)
            if step + 1 < len(future):
                dynamics.advance(e[None])
    y = np.stack(steps, axis=1)
    return y[..., 0], (y[..., 1:] - y[..., :1]) / sd


def convolved(responses: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Σ_j Ψ_j H_{t-j} Ψ_j′ for each step t, from arrays (draw, step, k, k)."""
    total, steps = np.zeros_like(covariances), covariances.shape[1]
    for j in range(steps):
        psi, H = responses[:, j : j + 1], covariances[:, : steps - j]
        # Once the responses have settled, all later lags can be taken at once.
        settled = np.allclose(responses[:, j:], psi, rtol=1e-13, atol=1e-13)
        total[:, j:] += psi @ (H.cumsum(axis=1) if settled else H) @ psi.mT
        if settled:
            break
    return total
