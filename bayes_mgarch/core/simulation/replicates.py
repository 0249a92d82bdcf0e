"""Data sets like the observed one, with its length, regressors and start: one for each draw."""

import numpy as np

from bayes_mgarch.core.simulation.dynamics import correlate
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.support import vech

# The replicates are held in memory: this many numbers take 2 GB.
MAX_VALUES = 250_000_000


def replicates(engine: Engine, rng: np.random.Generator, conditional: bool) -> np.ndarray:
    """Returns (draw, time, series). A path that explodes or loses definiteness turns to NaN.

    If `conditional`, each return is drawn given the observed ones before it, not the drawn ones.
    """
    observed, regressors = engine.returns.T, engine.regressors
    if len(engine) * observed.size > MAX_VALUES:
        raise ValueError(
            f"Replicated data are limited to {MAX_VALUES:,} values, and {len(engine):,} draws "
            f"of {observed.size:,} are more. Use fewer draws, or a subset() of the series."
        )
    drawn = np.empty((len(engine), *observed.shape))
    with np.errstate(all="ignore"):
        for draws, part in engine.chunks(vech.size(engine.problem.k)):
            dynamics = part.dynamics(at_end=False)
            for t, y in enumerate(observed):
                mean, covariance = dynamics.predict(*regressors[t])
                shocks = correlate(covariance, part.noise(rng, 1))
                e = dynamics.residuals(shocks)
                drawn[draws, t] = (mean + e)[..., 0]
                if conditional:
                    dynamics.observe(y)
                else:
                    dynamics.advance(e, shocks)
    drawn[~np.isfinite(drawn)] = np.nan
    return drawn
