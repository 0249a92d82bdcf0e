"""Paths that crowd into the tail of losses, with weights that undo the crowding.

The shocks of a path are cheap, and running the model on them is dear. So each path is picked from
several candidate sequences of shocks, the likelier the more it would lose if the covariance stayed
as it is (sampling-importance resampling). How good that guess is bears on precision, not on bias.
"""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.risk.sample import Sample
from bayes_mgarch.simulation.ensemble import CHUNK, Ensemble
from bayes_mgarch.simulation.paths import Future, check_defined, in_chunks, walk
from bayes_mgarch.support import vech

type Source = Callable[[slice, np.random.Generator, int], np.ndarray]
"""For these draws, so many standardised innovations each (draw, series, path)."""

# So many candidates for each path, or fewer if their shocks would pass so many values in all.
_CANDIDATES, _VALUES = 16, 60_000_000


def candidates_for(values: int) -> int:
    """For paths that hold so many returns in all."""
    return int(np.clip(_VALUES // values, 1, _CANDIDATES))


def fitted_source(ensemble: Ensemble) -> Source:
    return lambda draws, rng, paths: Ensemble(ensemble.problem, ensemble.theta[draws]).noise(
        rng, paths
    )


def _appeal(shocks: list[np.ndarray], directions: np.ndarray) -> np.ndarray:
    """Of each sequence (draw, path), by its worst loss in any direction, in standard deviations."""
    total, worst = np.zeros(1), np.zeros(1)
    for step, z in enumerate(shocks, 1):
        total = total + directions @ z
        worst = np.maximum(worst, total.min(axis=-2) / -np.sqrt(step))
    return 1 + np.square(worst * worst)


def _picked(
    shocks: list[np.ndarray], directions: np.ndarray, candidates: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """One sequence from each run of candidates, and its weight (draw, path)."""
    appeal = _appeal(shocks, directions).reshape(len(shocks[0]), -1, candidates)
    running = appeal.cumsum(axis=-1)
    mark = running[..., -1:] * rng.random((*running.shape[:2], 1))
    choice = (running < mark).sum(axis=-1, keepdims=True)
    weights = appeal.mean(axis=-1) / np.take_along_axis(appeal, choice, -1)[..., 0]
    places = (choice[..., 0] + candidates * np.arange(appeal.shape[1]))[:, None]
    return [np.take_along_axis(z, places, -1) for z in shocks], weights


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
                shocks, weights[draws, own] = _picked(shocks, directions, candidates, rng)
            for step, (y, _) in enumerate(walk(part.dynamics(), future, iter(shocks).__next__)):
                check_defined(y, ensemble)
                returns[draws, own, step] = y.mT
    return Sample(returns, None if candidates == 1 else weights[..., None])
