"""Put the data, the parameters and the returns into a `pm.Model`, each with a printable title."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.room import rows_and_room
from bayes_mgarch.core.parameters.choice import Choice, Piece
from bayes_mgarch.core.parameters.constraints import ROUNDING
from bayes_mgarch.core.parameters.transforms import Simplex
from bayes_mgarch.inference.pymc_model.blocks import Block, blocks_of
from bayes_mgarch.inference.pymc_model.likelihood import OfReturns, add_data, inputs_of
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
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support.labels import as_coordinate

type Shown = tuple[str, list[np.ndarray]]

# The families whose arguments are all either in the variable's unit or in none.
_WITH_UNIT = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("mu", "sigma"),
    "BetaScaled": ("lower", "upper"),
}


def _in_data_units(
    family: str, arguments: dict[str, np.ndarray], scale: np.ndarray, offset: np.ndarray
) -> Shown:
    """A prior on standardised values, restated for offset + scale × value if its family allows."""
    if family == "LogNormal" and set(arguments) == {"mu", "sigma"}:
        return family, [arguments["mu"] + np.log(scale), arguments["sigma"]]
    with_unit = _WITH_UNIT.get(family, ())
    if (scale != 1).any() and not (with_unit and set(with_unit) <= set(arguments)):
        return f"Standardised{family}", list(arguments.values())
    scaled = {name: x * scale if name in with_unit else x for name, x in arguments.items()}
    return family, [x + offset if name == "mu" else x for name, x in scaled.items()]


def _of_piece(block: Block, choice: Choice, piece: Piece) -> Shown:
    """The title and the numbers of one piece of a prior, in the data's units where possible."""
    if not choice.standardised:
        return piece.prior.family, list(piece.arguments.values())
    if block.unit_power:
        return _whole(piece.prior, "Standardised")
    units = block.problem.units
    scale, offset = units.scale[piece.entries], (units.offset * units.is_centred)[piece.entries]
    title, numbers = _in_data_units(piece.prior.family, piece.arguments, scale, offset)
    if piece.prior._over:
        return f"Scaled{title}", numbers
    is_linked = any(link.entry in piece.entries for link in units.links)
    is_shifted = is_linked or (piece.added >= 0).any()
    return f"Shifted{title}" if is_shifted else title, numbers


def _whole(prior: Prior, prefix: str = "") -> Shown:
    return prefix + prior.family, list(prior.arguments.values())


def _parts(block: Block) -> list[Shown]:
    """The title and the numbers of each prior that some of the block's entries have."""
    problem, parts = block.problem, []
    diagonals = [x.diagonal for x in problem.transform.matrices if x.parameter.name == block.name]
    among = np.isin(np.arange(problem.layout.size), diagonals or block.entries) & problem.free
    for choice in problem.choices:
        if choice.parameter.name != block.name:
            continue
        if choice.prior.is_flat or choice.prior.is_for_matrices:
            has_unit = choice.standardised and any(choice.parameter.units)
            parts.append(_whole(choice.prior, "Standardised" if has_unit else ""))
        for piece in choice.pieces(problem.layout, among):
            title, numbers = _of_piece(block, choice, piece)
            parts.append((f"{title}Diagonal" if diagonals else title, numbers))
    sums = [each for each in problem.persistences if each.sharing[block.entries].any()]
    return parts + [_whole(each.prior, "ShareOf") for each in sums]


def _fixed_bounds(block: Block) -> list[np.ndarray]:
    """The block's lower and upper bounds, leaving out any that depends on other parameters."""
    transform = block.problem.transform
    base, matrix = (x[block.entries] for x in block.problem.affine)
    entries = np.flatnonzero(block.problem.free[block.entries])
    weights = matrix[np.ix_(entries, block.places)].sum(axis=1)
    lower, upper = base[entries] + weights * transform.bounds[:, block.places].round(7)
    if matrix[:, block.given].any():
        return []
    shares_room = block.before[:, block.given].any() or block.is_squeezed
    return [lower] if shares_room else [lower, upper]


def _is_truncated(block: Block) -> bool:
    """Whether a constraint cuts off any of the entrywise priors."""
    problem, transform = block.problem, block.problem.transform
    if any(x.parameter.name == block.name for x in transform.matrices):
        return False
    for constraint, place in transform.places.items():
        is_shared = isinstance(constraint.transform, Simplex) and len(place) > 1
        if is_shared and np.isin(place, block.places).any():
            return True
    allowed = np.full((2, problem.layout.size), np.inf) * [[-1], [1]]
    for choice in problem.choices:
        for piece in choice.pieces(problem.layout, problem.free):
            scale = 1.0 if choice.standardised else problem.units.scale[piece.entries]
            allowed[:, piece.entries] = piece.bounds() / scale
    own = block.entries[problem.free[block.entries]]
    return not np.allclose(allowed[:, own], transform.bounds[:, block.places], atol=ROUNDING)


def shown(block: Block) -> Shown:
    """The title and the numbers, in the data's units, with which PyMC prints a block's prior.

    A prefix says how the prior departs from the plain family: "Truncated" by a constraint, "Folded"
    over an open sign, "Shifted" or "Scaled" by other parameters, stated for "Standardised" values,
    or a "ShareOf" a prior on a sum. Entries with priors of different families get a title for each,
    and no numbers.
    """
    parts = _parts(block)
    titles = list(dict.fromkeys(title for title, _ in parts))
    numbers = []
    if len(titles) == 1 and len({len(each) for _, each in parts}) == 1:
        by_argument = zip(*(each for _, each in parts), strict=True)
        numbers = [np.concatenate([np.ravel(x) for x in each]) for each in by_argument]
    title = "/".join(titles)
    if block.is_signless:
        title = f"Folded{title}"
    elif _is_truncated(block) and not title.startswith("ShareOf"):
        title, numbers = f"Truncated{title}", numbers + _fixed_bounds(block)
    return title, [x[0] if (x == x[0]).all() else x for x in numbers]


def _coords(problem: Problem) -> dict[str, Any]:
    """The labels of every dimension of the PyMC model."""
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
    # Without model=None, PyMC would make this a part of any model whose `with` block is open.
    with pm.Model(coords=_coords(problem), model=None) as model:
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
