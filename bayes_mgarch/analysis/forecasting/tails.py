"""Paths that crowd into the tail of losses, with weights that undo the crowding.

The shocks of a path are cheap, and running the model on them is dear. So each path is picked from
several candidate sequences of shocks, the likelier the more it would lose if the covariance stayed
as it is (sampling-importance resampling). How good that guess is bears on precision, not on bias.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bayes_mgarch.analysis.risk.sample import Sample
from bayes_mgarch.core.simulation.ensemble import CHUNK, Ensemble
from bayes_mgarch.core.simulation.paths import Future, check_defined, in_chunks, walk
from bayes_mgarch.support import vech

type Source = Callable[[slice, np.random.Generator, int], np.ndarray]
"""For these draws, so many standardised innovations each (draw, series, path)."""

# So many candidates for each path, or fewer if their shocks would pass so many values in all.
_CANDIDATES, _VALUES = 16, 60_000_000
_TABLE = 4000


def candidates_for(values: int) -> int:
    """For paths that hold so many returns in all."""
    return int(np.clip(_VALUES // values, 1, _CANDIDATES))


def fitted_source(ensemble: Ensemble) -> Source:
    """Shocks from each draw's own innovation."""

    def noise(draws: slice, rng: np.random.Generator, paths: int) -> np.ndarray:
        return Ensemble(ensemble.problem, ensemble.theta[draws]).noise(rng, paths)

    return noise


def _appeal(shocks: list[np.ndarray], directions: np.ndarray) -> np.ndarray:
    """Of each sequence (draw, path), by its worst loss in any direction, in standard deviations."""
    total, worst = np.zeros(1), np.zeros(1)
    for step, z in enumerate(shocks, 1):
        total = total + directions @ z
        worst = np.maximum(worst, total.min(axis=-2) / -np.sqrt(step))
    return 1 + np.square(worst * worst)


def _picked(
    shocks: list[np.ndarray], directions: np.ndarray, candidates: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The place of one sequence in each run of candidates, and its weight, each (draw, path)."""
    appeal = _appeal(shocks, directions).reshape(len(shocks[0]), -1, candidates)
    running = appeal.cumsum(axis=-1)
    mark = running[..., -1:] * rng.random((*running.shape[:2], 1))
    choice = (running < mark).sum(axis=-1, keepdims=True)
    weights = appeal.mean(axis=-1) / np.take_along_axis(appeal, choice, -1)[..., 0]
    return choice[..., 0] + candidates * np.arange(appeal.shape[1]), weights


def _run(ensemble: Ensemble, future: Future, shocks: Iterable[np.ndarray], out: np.ndarray) -> None:
    """Fill `out` (draw, path, step, series) with the returns that each step's shocks bring."""
    for step, (y, _) in enumerate(walk(ensemble.dynamics(), future, iter(shocks).__next__)):
        check_defined(y, ensemble)
        out[:, :, step] = y.mT


def simulate(
    ensemble: Ensemble,
    future: Future,
    source: Source,
    paths: int,
    seed: int,
    directions: np.ndarray | None = None,
) -> Sample:
    """So many paths for each draw. They favour losses along the `directions` (direction, series),
    which are unit vectors in the space of the shocks. Without any, all paths count alike."""
    k, steps, rng = ensemble.problem.k, len(future), np.random.default_rng(seed)
    returns, weights = np.empty((len(ensemble), paths, steps, k)), np.ones((len(ensemble), paths))
    candidates = 1 if directions is None else candidates_for(returns.size)
    held = max(vech.size(k), steps * k * candidates // _CANDIDATES)
    width = min(paths, max(CHUNK // held, 1))
    for left in range(0, paths, width):
        own, count = slice(left, left + width), min(width, paths - left)
        for draws, part in in_chunks(ensemble, held * width):
            shocks = [source(draws, rng, count * candidates) for _ in future]
            if directions is not None:
                places, weights[draws, own] = _picked(shocks, directions, candidates, rng)
                shocks = [np.take_along_axis(z, places[:, None], -1) for z in shocks]
            _run(part, future, shocks, returns[draws, own])
    return Sample(returns, None if candidates == 1 else weights[..., None])


def simulate_in_common(
    ensemble: Ensemble, future: Future, paths: int, seed: int, directions: np.ndarray
) -> Sample:
    """The same, with one set of random numbers for all draws, so that they differ by their
    parameters alone. Each shock is a row of one table of uniforms, under the draw's innovation."""
    k, dist, rng = ensemble.problem.k, ensemble.problem.spec.dist, np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(_TABLE), (k + 1, 1)), axis=1)
    uniforms = (strata + 0.5) / _TABLE
    candidates = candidates_for(paths * len(future) * k)
    rows = rng.integers(_TABLE, size=(len(future), paths * candidates))
    typical = dist.from_uniforms(ensemble.typical_innovation, uniforms)
    places, weights = _picked([typical[None, :, x] for x in rows], directions, candidates, rng)
    returns = np.empty((len(ensemble), paths, len(future), k))
    for draws, part in in_chunks(ensemble, vech.size(k) * paths):
        table = dist.from_uniforms(part.innovation(2), uniforms)
        _run(part, future, (table[..., x] for x in rows[:, places[0]]), returns[draws])
    return Sample(returns, np.tile(weights, (len(ensemble), 1))[..., None])
