"""The mean and variance of one series whose returns have gaps, for its estimation.

Across a gap, the mean and the variance follow their forecasts: the model takes its step once for
each of a few equally likely innovations, and goes on from the average of the outcomes. Those steps
are laid end to end with the ordinary ones, so only a gap pays for them.

The problem's data hold the observed returns alone. Their `calendar` is a table with a column for
each step. Its first row holds the column of each observed return, and the rest is what `_step`
reads.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.columns import TakeColumns
from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.steps.step import Step, placeholder
from bayes_mgarch.core.likelihood.tracing import TracedModel, constants
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.base import Array, Values, shape_of, stacked
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.timeline import Shocks


@dataclass(frozen=True)
class SpecificationWithGaps(Specification):
    """A model of one series whose likelihood follows the `calendar` of its data."""


def calendar(data: Observations, dates: np.ndarray, innovations: np.ndarray) -> np.ndarray:
    """The table for one series, which is NaN in its gaps.

    The recursion runs through the positions `dates`, and `innovations` stand in for a missing one.
    """
    y = data.y[0, dates]
    counts = np.where(np.isnan(y), len(innovations), 1)
    ends, number = counts.cumsum(), np.repeat(np.arange(len(dates)), counts)
    value, positions, is_last = y[number], *np.zeros((2, len(number)))
    is_gap = np.isnan(value)
    value[is_gap] = np.tile(innovations, np.isnan(y).sum())
    positions[: (~is_gap).sum()], is_last[ends - 1] = np.flatnonzero(~is_gap), 1.0
    # A step ends with the next date's variance, and so reads that date's variance regressors.
    following = np.append(dates[1:], dates[-1])
    regressors = data.exog[:, dates[number]], data.variance_exog[:, following[number]]
    return np.vstack([positions, value, *regressors, is_gap, 1 / counts[number], is_last, number])


@lru_cache(maxsize=64)
def _step(spec: Specification) -> tuple[Step, list[int]]:
    """One column of the calendar. Its result is the variance and the mean of that column's date.

    The state also holds what the model knows before that date, and a running average of what it
    will know before the next, which replaces the former at the date's last column.
    """
    model = TracedModel(spec)
    row, lagged = model.row, len(model.past)
    is_gap, weight, is_last, row_number = (placeholder() for _ in range(4))
    start = [*model.past, *model.time.results]
    known, average = ([placeholder(*shape_of(x)) for x in start] for _ in range(2))

    # The variance follows from the averaged results. An advancing timeline hands those back.
    model.resume(known[:lagged], row_number)
    model.time.results = known[lagged:]
    model.time.advance()
    h = model.variances(row, row["y"])
    model.resume(known[:lagged], row_number)
    model.mean_time.predict()
    mean = model.mean(row, row["y"], h)

    e = pt.switch(is_gap, pt.sqrt(h) * row["y"], row["y"] - mean)
    model.advance(row, pt.switch(is_gap, mean + e, row["y"]), e, h)
    model.time.predict()
    model.variances(row, e)
    outcome = [*model.past, *model.time.results]
    total = [old + weight * new for old, new in zip(average, outcome, strict=True)]
    following = [pt.switch(is_last, new, old) for old, new in zip(known, total, strict=True)]
    following += [pt.switch(is_last, 0.0, x) for x in total]
    return model.as_step(
        [*row.values(), is_gap, weight, is_last, row_number],
        [placeholder(2, 1), *known, *average],
        [0.0, *start, *np.zeros(len(start))],
        [stacked(h, mean), *following],
    )


def moments(spec: Specification, p: Values, data: Any, plain: Shocks) -> tuple[Array, Array]:
    """The variance and the mean (1, time) of each observed return, from the graph's inputs.

    The presample is made from the `plain` shocks, which ignore the gaps.
    """
    step, used = _step(spec)
    path = Feedback(step)(data.calendar[1:], constants(spec, p, data, plain, used))[0]
    observed = TakeColumns()(path, data.calendar[0, : data.y.shape[1]])
    return observed[:1], observed[1:]
