"""Keep the search to invertible models: those whose recursions forget how they were started.

Past that edge, the effect of the presample grows from row to row. The likelihood is then finite
only on a knife's edge, along which it rises without a maximum, and the estimator has no theory.
This holds for a moving average, and for a matrix of weights on lagged variances (Blasques, Gorgi,
Koopman and Wintenberger 2018).
"""

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parts.parameters import Interval, Parameter
from bayes_mgarch.support.polynomials import companion

# The penalty is _STIFFNESS (ln echo - _ONSET)³. For one root it begins at about 1 - 1/T, and no
# likelihood pulls hard enough to take the echo on to 1.
_ONSET, _STIFFNESS = -1.5, 10.0
# A response this small in the middle of the sample cannot grow back to the onset.
_FADED = 1e-6


def _feeds_back(parameter: Parameter) -> bool:
    """Weights on a linear recursion's own past, unless their constraints keep it invertible."""
    if parameter.name == "ma":
        return True
    is_matrix = "source" in parameter.dims or "source_pair" in parameter.dims
    is_free = parameter.support == Interval() and not parameter.signless
    return parameter.name in ("beta", "B") and is_matrix and is_free


def _echo(transition: np.ndarray, doublings: int) -> np.ndarray:
    """The mean of ‖transition^t‖² over t from n to 2n, for n = 2^doublings.

    It is at least 1 if any root is. Unlike the largest root, it is smooth where two roots meet.
    """
    power, mean = transition, np.eye(transition.shape[-1])
    for _ in range(doublings):
        mean = (mean + power.mT @ mean @ power) / 2
        power = power @ power
    return np.trace(power.mT @ mean @ power, axis1=-2, axis2=-1)


class Invertibility:
    """A smooth penalty that is zero unless the start still echoes late in the sample."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._doublings = problem, int(np.log2(problem.nobs))
        self.feedbacks = [
            parameter
            for parameter in problem.layout.parameters
            if _feeds_back(parameter) and problem.free[problem.layout.entries(parameter)].any()
        ]
        # Where the user's fixed values are past the edge already, there is nothing to keep.
        held = np.nan_to_num(problem.held)
        self.feedbacks = [x for x in self.feedbacks if self._has_faded(x, held)]

    def _transition(self, parameter: Parameter, thetas: np.ndarray) -> np.ndarray:
        """How the standardised state moves with its own last value (draw, state, state)."""
        entries = self.problem.layout.index[parameter.name]
        weights = thetas[:, entries] / self.problem.units.scale[entries]
        if "lag" not in parameter.dims:
            return weights
        if "source" not in parameter.dims:
            weights = weights[..., None] * np.eye(self.problem.k)
        return companion(-weights if parameter.name == "ma" else weights)

    def _has_faded(self, parameter: Parameter, theta: np.ndarray) -> bool:
        power = self._transition(parameter, theta[None])[0]
        for _ in range(self._doublings):
            power = power @ power
            if not _FADED < (size := np.vdot(power, power)) < 1e100:
                return bool(size <= _FADED)
        return False

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray] | None:
        """Its value, and its gradient in theta by a complex step; None if it is surely zero."""
        if not (lasting := [x for x in self.feedbacks if not self._has_faded(x, theta)]):
            return None
        value, gradient = 0.0, np.zeros_like(theta)
        for parameter in lasting:
            entries = self.problem.layout.entries(parameter).ravel()
            thetas = theta + 1e-30j * (entries[:, None] == np.arange(len(theta)))
            with np.errstate(all="ignore"):  # an overflow makes the objective -inf
                echo = _echo(self._transition(parameter, thetas), self._doublings)
                excess = np.maximum(np.log(echo[0].real) - _ONSET, 0.0)
                value += _STIFFNESS * excess**3
                gradient[entries] = 3 * _STIFFNESS * excess**2 * 1e30 * echo.imag / echo.real
        return value, np.nan_to_num(gradient, posinf=0, neginf=0)

    def on_edge(self, theta: np.ndarray) -> np.ndarray:
        """A mask of the weights that the penalty holds back."""
        edge = np.zeros(len(theta), dtype=bool)
        if found := self.penalty(theta):
            force = np.abs(found[1] * self.problem.units.scale)
            for entries in map(self.problem.layout.entries, self.feedbacks):
                edge[entries] = force[entries] > 1e-3 * force[entries].max()
        return edge
