"""Put the data, the parameters and the returns into a `pm.Model`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.room import rows_and_room
from bayes_mgarch.inference.pymc_model.blocks import Block, blocks_of
from bayes_mgarch.inference.pymc_model.likelihood import OfReturns, add_data, inputs_of
from bayes_mgarch.inference.pymc_model.printing import shown
from bayes_mgarch.inference.pymc_model.priors import Equal, JointDraws, OfBlock, Whitened
from bayes_mgarch.inference.pymc_model.transforms import (
    Chart,
    Constrained,
    FromWhitened,
    Settled,
    geometry_of,
)
from bayes_mgarch.inference.pymc_model.variables import variable
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.support.labels import as_coordinate


def _coords(problem: Problem) -> dict[str, Any]:
    data, time = problem.data, as_coordinate(problem.data.index)
    coords = {"time": time[problem.skipped :], "series": data.series}
    if problem.skipped:
        coords["time_before"] = time[: problem.skipped]
    for name in problem.layout.index:
        coords |= problem.layout.coords_of(name, data.coords)
    return coords


class _Parameters:
    """The named variables, as they are added to the model."""

    def __init__(self, model: pm.Model, problem: Problem, data: Values) -> None:
        self.model, self.problem, self.data = model, problem, data
        self.values: Values = {}
        self._points: Values = {}
        self._draws = JointDraws()

    def _dims(self, name: str) -> tuple[str, ...] | None:
        return self.problem.layout.axis_names(name) or None

    def add_fixed(self, name: str) -> None:
        """Add a parameter that has no free entry, as a constant."""
        layout = self.problem.layout
        held = self.problem.held[layout.index[name]].reshape(layout.shown_shape(name))
        self.values[name] = pm.Deterministic(name, pt.as_tensor(held), dims=self._dims(name))

    def _room(self) -> Array:
        """The room of asymmetric DCC, from the variables that have been added so far."""
        problem = self.problem
        p = {
            name: pt.as_tensor(self.values.get(name, 0.0)).reshape(entries.shape)
            for name, entries in problem.layout.index.items()
        }
        return rows_and_room(problem.spec, p, inputs_of(problem, self.data))[1]

    def add(self, chart: Chart, whitened: Array) -> Array:
        """Add a block's variable, and return its unbounded numbers z."""
        block, (title, inputs) = chart.block, shown(chart.block)
        if block.parents:
            inputs.append(pt.concatenate([self._points[parent.name] for parent in block.parents]))
        if block.is_squeezed:
            inputs.append(self._room())
        if chart.is_whitened:
            inputs.append(whitened)
        value = self.model.register_rv(
            variable(OfBlock(chart, self._draws), title, inputs),
            f"{block.name}_terms" if block.is_hidden else block.name,
            dims=None if block.is_hidden else self._dims(block.name),
            default_transform=FromWhitened(chart) if chart.is_whitened else Constrained(chart),
        )
        given = chart.context(inputs)[0]
        self._points[block.name] = own = block.points(given, value)
        self.values[block.name] = self._revealed(block, given, own) if block.is_hidden else value
        return chart.z(value, inputs)

    def _revealed(self, block: Block, given: Array, own: Array) -> Array:
        """Add the parameter of a block whose variable is its hidden points."""
        shape = self.problem.layout.shown_shape(block.name)
        value = variable(Equal(shape), "Equal", [block.parameter(given, own).reshape(shape)])
        dims = self._dims(block.name)
        return self.model.register_rv(value, block.name, dims=dims, default_transform=Settled())


def build(problem: Problem, whitened: bool = False) -> pm.Model:
    """The work of `Model.to_pymc`."""
    layout, blocks = problem.layout, blocks_of(problem)
    if not blocks:
        raise ValueError("Every parameter is fixed, so PyMC has nothing to sample. Use fix({}).")
    geometry, size = geometry_of(problem, blocks), problem.transform.size
    with pm.Model(coords=_coords(problem)) as model:
        data, x = add_data(problem), None
        parameters = _Parameters(model, problem, data)
        for name, entries in layout.index.items():
            if not problem.free[entries].any():
                parameters.add_fixed(name)
        if whitened:
            x = model.register_rv(variable(Whitened((size,)), "Flat", []), "whitened")
        charts = [Chart(block, geometry, whitened) for block in blocks]
        z = pt.concatenate([parameters.add(chart, x) for chart in charts])
        if not whitened:
            order = np.concatenate([block.places for block in blocks])
            whitener = np.linalg.inv(geometry.root)[:, order]
            pm.Deterministic("whitened", whitener @ (z - geometry.centre[order]))
        inputs = [*(parameters.values[name] for name in layout.index), *data.values()]
        y = variable(OfReturns(problem, list(data)), type(problem.spec.volatility).__name__, inputs)
        model.register_rv(y, "y", observed=data["returns"], dims=("time", "series"))
    return model
