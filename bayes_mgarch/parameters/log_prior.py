"""The joint log prior, as a function of the transform's points.

Its numbers are inputs to its graph, so that other units or other arguments compile nothing.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import graph_replace, node_rewriter, rewrite_graph
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.raise_op import CheckAndRaise

from bayes_mgarch.ops.mahalanobis import log_determinant, wall
from bayes_mgarch.parameters.constraints import Matrix
from bayes_mgarch.parameters.joint_transform import JointTransform
from bayes_mgarch.parameters.transforms import Cone
from bayes_mgarch.parameters.units import Units
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.parameters import Parameter, Semidefinite
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support import vech

type Structure = tuple[tuple[str, Any], ...]
"""Each term: a family of PyMC and its argument names; "default" and such a pair; "logdet" or "wall"
and a matrix's order; "logs" and a power; or "linear"."""


def _normal(x: Array, mu: Array, sigma: Array) -> Array:
    return -0.5 * pt.square((x - mu) * (1 / sigma))


# The families of the default priors, up to a constant. With these, a fit need not import PyMC.
_DEFAULTS: dict[str, Callable[..., Array]] = {
    "Normal": _normal,
    "LogNormal": lambda x, mu, sigma: _normal(pt.log(x), mu, sigma) - pt.log(x),
    "Gamma": lambda x, alpha, beta: (alpha - 1) * pt.log(x) - beta * x,
}


@dataclass(frozen=True)
class Choice:
    """A declaration's prior. A default is on standardised values, a user's on the data's units."""

    parameter: Parameter
    prior: Prior
    standardised: bool


@node_rewriter([CheckAndRaise])
def _unchecked(_: Any, node: Any) -> list[Array]:
    # The arguments were checked once, when the model was built.
    return [node.inputs[0]]


def log_density(structure: Structure, points: Array) -> tuple[list[Array], Array]:
    """The graph's inputs, and the log prior up to a constant."""
    inputs, total = [], pt.as_tensor(0.0)
    for kind, detail in structure:
        base, matrix = pt.dvector(), pt.dmatrix()
        x = base + matrix @ points
        inputs += [base, matrix]
        if kind == "linear":
            total += x.sum()
        elif kind == "logs":
            total += detail * pt.log(x).sum()
        elif kind == "wall":
            total += wall(x[:, None], detail)
        elif kind == "logdet":
            inputs.append(pt.dvector())
            total += inputs[-1][0] * log_determinant(x[:, None], detail)
        elif kind == "default":
            family, names = detail
            arguments = {name: pt.dvector() for name in names}
            inputs += arguments.values()
            total += _DEFAULTS[family](x, **arguments).sum()
        else:
            import pymc as pm

            arguments, value = {name: pt.dvector() for name in detail}, pt.dvector()
            inputs += arguments.values()
            logp = pm.logp(Prior(kind).distribution(**arguments), value)
            logp = rewrite_graph(logp, include=(), custom_rewrite=dfs_rewriter(_unchecked))
            total += pt.sum(graph_replace(logp, {value: x}))
    return inputs, total


def wishart_scale(choice: Choice, matrix: Matrix, units: Units) -> np.ndarray:
    """V, as a matrix, for the standardised matrix."""
    order, V = vech.order(matrix.weights.shape[1]), choice.prior.arguments["V"]
    V = V if V.ndim == 2 else V * np.eye(order)
    scale = units.scale[matrix.diagonal]
    return V if choice.standardised else V / np.sqrt(np.outer(scale, scale))


class LogPrior:
    def __init__(
        self, choices: list[Choice], transform: JointTransform, units: Units, free: np.ndarray
    ) -> None:
        self.choices, self._transform, self._units = choices, transform, units
        self._terms: list[tuple[tuple[str, Any], list[np.ndarray]]] = []
        self._add_entrywise(free)
        linear = np.zeros((1, transform.size))
        for matrix in transform.matrices:
            linear += self._add_matrix(matrix)
        if linear.any():
            self._terms.append((("linear", None), [np.zeros(1), linear]))
        self.structure: Structure = tuple(key for key, _ in self._terms)
        self.inputs = [x for _, arrays in self._terms for x in arrays]

    def _add_entrywise(self, free: np.ndarray) -> None:
        families: dict[tuple[str, Any], list[list[np.ndarray]]] = defaultdict(list)
        transform = self._transform
        in_units = self._units.affine(transform.base, transform.matrix)
        for choice in self.choices:
            prior, entries = choice.prior, self._units.layout.entries(choice.parameter)
            keep = free[entries]
            if isinstance(choice.parameter.support, Semidefinite):
                keep = keep & np.isin(entries, [e for m in transform.matrices for e in m.diagonal])
            if keep.any() and not (prior.is_flat or prior.is_for_matrices):
                base, matrix = (
                    (transform.base, transform.matrix) if choice.standardised else in_units
                )
                arguments = [
                    np.broadcast_to(x, entries.shape)[keep] for x in prior.arguments.values()
                ]
                key: tuple[str, Any] = (prior.family, tuple(prior.arguments))
                key = ("default", key) if choice.standardised and key[0] in _DEFAULTS else key
                families[key].append([base[entries[keep]], matrix[entries[keep]], *arguments])
        for key, groups in families.items():
            self._terms.append((key, [np.concatenate(x) for x in zip(*groups, strict=True)]))

    def _add_matrix(self, found: Matrix) -> np.ndarray | float:
        """Add the terms that are not linear in the points; return the linear one's weights."""
        transform, order = self._transform, vech.order(found.weights.shape[1])
        choice = next(c for c in self.choices if c.parameter is found.parameter)
        if found.constraint and isinstance(found.constraint.transform, Cone):
            base = np.zeros(vech.size(order))
            matrix = np.eye(transform.size)[transform.places[found.constraint]]
        else:
            reader = np.linalg.pinv(found.weights)
            base, matrix = (
                reader @ transform.base[found.entries],
                reader @ transform.matrix[found.entries],
            )
        if found.constraint is None:
            padded = base + 1e-12 * np.equal(*vech.indices(order))
            self._terms.append((("wall", order), [padded, matrix]))
        if not (choice.prior.is_flat or choice.prior.is_for_matrices) and order > 1:
            # The prior is on the diagonal, with uniform correlations: this is their Jacobian.
            on = vech.diagonal(order)
            self._terms.append((("logs", (1 - order) / 2), [base[on], matrix[on]]))
        if not choice.prior.is_for_matrices:
            return 0.0
        arguments, is_lkj = choice.prior.arguments, choice.prior.family == "LKJ"
        power = arguments["eta"] - 1 if is_lkj else (arguments["nu"] - order - 1) / 2
        if power:
            self._terms.append((("logdet", order), [base, matrix, np.reshape(power, 1)]))
        if is_lkj:
            return 0.0
        precision = np.linalg.inv(wishart_scale(choice, found, self._units))
        return -0.5 * np.tensordot(precision, matrix[vech.positions(order)])
