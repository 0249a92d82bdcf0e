"""The points and coordinates of a problem, divided among the named parameters.

PyMC needs one variable for each parameter, whereas constraints and priors tie several together. A
*block* holds the points of one parameter. Its *parents* are the earlier blocks that its bounds, its
value or its prior depend on. A block's methods take its parents' points, called `given`, and its
`own`. `core.parameters` explains points and coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import log_prior
from bayes_mgarch.core.parameters.log_prior import LogPrior
from bayes_mgarch.core.parameters.transforms import Cone, Correlations, Simplex, Transform
from bayes_mgarch.parts.base import Array


def _unit_power(problem: Problem, name: str) -> str | None:
    """The parameter, if any, that is the power of this one's unit."""
    powered = problem.layout.powered_intercept
    is_powered = powered and powered.name == name and problem.units.log_sd.any()
    return powered.unit_power if powered and is_powered else None


@dataclass(frozen=True, eq=False)
class Block:
    """One parameter, whose points have the positions `places` among all of the problem's."""

    problem: Problem
    name: str
    places: np.ndarray
    parents: tuple["Block", ...]
    # A mask (own coordinate, any coordinate) of the weights that come earlier in the same sum.
    before: np.ndarray
    prior: LogPrior

    @cached_property
    def entries(self) -> np.ndarray:
        return self.problem.layout.index[self.name].ravel()

    @cached_property
    def given(self) -> np.ndarray:
        """The positions of the parents' points."""
        return np.array([place for parent in self.parents for place in parent.places], dtype=int)

    @cached_property
    def columns(self) -> np.ndarray:
        """The positions of the parents' points, and then of the block's own."""
        return np.concatenate([self.given, self.places])

    @property
    def is_hidden(self) -> bool:
        """Whether there are more points than entries. The variable is then the points."""
        return len(self.places) > self.problem.free[self.entries].sum()

    @property
    def is_signless(self) -> bool:
        return any(entries[0] == self.entries[0] for entries in self.problem.signless)

    @property
    def is_squeezed(self) -> bool:
        return self.problem.squeezed in self.entries.tolist()

    @property
    def unit_power(self) -> str | None:
        return _unit_power(self.problem, self.name)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape if self.is_hidden else self.problem.layout.shown_shape(self.name)

    @cached_property
    def matrices(self) -> list[tuple[Transform, np.ndarray]]:
        """The transform of each constrained matrix, and where its coordinates are in the block."""
        return [
            (constraint.transform, np.searchsorted(self.places, place))
            for constraint, place in self.problem.transform.places.items()
            if isinstance(constraint.transform, Cone | Correlations) and place[0] in self.places
        ]

    def parameter(self, given: Array, own: Array) -> Array:
        """The parameter's entries at these points, for tensors or arrays of draws."""
        value = self._affine(given, own)
        return value * np.exp(self.log_factors(given)) if self.unit_power else value

    def log_factors(self, given: Array) -> Array:
        """The log of `Units.factors` for APARCH's intercept, from the power among its parents."""
        power = self.problem.layout.index[str(self.unit_power)]
        base, matrix = (x[power] for x in self.problem.affine)
        return (base + given @ matrix[:, self.given].T - 2) * self.problem.units.log_sd

    def _affine(self, given: Array, own: Array) -> Array:
        base, matrix = (x[self.entries] for x in self.problem.affine)
        value = base + own @ matrix[:, self.places].T
        return value + given @ matrix[:, self.given].T if matrix[:, self.given].any() else value

    def value(self, given: Array, own: Array) -> Array:
        """The variable, flattened, with an open sign settled."""
        value = own if self.is_hidden else self.parameter(given, own)
        return value * (1.0 - 2.0 * (value[..., :1] < 0)) if self.is_signless else value

    def points(self, given: Array, value: Array) -> Array:
        """The block's own points, from the value of its variable."""
        if self.is_hidden:
            return value
        scale = self.problem.units.scale[self.entries]
        columns = self.problem.transform.matrix[np.ix_(self.entries, self.places)]
        reader = np.linalg.pinv(columns)
        reader[np.abs(reader) < 1e-12] = 0.0
        value = value.ravel()
        value = value * np.exp(-self.log_factors(given)) if self.unit_power else value
        return (value - self._affine(given, np.zeros(len(self.places)))) @ (reader / scale).T

    def log_prior(self, given: Array, own: Array) -> list[Array]:
        """The block's terms of the log prior, and the log Jacobian that goes with them."""
        points = pt.concatenate([given, own]) if self.parents else own
        placeholders, *terms = log_prior.log_density(self.prior.structure, points)
        numbers = {}
        for placeholder, x in zip(placeholders, self.prior.inputs, strict=True):
            constant = pt.as_tensor(x[:, self.columns] if x.ndim == 2 else x).astype(float)
            numbers[placeholder] = placeholder.type.filter_variable(constant)
        terms = graph_replace(terms, numbers, strict=False) if numbers else terms
        return [term.astype(float) for term in terms]

    def from_coordinates(self, v: Array, given: Array, room: Array) -> tuple[Array, Array]:
        """The block's own points, and the log Jacobian of this map."""
        own, log_jacobian = v, 0.0
        if self.unit_power and self.name in self.problem.priors:
            # That prior is flat in the data's units. A default is on the points, as in the engine.
            log_jacobian += self.log_factors(given).sum()
        for transform, where in self.matrices:
            piece = v[where][:, None]
            own = own[where].set(transform.forward(piece)[:, 0])
            log_jacobian += transform.log_jacobian(piece)
        if ("jacobian", None) in self.prior.structure:
            log_jacobian += self.log_prior(given, own)[1]
        if not (self.before.any() or self.is_squeezed):
            return own, log_jacobian
        left = room * (1 - self.before[:, self.given] @ given) * np.ones(len(self.places))
        among = self.before[:, self.places]
        if (earlier := np.flatnonzero(among.any(axis=0))).size:
            left *= pt.exp(among[:, earlier] @ pt.log1p(-v[earlier]))
        return own * left, log_jacobian + pt.log(left).sum()

    def shares(self, given: Array, own: Array, room: Array) -> Array:
        """Each point as a fraction of what the earlier weights leave. Except in a matrix, that is
        its coordinate.
        """
        if self.before.any():
            own /= 1 - self.before[:, self.columns] @ pt.concatenate([given, own])
        return own / room

    def coordinates(self, given: Array, own: Array, room: Array) -> Array:
        """The inverse of `from_coordinates`."""
        v = self.shares(given, own, room)
        for transform, where in self.matrices:
            v = v[where].set(transform.interior_inverse(own[where]))
        return v


def _ordered_names(problem: Problem) -> list[str]:
    """The free parameters as declared, except that each follows those that it depends on."""
    layout = problem.layout
    later = {c.parameter.name for c in problem.choices if c.parameter.log_memory or c.prior._plus}
    # In the mean, the prior of each of these is stated through those before it.
    of_mean = [x for x in ("ar", "slope", "mu") if x in {p.name for p in layout.mean_parameters}]

    def turn(name: str) -> tuple[bool, int, bool]:
        is_squeezed = problem.squeezed in layout.index[name].ravel().tolist()
        place = of_mean.index(name) if name in of_mean else 0
        return is_squeezed, place, name in later or bool(_unit_power(problem, name))

    return sorted((n for n, x in layout.index.items() if problem.free[x].any()), key=turn)


def _owners(problem: Problem, names: list[str]) -> np.ndarray:
    """For each coordinate, its parameter's position among the names."""
    turn = np.zeros(problem.layout.size, dtype=int)
    for i, name in enumerate(names):
        turn[problem.layout.index[name]] = i
    owners = np.empty(problem.transform.size, dtype=int)
    for constraint, place in problem.transform.places.items():
        # In a group of shares, point i is the one that was made for entry i.
        is_square = len(place) == len(constraint.entries)
        owners[place] = turn[constraint.entries if is_square else constraint.entries[0]]
    return owners


def _stick_order(problem: Problem, owners: np.ndarray) -> np.ndarray:
    """`Block.before`, for all coordinates."""
    before = np.zeros((len(owners), len(owners)))
    for constraint, place in problem.transform.places.items():
        if isinstance(constraint.transform, Simplex):
            in_turn = place[np.argsort(owners[place], kind="stable")]
            before[np.ix_(in_turn, in_turn)] = np.tri(len(place), k=-1)
    return before


def _log_prior(problem: Problem, name: str, names: list[str]) -> LogPrior:
    """A parameter's own terms of the prior, and those of each sum whose last term it is."""

    def last_term(weights: np.ndarray) -> str:
        return [n for n in names if (weights * problem.free)[problem.layout.index[n]].any()][-1]

    choices = [choice for choice in problem.choices if choice.parameter.name == name]
    sums = [each for each in problem.persistences if last_term(each.weights) == name]
    return LogPrior(choices, problem.transform, problem.units, problem.free, problem.signless, sums)


def blocks_of(problem: Problem) -> list[Block]:
    """The block of each free parameter, with parents before their children."""
    names = _ordered_names(problem)
    owners, blocks = _owners(problem, names), list[Block]()
    before = _stick_order(problem, owners)
    for i, name in enumerate(names):
        places, prior = np.flatnonzero(owners == i), _log_prior(problem, name, names)
        on_points = [before[places], problem.affine[1][problem.layout.index[name].ravel()]]
        on_points += [x for x in prior.inputs if x.ndim == 2]
        if power := _unit_power(problem, name):
            on_points.append(problem.affine[1][problem.layout.index[power]])
        # Where only the likelihood keeps variances positive, that ties all parameters together.
        needed = np.vstack(on_points).any(axis=0) | problem.has_free_variances
        parents = tuple(block for block in blocks if needed[block.places].any())
        blocks.append(Block(problem, name, places, parents, before[places], prior))
    return blocks
