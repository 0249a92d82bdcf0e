"""The distribution of each parameter given its parents: its terms of the prior, and exact draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.core.parameters.constraints import ROUNDING
from bayes_mgarch.inference.pymc_model.blocks import Block
from bayes_mgarch.inference.pymc_model.transforms import Chart
from bayes_mgarch.inference.pymc_model.variables import Law
from bayes_mgarch.inference.sampling.prior_draws import defined_points, draw_points, theta_at
from bayes_mgarch.parts.base import Array

# Draws are made in batches of at least this size, as most of a batch's time goes on setting up.
_BATCH = 200


class JointDraws:
    """Draws of all points at once, handed out block by block.

    Parameters that share a constraint are cut off at it together, so the first of them does not
    follow its own prior. It takes its part of a joint draw, and leaves the rest to its children.
    """

    def __init__(self) -> None:
        self._latest: dict[str, np.ndarray] = {}
        self._batches: dict[str, tuple[Any, np.ndarray]] = {}

    def points(self, block: Block, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws (draw, coordinate) of the block's own points, given those of its parents."""
        if block.parents:
            joint = self._latest.get(block.parents[-1].name)
            if joint is None or not _belongs(joint, block, given):
                return np.array([_conditional(block, each, rng) for each in given])
        else:
            joint = self._fresh(block, len(given), rng)
        self._latest[block.name] = joint
        return joint[:, block.places]

    def _fresh(self, block: Block, count: int, rng: np.random.Generator) -> np.ndarray:
        """New draws of all points from the joint prior."""
        left_at, batch = self._batches.get(block.name, (None, np.zeros(0)))
        # A batch belongs to the stream that made it, so that a seed settles the draws.
        if rng.bit_generator.state != left_at or len(batch) < count:
            draw = defined_points if block.problem.has_free_variances else draw_points
            batch = draw(block.problem, max(count, _BATCH), rng)
        rng.random()
        self._batches[block.name] = rng.bit_generator.state, batch[count:]
        return batch[:count]


def _belongs(joint: np.ndarray, block: Block, given: np.ndarray) -> bool:
    """Whether the parents' values came from this joint draw."""
    drawn = joint[:, block.given]
    return drawn.shape == given.shape and np.allclose(drawn, given, atol=1e-12)


def _conditional(block: Block, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One draw given parents that the user has set, from the prior with those parents fixed."""
    problem = block.problem
    base, matrix = problem.affine
    fixed, theta = problem.held.copy(), base + matrix[:, block.given] @ given
    for parent in block.parents:
        fixed[parent.entries] = theta[parent.entries]
    conditioned = replace(problem, fixed=fixed)
    drawn = theta_at(conditioned, defined_points(conditioned, 1, rng))[0]
    return block.points(given, drawn[block.entries])


class OfBlock(Law):
    """The prior of one block given its parents.

    Its density is not normalised, because a constraint cuts off the product of several priors.
    """

    def __init__(self, chart: Chart, draws: JointDraws) -> None:
        self.chart, self.block, self.draws = chart, chart.block, draws

    def shape(self, inputs: Sequence[Array]) -> Sequence[Any]:
        return self.block.shape

    def log_density(self, value: Array, inputs: Sequence[Array]) -> Array:
        block, (given, room) = self.block, self.chart.context(inputs)
        own = block.points(given, value)
        density = block.log_prior(given, own)[0]
        if block.matrices or not self.chart.is_bounded:
            return density
        v = block.shares(given, own, room)
        lower, upper = block.problem.transform.bounds[:, block.places]
        inside = (v >= lower - ROUNDING) & (v <= upper + ROUNDING)
        return pt.switch(inside.all(), density, -np.inf)

    def draw(self, rng: np.random.Generator, count: int, inputs: Sequence[np.ndarray]) -> Array:
        block, (given, room) = self.block, self.chart.context(inputs)
        given = np.broadcast_to(given, (count, len(block.given)))
        own = self.draws.points(block, given, rng) * np.reshape(room, (-1, 1))
        return block.value(given, own).reshape(count, *block.shape)

    def start(self, inputs: Sequence[Array]) -> Array:
        return self.chart.at(pt.as_tensor(self.chart.centre), inputs)[0]


class Equal(Law):
    """The distribution of a variable that equals its one input.

    A Deterministic would be computed anew from its parents' prior, in silence, wherever a trace
    lacks them. PyMC takes a random variable from the trace.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape

    def shape(self, inputs: Sequence[Array]) -> Sequence[Any]:
        return self._shape

    def log_density(self, value: Array, inputs: Sequence[Array]) -> Array:
        return pt.zeros(())

    def draw(self, rng: np.random.Generator, count: int, inputs: Sequence[np.ndarray]) -> Array:
        return inputs[0].copy()

    def start(self, inputs: Sequence[Array]) -> Array:
        return inputs[0]


class Whitened(Equal):
    """The flat variable `whitened`, from which every parameter is computed.

    Its density comes from those parameters' priors, and it has no draws of its own.
    """

    def log_density(self, value: Array, inputs: Sequence[Array]) -> Array:
        return 0 * value.sum()

    def draw(self, rng: np.random.Generator, count: int, inputs: Sequence[np.ndarray]) -> Array:
        return np.full((count, *self._shape), np.nan)

    def start(self, inputs: Sequence[Array]) -> Array:
        return pt.zeros(self._shape)
