"""PyMC's transforms: from numbers near standard normal to a parameter within its constraints.

They are centred at the posterior's mode and scaled by its curvature, so that PyMC's jittered
starts are good ones. That changes how fast a sampler is, and never what it samples.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.internals.of_pymc import Transform
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.joint_transform import with_slopes
from bayes_mgarch.core.parameters.transforms import Simplex
from bayes_mgarch.inference.mle.bhhh import positive
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.standard_errors import hessian_at
from bayes_mgarch.inference.pymc_model.blocks import Block
from bayes_mgarch.inference.sampling.geometry import Geometry, bend, unbend
from bayes_mgarch.inference.sampling.modes import interior_mode
from bayes_mgarch.parts.base import Array


def geometry_of(problem: Problem, blocks: list[Block]) -> Geometry:
    """The centre and spread of the posterior, from its mode and the curvature there.

    PyMC needs each variable's bounds to depend on earlier variables alone. So the weights of a
    bounded sum are put in the order of the blocks, which may differ from the sampler's.
    """
    size = problem.transform.size
    before, is_share = np.zeros((size, size)), np.zeros(size, dtype=bool)
    for block in blocks:
        before[block.places] = block.before
    for constraint, place in problem.transform.places.items():
        is_share[place] = isinstance(constraint.transform, Simplex)

    def reordered(v: np.ndarray) -> np.ndarray:
        v = problem.folded(v)
        points = problem.transform.points(v)
        return np.where(is_share, points / (1 - points @ before.T), v)

    objective = Objective(problem, interior=True)
    mode = interior_mode(objective)
    slopes = with_slopes(reordered, mode.v)[1]
    covariance = slopes @ np.linalg.inv(positive(hessian_at(objective, mode))) @ slopes.T
    return Geometry.around(objective, reordered(mode.v), covariance)


@dataclass(frozen=True, eq=False)
class Chart:
    """The map from a block's unbounded numbers z to the value of its variable.

    The methods take the random variable's `inputs`. These end with whichever it has of its parents'
    points, the room of asymmetric DCC, and the variable `whitened`.
    """

    block: Block
    geometry: Geometry
    is_whitened: bool

    def context(self, inputs: Any) -> tuple[Array, Array]:
        """The parents' points and the room, from among the inputs."""
        inputs = inputs[:-1] if self.is_whitened else inputs
        if self.block.is_squeezed:
            return inputs[-2], inputs[-1]
        return inputs[-1] if self.block.parents else np.zeros(0), 1.0

    @cached_property
    def centre(self) -> np.ndarray:
        return self.geometry.centre[self.block.places]

    @cached_property
    def _box(self) -> list[np.ndarray]:
        geometry = self.geometry
        return [x[self.block.places] for x in (geometry.lower, geometry.upper, geometry.width)]

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.block.problem.transform.bounds[:, self.block.places]).any())

    def at(self, z: Array, inputs: Any) -> tuple[Array, Array]:
        """The variable's value, and the log Jacobian up to a constant."""
        given, room = self.context(inputs)
        v, slope = bend(z, *self._box)[:2] if self.is_bounded else (z, pt.ones(1))
        own, log_jacobian = self.block.from_coordinates(v, given, room)
        value = self.block.value(given, own).reshape(self.block.shape)
        return value, log_jacobian + pt.log(slope).sum()

    def z(self, value: Array, inputs: Any) -> Array:
        """The inverse of `at`."""
        given, room = self.context(inputs)
        v = self.block.coordinates(given, self.block.points(given, value), room)
        return unbend(v, *self._box) if self.is_bounded else v


class _FromChart(Transform):
    """A PyMC transform that goes through a `Chart`. A subclass says how to get z.

    PyMC passes the generator and the size before the variable's other inputs.
    """

    def __init__(self, chart: Chart) -> None:
        self.chart = chart

    def _z(self, value: Array, inputs: Any) -> Array:
        raise NotImplementedError

    def backward(self, value: Array, *inputs: Any) -> Array:
        return self.chart.at(self._z(value, inputs), inputs)[0]

    def log_jac_det(self, value: Array, *inputs: Any) -> Array:
        return self.chart.at(self._z(value, inputs), inputs)[1]


class Constrained(_FromChart):
    """The usual transform. It whitens the block's posterior given all the other blocks."""

    def __init__(self, chart: Chart) -> None:
        super().__init__(chart)
        block, whitener = chart.block, np.linalg.inv(chart.geometry.root)[:, chart.block.places]
        self.root = np.linalg.cholesky(np.linalg.inv(whitener.T @ whitener))
        self.name = "cholesky" if block.matrices else "interval" if chart.is_bounded else "scaled"

    def _z(self, value: Array, inputs: Any) -> Array:
        return self.chart.centre + self.root @ value

    def forward(self, value: Array, *inputs: Any) -> Array:
        return np.linalg.inv(self.root) @ (self.chart.z(value, inputs) - self.chart.centre)


class Settled(Transform):
    """The transform of a variable that equals its one input, and so has nothing to sample."""

    name = "settled"

    def forward(self, value: Array, *inputs: Any) -> Array:
        return pt.zeros((0,))

    def backward(self, value: Array, *inputs: Any) -> Array:
        # The empty sum keeps the value in the graph, where PyMC looks for a gradient.
        return inputs[-1] + value.sum()

    def log_jac_det(self, value: Array, *inputs: Any) -> Array:
        return pt.zeros(())


class FromWhitened(_FromChart):
    """The transform of a variable that is computed from its last input, `whitened`."""

    name = "settled"
    forward = Settled.forward

    def _z(self, value: Array, inputs: Any) -> Array:
        rows = self.chart.geometry.root[self.chart.block.places]
        return self.chart.centre + rows @ inputs[-1] + value.sum()
