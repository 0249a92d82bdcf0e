"""The variances of a model with a premium in its mean.

Each residual then depends on its own row's variance, so mean and volatility are one recursion.
Neither is written again for that: their equations run on a `Stepper` of tensors, which gives one
step of the whole, and its loops are generated like any other step's.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.steps.step import Step, placeholder
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array, Values, column, shape_of, stacked
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.timeline import Filter, Shocks, Stepper
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import warn


def _of_variances(spec: Specification) -> Volatility:
    """Correlations that are modelled apart do not reach the mean."""
    return spec.volatility.own if isinstance(spec.volatility, Correlated) else spec.volatility


def _row_sizes(spec: Specification) -> dict[str, int]:
    """The data that change from row to row, and how many numbers each has there."""
    sizes = spec.sizes
    every = {
        "y": sizes.series,
        "exog": sizes.regressors,
        "variance_exog": sizes.variance_regressors,
    }
    return {name: size for name, size in every.items() if size}


class _Tracer(Stepper):
    """Each average over the sample becomes a placeholder."""

    def __init__(self) -> None:
        self.averages: list[Array] = []
        super().__init__(self.averages, None)

    def average(self, x: Array) -> Array:
        if isinstance(self.row_number, int) and self.row_number == 0:
            self.averages.append(placeholder(*shape_of(x)))
        return super().average(x)


class _Model:
    """Mean and variances, one row at a time, on placeholders."""

    def __init__(self, spec: Specification) -> None:
        self.spec, self.k = spec, spec.sizes.series
        self.p = {name: placeholder(*x.shape) for name, x in layout_of(spec).index.items()}
        self.y0 = placeholder(self.k, max(spec.mean.conditioned_rows, 1))
        self.presample = placeholder(vech.size(self.k), 1)
        self.mean_time, self.time = Stepper([], None), _Tracer()

    def _equations(self, row: Values, e: Array) -> tuple[Array, Array]:
        spec = self.spec
        shocks = Shocks(e, self.k, self.time, spec.rule, self.presample, row.get("variance_exog"))
        h = _of_variances(spec).covariance(self.p, shocks).diagonal()
        risk = spec.mean.risk(h)
        return h, spec.mean.conditional(
            self.p, row["y"], self.y0, row.get("exog"), self.mean_time, risk
        )

    @property
    def past(self) -> list[Array]:
        return [x for time in (self.mean_time, self.time) for lags in time.histories for x in lags]

    def resume(self, past: list[Array], row_number: Array) -> None:
        values = iter(past)
        for time in (self.mean_time, self.time):
            time.histories = [[next(values) for _ in lags] for lags in time.histories]
        self.time.row_number = row_number

    def take(self, row: Values) -> tuple[Array, list[Array]]:
        """Advance by this row. Give its variances, and the past that they came from."""
        self.mean_time.predict()
        self.time.predict()
        h, mean = self._equations(row, row["y"])
        past = self.past
        self.mean_time.advance()
        self.time.advance()
        self._equations(row, row["y"] - mean)
        return h, past


@lru_cache(maxsize=64)
def _step(spec: Specification) -> tuple[Step, list[int]]:
    """The step, and which of the constants that `variances` lists it reads."""
    model, sizes = _Model(spec), _row_sizes(spec)
    first_row = {name: placeholder(size, 1) for name, size in sizes.items()}
    row = {name: placeholder(size, 1) for name, size in sizes.items()}

    # The first row shows what is remembered, how large it is, and where it starts.
    _, start = model.take(first_row)
    shapes = [np.broadcast_shapes(*map(shape_of, x)) for x in zip(start, model.past, strict=True)]
    state = [placeholder(model.k, 1), *(placeholder(*shape) for shape in shapes)]
    row_number = placeholder()
    model.resume(state[1:], row_number)
    h, _ = model.take(row)

    def sized(values: list[Any]) -> list[Array]:
        return [pt.broadcast_to(x, own.type.shape) for x, own in zip(values, state, strict=True)]

    first, following = sized([0.0, *start]), sized([h, *model.past])
    offered = [*model.p.values(), model.y0, model.presample, *first_row.values()]
    offered += model.time.averages
    read = set(ancestors([*first, *following]))
    used = [i for i, x in enumerate(offered) if x in read]
    step = Step([offered[i] for i in used], [*row.values(), row_number], state, first, following)
    if step.obstacle and not any(own.obstacle for own in spec.steps):
        warn(
            f"No kernel can be generated for {spec.volatility} in mean with {model.k} series, "
            f"because of {step.obstacle}. It runs through scan instead: the numbers are the same, "
            "but come many times more slowly."
        )
    return step, used


def variances(spec: Specification, p: Values, data: Any, plain: Shocks) -> Array:
    """h_t (series, time), from the graph's inputs, and the shocks without the premium."""
    step, used = _step(spec)
    series = [getattr(data, name) for name in _row_sizes(spec)]
    assert isinstance(plain.time, Filter)
    _of_variances(spec).covariance(p, plain)
    offered = [p[name] for name in layout_of(spec).index]
    offered += [data.y0, data.presample, *(x[:, :1] for x in series), *plain.time.averages]
    constants = stacked(*(column(offered[i], offered[i].ndim) for i in used))
    row_numbers = pt.arange(data.y.shape[1], dtype="float64")[None]
    return Feedback(step)(stacked(*series, row_numbers), constants)[0]
