"""Keep the search to invertible models: those whose recursions forget how they were started.

Past that edge, the effect of the presample grows through the sample. The likelihood is then finite
only on a narrow ridge, along which it rises without a maximum, and the estimator has no theory.
This holds for a moving average, and for a matrix of weights on lagged variances (Blasques, Gorgi,
Koopman and Wintenberger 2018).
"""

import math
from functools import cached_property, lru_cache

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.tape.tape import Run, Tape
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.parts.parameters import Interval, Parameter
from bayes_mgarch.support.polynomials import companion

# The penalty begins where the logarithm of `_late_effect` passes this. For a single root, that is
# at a modulus of about 1 - 1 / nobs.
_ONSET = -1.5
# The penalty is this number times the cube of the excess. No likelihood pulls hard enough against
# it to take a root on to 1.
_STIFFNESS = 10.0
# Beyond this effect the gradient may overflow, so the penalty counts as infinite.
_OVERFLOW = 1e200
# A weight is on the edge if the penalty's force on it is at least this share of the largest.
_LEAST_FORCE = 1e-3


def _feeds_back(parameter: Parameter) -> bool:
    """Whether the parameter weighs a linear recursion's own past, and no constraint already keeps
    that recursion invertible."""
    if parameter.name == "ma":
        return True
    is_matrix = "source" in parameter.dims or "source_pair" in parameter.dims
    is_free = parameter.support == Interval() and not parameter.signless
    return parameter.name in ("beta", "B") and is_matrix and is_free


@lru_cache(maxsize=64)
def _late_effect(order: int, doublings: int) -> Tape:
    """The effect that the start still has late in the sample, and its gradient: the mean of
    ‖transition^t‖² over t from n to 2n, for n = 2^doublings.

    It is at least 1 if any root is. Unlike the largest root, it is smooth where two roots meet.
    """
    flat = pt.vector(shape=(order**2,))
    power, mean = flat.reshape((order, order)), pt.as_tensor(np.eye(order))
    for _ in range(doublings):
        mean = (mean + power.T @ (mean @ power)) * 0.5
        power = power @ power
    effect = (power * (mean @ power)).sum()
    return Tape([], [flat], [effect, pt.grad(effect, flat)])


class _Feedback:
    """The penalty for one parameter, whose standardised entries fill a transition matrix."""

    def __init__(self, problem: Problem, parameter: Parameter) -> None:
        entries, k = problem.layout.index[parameter.name], problem.k
        # Entries are numbered from 2 here, as a companion matrix has zeros and ones of its own.
        numbers = 2 + np.arange(entries.size).reshape(entries.shape)
        if "lag" in parameter.dims:
            numbers = companion(numbers if numbers.ndim == 3 else numbers[..., None] * np.eye(k))
        self._order, self._shift = len(numbers), 1.0 * (numbers == 1).ravel()
        self._cells = np.flatnonzero(numbers > 1)
        self.entries = entries.ravel()[numbers.ravel()[self._cells].astype(int) - 2]
        self._factors = (-1 if parameter.name == "ma" else 1) / problem.units.scale[self.entries]
        self._doublings = int(np.log2(problem.nobs))
        # If no row's absolute sum is above this, the late effect is surely below the onset.
        self._safe = (np.exp(_ONSET) / self._order) ** (0.5 ** (self._doublings + 1))

    @cached_property
    def _run(self) -> Run:
        return _late_effect(self._order, self._doublings).load()

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray] | None:
        """The penalty and its gradient in `entries`, or None if it is zero."""
        transition = self._shift.copy()
        transition[self._cells] = theta[self.entries] * self._factors
        if np.abs(transition).reshape(self._order, -1).sum(axis=1).max() < self._safe:
            return None
        effect, slopes = self._run(transition)
        if not effect < _OVERFLOW:
            return np.inf, np.zeros(len(self.entries))
        if effect <= math.exp(_ONSET):
            return None
        excess = math.log(effect) - _ONSET
        force = 3 * _STIFFNESS * excess**2 / float(effect)
        return _STIFFNESS * excess**3, force * slopes[self._cells] * self._factors


class Invertibility:
    """A smooth penalty that is zero unless the start still has an effect late in the sample."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        feedbacks = [
            _Feedback(problem, parameter)
            for parameter in problem.layout.parameters
            if _feeds_back(parameter) and problem.free[problem.layout.entries(parameter)].any()
        ]
        # Where the user's fixed values are past the edge already, there is nothing to keep.
        self.feedbacks = [x for x in feedbacks if x.penalty(np.nan_to_num(problem.held)) is None]

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray] | None:
        """The penalty and its gradient in theta, or None if it is zero."""
        value, gradient = 0.0, np.zeros(len(theta))
        for feedback in self.feedbacks:
            if found := feedback.penalty(theta):
                value, gradient[feedback.entries] = value + found[0], found[1]
        return (value, gradient) if value else None

    def on_edge(self, theta: np.ndarray) -> np.ndarray:
        """A mask of the weights that the penalty holds back."""
        edge = np.zeros(len(theta), dtype=bool)
        if found := self.penalty(theta):
            force = np.abs(found[1] * self.problem.units.scale)
            for entries in (feedback.entries for feedback in self.feedbacks):
                edge[entries] = force[entries] > _LEAST_FORCE * force[entries].max()
        return edge
