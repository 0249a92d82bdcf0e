"""Samples like the observed one, drawn from the model, and the statistics that check it."""

import numpy as np
import pandas as pd

from bayes_mgarch.analysis import labels
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.core.simulation.paths import fresh_noise, walk
from bayes_mgarch.support.checks import check_count, check_prob
from bayes_mgarch.support.correlogram import autocorrelations
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary

# The lags over which the squares' autocorrelations are averaged.
LAGS = 10
STATISTICS = ("sd", "kurtosis", "squared_acf_1", f"squared_acf_1_to_{LAGS}", "min", "max")
# The simulated returns that are held at one time (40 MB).
_VALUES_AT_ONCE = 5_000_000


def statistics(y: np.ndarray) -> np.ndarray:
    """The `STATISTICS` of returns (time, ...), along a new first axis."""
    squares = (y - y.mean(axis=0)) ** 2
    variance, acf = squares.mean(axis=0), autocorrelations(squares, LAGS)
    kurtosis = (squares**2).mean(axis=0) / variance**2
    return np.stack([variance**0.5, kurtosis, acf[0], acf.mean(axis=0), y.min(0), y.max(0)])


def replicated(engine: Engine, count: int, rng: np.random.Generator) -> np.ndarray:
    """The statistics (replication, statistic, series) of samples with the data's length, start
    and regressors. A sample that explodes or loses definiteness has NaN."""
    regressors = engine.regressors
    draws, found = np.linspace(0, len(engine) - 1, count).astype(int), []
    batches = -(-count * engine.returns.size // _VALUES_AT_ONCE)
    for some in np.array_split(draws, min(batches, count)):
        part, paths = (engine, len(some)) if len(engine) == 1 else (engine[some], 1)
        noise = fresh_noise(part, paths, rng)
        with np.errstate(all="ignore"):
            steps = walk(part.dynamics(at_end=False), regressors, noise)
            found.append(statistics(np.array([y.mT.reshape(len(some), -1) for y, _ in steps])))
    return np.concatenate(found, axis=1).swapaxes(0, 1)


def check(engine: Engine, replications: int, prob: float, seed: int | None) -> Summary:
    """The table of `Fit.predictive_check`."""
    count, rng = check_count("replications", replications, 100_000, 20), np.random.default_rng(seed)
    check_prob(prob)
    observed = np.hstack([statistics(margin.returns.T) for margin in engine.margins]).ravel()
    values = np.concatenate([replicated(margin, count, rng) for margin in engine.margins], axis=-1)
    values = values[np.isfinite(values).all(axis=(1, 2))].reshape(-1, len(observed))
    if not len(values):
        raise UndefinedError(
            "Every sample from the model overflows or loses positive definiteness. Use "
            "constraints that keep it positive and stationary."
        )
    (lower, upper), series = band(values, prob), engine.problem.data.series
    columns = {
        "observed": observed,
        "median": np.median(values, axis=0),
        "lower": lower,
        "upper": upper,
        "p": (values > observed).mean(axis=0),
        "flag": np.where((observed < lower) | (observed > upper), "*", ""),
    }
    index = [labels.of_series(name, own, series) for name in STATISTICS for own in series]
    notes = [
        f"* marks a value outside the central {prob * 100:g}% of {len(values)} samples from "
        "the model. p is the share of them with a larger value."
    ]
    if lost := count - len(values):
        notes.append(f"Warning: {lost} more overflowed or lost definiteness, and are left out.")
    table = pd.DataFrame(columns, index)
    return Summary("Predictive check", table, labels.facts(engine.problem), notes)
