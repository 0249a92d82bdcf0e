"""Impulse responses and news impact curves: their arguments, and their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.spillovers import responses
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import mean_and_band
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series, check_count, check_seed, positions
from bayes_mgarch.support.wording import plain_label

# More draws would not visibly move a band.
_MOST_DRAWS = 1000
# The limit on a horizon, and on a number of shocks. Each step holds a matrix for every draw.
MAX_STEPS = 2000
# By default a news impact curve runs over these shocks, in standard deviations.
_SHOCKS = np.linspace(-5, 5, 101)


def _row_of(problem: Problem, label: Any) -> int:
    """The position, among the modelled observations, of the one with this label."""
    index = problem.data.index
    try:
        found = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.empty(0)
    first = problem.skipped + responses.lags(problem)
    if len(found) != 1 or found[0] < first:
        raise ValueError(
            f"at must be the label of one observation, from {index[first]} to {index[-1]}, not "
            f"{label!r}."
        )
    return int(found[0]) - problem.skipped


def _in_words(problem: Problem, z: np.ndarray | None, row: int) -> str:
    data, when = problem.data, "just after the data"
    if row < problem.nobs:
        when = f"at {plain_label(data.index[row + problem.skipped])}"
    if z is None:
        return f"the shock {when}"
    sizes = [f"{x:+g} sd in {name}" for name, x in zip(data.series, z, strict=True) if x]
    return f"a shock of {', '.join(sizes) or 'zero'} {when}"


def impulse_responses(
    engine: Engine, shock: Any, horizon: int, at: Any, prob: float, seed: int | None, others: str
) -> xr.Dataset:
    """See `Fit.impulse_responses`."""
    if others not in ("zero", "average"):
        raise ValueError(f'others must be "average" or "zero", not {others!r}.')
    problem, series = engine.problem, engine.problem.data.series
    horizon, seed = check_count("horizon", horizon, MAX_STEPS), check_seed(seed)
    if shock is None and at is None:
        raise ValueError(
            f"Give a shock in standard deviations, such as {{{series[0]!r}: -3}}, or with at= "
            "the label of an observation whose own shock is meant."
        )
    z = None if shock is None else by_series(shock, series, "shock")
    row, few = problem.nobs if at is None else _row_of(problem, at), engine.thinned(_MOST_DRAWS)
    words = _in_words(problem, z, row)
    if z is not None and others == "average" and len(series) > 1:
        names = list(dict(shock)) if isinstance(shock, Mapping | pd.Series) else series
        known = positions(names, series, "shock")
        draws = responses.averaged_responses(few, row, z, known, horizon, seed)
        if len(known) < len(series):
            words += ", averaged over the other shocks"
    else:
        draws = responses.impulse_responses(few, row, z, horizon, seed)
        if z is not None and not z.all():
            words += ", with the other shocks at zero"
    coords = {"horizon": np.arange(1, horizon + 1), **labels.coords(problem, "series", "other")}
    found = labels.banded(vech.unpack(mean_and_band(draws, prob)), tuple(coords), coords)
    return found.assign_attrs(prob=prob, shock=words)


def news_impact(engine: Engine, shocks: Any, prob: float) -> xr.Dataset:
    """See `Fit.news_impact`."""
    try:
        sizes = np.array(_SHOCKS if shocks is None else shocks, float, ndmin=1)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.ndim > 1 or not 0 < len(sizes) <= MAX_STEPS or not np.isfinite(sizes).all():
        raise ValueError(
            f"shocks must be a list of up to {MAX_STEPS} finite numbers of standard "
            f"deviations, such as [-2, 0, 2], not {shocks!r}."
        )
    variances, resid = responses.news_impact(engine.thinned(_MOST_DRAWS), sizes, prob)
    dims = ("shock", "source", "series")
    coords = {"shock": sizes, "resid": (dims[:2], resid)} | labels.coords(engine.problem, *dims[1:])
    return labels.banded(variances, dims, coords).assign_attrs(prob=prob)
