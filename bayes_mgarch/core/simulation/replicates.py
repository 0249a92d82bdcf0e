"""A data set for each draw, with the dates, gaps, regressors and start of the observed one."""

import numpy as np

from bayes_mgarch.core.simulation.dynamics import correlate
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.paths import walk
from bayes_mgarch.support import vech

# The replicates are held in memory: this many numbers take 2 GB.
MAX_VALUES = 250_000_000


def _given_the_past(engine: Engine, values: np.ndarray) -> None:
    """In place, turn innovations (draw, time, series) into returns, given the observed past."""
    for draws, part in engine.chunks(engine.returns.size):
        done = 0
        for resid, H in part.through_time():
            rows, done = slice(done, done + resid.shape[-1]), done + resid.shape[-1]
            sd = np.sqrt(H.diagonal())
            e = sd * part.from_latent(correlate(H, values[draws, rows].mT) / sd)
            values[draws, rows] = (engine.returns[:, rows] - resid + e).mT


def replicates(engine: Engine, rng: np.random.Generator, conditional: bool) -> np.ndarray:
    """Returns (draw, time, series). A path that explodes or loses definiteness turns to NaN.

    If `conditional`, each return is drawn given the observed ones before it, not the drawn ones.
    """
    observed = engine.returns.T
    if len(engine) * observed.size > MAX_VALUES:
        raise ValueError(
            f"Replicated data are limited to {MAX_VALUES:,} values, and {len(engine):,} draws "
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
