"""Rows past the end of a fit's data: new returns, and future regressors."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import overlap
from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.data.row_labels import is_arrow_like, with_date_index
from bayes_mgarch.data.tables import Missing, as_table, column_names, row_name
from bayes_mgarch.data.validation import check_positive_regressors, observe
from bayes_mgarch.support.errors import DataWarning, warn

_FAR = 20
_UNNAMED = [("y",), ("x",)]


def _with_columns(values: Any, names: tuple[str, ...], argument: str) -> Any:
    """A user's rows with these columns in this order; None if the model has no such columns."""
    if values is None and names:
        raise ValueError(
            f"The model has the regressors {', '.join(names)}: pass their values for the rows to "
            f"come as {argument}=."
        )
    if values is not None and not names:
        raise ValueError(f"{argument}= was passed, but the model has no such regressors.")
    if values is None:
        return None
    values = with_date_index(values)
    if is_arrow_like(values):
        values = values.to_pandas()
    if isinstance(values, pd.Series) and set(map(str, values.index)) == set(names):
        values = values.to_frame().T
    if isinstance(values, dict):
        values = pd.DataFrame({name: x if np.ndim(x) else [x] for name, x in values.items()})
    # A name must match, unless the model's own column had none.
    if isinstance(values, pd.Series) and values.name is not None and names not in _UNNAMED:
        values = values.to_frame()
    if isinstance(values, pd.DataFrame):
        given = values.columns.tolist()
        numbered = given == list(range(len(given)))
        # Named as the model's own columns were. Those that it does not use may hold anything.
        labels = [*map(str, given)] if numbered else column_names(given, f"values of {argument}")
        absent = [name for name in names if name not in labels]
        if not absent:
            return values.set_axis(labels, axis=1)[list(names)]
        if not numbered:
            raise ValueError(
                f"{argument} lacks the column {absent[0]!r}; the model has {', '.join(names)}."
            )
    if not isinstance(values, pd.Series | pd.DataFrame) and np.ndim(values) < 2:
        values = np.reshape(values, (-1, 1) if len(names) == 1 else (1, -1))
    if (width := np.shape(values)[1] if np.ndim(values) > 1 else 1) != len(names):
        raise ValueError(f"{argument} has {width} columns, but the model has {', '.join(names)}.")
    return values


def _check_signs(problem: Problem, variance_exog: np.ndarray, index: pd.Index) -> None:
    if problem.spec.needs_positive_regressors:
        check_positive_regressors(variance_exog, problem.data.variance_regressors, index)


def _warn_if_past(given: pd.Index, known: pd.Index, argument: str) -> None:
    dated = isinstance(known, pd.DatetimeIndex | pd.PeriodIndex) and type(given) is type(known)
    # A time zone on one side alone, or another frequency, leaves nothing to compare.
    with suppress(TypeError, ValueError):
        if dated and given[0] <= known[-1]:
            warn(
                f"{argument} starts in {row_name(given, 0)}, within the fit's data, and is used "
                "for the steps after them. Check that these are the future values.",
                DataWarning,
            )


def future_regressors(problem: Problem, steps: int, exog: Any, variance_exog: Any) -> Future:
    data, arrays = problem.data, []
    for values, names, argument in [
        (exog, data.regressors, "exog"),
        (variance_exog, data.variance_regressors, "variance_exog"),
    ]:
        values = _with_columns(values, names, argument)
        table = np.empty((steps, 0))
        if values is not None:
            frame = as_table(values, what=f"values of {argument}", prefix="x", dummies=True)
            _warn_if_past(frame.index, data.index, argument)
            table = frame.to_numpy()
            if not len(table) == len(values) == steps:
                raise ValueError(
                    f"{argument} needs {steps} complete rows, one for each step. It has "
                    f"{len(values)}, of which {len(table)} are complete."
                )
        arrays.append(table)
    _check_signs(problem, arrays[1].T, pd.RangeIndex(steps))
    return list(zip(*arrays, strict=True))


def _continued(old: pd.Index, new: pd.Index) -> pd.Index:
    """The new rows' labels: their own, or the next ones if they are merely numbered from 0."""
    if new.dtype.kind in "iu" and new.equals(pd.RangeIndex(len(new))):
        return following(old, len(new))
    if not isinstance(old, pd.DatetimeIndex | pd.PeriodIndex):
        return new if new.dtype == old.dtype else following(old, len(new))
    if not overlap.are_comparable(old, new):
        raise ValueError(
            f"new_rows has an index of {new.dtype}, and the fit's data one of {old.dtype}. "
            "Convert it, or pass an array to have the dates carried on."
        )
    return new.tz_convert(old.tz) if getattr(old, "tz", None) else new


def _cut_like(regressors: Any, rows: Any, kept: np.ndarray) -> Any:
    """Regressors that go by position must lose the rows that the returns lose."""
    by_label = regressors is None or isinstance(regressors, pd.DataFrame | pd.Series)
    return regressors if by_label or len(regressors) != len(rows) else np.asarray(regressors)[kept]


def far_from(data: Observations, y: np.ndarray) -> str | None:
    """Words on a series of y (series, row) that cannot be returns like the data's, if any."""
    apart = np.abs(y - np.nanmean(data.y, axis=1, keepdims=True))
    distance = np.ma.median(np.ma.masked_invalid(apart), axis=1).filled(0.0)
    if not (far := distance > _FAR * data.scales[: len(y)]).any():
        return None
    return (
        f"The new rows of {data.series[far.argmax()]!r} lie over {_FAR} standard deviations "
        "from the fit's data. Check that they are returns, and in the same units."
    )


def extended(
    problem: Problem, new_rows: Any, exog: Any, variance_exog: Any, missing: Missing = "raise"
) -> Problem:
    """The problem with the rows added that it lacks. Its estimation sample stays as it is."""
    data = problem.data
    new_rows = _with_columns(new_rows, data.series, "new_rows")
    exog = _with_columns(exog, data.regressors, "exog")
    variance_exog = _with_columns(variance_exog, data.variance_regressors, "variance_exog")
    is_new = np.ones(1, dtype=bool)
    if isinstance(new_rows, pd.DataFrame | pd.Series):
        is_new = overlap.new_among(data, pd.DataFrame(new_rows))
    if not is_new.all():
        if not is_new.any():
            return replace(problem)
        exog, variance_exog = (_cut_like(x, new_rows, is_new) for x in (exog, variance_exog))
        new_rows = new_rows[is_new]
    new = observe(new_rows, exog, variance_exog, missing, are_new=True)
    if len(new) != len(new_rows):
        raise ValueError("new_rows has missing values in its first or last rows. Drop those rows.")
    new = replace(new, index=_continued(data.index, new.index))
    _check_signs(problem, new.variance_exog, new.index)
    if doubt := far_from(data, new.y):
        warn(doubt, DataWarning)
    return replace(problem, data=data.followed_by(new))
