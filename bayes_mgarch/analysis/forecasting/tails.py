"""Paths that crowd into the tail of losses, with weights that undo the crowding.

The shocks of a path are cheap, and running the model on them is not. So each path is picked from
several candidate sequences of shocks, the likelier the more it would lose if the covariance stayed
as it is (sampling-importance resampling). How good that guess is bears on precision, not on bias.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bayes_mgarch.analysis.risk.sample import Sample
from bayes_mgarch.core.simulation.engine import CHUNK, Engine
from bayes_mgarch.core.simulation.paths import Future, check_defined, walk
from bayes_mgarch.support import vech

type Source = Callable[[slice, np.random.Generator, int], np.ndarray]
"""Given some draws and a number of paths, it draws their innovations (draw, series, path)."""

# The candidates for each path. With more, drawing their shocks outweighs running the model.
_CANDIDATES = 16
# There are fewer candidates if their shocks would be more numbers than this in all.
_MOST_SHOCKS = 60_000_000
# Common random numbers come from a table of this many stratified shocks, as quantiles are slow.
_TABLE_SIZE = 4000


def candidates_for(values: int) -> int:
    """The number of candidates for each path, if all paths together hold `values` returns."""
    return int(np.clip(_MOST_SHOCKS // values, 1, _CANDIDATES))


def fitted_source(engine: Engine) -> Source:
    """Shocks from each draw's own innovation."""

    return lambda draws, rng, paths: engine[draws].noise(rng, paths)


def _preference(shocks: list[np.ndarray], directions: np.ndarray) -> np.ndarray:
    """The weight (draw, path) with which each sequence of shocks is picked. It grows with the
    sequence's worst loss in any of the directions, in standard deviations."""
    total, worst = np.zeros(1), np.zeros(1)
    for step, z in enumerate(shocks, 1):
        total = total + directions @ z
        worst = np.maximum(worst, total.min(axis=-2) / -np.sqrt(step))
    return 1 + np.square(worst * worst)


def _picked(
    shocks: list[np.ndarray], directions: np.ndarray, candidates: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The place of one sequence in each run of candidates, and its weight, each (draw, path)."""
    preference = _preference(shocks, directions).reshape(len(shocks[0]), -1, candidates)
    running = preference.cumsum(axis=-1)
    mark = running[..., -1:] * rng.random((*running.shape[:2], 1))
    choice = (running < mark).sum(axis=-1, keepdims=True)
    weights = preference.mean(axis=-1) / np.take_along_axis(preference, choice, -1)[..., 0]
    return choice[..., 0] + candidates * np.arange(preference.shape[1]), weights


def _run(engine: Engine, future: Future, shocks: Iterable[np.ndarray], out: np.ndarray) -> None:
    """Fill `out` (draw, path, step, series) with the returns that each step's shocks bring."""
    for step, (y, _) in enumerate(walk(engine.dynamics(), future, iter(shocks).__next__)):
        check_defined(y, engine)
        out[:, :, step] = y.mT


def simulate(
    engine: Engine,
    future: Future,
    source: Source,
    paths: int,
    seed: int,
    directions: np.ndarray | None = None,
) -> Sample:
    """Simulate `paths` paths for each draw. They favour losses along the `directions` (direction,
    series), which are unit vectors in the space of the shocks. Without any, all count alike."""
    k, steps, rng = engine.problem.k, len(future), np.random.default_rng(seed)
    returns, weights = np.empty((len(engine), paths, steps, k)), np.ones((len(engine), paths))
    candidates = 1 if directions is None else candidates_for(returns.size)
    per_path = max(vech.size(k), steps * k * candidates // _CANDIDATES)
    width = min(paths, max(CHUNK // per_path, 1))
    for left in range(0, paths, width):
        own, count = slice(left, left + width), min(width, paths - left)
        for draws, part in engine.chunks(per_path * width):
            shocks = [source(draws, rng, count * candidates) for _ in future]
            if directions is not None:
                places, weights[draws, own] = _picked(shocks, directions, candidates, rng)
                shocks = [np.take_along_axis(z, places[:, None], -1) for z in shocks]
            _run(part, future, shocks, returns[draws, own])
    return Sample(returns, None if candidates == 1 else weights[..., None])


def simulate_in_common(
    engine: Engine, future: Future, paths: int, seed: int, directions: np.ndarray
) -> Sample:
    """The same, with one set of random numbers for all draws, so that they differ by their
    parameters alone. Each shock is a row of one table of uniforms, under the draw's innovation."""
    k, dist, rng = engine.problem.k, engine.dist, np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(_TABLE_SIZE), (k + 1, 1)), axis=1)
    uniforms = (strata + 0.5) / _TABLE_SIZE
    candidates = candidates_for(paths * len(future) * k)
    rows = rng.integers(_TABLE_SIZE, size=(len(future), paths * candidates))
    typical = dist.from_uniforms(engine.typical_innovation, uniforms)
    places, weights = _picked([typical[None, :, x] for x in rows], directions, candidates, rng)
    returns = np.empty((len(engine), paths, len(future), k))
    for draws, part in engine.chunks(vech.size(k) * paths):
        table = dist.from_uniforms(part.innovation(2), uniforms)
        _run(part, future, (table[..., x] for x in rows[:, places[0]]), returns[draws])
    return Sample(returns, np.tile(weights, (len(engine), 1))[..., None])
