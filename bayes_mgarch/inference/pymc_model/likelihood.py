"""The returns given the parameters: as a PyMC variable, or as a log likelihood for any model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.backend.internals.of_pytensor import CheckAndRaise
from bayes_mgarch.core.likelihood import egarch_limit, graph
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import replicates
from bayes_mgarch.inference.pymc_model.variables import Law
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.support import vech

_OTHER_ROWS = CheckAndRaise(
    ValueError, "y and its regressors differ in length. Give them all to pm.set_data."
)
_OTHER_RETURNS = CheckAndRaise(
    ValueError,
    "The bound on dcc_g comes from the data in `returns`, and y is observed at others. Use "
    "pm.set_data, not pm.observe.",
)


def rows_at(problem: Problem, params: Values) -> Array:
    """Each observation's log likelihood at a user's tensors. Entries in `fixed=` override them."""
    layout, p = problem.layout, {}
    layout.check_names(params, "params")
    for name, held in layout.split(problem.held).items():
        if name not in params and np.isnan(held).any():
            raise ValueError(
                f"params lacks {name}. The model's parameters are {', '.join(layout.index)}."
            )
        given = layout.shaped(name, pt.as_tensor(params.get(name, 0.0)).astype(float), "params")
        free = np.isnan(held)
        p[name] = given if free.all() else pt.switch(free, given, np.nan_to_num(held))
    return graph.build(problem.spec, p, graph.Inputs(*map(pt.as_tensor, problem.inputs))).rows


def add_data(problem: Problem) -> Values:
    """Add a `pm.Data` to the current model for each array that it reads, with time first."""
    inputs, by_series = problem.inputs, ("time", "series")
    data = {"returns": pm.Data("returns", inputs.y.T, dims=by_series)}
    if problem.skipped:
        before = inputs.y0.T[::-1]
        data["returns_before"] = pm.Data("returns_before", before, dims=("time_before", "series"))
    for name, dim in [("exog", "regressor"), ("variance_exog", "variance_regressor")]:
        if (values := getattr(inputs, name)).size:
            pm.modelcontext(None).add_coord(dim, problem.data.coords[dim])
            data[name] = pm.Data(name, values.T, dims=("time", dim))
    if problem.spec.rule in ("backcast", "given"):
        data["presample"] = pm.Data("presample", vech.unpack(inputs.presample[:, 0]))
    return data


def _replaced(problem: Problem, data: Values) -> Values:
    """The graph's inputs that these tensors or arrays stand for."""
    rows = data["returns"].shape[0]
    found = {"y": data["returns"].T, "estimation_rows": rows * np.ones(1)}
    found |= {name: data[name].T for name in ("exog", "variance_exog") if name in data}
    if "returns_before" in data:
        found["y0"] = data["returns_before"][::-1].T
    if "presample" in data:
        found["presample"] = vech.pack(data["presample"], problem.k)[:, None]
    return found


def inputs_of(problem: Problem, data: Values) -> graph.Inputs:
    """The likelihood graph's inputs, with the model's `pm.Data` in place of the constants."""
    constants = graph.Inputs(*map(pt.as_tensor, problem.inputs))
    return constants._replace(**_replaced(problem, data))


class OfReturns(Law):
    """The distribution of the returns. Its inputs are the parameters, and then the data."""

    def __init__(self, problem: Problem, data_names: Sequence[str]) -> None:
        self.problem, self.data_names = problem, data_names

    def _split(self, inputs: Sequence[Array]) -> tuple[Values, Values]:
        names = list(self.problem.layout.index)
        data = dict(zip(self.data_names, inputs[len(names) :], strict=True))
        return dict(zip(names, inputs, strict=False)), data

    def shape(self, inputs: Sequence[Array]) -> Sequence[Any]:
        return self._split(inputs)[1]["returns"].shape[-2], self.problem.k

    def log_density(self, value: Array, inputs: Sequence[Array]) -> Array:
        """Each observation's log likelihood, less an equal part of any `egarch_limit` penalty."""
        problem, (shown, data) = self.problem, self._split(inputs)
        for name in data.keys() & {"exog", "variance_exog"}:
            data[name] = _OTHER_ROWS(data[name], pt.eq(data[name].shape[0], value.shape[0]))
        if problem.squeezed is not None:
            value = _OTHER_RETURNS(value, pt.isclose(value.var(), data["returns"].var(), 1e-12, 0))
        p = {name: x.reshape(problem.layout.index[name].shape) for name, x in shown.items()}
        built = graph.build(problem.spec, p, inputs_of(problem, data | {"returns": value}))
        if not egarch_limit.applies(problem):
            return built.rows
        return built.rows - egarch_limit.penalty(problem.spec, p, built) / value.shape[0]

    def draw(self, rng: np.random.Generator, count: int, inputs: Sequence[np.ndarray]) -> Array:
        shown, data = self._split(inputs)
        theta = np.hstack([x.reshape(count, -1) for x in shown.values()])
        found = _replaced(self.problem, {name: x[0] for name, x in data.items()})
        absent = dict.fromkeys(("exog", "variance_exog"), np.zeros((0, found["y"].shape[1])))
        arrays = {name: np.ascontiguousarray(x) for name, x in (absent | found).items()}
        problem = replace(self.problem)
        vars(problem)["inputs"] = self.problem.inputs._replace(**arrays)
        return replicates(Ensemble(problem, theta), rng, conditional=False)

    def start(self, inputs: Sequence[Array]) -> Array:
        return self._split(inputs)[1]["returns"]
