"""Checks on what a user adds to a fit: new rows, and the future values of regressors."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.simulation import Future
from bayes_mgarch.fits.dates import following
from bayes_mgarch.likelihood.intake import check_positive_regressors, observe
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.tables import as_table, row_name


def check_count(name: str, value: Any, most: int, least: int = 1) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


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
    if isinstance(values, pd.Series) and set(map(str, values.index)) == set(names):
        values = values.to_frame().T
    if isinstance(values, dict):
        values = pd.DataFrame(values)
    if isinstance(values, pd.DataFrame) and not isinstance(values.columns, pd.RangeIndex):
        values = values.set_axis(list(as_table(values, what=argument).columns), axis=1)
        if absent := [name for name in names if name not in values]:
            raise ValueError(
                f"{argument} lacks the column {absent[0]!r}; the model has {', '.join(names)}."
            )
        return values[list(names)]
    if not isinstance(values, pd.Series | pd.DataFrame) and np.ndim(values) < 2:
        values = np.reshape(values, (-1, 1) if len(names) == 1 else (1, -1))
    if (width := np.shape(values)[1] if np.ndim(values) > 1 else 1) != len(names):
        raise ValueError(f"{argument} has {width} columns, but the model has {', '.join(names)}.")
    return values


def _check_signs(problem: Problem, variance_exog: np.ndarray, index: pd.Index) -> None:
    if problem.spec.volatility.needs_positive_regressors:
        check_positive_regressors(variance_exog, problem.data.variance_regressors, index)


def future_regressors(problem: Problem, steps: int, exog: Any, variance_exog: Any) -> Future:
    data, arrays = problem.data, []
    for values, names, argument in [
        (exog, data.regressors, "exog"),
        (variance_exog, data.variance_regressors, "variance_exog"),
    ]:
        values = _with_columns(values, names, argument)
        table = (
            np.empty((steps, 0)) if values is None else as_table(values, what=argument).to_numpy()
        )
        if len(table) != steps or (values is not None and len(values) != steps):
            raise ValueError(
                f"{argument} needs {steps} complete rows, one for each step, not {len(table)}."
            )
        arrays.append(table)
    _check_signs(problem, arrays[1].T, pd.RangeIndex(steps))
    return list(zip(*arrays, strict=True))


def extended(problem: Problem, new_rows: Any, exog: Any, variance_exog: Any) -> Problem:
    """The problem with rows added. Its estimation sample stays as it is."""
    data = problem.data
    new_rows = _with_columns(new_rows, data.series, "new_rows")
    new = observe(
        new_rows,
        _with_columns(exog, data.regressors, "exog"),
        _with_columns(variance_exog, data.variance_regressors, "variance_exog"),
    )
    if len(new) != len(new_rows):
        raise ValueError("new_rows has missing values in its first or last rows. Drop those rows.")
    dated = pd.DatetimeIndex | pd.PeriodIndex
    if not (isinstance(data.index, dated) and isinstance(new.index, dated)):
        labelled = (
            isinstance(new_rows, pd.Series | pd.DataFrame) and new.index.dtype == data.index.dtype
        )
        if not labelled or new.index.isin(data.index).any():
            new = replace(new, index=following(data.index, len(new)))
    elif new.index[0] <= data.index[-1]:
        raise ValueError(
            f"new_rows must follow the fit's data, which end in {row_name(data.index, len(data) - 1)}; "
            f"they start in {row_name(new.index, 0)}."
        )
    _check_signs(problem, new.variance_exog, new.index)
    return replace(problem, data=data.followed_by(new))
