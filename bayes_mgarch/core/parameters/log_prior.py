"""The joint log prior, as a function of the transform's points.

Its numbers are inputs to its graph, so that other units or other arguments compile nothing.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import graph_replace, node_rewriter, rewrite_graph

from bayes_mgarch.backend.internals.of_pytensor import CheckAndRaise, dfs_rewriter
from bayes_mgarch.backend.ops.mahalanobis import log_determinant, wall
from bayes_mgarch.core.parameters.choice import Choice, Piece, gap_rows
from bayes_mgarch.core.parameters.constraints import Matrix
from bayes_mgarch.core.parameters.families import FAMILIES, is_built_in, learned_directions
from bayes_mgarch.core.parameters.joint_transform import JointTransform
from bayes_mgarch.core.parameters.persistence import Persistence
from bayes_mgarch.core.parameters.transforms import Cone
from bayes_mgarch.core.parameters.units import Units
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.parameters import Semidefinite
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support import vech

type Structure = tuple[tuple[str, Any], ...]
"""The form of a log prior, which decides its graph. Each term is a kind and a detail:

a family of PyMC, the names of its arguments    a user's prior on single entries
"default", (family, names)                      one of `FAMILIES`
"over", (family, names)                         the same, for an intercept over 1 - Σ its lags
"mirrored", several (family, names)             the same, for an array whose sign is open
"logdet", the order of a matrix                 a multiple of its log determinant
"wall", the order of a matrix                   -inf unless it is positive definite
"positive", None                                -inf unless some linear functions are positive
"logs", None                                    a weighted sum of logs of linear functions
"jacobian", None                                the same, where it is a Jacobian
"linear", None                                  a linear function
"""


@node_rewriter([CheckAndRaise])
def _unchecked(_: Any, node: Any) -> list[Array]:
    # The arguments were checked once, when the model was built.
    return [node.inputs[0]]


def _of_pymc(family: str, x: Array, arguments: dict[str, Array]) -> Array:
    """The log density at x of PyMC's distribution of this name, without its run-time checks."""
    import pymc as pm

    value = pt.dvector()
    logp = pm.logp(Prior(family).distribution(**arguments), value)
    logp = rewrite_graph(logp, include=(), custom_rewrite=dfs_rewriter(_unchecked))
    if "lower" in arguments:
        logp = pt.switch(value < arguments["lower"], -np.inf, logp)
    if "upper" in arguments:
        logp = pt.switch(value > arguments["upper"], -np.inf, logp)
    return graph_replace(logp, {value: x}, strict=False)


def _log_of_sum(a: Array, b: Array) -> Array:
    """ln(exp a + exp b)."""
    gap = abs(a - b)
    return 0.5 * (a + b + gap) + pt.log(1 + pt.exp(-gap))


def log_density(structure: Structure, points: Array) -> tuple[list[Array], Array, Array]:
    """The graph's inputs, which `LogPrior.inputs` fills, the log prior up to a constant, and the
    log Jacobian that makes it a density of the points."""
    inputs, total, log_jacobian = [], pt.as_tensor(0.0), pt.as_tensor(0.0)

    def vector() -> Array:
        inputs.append(pt.dvector())
        return inputs[-1]

    def values() -> Array:
        base, matrix = vector(), pt.dmatrix()
        inputs.append(matrix)
        return base + matrix @ points

    for kind, detail in structure:
        if kind == "linear":
            total += values().sum()
        elif kind == "logs":
            total += (pt.log(values()) * vector()).sum()
        elif kind == "jacobian":
            log_jacobian += (pt.log(values()) * vector()).sum()
        elif kind == "positive":
            total += pt.switch(values() < 0, -np.inf, np.float64(0)).sum()
        elif kind == "wall":
            total += wall(values()[:, None], detail)
        elif kind == "logdet":
            total += log_determinant(values()[:, None], detail) * vector()[0]
        elif kind == "default":
            family, names = detail
            total += FAMILIES[family].log_density(values(), **{n: vector() for n in names}).sum()
        elif kind == "over":
            family, names = detail
            x, arguments = values(), {name: vector() for name in names}
            gap = pt.sqrt(pt.square(values()).reshape((x.shape[0], -1)).sum(axis=1))
            total += (FAMILIES[family].log_density(x / gap, **arguments) - pt.log(gap)).sum()
        elif kind == "mirrored":
            # An array and its negative are one model, which gets the density of both.
            as_is, turned = 0.0, 0.0
            for family, names in detail:
                x, arguments = values(), {name: vector() for name in names}
                as_is += FAMILIES[family].log_density(x, **arguments).sum()
                turned += FAMILIES[family].log_density(-x, **arguments).sum()
            total += _log_of_sum(as_is, turned)
        else:
            total += _of_pymc(kind, values(), {name: vector() for name in detail}).sum()
    return inputs, total, log_jacobian


def wishart_scale(choice: Choice, matrix: Matrix, units: Units) -> np.ndarray:
    """The scale matrix V of a Wishart prior, converted to the standardised matrix."""
    order, V = vech.order(matrix.weights.shape[1]), choice.prior.arguments["V"]
    V = V if V.ndim == 2 else V * np.eye(order)
    scale = units.scale[matrix.diagonal]
    return V if choice.standardised else V / np.sqrt(np.outer(scale, scale))


class LogPrior:
    """The log prior of some choices and persistences, which need not be all of a model's.

    `structure` is its form and `inputs` are its numbers, both for `log_density`. `free` masks the
    free entries, and `signless` lists the entries of each array whose sign is open.
    """

    def __init__(
        self,
        choices: list[Choice],
        transform: JointTransform,
        units: Units,
        free: np.ndarray,
        signless: list[np.ndarray],
        persistences: Sequence[Persistence] = (),
    ) -> None:
        self._choices, self._transform, self._units = choices, transform, units
        self._terms: list[tuple[tuple[str, Any], list[np.ndarray]]] = []
        self._add_entrywise(free, signless)
        linear = np.zeros((1, transform.size))
        for matrix in transform.matrices:
            for choice in choices:
                if choice.parameter is matrix.parameter:
                    linear += self._add_matrix(matrix, choice)
        # A wall belongs to the last parameter in its equation, which completes it.
        covered = [choice.covers(units.layout) for choice in choices] if transform.walls else []
        for constraint, arrays in transform.walls.items():
            if any(mask[constraint.entries[-1]] for mask in covered):
                self._terms.append((("positive", None), list(arrays)))
        for persistence in persistences:
            self._add_persistence(persistence)
        if linear.any():
            self._terms.append((("linear", None), [np.zeros(1), linear]))
        self.structure: Structure = tuple(key for key, _ in self._terms)
        self.inputs = [x for _, arrays in self._terms for x in arrays]

    def _arrays(self, piece: Piece, standardised: bool) -> list[np.ndarray]:
        """The base and matrix that give a piece's values from the points, and its arguments."""
        affine = self._transform.base, self._transform.matrix
        arrays = []
        for array in affine if standardised else self._units.affine(*affine):
            own, summed = array[piece.entries], piece.added >= 0
            own[summed] += array[piece.added[summed]]
            arrays.append(own)
        return [*arrays, *piece.arguments.values()]

    def _add_entrywise(self, free: np.ndarray, signless: list[np.ndarray]) -> None:
        """Add the priors of single entries, in one term for each family where possible."""
        families: dict[tuple[str, Any], list[list[np.ndarray]]] = defaultdict(list)
        layout, on_diagonals = self._units.layout, np.zeros(len(free), dtype=bool)
        for found in self._transform.matrices:
            on_diagonals[found.diagonal] = True
        for choice in (x for x in self._choices if not x.prior.is_flat):
            is_matrix = isinstance(choice.parameter.support, Semidefinite)
            pieces = list(choice.pieces(layout, free & on_diagonals if is_matrix else free))
            keys = [(piece.prior.family, tuple(piece.arguments)) for piece in pieces]
            arrays = [self._arrays(piece, choice.standardised) for piece in pieces]
            if pieces and any(pieces[0].entries[0] in entries for entries in signless):
                self._terms.append((("mirrored", tuple(keys)), list(chain(*arrays))))
                continue
            if pieces and choice.prior._over:
                base, slopes = gap_rows(layout, pieces[0])
                base, slopes = base + slopes @ self._transform.base, slopes @ self._transform.matrix
                gaps = [base.ravel(), slopes.reshape(base.size, -1)]
                self._terms.append((("over", keys[0]), [*arrays[0], *gaps]))
                continue
            for key, own in zip(keys, arrays, strict=True):
                is_default = choice.standardised and is_built_in(*key)
                families[("default", key) if is_default else key].append(own)
        for key, groups in families.items():
            self._terms.append((key, [np.concatenate(x) for x in zip(*groups, strict=True)]))

    def _add_persistence(self, persistence: Persistence) -> None:
        """Add the prior of a sum of weights, and the density with which its terms share it out."""
        prior, weights = persistence.prior, persistence.weights[None]
        if not prior.is_flat:
            arrays = [weights @ self._transform.base, weights @ self._transform.matrix]
            arrays += [x.reshape(1) for x in prior.arguments.values()]
            self._terms.append(((prior.family, tuple(prior.arguments)), arrays))
        if power := 1.0 - persistence.sharing.sum():
            rest = persistence.rest(self._transform)[None]
            self._terms.append((("logs", None), [np.zeros(1), rest, np.array([power])]))

    def _add_matrix(self, found: Matrix, choice: Choice) -> np.ndarray | float:
        """Add a matrix's nonlinear terms, and return its linear term's weights on the points."""
        transform, order = self._transform, vech.order(found.weights.shape[1])
        if found.constraint and isinstance(found.constraint.transform, Cone):
            base = np.zeros(vech.size(order))
            matrix = np.eye(transform.size)[transform.places[found.constraint]]
        else:
            reader = np.linalg.pinv(found.weights)
            base, matrix = (reader @ x[found.entries] for x in (transform.base, transform.matrix))
        if found.constraint is None:
            # The wall asks for a definite matrix, so a semidefinite one gets a tiny diagonal.
            padded = base + 1e-12 * np.equal(*vech.indices(order))
            self._terms.append((("wall", order), [padded, matrix]))
        if not (choice.prior.is_flat or choice.prior.is_for_matrices) and order > 1:
            # The prior is on the diagonal, with uniform correlations. Their Jacobian is infinite
            # at a zero matrix, so it must stay out of the posterior mode, as every Jacobian does.
            on = vech.diagonal(order)
            powers = np.full(order, (1 - order) / 2)
            self._terms.append((("jacobian", None), [base[on], matrix[on], powers]))
        if not choice.prior.is_for_matrices:
            return 0.0
        arguments, is_lkj = choice.prior.arguments, choice.prior.family == "LKJ"
        power = arguments["eta"] - 1 if is_lkj else (arguments["nu"] - order - 1) / 2
        if power:
            self._terms.append((("logdet", order), [base, matrix, np.reshape(power, 1)]))
        if is_lkj:
            return 0.0
        V = wishart_scale(choice, found, self._units)
        precision, X = np.linalg.inv(V), matrix[vech.positions(order)]
        if choice.prior.family == "Wishart":
            return -0.5 * np.tensordot(precision, X)
        # With each direction's scale integrated out, the Wishart's exponential becomes a power.
        directions, df = np.array(learned_directions(V)), arguments["df"]
        traces = np.tensordot(directions @ precision, X)
        at_zero = np.tensordot(directions @ precision, base[vech.positions(order)])
        powers = -0.5 * (df + arguments["nu"] * directions.trace(axis1=1, axis2=2))
        self._terms.append((("logs", None), [df + at_zero, traces, powers]))
        return 0.0
