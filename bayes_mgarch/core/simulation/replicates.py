"""Data sets like the observed one, with its rows, regressors and start: one for each draw."""

import numpy as np

from bayes_mgarch.core.simulation.dynamics import correlate
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import in_chunks
from bayes_mgarch.support import vech

MAX_VALUES = 250_000_000


def replicates(ensemble: Ensemble, rng: np.random.Generator, conditional: bool) -> np.ndarray:
    """(draw, modelled row, series). A path that explodes or loses definiteness turns to NaN.

    If `conditional`, each row is drawn given the observed rows before it, not the drawn ones.
    """
    inputs, k = ensemble.problem.inputs, ensemble.problem.k
    if len(ensemble) * inputs.y.size > MAX_VALUES:
        raise ValueError(
            f"Replicated data are limited to {MAX_VALUES:,} values, and {len(ensemble):,} draws "
            f"of {inputs.y.size:,} are more. Use fewer draws."
        )
    drawn = np.empty((len(ensemble), *inputs.y.T.shape))
    rows = list(zip(inputs.y.T, inputs.exog.T, inputs.variance_exog.T, strict=True))
    with np.errstate(all="ignore"):
        for which, part in in_chunks(ensemble, vech.size(k)):
            dynamics = part.dynamics(at_end=False)
            for t, (y, exog, variance_exog) in enumerate(rows):
                mean, covariance = dynamics.predict(exog, variance_exog)
                e = correlate(covariance, part.noise(rng, 1))
                drawn[which, t] = (mean + e)[..., 0]
                dynamics.advance(y[:, None] - mean if conditional else e)
    drawn[~np.isfinite(drawn)] = np.nan
    return drawn
