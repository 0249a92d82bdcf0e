"""Maximise over a box by BHHH steps, finished by quasi-Newton and Newton steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.quasi_newton import REACH, SUFFICIENT, stride, updated
from bayes_mgarch.support.algebra import eigh, is_positive, within

type Gradient = Callable[[np.ndarray], Any]

# The gain is g′ C⁻¹ g: the squared distance to the top, in standard errors.
TOLERANCE = 1e-11
MAX_ITERATIONS = 1000
# Where no step improves any more, as at a kink of |z|, a hundredth of an error is the top.
_STALLED = 1e-4
_KINKED = 1e-2
# On the edge of invertibility a ridge may have no top. It ends where so many steps gain so little.
LAST_STEPS, LEVELLED = 100, 0.05
# Past so many coordinates, LAPACK solves faster than the compiled steps do.
_COMPILED = 100
# Until the gain is below this, the outer product is computed anew for each step.
_FAR = 10.0


@dataclass
class OptimizeResult:
    """Where a search is, and how it got there."""

    v: np.ndarray
    value: float
    gradient: np.ndarray
    # The latest positive definite stand-in for minus the Hessian.
    curvature: np.ndarray | None = None
    # Minus the Hessian itself, if it was computed here.
    hessian: np.ndarray | None = None
    gain: float = np.inf
    converged: bool = False
    hit_iteration_limit: bool = False
    # Whether it counts as converged only because it gains next to nothing along the edge.
    stalled: bool = False
    # That of the objective that was climbed.
    strict: bool = True
    # For each iteration: its kind, the value reached, the gain foreseen, and the step length.
    history: list[tuple[str, float, float, float]] = field(default_factory=list)
    # The height and coordinates of each lower maximum that the search met, highest first.
    other_maxima: list[tuple[float, np.ndarray]] = field(default_factory=list)
    # How far above this a climb of the same search ended without converging.
    passed_by: float = 0.0


def negative_hessian(
    function: Gradient, objective: Objective, v: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """By differences of the exact gradient, in steps that are tiny next to a standard error."""
    lower, upper = objective.lower, objective.upper
    width = np.minimum(1 / np.sqrt(curvature.diagonal() + 1e-300), 1 + np.abs(v))
    width = np.maximum(width, 1e-8 * np.abs(v))
    inward = np.where(upper - v > v - lower, width, -width)
    if not objective.is_smooth:
        # A maximum is often on a kink, where a difference would measure the jump.
        v = v + 1e-3 * inward * np.cos(np.arange(len(v))) ** 2
    centre, steps = function(v)[1], (v + 1e-6 * inward) - v
    rows = (centre - np.array([function(x)[1] for x in v + np.diag(steps)])) / steps[:, None]
    return (rows + rows.T) / 2


def _spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues and vectors after scaling to a unit diagonal, and that scale."""
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-8))
    return *eigh(matrix / (scale[:, None] * scale)), scale


def positive(matrix: np.ndarray, floor: float = 1e-8) -> np.ndarray:
    """The matrix with its eigenvalues turned positive."""
    values, vectors, scale = _spectrum(matrix)
    root = scale[:, None] * vectors
    return (root * np.maximum(np.abs(values), floor)) @ root.T


def solve(curvature: np.ndarray, b: np.ndarray) -> np.ndarray:
    """curvature⁻¹ b, also where rounding has left it singular."""
    _, x, failed = dposv(curvature, b)
    return np.linalg.solve(positive(curvature), b) if failed else x


def _newton_curvature(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    if free.all():
        return positive(hessian)
    # The bounds may hold a coordinate along which the function is convex; keep that apart.
    curvature = np.diag(np.maximum(np.abs(hessian.diagonal()), 1e-8))
    curvature[np.ix_(free, free)] = positive(within(hessian, free))
    return curvature


def _held(gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A mask of the coordinates that press against a bound, from the room below and above."""
    return ((low == 0) & (gradient <= 0)) | ((high == 0) & (gradient >= 0))


def _step(
    curvature: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The top of the quadratic model within low ≤ step ≤ high, by an active-set search."""
    _, step, failed = dposv(curvature, gradient) if len(gradient) else (None, gradient, 0)
    if not failed and ((low < step) & (step < high)).all():
        return step
    step, held = np.zeros_like(gradient), _held(gradient, low, high)
    for _ in range(4 * len(step) + 4):
        move, pull = np.zeros_like(step), gradient - curvature @ step
        move[~held] = np.linalg.solve(within(curvature, ~held), pull[~held])
        wall = np.where(move > 0, high, low)
        reach = np.divide(wall - step, move, out=np.full_like(step, np.inf), where=move != 0)
        nearest = reach.argmin()
        if reach[nearest] < 1:
            step += reach[nearest] * move
            step[nearest], held[nearest] = wall[nearest], True
            continue
        step += move
        pull = (gradient - curvature @ step) / np.sqrt(curvature.diagonal())
        inward = held * np.where(step >= high, -pull, pull)
        if inward.max() <= 1e-9:
            break
        held[inward.argmax()] = False
    return step


def _line_search(objective: Objective, at: OptimizeResult, step: np.ndarray, kind: str) -> bool:
    """Move along the step as far as pays, backing off from where the likelihood is undefined."""
    slope, noise = float(at.gradient @ step), 1e-14 * abs(at.value) + 1e-12
    length = 1 / max(1.0, float((np.abs(step) / (REACH + np.abs(at.v))).max()))
    for _ in range(30):
        move = length * step
        v = at.v + move
        # Rounding must not leave a coordinate a hair from the bound that it was sent to.
        np.copyto(v, objective.lower, where=move <= objective.lower - at.v)
        np.copyto(v, objective.upper, where=move >= objective.upper - at.v)
        value, gradient = objective(v)
        if value >= at.value + SUFFICIENT * length * slope - noise * (length == 1):
            if length < 1 and value - at.value <= noise:
                return False
            at.v, at.value, at.gradient, at.hessian = v, value, gradient, None
            at.history.append((kind, value, at.gain, length))
            return True
        shortfall = at.value + length * slope - value
        length *= min(max(0.5 * length * slope / max(shortfall, 1e-300), 0.1), 0.5)
    return False


def _stride(objective: Objective, at: OptimizeResult, tolerance: float, most: int) -> int:
    """Take up to so many quasi-Newton steps that need no care, and count them."""
    if at.curvature is None or most < 1 or not objective.is_bare or len(at.v) > _COMPILED:
        return 0
    at.v, at.gradient, at.curvature, steps = stride(
        objective.density,
        (at.v, at.value, at.gradient),
        at.curvature,
        objective.bounds,
        tolerance,
        most,
    )
    if steps:
        (at.value, at.gain), at.hessian = steps[-1], None
        at.history += [("BFGS", value, gain, 1.0) for value, gain in steps]
    return len(steps)


def _leave_saddle(objective: Objective, at: OptimizeResult, free: np.ndarray) -> bool:
    if at.hessian is None or not free.any() or is_positive(within(at.hessian, free)):
        return False
    values, vectors, scale = _spectrum(within(at.hessian, free))
    if values[0] > -1e-4:
        return False
    step = np.zeros_like(at.v)
    step[free] = vectors[:, 0] / scale / np.sqrt(-values[0])
    for length in (1.0, -1.0, 0.1, -0.1, 0.01, -0.01):
        v = np.clip(at.v + length * step, objective.lower, objective.upper)
        value, gradient = objective(v)
        if value > at.value + 1e-7:
            at.v, at.value, at.gradient, at.hessian = v, value, gradient, None
            at.history.append(("saddle", value, at.gain, abs(length)))
            return True
    return False


def _has_levelled(objective: Objective, at: OptimizeResult) -> bool:
    if len(at.history) <= LAST_STEPS or objective.interior:
        return False
    rise = at.value - at.history[-1 - LAST_STEPS][1]
    return rise < LEVELLED and bool(objective.on_edge(at.v).any())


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
    """Climb from v. `plain` takes BHHH steps throughout; `verify` ends on a Newton check.

    With the `curvature` of a nearby problem, it starts with quasi-Newton steps.
    """
    at = OptimizeResult(v, *objective(v), curvature, strict=objective.strict)
    kind, streak, failures = "BHHH" if curvature is None else "BFGS", 0, 0
    longest = 20 + len(v)  # streak of steps without a Newton step
    while math.isfinite(at.value) and len(at.history) < max_iterations:
        if kind == "BFGS":
            room = min(longest - streak, max_iterations - len(at.history))
            streak += _stride(objective, at, tolerance, room - 1)
        low, high = objective.lower - at.v, objective.upper - at.v
        if kind == "Newton" and at.curvature is not None:
            at.hessian = negative_hessian(objective, objective, at.v, at.curvature)
            if not np.isfinite(at.hessian).all():
                at.hessian = None
                break
            at.curvature = _newton_curvature(at.hessian, ~_held(at.gradient, low, high))
        elif kind == "BHHH" or at.curvature is None:
            # The damping fades near the top. It keeps steps finite along a flat ridge.
            damping = min(max(at.gain, 1e-6), 1.0) / (1 + at.v**2)
            matrix = objective.outer_product(at.v)
            if not np.isfinite(matrix).all():
                break
            at.curvature = matrix + np.diag(damping + 1e-12 * matrix.diagonal())
        try:
            step = _step(at.curvature, at.gradient, low, high)
        except np.linalg.LinAlgError:
            step = _step(positive(at.curvature), at.gradient, low, high)
        at.gain, before, gradient = abs(float(at.gradient @ step)), at.v, at.gradient
        done = at.gain < tolerance * (10 if kind == "Newton" else 1)
        if done or failures > 3 or not _line_search(objective, at, step, kind):
            if not (plain or kind == "Newton" or (done and not verify)):
                kind, failures = "Newton", failures + (not done)
            elif failures > 3 or not _leave_saddle(objective, at, ~_held(at.gradient, low, high)):
                at.converged = done or at.gain < (_STALLED if objective.is_smooth else _KINKED)
                break
            continue
        if len(at.history) % 10 == 0 and _has_levelled(objective, at):
            at.converged = at.stalled = True
            break
        streak = streak + 1 if kind != "Newton" else 0
        if kind != "BHHH" or not (plain or (at.gain > _FAR and streak < 8)):
            moved, fall = at.v - before, gradient - at.gradient
            at.curvature = updated(at.curvature[None], moved[None], fall[None])[0]
            kind = "BFGS" if streak < longest else "Newton"
    at.hit_iteration_limit = len(at.history) >= max_iterations and not at.converged
    return at


def resumed(
    objective: Objective, at: OptimizeResult, options: dict[str, Any], iterations: int
) -> OptimizeResult:
    """A climb that was cut short, carried on to so many iterations in all."""
    if not at.hit_iteration_limit or iterations <= len(at.history):
        return at
    options = options | {"max_iterations": iterations - len(at.history)}
    further = maximise(objective, at.v, curvature=at.curvature, **options)
    return replace(further, history=at.history + further.history, other_maxima=at.other_maxima)
