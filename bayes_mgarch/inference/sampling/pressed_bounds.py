"""Whether the posterior presses against a bound of the constraints, such as alpha + beta < 1.

Every draw obeys the constraints, so an interval alone never shows that the data would break one.
The posterior presses against a bound if both of these hold:

- The draws are piled against it.
- The likelihood would rise significantly if that bound alone were lifted. The rise is that of
  BHHH's quadratic approximation at the posterior's mode, so this is a one-sided score test.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.joint_transform import JointTransform, with_slopes
from bayes_mgarch.core.parameters.transforms import Cone, Correlations, Simplex
from bayes_mgarch.inference.mle.bhhh import positive
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.support import vech
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import listed

# The draws are piled against a bound if their mean is within this many posterior standard
# deviations of it. The ratio is 1 to 1.3 under a flat prior, and more if the prior vanishes there.
PILED_WITHIN_SDS = 3.0
# The size of the one-sided tests, all together: a 95% interval must lie wholly past the bound.
TEST_SIZE = 0.025
# The mode is moved this far inside the constraints, so that every coordinate has a derivative.
MARGIN = 1e-6
# A weight below this share of the largest one in its bound is rounding error.
NEGLIGIBLE_WEIGHT = 1e-8
# Piled draws of nu press against 2 if their mean is below this. There, nearly all of the variance
# comes from shocks too rare for any sample to hold.
NU_NEAR_TWO = 2.25


class Bound(NamedTuple):
    """The constraint `level` + `weights` · points ≥ 0, on the points of a `JointTransform`."""

    level: float
    weights: np.ndarray
    kind: Literal["lower", "upper", "semidefinite"]

    def describe(self, labels: np.ndarray) -> str:
        """Its name in a sentence, given the labels of the parameters that it binds."""
        if self.kind == "semidefinite":
            return f"the bound that keeps the matrix of {listed(labels)} positive semidefinite"
        subject = labels[0] if len(labels) == 1 else f"the sum of {listed(labels)}"
        return f"the {self.kind} bound of {subject}"


def _bounds(transform: JointTransform, points: np.ndarray) -> Iterator[Bound]:
    """Every finite bound. A matrix's bound is curved, so its tangent near `points` is taken."""
    axes = np.eye(transform.size)
    for constraint, place in transform.places.items():
        kind = constraint.transform
        if isinstance(kind, Correlations):
            continue  # the likelihood itself falls to zero as the matrix becomes singular
        if isinstance(kind, Cone):
            narrowest = np.linalg.eigh(vech.unpack(points[place]))[1][:, 0]
            weights = narrowest @ (narrowest @ axes[place][vech.positions(kind.order)])
            yield Bound(0.0, weights, "semidefinite")
            continue
        if isinstance(kind, Simplex):
            yield Bound(1.0, -axes[place].sum(axis=0), "upper")
        for wall in constraint.walls:
            yield Bound(wall[0], wall[1:] @ axes[place], "lower")
        for axis, lower, upper in zip(axes[place], *transform.bounds[:, place], strict=True):
            if np.isfinite(lower):
                yield Bound(-lower, axis, "lower")
            if np.isfinite(upper) and not isinstance(kind, Simplex):
                yield Bound(upper, -axis, "upper")


def _cost_of_bounds(slopes: np.ndarray, distances: np.ndarray) -> float:
    """The least ‖x‖² for which distances + slopes @ x ≥ 0, by Lawson and Hanson's reduction of a
    least-distance problem to non-negative least squares."""
    if (distances >= 0).all():
        return 0.0
    matrix = np.vstack([slopes.T, -distances])
    return nnls(matrix, np.eye(len(matrix))[-1])[1] ** -2 - 1


def _likelihood_ratios(scores: np.ndarray, slopes: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """For each bound, twice the rise of the log likelihood when it is lifted and the rest remain.

    The scores (coordinate, observation), the distances from the bounds and their slopes (bound,
    coordinate) are all taken at one point.
    """
    # Measure steps in standard errors, from the maximum that ignores the constraints.
    root = np.linalg.cholesky(positive(scores @ scores.T))
    slopes = np.linalg.solve(root, slopes.T).T
    distances = distances + slopes @ np.linalg.solve(root, scores.sum(axis=1))
    errors = np.linalg.norm(slopes, axis=1)
    slopes, distances = slopes / errors[:, None], distances / errors
    others = ~np.eye(len(distances), dtype=bool)
    lifted = [_cost_of_bounds(slopes[kept], distances[kept]) for kept in others]
    return _cost_of_bounds(slopes, distances) - np.array(lifted)


def tails_too_heavy(problem: Problem, draws: np.ndarray) -> list[Note]:
    """A note if draws of theta (draw, entry) press against the bound nu > 2.

    The score test is blind to this bound. As nu falls to 2 the variance grows without limit, so no
    quadratic approximates the likelihood.
    """
    if "nu" not in (x.name for x in problem.spec.dist.parameters(problem.spec.sizes)):
        return []
    nu = draws[:, problem.layout.index["nu"].flat[0]]
    if not nu.mean() < min(2 + PILED_WITHIN_SDS * nu.std(), NU_NEAR_TWO):
        return []
    note = Note(
        "On a bound of the constraints: the posterior presses against the lower bound of nu, "
        "which is 2. The tails are too heavy for a finite variance, so the volatilities are "
        "far too high to be read as standard deviations.",
        "Look for bad ticks, and for runs of zero returns.",
        parameter="nu",
    )
    return [note]


def pressed_bounds(likelihood: Objective, mode: np.ndarray, draws: np.ndarray) -> list[Note]:
    """A note on the bounds that the posterior presses against, if there are any.

    `likelihood` is the objective of the problem without its priors. `mode` is theta at the
    posterior's mode, and `draws` holds theta as (draw, entry).
    """
    problem = likelihood.problem
    v, free = problem.coordinates(mode, MARGIN), problem.free
    points, point_slopes = with_slopes(problem.points, v)
    if not (bounds := list(_bounds(problem.transform, points))):
        return []
    weights = np.array([bound.weights for bound in bounds])
    distances = np.array([bound.level for bound in bounds]) + weights @ points
    slopes = weights @ point_slopes

    # Each draw's distance from each bound, to first order.
    scale = problem.units.scale[free]
    jacobian = likelihood.linearised(v)[1][free] / scale[:, None]
    drawn = distances + (draws - mode)[:, free] / scale @ (slopes @ np.linalg.pinv(jacobian)).T
    piled = drawn.mean(axis=0) < PILED_WITHIN_SDS * drawn.std(axis=0)
    if not piled.any() or not np.isfinite(scores := likelihood.scores(v)).all():
        return []

    ratios = np.zeros(len(bounds))
    ratios[piled] = _likelihood_ratios(scores, slopes[piled], distances[piled])
    # Bonferroni's correction, for the bounds that are tested.
    pressed = ratios > ndtri(TEST_SIZE / piled.sum()) ** 2
    if not pressed.any():
        return []

    sizes = np.abs(weights @ np.linalg.pinv(problem.transform.matrix[free]))
    involved = sizes > NEGLIGIBLE_WEIGHT * sizes.max(axis=1, keepdims=True)
    labels = problem.labels[free]
    descriptions = [bounds[i].describe(labels[involved[i]]) for i in np.flatnonzero(pressed)]
    advice = "Look for a break, an outlier or a missing term."
    if any("matrix of variance_slope" in description for description in descriptions):
        advice = "If a dummy marks a calmer period, use 1 minus that dummy."
    note = Note(
        "On a bound of the constraints: the posterior presses against "
        f"{', and '.join(descriptions)}. The likelihood goes on rising beyond it "
        f"(likelihood ratio about {ratios.max():.0f}), so the intervals there show the "
        "constraint more than the data.",
        f"{advice} Or loosen the volatility's constraints=, if it has that option.",
        command_line=f"{advice} Or loosen the constraints if the model allows, as in "
        '--volatility "GARCH(constraints=none)".',
        parameter=listed(labels[involved[pressed].any(axis=0)]),
    )
    return [note]
