"""Samples like the observed one, drawn from the model, and the statistics that check it."""

import numpy as np

from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import fresh_noise, walk
from bayes_mgarch.support.correlogram import autocorrelations

LAGS = 10
STATISTICS = ("sd", "kurtosis", "squared_acf_1", f"squared_acf_1_to_{LAGS}", "min", "max")
_VALUES = 5_000_000


def statistics(y: np.ndarray) -> np.ndarray:
    """Of returns (time, ...), along a new first axis."""
    squares = (y - y.mean(axis=0)) ** 2
    variance, acf = squares.mean(axis=0), autocorrelations(squares, LAGS)
    kurtosis = (squares**2).mean(axis=0) / variance**2
    return np.stack([variance**0.5, kurtosis, acf[0], acf.mean(axis=0), y.min(0), y.max(0)])


def replicated(ensemble: Ensemble, count: int, seed: int | None) -> np.ndarray:
    """The statistics (replication, statistic, series) of samples with the data's length, start
    and regressors. A sample that explodes or loses definiteness has NaN."""
    inputs, rng = ensemble.problem.inputs, np.random.default_rng(seed)
    rows = list(zip(inputs.exog.T, inputs.variance_exog.T, strict=True))
    draws, found = np.linspace(0, len(ensemble) - 1, count).astype(int), []
    for some in np.array_split(draws, min(-(-count * inputs.y.size // _VALUES), count)):
        part, paths = (ensemble, len(some)) if len(ensemble) == 1 else (ensemble[some], 1)
        noise = fresh_noise(part, paths, rng)
        with np.errstate(all="ignore"):
            steps = walk(part.dynamics(at_end=False), rows, noise)
            found.append(statistics(np.array([y.mT.reshape(len(some), -1) for y, _ in steps])))
    return np.concatenate(found, axis=1).swapaxes(0, 1)
