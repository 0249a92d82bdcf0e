"""Maximise within bounds by BHHH steps, finished by quasi-Newton and Newton steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.quasi_newton import MAX_STEP, SUFFICIENT_RISE, updated, whole_steps
from bayes_mgarch.support.algebra import eigh, within

type Gradient = Callable[[np.ndarray], Any]

# The gain of a step is g′ C⁻¹ g, for the gradient g and the curvature C. It is the squared distance
# to the maximum in standard errors. Below this, estimates agree with the benchmarks to six digits.
TOLERANCE = 1e-11
# Regular problems take tens of iterations, and ridges take hundreds.
MAX_ITERATIONS = 1000
# On the edge of invertibility a ridge may have no maximum. A run there counts as converged once its
# last STALL_STEPS iterations have raised the log likelihood by less than STALL_GAIN.
STALL_STEPS = 100
STALL_GAIN = 0.05
# Added to a divisor that may be zero.
TINY = 1e-300

# The check for a stall costs a pass through the data, so it is made once in this many iterations.
_STALL_CHECK_INTERVAL = 10
# If no step improves the likelihood any more, a run has converged within a hundredth of a standard
# error, or within a tenth if the likelihood has kinks.
_ACCEPTED_GAIN = 1e-4
_ACCEPTED_GAIN_AT_KINK = 1e-2
# A Hessian from differences is less exact than the gradient, so its tolerance is this much wider.
_NEWTON_SLACK = 10
# A run ends once this many line searches have failed and been retried with a Newton step.
_MAX_FAILURES = 3
# BHHH steps give way to BFGS once the gain is below this, or after _MAX_BHHH_STEPS of them.
_BHHH_UNTIL_GAIN = 10.0
_MAX_BHHH_STEPS = 8
# A Newton step renews the curvature after this many BFGS steps, plus one for each coordinate.
_STEPS_BETWEEN_NEWTON = 20
# With more coordinates than this, LAPACK solves faster than the compiled steps do.
_MAX_COMPILED_SIZE = 100
# The least curvature that counts as positive, and the least relative step of a difference.
_FLOOR = 1e-8
# The step of the differences for the Hessian, in standard errors.
_DIFFERENCE_STEP = 1e-6
# Where the likelihood has kinks, the Hessian is taken this many standard errors to one side.
_KINK_OFFSET = 1e-3
# The least damping of a BHHH step, and the relative ridge that keeps its curvature invertible.
_LEAST_DAMPING = 1e-6
_RIDGE = 1e-12
# The rounding error of a log likelihood, relative to its size and in absolute terms.
_RELATIVE_NOISE = 1e-14
_ABSOLUTE_NOISE = 1e-12
# A line search shortens its step at most this often, each time by a factor within these limits.
_MAX_BACKTRACKS = 30
_BACKTRACK_LIMITS = 0.1, 0.5
# A bound is released only if its standardised multiplier is above this, and so is not rounding.
_LEAST_MULTIPLIER = 1e-9
# The active-set method may change its set this often for each coordinate, which stops any cycling.
_CHANGES_PER_COORDINATE = 4


@dataclass
class OptimizeResult:
    """The state of a run of the optimiser, and its result once the run has ended."""

    v: np.ndarray
    value: float
    gradient: np.ndarray
    # The latest positive definite approximation to minus the Hessian.
    curvature: np.ndarray | None = None
    # Minus the Hessian itself, if it was computed at v.
    hessian: np.ndarray | None = None
    # The squared distance to the maximum in standard errors, by the latest quadratic model.
    gain: float = np.inf
    converged: bool = False
    hit_iteration_limit: bool = False
    # Whether it counts as converged only because it gains next to nothing along the edge.
    stalled: bool = False
    # Whether the objective had the strict limits of `Amplification`.
    strict: bool = True
    # For each iteration: its kind, the value reached, the gain foreseen, and the step length.
    history: list[tuple[str, float, float, float]] = field(default_factory=list)
    # The value and coordinates of each lower maximum that the search met, highest first.
    other_maxima: list[tuple[float, np.ndarray]] = field(default_factory=list)
    # How far above this value another run of the same search ended without converging.
    exceeded_by: float = 0.0


def negative_hessian(
    function: Gradient, objective: Objective, v: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Minus the Hessian of `function` at v, by differences of its exact gradient.

    The steps stay within the objective's bounds, and are sized by the rough `curvature`.
    """
    lower, upper = objective.lower, objective.upper
    width = np.minimum(1 / np.sqrt(curvature.diagonal() + TINY), 1 + np.abs(v))
    width = np.maximum(width, _FLOOR * np.abs(v))
    inward = np.where(upper - v > v - lower, width, -width)
    if not objective.is_smooth:
        # A maximum is often on a kink, where a difference would measure the jump. The cosine
        # varies the offset by coordinate, so that the move is not along the kink.
        v = v + _KINK_OFFSET * inward * np.cos(np.arange(len(v))) ** 2
    centre, steps = function(v)[1], (v + _DIFFERENCE_STEP * inward) - v
    slopes = (centre - np.array([function(x)[1] for x in v + np.diag(steps)])) / steps[:, None]
    return (slopes + slopes.T) / 2


def objective_hessian(objective: Objective, v: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Minus the Hessian of the objective, or its expected value if the density may have a kink.

    Much of the curvature then lies in the kinks, where differences find none or far too much. The
    outer product of the scores has all of it, if the density is the true one.
    """
    if not objective.problem.spec.dist.may_have_kinks:
        return negative_hessian(objective, objective, v, curvature)
    information = objective.outer_product(v)
    if not objective.problem.log_prior.structure:
        return information
    return information + negative_hessian(objective.log_prior, objective, v, curvature)


def positive(matrix: np.ndarray, floor: float = _FLOOR) -> np.ndarray:
    """A positive definite version of a symmetric matrix. After scaling to a unit diagonal, each
    eigenvalue is replaced by its absolute value, or by `floor` if that is larger."""
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), _FLOOR))
    values, vectors = eigh(matrix / (scale[:, None] * scale))
    root = scale[:, None] * vectors
    return (root * np.maximum(np.abs(values), floor)) @ root.T


def solve(curvature: np.ndarray, b: np.ndarray) -> np.ndarray:
    """curvature⁻¹ b, also where rounding has left it singular."""
    _, x, failed = dposv(curvature, b)
    return np.linalg.solve(positive(curvature), b) if failed else x


def _newton_curvature(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The Hessian made positive definite, for a step in the `free` coordinates."""
    # The function may be convex along a coordinate that is on its bound, so those are kept apart.
    curvature = np.diag(np.maximum(np.abs(hessian.diagonal()), _FLOOR))
    curvature[np.ix_(free, free)] = positive(within(hessian, free))
    return curvature


def _pressing(gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A mask of the coordinates that press against a bound. `low` and `high` are the distances
    from the current point to the bounds."""
    return ((low == 0) & (gradient <= 0)) | ((high == 0) & (gradient >= 0))


def _step(
    curvature: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The maximum of the quadratic model within low ≤ step ≤ high, by an active-set search."""
    _, step, failed = dposv(curvature, gradient) if len(gradient) else (None, gradient, 0)
    if not failed and ((low < step) & (step < high)).all():
        return step
    step, active = np.zeros_like(gradient), _pressing(gradient, low, high)
    for _ in range(_CHANGES_PER_COORDINATE * (len(step) + 1)):
        move, pull = np.zeros_like(step), gradient - curvature @ step
        move[~active] = np.linalg.solve(within(curvature, ~active), pull[~active])
        limit = np.where(move > 0, high, low)
        reach = np.divide(limit - step, move, out=np.full_like(step, np.inf), where=move != 0)
        nearest = reach.argmin()
        if reach[nearest] < 1:
            step += reach[nearest] * move
            step[nearest], active[nearest] = limit[nearest], True
            continue
        step += move
        pull = (gradient - curvature @ step) / np.sqrt(curvature.diagonal())
        inward = active * np.where(step >= high, -pull, pull)
        if inward.max() <= _LEAST_MULTIPLIER:
            break
        active[inward.argmax()] = False
    return step


def _line_search(objective: Objective, at: OptimizeResult, step: np.ndarray, kind: str) -> bool:
    """Move `at` along the step until Armijo's rule holds, and return whether it moved.

    A rejected step is shortened by quadratic interpolation. That also backs away from points where
    the likelihood is undefined.
    """
    slope, noise = float(at.gradient @ step), _RELATIVE_NOISE * abs(at.value) + _ABSOLUTE_NOISE
    length = 1 / max(1.0, float((np.abs(step) / (MAX_STEP + np.abs(at.v))).max()))
    for _ in range(_MAX_BACKTRACKS):
        move = length * step
        v = at.v + move
        # Rounding must not leave a coordinate just short of the bound that it was sent to.
        np.copyto(v, objective.lower, where=move <= objective.lower - at.v)
        np.copyto(v, objective.upper, where=move >= objective.upper - at.v)
        value, gradient = objective(v)
        if value >= at.value + SUFFICIENT_RISE * length * slope - noise * (length == 1):
            if length < 1 and value - at.value <= noise:
                return False
            at.v, at.value, at.gradient, at.hessian = v, value, gradient, None
            at.history.append((kind, value, at.gain, length))
            return True
        shortfall = at.value + length * slope - value
        length *= float(np.clip(0.5 * length * slope / max(shortfall, TINY), *_BACKTRACK_LIMITS))
    return False


def _compiled_steps(objective: Objective, at: OptimizeResult, tolerance: float, most: int) -> int:
    """Take up to `most` whole BFGS steps in compiled code, and return how many were taken.

    The steps are those that `maximise` would take itself, but small models are fitted about a third
    faster.
    """
    if at.curvature is None or most < 1 or not objective.is_bare or len(at.v) > _MAX_COMPILED_SIZE:
        return 0
    start = at.v, at.value, at.gradient
    at.v, at.gradient, at.curvature, steps = whole_steps(
        objective.density, start, at.curvature, objective.bounds, tolerance, most
    )
    if steps:
        (at.value, at.gain), at.hessian = steps[-1], None
        at.history += [("BFGS", value, gain, 1.0) for value, gain in steps]
    return len(steps)


def _has_stalled(objective: Objective, at: OptimizeResult) -> bool:
    """Whether the run is on the edge of invertibility, and has all but stopped rising."""
    steps = len(at.history)
    if steps % _STALL_CHECK_INTERVAL or steps <= STALL_STEPS or objective.interior:
        return False
    rise = at.value - at.history[-1 - STALL_STEPS][1]
    return rise < STALL_GAIN and bool(objective.on_edge(at.v).any())


def maximise(
    objective: Objective,
    v: np.ndarray,
    *,
    plain: bool = False,
    verify: bool = True,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    curvature: np.ndarray | None = None,
) -> OptimizeResult:
    """Maximise the objective from the coordinates v.

    With `plain`, every step is a BHHH step. With `verify`, a run that seems to have converged
    checks that by a Newton step. It has converged when the gain is below `tolerance`. Given the
    `curvature` at a nearby point, it skips the BHHH steps.
    """
    at = OptimizeResult(v, *objective(v), curvature, strict=objective.strict)
    kind, streak, failures = "BHHH" if curvature is None else "BFGS", 0, 0
    longest = _STEPS_BETWEEN_NEWTON + len(v)  # The longest streak without a Newton step.
    while math.isfinite(at.value) and len(at.history) < max_iterations:
        if kind == "BFGS":
            room = min(longest - streak, max_iterations - len(at.history))
            streak += _compiled_steps(objective, at, tolerance, room - 1)
        low, high = objective.lower - at.v, objective.upper - at.v
        if kind == "Newton" and at.curvature is not None:
            at.hessian = objective_hessian(objective, at.v, at.curvature)
            if not np.isfinite(at.hessian).all():
                at.hessian = None
                break
            at.curvature = _newton_curvature(at.hessian, ~_pressing(at.gradient, low, high))
        elif kind == "BHHH" or at.curvature is None:
            # The damping fades near the maximum. It keeps steps finite along a flat ridge.
            damping = min(max(at.gain, _LEAST_DAMPING), 1.0) / (1 + at.v**2)
            matrix = objective.outer_product(at.v)
            if not np.isfinite(matrix).all():
                break
            at.curvature = matrix + np.diag(damping + _RIDGE * matrix.diagonal())
        try:
            step = _step(at.curvature, at.gradient, low, high)
        except np.linalg.LinAlgError:
            step = _step(positive(at.curvature), at.gradient, low, high)
        at.gain, before, gradient = abs(float(at.gradient @ step)), at.v, at.gradient
        done = at.gain < tolerance * (_NEWTON_SLACK if kind == "Newton" else 1)
        if done or failures > _MAX_FAILURES or not _line_search(objective, at, step, kind):
            if plain or kind == "Newton" or (done and not verify):
                accepted = _ACCEPTED_GAIN if objective.is_smooth else _ACCEPTED_GAIN_AT_KINK
                at.converged = done or at.gain < accepted
                break
            kind, failures = "Newton", failures + (not done)
            continue
        if _has_stalled(objective, at):
            at.converged = at.stalled = True
            break
        streak = streak + 1 if kind != "Newton" else 0
        if kind != "BHHH" or not (
            plain or (at.gain > _BHHH_UNTIL_GAIN and streak < _MAX_BHHH_STEPS)
        ):
            moved, fall = at.v - before, gradient - at.gradient
            at.curvature = updated(at.curvature[None], moved[None], fall[None])[0]
            kind = "BFGS" if streak < longest else "Newton"
    at.hit_iteration_limit = len(at.history) >= max_iterations and not at.converged
    return at


def resumed(
    objective: Objective, at: OptimizeResult, options: dict[str, Any], iterations: int
) -> OptimizeResult:
    """Carry on a run that hit its iteration limit, up to `iterations` in all."""
    if not at.hit_iteration_limit or iterations <= len(at.history):
        return at
    options = options | {"max_iterations": iterations - len(at.history)}
    further = maximise(objective, at.v, curvature=at.curvature, **options)
    return replace(further, history=at.history + further.history, other_maxima=at.other_maxima)
