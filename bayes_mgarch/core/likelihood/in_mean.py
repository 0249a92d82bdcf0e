"""The variances of a model with a risk premium in its mean.

Each residual then depends on its own variance, so the mean and the variance are one recursion.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.steps.step import Step, placeholder
from bayes_mgarch.core.likelihood.tracing import TracedModel, constants, data_sizes
from bayes_mgarch.parts.base import Array, Values, shape_of, stacked
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.timeline import Shocks


@lru_cache(maxsize=64)
def _step(spec: Specification) -> tuple[Step, list[int]]:
    model = TracedModel(spec)
    row, row_number, start = model.row, placeholder(), model.past

    def take_row() -> Array:
        h, mean = model.predict(row)
        model.advance(row, row["y"], row["y"] - mean, h)
        return h

    # A trial shows how large each lagged value becomes, as one may start as a single number.
    model.time.row_number = row_number
    take_row()
    shapes = [np.broadcast_shapes(*map(shape_of, x)) for x in zip(start, model.past, strict=True)]
    state = [placeholder(model.k, 1), *(placeholder(*shape) for shape in shapes)]
    model.resume(state[1:], row_number)
    h = take_row()
    return model.as_step([*row.values(), row_number], state, [0.0, *start], [h, *model.past])


def variances(spec: Specification, p: Values, data: Any, plain: Shocks) -> Array:
    """h_t (series, time), from the graph's inputs and the shocks without the premium."""
    step, used = _step(spec)
    series = [getattr(data, name) for name in data_sizes(spec)]
    row_numbers = pt.arange(data.y.shape[1], dtype="float64")[None]
    return Feedback(step)(stacked(*series, row_numbers), constants(spec, p, data, plain, used))[0]
