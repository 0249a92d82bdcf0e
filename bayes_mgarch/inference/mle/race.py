"""Many rough climbs side by side, of which the hopeless are dropped early.

Each takes quasi-Newton steps from the outer product of its scores. The algebra is done for all of
them at once, so that a step costs little more than its gradient.
"""

from typing import NamedTuple

import numpy as np

from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.quasi_newton import REACH, directions, updated
from bayes_mgarch.inference.mle.starts import full_matrices

# A maximum this little below the highest fits the data about as well, and is worth knowing of.
CLOSE = 2.0
_LAP, _MAX_STEPS = 10, 200
# The squared distance in standard errors to a runner's own top, at which it stops.
_ARRIVED = 1e-3


class _Rules(NamedTuple):
    patience: float = 6.0
    """A runner is dropped if it would not come close in so many laps at the pace of its last."""
    merged: float = 9.0
    """Or if its squared distance in standard errors to a known top is below this."""
    damping: float = 1.0
    """Added to the first curvature, to keep steps finite along a flat ridge."""


def _rules(objective: Objective) -> _Rules:
    problem = objective.problem
    if "ma" in problem.layout.index:
        # Along the curved ridges of a moving average, slow runners win more often.
        return _Rules(patience=15.0)
    if full_matrices(problem) and not objective.interior:
        # These maxima lie far apart, and long first steps would leave a start's own basin.
        return _Rules(merged=40.0, damping=problem.nobs / 1.5)
    return _Rules()


def _evaluated(objective: Objective, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, gradients = zip(*map(objective, v), strict=True)
    return np.array(values), np.array(gradients)


def _has_merged(
    v: np.ndarray, curvature: np.ndarray, tops: list[np.ndarray], within: float
) -> np.ndarray:
    gaps = np.array(tops) - v[:, None]
    return np.vecdot(gaps @ curvature, gaps).min(axis=1) < within


def race(
    objective: Objective,
    starts: list[np.ndarray],
    leader: float,
    top: np.ndarray,
    close: float = CLOSE,
) -> list[tuple[float, np.ndarray]]:
    """The height and end of each climb from these coordinates that was not dropped, highest first.

    `leader` is the height to beat, which is reached at `top`.
    """
    v, tops = np.array(starts), [top]
    value, gradient = _evaluated(objective, v)
    patience, merged, damping = _rules(objective)
    curvature = np.array([objective.outer_product(x) + np.diag(damping / (1 + x**2)) for x in v])
    kept = np.isfinite(value) & np.isfinite(curvature).all(axis=(1, 2))
    running, length, heights = np.flatnonzero(kept), np.ones(len(v)), [value.copy()]
    while len(running) and len(heights) < _MAX_STEPS:
        here, slope, own = v[running], gradient[running], curvature[running]
        direction = directions(own, slope, here, objective.bounds)
        # Beside a spike rounding can ruin the curvature. That runner stops, as if it had arrived.
        direction[~np.isfinite(direction).all(axis=1)] = 0
        reach = np.min((REACH + np.abs(here)) / (np.abs(direction) + 1e-300), axis=1)
        tried = np.minimum(length[running], reach)
        there = np.clip(here + tried[:, None] * direction, objective.lower, objective.upper)
        new_value, new_gradient = _evaluated(objective, there)

        # A step that does not pay is taken back, and tried again shorter in the next round.
        paid = new_value > value[running]
        moved, fall = running[paid], slope[paid] - new_gradient[paid]
        curvature[moved] = updated(own[paid], (there - here)[paid], fall)
        v[moved], value[moved], gradient[moved] = there[paid], new_value[paid], new_gradient[paid]
        length[running] = np.where(paid, np.minimum(3 * length[running], 1), tried / 4)
        heights.append(value.copy())

        arrived = (np.vecdot(slope, direction) < _ARRIVED) | (length[running] < 1e-8)
        hopeful = ~_has_merged(here, own, tops, merged) | (value[running] > leader)
        if len(heights) > _LAP:
            pace = value[running] - heights[-1 - _LAP][running]
            hopeful &= value[running] + patience * pace > leader - close
        kept[running] = hopeful
        for i in running[arrived & hopeful]:
            leader = max(leader, value[i])
            tops.append(v[i])
        running = running[hopeful & ~arrived]
    return [(value[i], v[i]) for i in np.argsort(-value) if kept[i]]
