"""From arrays to the labelled results that a user gets."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import MEAN_AND_BAND
from bayes_mgarch.support.labels import ordinary_index
from bayes_mgarch.support.wording import listed

# A summary's heading names this many series, and this many fixed values, before it counts the rest.
_NAMED_SERIES = 12
_NAMED_FIXED_VALUES = 30


def named[**P](method: Callable[P, xr.DataArray]) -> Callable[P, xr.DataArray]:
    """Give the result its method's name, which `to_dataframe` and plots go by."""

    @wraps(method)
    def with_name(*args: P.args, **kwargs: P.kwargs) -> xr.DataArray:
        return method(*args, **kwargs).rename(method.__name__)

    return with_name


def facts(problem: Problem) -> dict[str, str]:
    """The heading of a summary: the model, its data, and any fixed values and gaps."""
    data, index = problem.data, ordinary_index(problem.data.index)
    sample = f"{problem.nobs} observations of {listed(data.series, _NAMED_SERIES)}"
    if isinstance(index, pd.DatetimeIndex):
        sample += f", {index[problem.skipped]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}"
    if appended := len(data) - data.estimation_rows:
        sample += f" (the last {appended} appended)"
    heading = {"Model": str(problem.spec), "Data": sample}
    fixed = np.flatnonzero(problem.layout.distinct & ~problem.free)
    if 0 < len(fixed) < problem.layout.distinct.sum():
        values = [f"{problem.labels[i]} = {problem.held[i]:g}" for i in fixed]
        heading["Fixed"] = listed(values, _NAMED_FIXED_VALUES)
    if isinstance(problem, Panel) and problem.has_gaps:
        gaps = np.isnan(data.y)
        shortest = problem.nobs - gaps.sum(axis=1).max()
        heading["Gaps"] = f"{gaps.mean():.1%} of values; the shortest series has {shortest}"
    return heading


def of_series(name: str, own: str, series: tuple[str, ...]) -> str:
    """The label of a result for the series `own`, which is named only if there are several."""
    return f"{name}[{own}]" if len(series) > 1 else name


# The axes of an array that runs from the first to the second.
_FROM_AND_TO = [("source", "series"), ("source_pair", "pair"), ("pair", "series")]


def directions(problem: Problem) -> dict[str, str]:
    """By the label of each entry that has a source and a target, the words "source → target"."""
    layout, coords, found = problem.layout, problem.data.coords, {}
    for name, dims in layout.dims.items():
        for source, target in _FROM_AND_TO:
            if problem.k > 1 and source in dims and target in dims:
                for place, entry in np.ndenumerate(layout.index[name]):
                    ends = (coords[dim][place[dims.index(dim)]] for dim in (source, target))
                    found[problem.labels[entry]] = " → ".join(ends)
    return found


def coords(problem: Problem, *dims: str) -> dict[str, Any]:
    """The data's labels along these axes."""
    known = {"time": problem.data.index.to_flat_index().rename("time"), **problem.data.coords}
    return {dim: known[dim] for dim in dims}


def padded(problem: Problem, values: np.ndarray) -> np.ndarray:
    """(value, time) as (time, value), with NaN where an autoregression conditions on the data."""
    whole = np.full((len(problem.data), len(values)), np.nan)
    whole[problem.skipped :] = values.T
    return whole


def frame(problem: Problem, values: np.ndarray) -> pd.Series | pd.DataFrame:
    """(time, series) as a table, or as a Series if there is one series."""
    return pd.DataFrame(values, problem.data.index, list(problem.data.series)).squeeze(axis=1)


def banded(values: Iterable[np.ndarray], dims: tuple[str, ...], labels: Any) -> xr.Dataset:
    """A mean and the two ends of its interval, as `mean`, `lower` and `upper`."""
    arrays = {name: (dims, x) for name, x in zip(MEAN_AND_BAND, values, strict=True)}
    return xr.Dataset(arrays, labels)


def by_draw(engine: Engine, values: np.ndarray, *dims: str, **labels: Any) -> xr.DataArray:
    """Label (draw, *dims): with `chain` and `draw` for a posterior, and without for a point fit.

    `labels` are for the axes that are not the data's. Fewer draws than the engine has get one
    axis, `sample`. With one series, its axes are dropped.
    """
    lead = engine.lead if len(values) == len(engine) else {"sample": np.arange(len(values))}
    values = values.reshape((*map(len, lead.values()), *values.shape[1:]))
    labels = coords(engine.problem, *(dim for dim in dims if dim not in labels)) | labels
    array = xr.DataArray(values, lead | labels, (*lead, *dims))
    if engine.problem.k > 1:
        return array
    return array.squeeze([dim for dim in dims if dim in ("series", "other", "source")], drop=True)
