"""The algebra of quasi-Newton steps, compiled: in NumPy it would cost more than the likelihood."""

from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import call, copy, dot, helper, kernel_routine, run_kernel
from bayes_mgarch.backend.tape.tape import Run

# A step must gain this share of what its slope promises. It is the usual value in Armijo's rule.
SUFFICIENT_RISE = 1e-4
# A step moves no coordinate by more than this plus its own size. Coordinates are standardised, so a
# longer step would leave the region that the curvature describes.
MAX_STEP = 0.5
# A pivot of the Cholesky factor keeps at least this share of its diagonal entry, so that rounding
# cannot make the matrix singular.
_LEAST_PIVOT = 1e-11
# Powell's damping: an update may cut the curvature along the step to this share, and no further.
_POWELL = 0.2


@helper
def _direction(curvature: Any, gradient: Any, v: Any, bounds: Any, root: Any, step: Any) -> None:
    """Solve curvature @ step = gradient by the Cholesky factor, which is written to `root`. A
    coordinate that presses against its bound gets an infinite pivot, and so does not move."""
    n = len(v)
    for i in range(n):
        for j in range(i):
            root[i, j] = (curvature[i, j] - dot(root[i, :j], root[j, :j])) / root[j, j]
        pivot = max(curvature[i, i] - dot(root[i, :i], root[i, :i]), _LEAST_PIVOT * curvature[i, i])
        is_on_bound = v[i] <= bounds[0, i] if gradient[i] < 0 else v[i] >= bounds[1, i]
        root[i, i] = np.inf if is_on_bound else np.sqrt(pivot)
        step[i] = (gradient[i] - dot(root[i, :i], step[:i])) / root[i, i]
    for i in range(n - 1, -1, -1):
        step[i] /= root[i, i]
        for j in range(i):
            step[j] -= root[i, j] * step[i]


@helper
def _update(curvature: Any, step: Any, fall: Any, expected: Any) -> None:
    """The damped BFGS update in place, after a `step` over which the gradient fell by `fall`. It
    overwrites `fall`, and `expected` is working space."""
    n = len(step)
    for i in range(n):
        expected[i] = dot(curvature[i], step)
    foreseen, seen = dot(step, expected), dot(step, fall)
    if seen < _POWELL * foreseen:
        weight, seen = (1 - _POWELL) * foreseen / (foreseen - seen), _POWELL * foreseen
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


def _whole_steps(
    memory: Any, curvature: Any, state: Any, bounds: Any, root: Any, log: Any, *places: int
) -> None:
    """The kernel of `whole_steps`. `places` locate the density's inputs and outputs in `memory`.

    Row 0 of `log` holds the first value and the tolerance, and each step fills another row.
    """
    player, address, code, v_at, value_at, gradient_at, spacing = places
    v, gradient, step, fall, spare = state[0], state[1], state[2], state[3], state[4]
    n, tolerance = len(v), log[0, 1]
    for taken in range(1, len(log)):
        _direction(curvature, gradient, v, bounds, root, step)
        gain, before = dot(gradient, step), log[taken - 1, 0]
        is_plain = gain >= tolerance
        for i in range(n):
            memory[v_at + i] = moved = v[i] + step[i]
            is_plain &= bounds[0, i] <= moved <= bounds[1, i] and abs(step[i]) <= MAX_STEP + abs(
                v[i]
            )
        if not is_plain:
            return
        call(player, (address, code))
        value = check = memory[value_at]
        for i in range(n):
            spare[i] = memory[gradient_at + i * spacing]
            fall[i] = gradient[i] - spare[i]
            check += fall[i]
        if not (value >= before + SUFFICIENT_RISE * gain and np.isfinite(check)):
            return
        for i in range(n):
            v[i] += step[i]
        copy(gradient, spare)
        _update(curvature, step, fall, spare)
        log[taken, 0], log[taken, 1] = value, gain


def directions(
    curvature: np.ndarray, gradient: np.ndarray, v: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """For each run, the Newton step (run, coordinate) in the coordinates off their bounds."""
    steps = np.empty(v.shape)
    run_kernel(_directions, curvature, gradient, v, bounds, np.empty(curvature.shape[1:]), steps)
    return steps


def updated(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """For each run, the BFGS update of its curvature. Powell's damping keeps it definite."""
    curvature = curvature.copy()
    run_kernel(_updates, curvature, step, fall.copy(), np.empty(step.shape[1]))
    return curvature


def whole_steps(
    density: Run,
    start: tuple[np.ndarray, float, np.ndarray],
    curvature: np.ndarray,
    bounds: np.ndarray,
    tolerance: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[list[float]]]:
    """Take up to `most` BFGS steps from `start`, which is (v, value, gradient), for as long as each
    is accepted whole and meets no new bound.

    Returns the last v, gradient and curvature, and each step's value and foreseen gain.
    """
    state, curvature = np.empty((5, len(curvature))), curvature.copy()
    log = np.full((most + 1, 2), np.nan)
    (state[0], log[0, 0], state[1]), log[0, 1] = start, tolerance
    arrays = density.memory, curvature, state, bounds, np.empty(curvature.shape), log
    with density.lock:
        run_kernel(_whole_steps, *arrays, integers=density.places)
    return state[0], state[1], curvature, log[1 : np.count_nonzero(log[:, 0] > -np.inf)].tolist()


def prepare() -> None:
    """Compile, or load from the cache, the kernels that every run needs."""
    kernel_routine(_updates, (3, 2, 2, 1), 0)
    kernel_routine(_whole_steps, (1, 2, 2, 2, 2, 2), 7)
