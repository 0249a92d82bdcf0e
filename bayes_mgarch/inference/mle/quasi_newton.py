"""The algebra of quasi-Newton steps, compiled: in NumPy it would cost more than the likelihood."""

from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import call, copy, dot, helper, kernel_routine, run_kernel
from bayes_mgarch.backend.tape.tape import Run

# A step must gain this share of what its slope promises (Armijo's rule).
SUFFICIENT = 1e-4
# A step moves no coordinate by more than this plus its own size.
REACH = 0.5


@helper
def _direction(curvature: Any, gradient: Any, v: Any, bounds: Any, root: Any, step: Any) -> None:
    n = len(v)
    for i in range(n):
        for j in range(i):
            root[i, j] = (curvature[i, j] - dot(root[i, :j], root[j, :j])) / root[j, j]
        # The floor keeps rounding from making the matrix singular.
        pivot = max(curvature[i, i] - dot(root[i, :i], root[i, :i]), 1e-11 * curvature[i, i])
        is_held = v[i] <= bounds[0, i] if gradient[i] < 0 else v[i] >= bounds[1, i]
        root[i, i] = np.inf if is_held else np.sqrt(pivot)
        step[i] = (gradient[i] - dot(root[i, :i], step[:i])) / root[i, i]
    for i in range(n - 1, -1, -1):
        step[i] /= root[i, i]
        for j in range(i):
            step[j] -= root[i, j] * step[i]


@helper
def _update(curvature: Any, step: Any, fall: Any, expected: Any) -> None:
    """In place. It overwrites `fall` and `expected`."""
    n = len(step)
    for i in range(n):
        expected[i] = dot(curvature[i], step)
    foreseen, seen = dot(step, expected), dot(step, fall)
    if seen < 0.2 * foreseen:
        weight, seen = 0.8 * foreseen / (foreseen - seen), 0.2 * foreseen
        for i in range(n):
            fall[i] = expected[i] + weight * (fall[i] - expected[i])
    for i in range(n):
        fall[i] /= np.sqrt(seen)
        expected[i] /= np.sqrt(foreseen)
        # Near a spike in the likelihood, rounding can undo the damping.
        if not 0 < curvature[i, i] + fall[i] * fall[i] - expected[i] * expected[i] < np.inf:
            return
    for i in range(n):
        for j in range(n):
            curvature[i, j] += fall[i] * fall[j] - expected[i] * expected[j]


def _directions(curvature: Any, gradient: Any, v: Any, bounds: Any, root: Any, step: Any) -> None:
    for i in range(len(v)):
        _direction(curvature[i], gradient[i], v[i], bounds, root, step[i])


def _updates(curvature: Any, step: Any, fall: Any, expected: Any) -> None:
    for i in range(len(step)):
        _update(curvature[i], step[i], fall[i], expected)


def _stride(
    memory: Any, curvature: Any, state: Any, bounds: Any, root: Any, log: Any, *places: int
) -> None:
    """Row 0 of the `log` holds the first value and the tolerance."""
    player, address, code, v_at, value_at, gradient_at, spacing = places
    v, gradient, step, fall, spare = state[0], state[1], state[2], state[3], state[4]
    n, tolerance = len(v), log[0, 1]
    for taken in range(1, len(log)):
        _direction(curvature, gradient, v, bounds, root, step)
        gain, before = dot(gradient, step), log[taken - 1, 0]
        is_plain = gain >= tolerance
        for i in range(n):
            memory[v_at + i] = moved = v[i] + step[i]
            is_plain &= bounds[0, i] <= moved <= bounds[1, i] and abs(step[i]) <= REACH + abs(v[i])
        if not is_plain:
            return
        call(player, (address, code))
        value = check = memory[value_at]
        for i in range(n):
            spare[i] = memory[gradient_at + i * spacing]
            fall[i] = gradient[i] - spare[i]
            check += fall[i]
        if not (value >= before + SUFFICIENT * gain and np.isfinite(check)):
            return
        for i in range(n):
            v[i] += step[i]
        copy(gradient, spare)
        _update(curvature, step, fall, spare)
        log[taken, 0], log[taken, 1] = value, gain


def directions(
    curvature: np.ndarray, gradient: np.ndarray, v: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """For each climb, Newton's step in the coordinates that no bound holds (climb, coordinate)."""
    steps = np.empty(v.shape)
    run_kernel(_directions, curvature, gradient, v, bounds, np.empty(curvature.shape[1:]), steps)
    return steps


def updated(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """For each climb, BFGS, with Powell's damping to stay positive definite."""
    curvature = curvature.copy()
    run_kernel(_updates, curvature, step, fall.copy(), np.empty(step.shape[1]))
    return curvature


def stride(
    density: Run,
    start: tuple[np.ndarray, float, np.ndarray],
    curvature: np.ndarray,
    bounds: np.ndarray,
    tolerance: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[list[float]]]:
    """Whole steps from (v, value, gradient), for as long as they pay and meet no new bound.

    It gives the last v, gradient and curvature, and each step's value and foreseen gain.
    """
    state, curvature = np.empty((5, len(curvature))), curvature.copy()
    log = np.full((most + 1, 2), np.nan)
    (state[0], log[0, 0], state[1]), log[0, 1] = start, tolerance
    arrays = density.memory, curvature, state, bounds, np.empty(curvature.shape), log
    with density.lock:
        run_kernel(_stride, *arrays, integers=density.places)
    return state[0], state[1], curvature, log[1 : np.count_nonzero(log[:, 0] > -np.inf)].tolist()


def prepare() -> None:
    """Ask for the routines that every climb needs."""
    kernel_routine(_updates, (3, 2, 2, 1), 0)
    kernel_routine(_stride, (1, 2, 2, 2, 2, 2), 7)
