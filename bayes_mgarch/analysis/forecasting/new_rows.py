"""Observations past the end of a fit's data: new returns, and future regressors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import overlap
from bayes_mgarch.analysis.forecasting.dates import following, future_dates
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_variance_regressors
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.data.outliers import outlier_note
from bayes_mgarch.data.row_labels import check_order, is_arrow_like, spells_dates, with_date_index
from bayes_mgarch.data.tables import Missing, as_table, column_names, row_name
from bayes_mgarch.data.validation import check_positive_regressors, observe
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.labels import has_dates, ordinary_index
from bayes_mgarch.support.wording import plain_label

# New values whose median lies this many standard deviations from the data are not such returns.
_FAR = 20
# A few new values that are all far from the data are more likely a crash than another unit.
_LONGEST_CRASH = 2
# Holidays delay the last of n future dates by fewer than n steps, plus this many.
_LONGEST_HOLIDAY = 10
# The names that a model gives to a single column which came without one.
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


def _dates_of(known: pd.Index, regressors: dict[str, Any]) -> pd.Index | None:
    """The dates of future regressors, given by argument, if they have any that follow `known`."""
    known, found = ordinary_index(known), None
    for argument, values in regressors.items():
        if not isinstance(values, pd.Series | pd.DataFrame):
            continue
        if not has_dates(dates := ordinary_index(values.index)):
            continue
        doubt = None
        if has_dates(known) and not overlap.are_comparable(known, dates):
            doubt = f"has an index of {dates.dtype}, and the fit's data one of {known.dtype}"
        elif has_dates(known) and dates[0] <= known[-1]:
            doubt = f"starts in {row_name(dates, 0)}, within the fit's data"
        elif getattr(known, "tz", None):
            dates = dates.tz_convert(known.tz)
        if doubt:
            warn(
                f"{argument} {doubt}. Its dates are ignored, and its values are used for the steps "
                "after the data. Check that these are the future values.",
                DataWarning,
            )
        elif found is None or (overlap.are_comparable(found, dates) and all(found == dates)):
            found = dates
        else:
            raise ValueError(
                "exog and variance_exog have different dates. Give both the same ones."
            )
    if found is not None:
        latest = future_dates(known, 2 * len(found) + _LONGEST_HOLIDAY)
        is_daily_or_slower = latest is not None and len(set(latest.strftime("%F"))) == len(latest)
        if latest is not None and is_daily_or_slower and found[-1] > latest[-1]:
            warn(
                f"The regressors' dates run to {plain_label(found[-1])}, but each counts as one "
                f"step after the fit's last date, {plain_label(known[-1])}. Append the returns in "
                "between, or give the regressors at the data's frequency.",
                DataWarning,
            )
    return found


def future_regressors(
    engine: Engine, steps: int, exog: Any, variance_exog: Any
) -> tuple[Future, pd.Index | None]:
    """The regressors of the mean and of the variance for each step, and their dates if any."""
    problem = engine.problem
    data, arrays, tables = problem.data, [], {}
    for values, names, argument in [
        (exog, data.regressors, "exog"),
        (variance_exog, data.variance_regressors, "variance_exog"),
    ]:
        values = _with_columns(values, names, argument)
        if values is None:
            arrays.append(np.empty((steps, 0)))
            continue
        tables[argument] = as_table(values, what=f"values of {argument}", prefix="x", dummies=True)
        arrays.append(tables[argument].to_numpy())
        if not len(arrays[-1]) == len(values) == steps:
            raise ValueError(
                f"{argument} needs {steps} complete rows, one for each step. It has "
                f"{len(values)}, of which {len(arrays[-1])} are complete."
            )
    _check_signs(problem, arrays[1].T, pd.RangeIndex(steps))
    # Single draws of a posterior are refused later, if their variance does become negative.
    check_variance_regressors(problem, engine.theta.mean(axis=0, keepdims=True), arrays[1].T)
    return list(zip(*arrays, strict=True)), _dates_of(data.index, tables)


def _joined_labels(known: pd.Index, given: pd.Index) -> pd.Index:
    """The fit's labels and then the new ones, which are made up if they are merely numbered."""
    old, new = ordinary_index(known), ordinary_index(given)
    if overlap.are_numbered(new):
        return old.append(following(old, len(new)))
    if overlap.are_comparable(old, new):
        new = new.tz_convert(old.tz) if getattr(old, "tz", None) else new
    elif has_dates(old) or not overlap.are_alike(old, new):
        if not spells_dates(old):
            return old.append(following(old, len(new)))
        # Nothing would show which of the new observations the fit has already.
        raise ValueError(
            f"new_rows has an index of {given.dtype}, and the fit's data one of {known.dtype}. "
            "Convert it, or pass an array to have the dates carried on."
        )
    check_order(joined := old.append(new), "fit's data and new_rows")
    return known.append(given) if known.dtype == given.dtype else joined


def _cut_like(regressors: Any, rows: Any, kept: np.ndarray) -> Any:
    """Regressors that go by position must lose the rows that the returns lose."""
    by_label = regressors is None or isinstance(regressors, pd.DataFrame | pd.Series)
    return regressors if by_label or len(regressors) != len(rows) else np.asarray(regressors)[kept]


def far_from(data: Observations, y: np.ndarray) -> str | None:
    """A message if a series of y (series, time) cannot be returns in the data's units."""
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
    """The problem with the observations added that it lacks. Its estimation sample is kept."""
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
    dates = None
    if overlap.are_numbered(new.index) and has_dates(ordinary_index(data.index)):
        dates = _dates_of(data.index, {"exog": exog, "variance_exog": variance_exog})
    index = _joined_labels(data.index, new.index if dates is None else dates)
    _check_signs(problem, new.variance_exog, index[len(data) :])
    longer = replace(data, index=index[: len(data)])
    longer = longer.followed_by(replace(new, index=index[len(data) :]))
    if len(new) > _LONGEST_CRASH and (doubt := far_from(data, new.y)):
        warn(doubt, DataWarning)
    else:
        for name, y in zip(longer.series, longer.y, strict=True):
            if note := outlier_note(name, y, index, start=len(data)):
                warn(note, DataWarning)
    return replace(problem, data=longer)
