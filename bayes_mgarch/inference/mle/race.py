"""Many rough runs of the optimiser side by side, of which the hopeless are dropped early.

Each run takes BFGS steps, starting from the outer product of its scores. The algebra is done for
all runs at once, so that a step costs little more than its gradient.
"""

import numpy as np

from bayes_mgarch.inference.mle.bhhh import TINY
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.quasi_newton import MAX_STEP, directions, updated
from bayes_mgarch.inference.mle.starts import full_matrices

# A maximum within this of the highest log likelihood fits about as well: the likelihood ratio test
# for one parameter would not tell them apart.
CLOSE = 2.0
# The ends are only starts for exact runs, so this many steps are enough.
_MAX_STEPS = 200
# A run's pace is its rise over this many steps, which evens out those that were rejected.
_PACE_STEPS = 10
# A run is dropped unless this many times its pace would bring it close to the highest maximum.
_PATIENCE = 6.0
# Along the curved ridges of a moving average, slow runs more often win in the end.
_PATIENCE_WITH_MA = 15.0
# A run is also dropped if its squared distance to a known maximum, in standard errors, is below
# this. It would end there.
_MERGED = 9.0
# The maxima of a full BEKK lie far apart, so its runs can be merged from further away.
_MERGED_IF_FULL = 40.0
# Its first steps are damped by nobs over this number, lest they leave the start's own basin.
_NOBS_PER_DAMPING_IF_FULL = 1.5
# A run has arrived when its squared distance to its own maximum, in standard errors, is below this.
_ARRIVED = 1e-3
# An accepted step makes the next this much longer, up to a whole step.
_LENGTHENING = 3
# A rejected step is tried again this much shorter, and a run ends below the least length.
_SHORTENING = 4
_LEAST_LENGTH = 1e-8


def _evaluated(objective: Objective, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, gradients = zip(*map(objective, v), strict=True)
    return np.array(values), np.array(gradients)


def race(
    objective: Objective,
    starts: list[np.ndarray],
    leader: float,
    optimum: np.ndarray,
    close: float = CLOSE,
) -> list[tuple[float, np.ndarray]]:
    """Run from each of the coordinates `starts`, and return the value and the last coordinates of
    every run that was not dropped, the highest first.

    `leader` is the value to beat, which is reached at the coordinates `optimum`. Runs are kept
    while they may come within `close` of it.
    """
    problem, v, known = objective.problem, np.array(starts), [optimum]
    patience, merged, damping = _PATIENCE, _MERGED, 1.0
    if "ma" in problem.layout.index:
        patience = _PATIENCE_WITH_MA
    elif full_matrices(problem) and not objective.interior:
        merged, damping = _MERGED_IF_FULL, problem.nobs / _NOBS_PER_DAMPING_IF_FULL
    value, gradient = _evaluated(objective, v)
    curvature = np.array([objective.outer_product(x) + np.diag(damping / (1 + x**2)) for x in v])
    kept = np.isfinite(value) & np.isfinite(curvature).all(axis=(1, 2))
    running, length, history = np.flatnonzero(kept), np.ones(len(v)), [value.copy()]
    while len(running) and len(history) < _MAX_STEPS:
        here, slope, own = v[running], gradient[running], curvature[running]
        direction = directions(own, slope, here, objective.bounds)
        # Beside a spike rounding can ruin the curvature. That run stops, as if it had arrived.
        direction[~np.isfinite(direction).all(axis=1)] = 0
        longest = np.min((MAX_STEP + np.abs(here)) / (np.abs(direction) + TINY), axis=1)
        tried = np.minimum(length[running], longest)
        there = np.clip(here + tried[:, None] * direction, objective.lower, objective.upper)
        new_value, new_gradient = _evaluated(objective, there)

        rose = new_value > value[running]
        moved, fall = running[rose], slope[rose] - new_gradient[rose]
        curvature[moved] = updated(own[rose], (there - here)[rose], fall)
        v[moved], value[moved], gradient[moved] = there[rose], new_value[rose], new_gradient[rose]
        longer = np.minimum(_LENGTHENING * length[running], 1)
        length[running] = np.where(rose, longer, tried / _SHORTENING)
        history.append(value.copy())

        arrived = (np.vecdot(slope, direction) < _ARRIVED) | (length[running] < _LEAST_LENGTH)
        gaps = np.array(known) - here[:, None]
        hopeful = ~(np.vecdot(gaps @ own, gaps).min(axis=1) < merged) | (value[running] > leader)
        if len(history) > _PACE_STEPS:
            pace = value[running] - history[-1 - _PACE_STEPS][running]
            hopeful &= value[running] + patience * pace > leader - close
        kept[running] = hopeful
        for i in running[arrived & hopeful]:
            leader = max(leader, value[i])
            known.append(v[i])
        running = running[hopeful & ~arrived]
    return [(value[i], v[i]) for i in np.argsort(-value) if kept[i]]
