"""Mean and variance as a single recursion, for the cases in which they cannot be run apart.

Neither equation is written again for that. They run on a `Stepper` of PyTensor placeholders, which
gives one step of the whole model, and its loops are generated like those of any other step.
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph import ancestors

from bayes_mgarch.backend.ops.steps.step import Step, placeholder
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array, Values, column, shape_of, stacked
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.timeline import Filter, Shocks, Stepper
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import warn


def _variance_part(spec: Specification) -> Volatility:
    """Correlations that are modelled apart do not reach the mean, and so are left out."""
    return spec.volatility.own if isinstance(spec.volatility, Correlated) else spec.volatility


def data_sizes(spec: Specification) -> dict[str, int]:
    """The data that change over time, and how many numbers each has for one observation."""
    counts = spec.sizes.series, spec.sizes.regressors, spec.sizes.variance_regressors
    every = dict(zip(("y", "exog", "variance_exog"), counts, strict=True))
    return {name: size for name, size in every.items() if size}


class _Tracer(Stepper):
    """A `Stepper` on which each average over the sample becomes a placeholder."""

    def __init__(self) -> None:
        self.averages: list[Array] = []
        super().__init__(self.averages, None)

    def average(self, x: Array) -> Array:
        if isinstance(self.row_number, int) and self.row_number == 0:
            self.averages.append(placeholder(*shape_of(x)))
        return super().average(x)


class TracedModel:
    """The equations on placeholders. It starts with the first observation predicted."""

    def __init__(self, spec: Specification) -> None:
        self.spec, self.k = spec, spec.sizes.series
        self.p = {name: placeholder(*x.shape) for name, x in layout_of(spec).index.items()}
        self.y0 = placeholder(self.k, max(spec.mean.conditioned_rows, 1))
        self.presample = placeholder(vech.size(self.k), 1)
        self.mean_time, self.time = Stepper([], None), _Tracer()
        self.first_row = {name: placeholder(size, 1) for name, size in data_sizes(spec).items()}
        self.row = {name: placeholder(size, 1) for name, size in data_sizes(spec).items()}
        self.predict(self.first_row)

    def variances(self, row: Values, e: Array) -> Array:
        """Run the variance equation. The residuals e matter only while `time` is advancing."""
        spec = self.spec
        shocks = Shocks(e, self.k, self.time, spec.rule, self.presample, row.get("variance_exog"))
        return _variance_part(spec).covariance(self.p, shocks).diagonal()

    def mean(self, row: Values, y: Array, h: Array) -> Array:
        """Run the mean equation. The returns y matter only while `mean_time` is advancing."""
        mean = self.spec.mean
        risk = mean.risk(h) if mean.in_mean else None
        return mean.conditional(self.p, y, self.y0, row.get("exog"), self.mean_time, risk)

    def predict(self, row: Values) -> tuple[Array, Array]:
        """The conditional variances and means of this observation."""
        self.mean_time.predict()
        self.time.predict()
        h = self.variances(row, row["y"])
        return h, self.mean(row, row["y"], h)

    def advance(self, row: Values, y: Array, e: Array, h: Array) -> None:
        """Move past an observation with these returns, residuals and variances."""
        self.mean_time.advance()
        self.time.advance()
        self.variances(row, e)
        self.mean(row, y, h)

    @property
    def past(self) -> list[Array]:
        """Every lagged value that the equations remember."""
        return [x for time in (self.mean_time, self.time) for lags in time.histories for x in lags]

    def resume(self, past: list[Array], row_number: Array) -> None:
        """Go on from these lagged values."""
        values = iter(past)
        for time in (self.mean_time, self.time):
            time.histories = [[next(values) for _ in lags] for lags in time.histories]
        self.time.row_number = row_number

    def as_step(
        self, row: list[Array], state: list[Array], first: list[Any], following: list[Any]
    ) -> tuple[Step, list[int]]:
        """The `Step` with these graphs, and which of the possible `constants` it reads."""
        shapes = [own.type.shape for own in state]
        first, following = (list(map(pt.broadcast_to, x, shapes)) for x in (first, following))
        offered = [*self.p.values(), self.y0, self.presample, *self.first_row.values()]
        offered += self.time.averages
        read = set(ancestors([*first, *following]))
        used = [i for i, x in enumerate(offered) if x in read]
        step = Step([offered[i] for i in used], row, state, first, following)
        if step.obstacle and not any(own.obstacle for own in self.spec.steps):
            warn(
                f"No compiled loop can be generated for {self.spec} with {self.k} series, because "
                f"of {step.obstacle}. It runs through PyTensor's scan instead: the numbers are "
                "the same, but come many times more slowly."
            )
        return step, used


def constants(spec: Specification, p: Values, data: Any, plain: Shocks, used: list[int]) -> Array:
    """The constants of a traced step, as one column. `data` are the graph's inputs, and the
    presample is made from the `plain` shocks."""
    assert isinstance(plain.time, Filter)
    _variance_part(spec).covariance(p, plain)
    offered = [p[name] for name in layout_of(spec).index]
    offered += [data.y0, data.presample, *(getattr(data, x)[:, :1] for x in data_sizes(spec))]
    offered += plain.time.averages
    return stacked(*(column(offered[i], offered[i].ndim) for i in used))
