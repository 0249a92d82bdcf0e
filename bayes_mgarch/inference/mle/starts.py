"""Given one maximum, the other points from which the optimiser may find another.

A GARCH likelihood has several maxima for a few known reasons, and each has its function here.
They read the parameters' declarations, so a new variant needs no code of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, zip_longest

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle.arma_starts import along_ridge
from bayes_mgarch.parts.parameters import Guess, Parameter
from bayes_mgarch.parts.specification import Specification

type Kind = Callable[[Problem, np.ndarray], Iterator[np.ndarray]]
"""One cause of other maxima. It takes theta at a maximum, and gives the most promising starts
first."""

# Starting dynamics, as (reaction, memory), which for GARCH are alpha and beta.
USUAL = 0.06, 0.91  # Typical of daily returns.
SLOW = 0.025, 0.97
FAST = 0.15, 0.7
ARCH = 0.3, 0.05  # Next to no memory.
# A start is moved this far inside each bound, in standardised units, as a gradient may be 0 there.
START_MARGIN = 1e-3
# The angles, in radians, by which a memory matrix is rotated. The likelihood is sensitive to them.
_MEMORY_ANGLES = 0.06, 0.2, 0.5
# It is far less sensitive to a reaction matrix, so that is rotated by nearly a right angle.
_REACTION_ANGLE = 1.4
# Any small change of the dynamics shows which starting values depend on them.
_PROBE = 0.01


def declared(problem: Problem, dynamics: tuple[float, float]) -> np.ndarray:
    """Theta at the starting values that the parameters declare, for this (reaction, memory)."""
    return problem.start(replace(problem.guess, reaction=dynamics[0], memory=dynamics[1]))


@lru_cache(maxsize=256)
def _depending_on(spec: Specification, reaction: float, memory: float) -> list[Parameter]:
    """The parameters whose starting values change, on any data, when `reaction` and `memory` are
    added to the usual dynamics."""
    k, sizes = spec.sizes.series, spec.sizes
    lags = spec.mean.conditioned_rows
    means = np.zeros(k), np.zeros((lags, k, k)), np.zeros((k, sizes.regressors))
    scales = np.ones(sizes.variance_regressors)
    usual = Guess(*means, (1 + np.eye(k)) / 2, *USUAL, variance_regressor_scales=scales)
    moved = replace(usual, reaction=USUAL[0] + reaction, memory=USUAL[1] + memory)
    return [
        p
        for p in layout_of(spec).parameters
        if callable(p.start) and not np.array_equal(p.start(usual), p.start(moved))
    ]


def dynamic(problem: Problem) -> np.ndarray:
    """A mask of the entries of the volatility's recursions: intercepts, reactions and memories."""
    mask = np.zeros(problem.layout.size, dtype=bool)
    for parameter in _depending_on(problem.spec, _PROBE, _PROBE):
        mask[problem.layout.entries(parameter)] = True
    return mask


def memories(problem: Problem) -> list[Parameter]:
    """The weights on lagged variances, such as beta and B."""
    reacting = {p.name for p in _depending_on(problem.spec, _PROBE, 0)}
    return [p for p in _depending_on(problem.spec, 0, _PROBE) if p.name not in reacting]


def _restarted(problem: Problem, theta: np.ndarray, dynamics: tuple[float, float]) -> np.ndarray:
    """Theta with the volatility's recursions back at their starting values for these dynamics."""
    return np.where(dynamic(problem), declared(problem, dynamics), theta)


def _squared(problem: Problem) -> list[Parameter]:
    """The parameters that enter squared and have an entry for each series, as BEKK's A and B."""
    return [p for p in problem.layout.parameters if p.signless and "series" in p.dims]


def full_matrices(problem: Problem) -> list[Parameter]:
    """The parameters that enter squared and link the series, as a full BEKK's A and B do."""
    return [p for p in _squared(problem) if "source" in p.dims]


def _mirror(direction: np.ndarray) -> np.ndarray:
    """The reflection that reverses this unit vector."""
    return np.eye(len(direction)) - 2 * np.outer(direction, direction)


def _rotations(a: np.ndarray, b: np.ndarray, angle: float) -> list[np.ndarray]:
    """The two rotations by this angle, one each way, in the plane of orthonormal a and b."""
    even = np.eye(len(a)) + (np.cos(angle) - 1) * (np.outer(a, a) + np.outer(b, b))
    odd = np.sin(angle) * (np.outer(a, b) - np.outer(b, a))
    return [even + odd, even - odd]


def _transformed(
    problem: Problem, theta: np.ndarray, matrix: Parameter, turn: np.ndarray
) -> np.ndarray:
    """Theta with the `matrix` followed by `turn`, an orthogonal map of the decorrelated series.

    The sample covariance maps to itself under it, so the long-run level stays about where it was.
    """
    entries, turned = problem.layout.entries(matrix), theta.copy()
    if entries.ndim == 1:
        turned[entries] *= np.where(turn.diagonal() < 0, -1, 1)
        return turned
    values, vectors = np.linalg.eigh(problem.guess.correlation)
    root = (vectors * np.sqrt(values)) @ vectors.T * np.sqrt(problem.guess.variance)
    turned[entries] = theta[entries] @ np.linalg.solve(root, turn @ root)
    return turned


def other_signs(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts with the sign of one series or spread changed, in a matrix that enters squared.

    Only the covariances tell the two signs apart, and a run cannot pass through zero between them.
    """
    if not (matrices := _squared(problem)):
        return
    unit, slow = np.eye(problem.k), memories(problem)
    # With two series, changing the sign of either gives the same model.
    own = list(unit[1:] if problem.k == 2 else unit)
    spreads = [(a - b) / np.sqrt(2) for a, b in combinations(unit, 2)]
    fast, is_full = _restarted(problem, theta, FAST), bool(full_matrices(problem))
    for direction in own + spreads if is_full else own:
        mirror = _mirror(direction)
        all_turned, is_own = fast, np.count_nonzero(direction) == 1
        for matrix in matrices:
            # With more than two series, the memory is mirrored from one start alone.
            if matrix not in slow or is_own or problem.k == 2:
                yield _transformed(problem, theta, matrix, mirror)
            if matrix in slow and not (is_own and is_full and problem.k > 2):
                yield _transformed(problem, fast, matrix, mirror)
            all_turned = _transformed(problem, all_turned, matrix, mirror)
        if is_full:
            yield all_turned


def rotations(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts at which a full matrix has complex roots, so that two series feed each other."""
    if not (matrices := full_matrices(problem)):
        return
    slow, fast = memories(problem), _restarted(problem, theta, FAST)
    # Many series have many planes to turn in, so they go without the turns that seldom pay.
    angles = _MEMORY_ANGLES if problem.k == 2 else _MEMORY_ANGLES[1:]
    bases = [fast, theta] if problem.k == 2 else [fast]
    turns = [(theta, p, angle) for p in matrices if p in slow for angle in angles]
    turns += [(x, p, _REACTION_ANGLE) for p in matrices if p not in slow for x in bases]
    for base, matrix, angle in turns:
        for a, b in combinations(np.eye(problem.k), 2):
            for turn in _rotations(a, b, angle):
                yield _transformed(problem, base, matrix, turn)


def slow_cycles(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts with a long memory that cycles or alternates in the least principal components. The
    common volatility leaves those free to fit a chance wave."""
    if problem.k < 2 or not (matrices := full_matrices(problem)):
        return
    slow = memories(problem)
    a, b = np.linalg.eigh(problem.guess.correlation)[1].T[:2]
    slight, wide = (_rotations(a, b, angle) for angle in _MEMORY_ANGLES[:2])
    lasting, mirrored = _restarted(problem, theta, SLOW), _restarted(problem, theta, USUAL)
    for matrix in [p for p in matrices if p not in slow]:
        mirrored = _transformed(problem, mirrored, matrix, _mirror(a))
    for matrix in [p for p in matrices if p in slow]:
        yield from (_transformed(problem, lasting, matrix, x) for x in (*slight, *wide, _mirror(a)))
        yield from (_transformed(problem, mirrored, matrix, x) for x in wide)


def swapped_memory(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts with the memory moved to another lag, or to another series' variance. These are nearly
    collinear, so either can carry it."""
    scale = problem.units.scale
    for parameter in memories(problem):
        whole = problem.layout.entries(parameter)
        for dim in [dim for dim in ("lag", "source") if dim in parameter.dims]:
            entries = np.moveaxis(whole, parameter.dims.index(dim), 0)
            for pair in combinations(range(len(entries)), 2):
                own, swapped = entries[list(pair)], theta.copy()
                swapped[own] = (theta / scale)[own[::-1]] * scale[own]
                yield swapped
                if dim == "source" and not parameter.signless:
                    # The swap is also tried in the equation of each of the two series alone.
                    for i in pair:
                        row, one = whole.take(i, parameter.dims.index("series")), theta.copy()
                        one[row] = swapped[row]
                        yield one


def _blocks(problem: Problem) -> list[np.ndarray]:
    """Masks of the dynamics that can be restarted separately: one for each series, and one for
    the parameters that belong to no series."""
    layout, mask = problem.layout, dynamic(problem)
    owner = np.full(layout.size, -1)
    for parameter in layout.parameters:
        if "series" in parameter.dims:
            owner[layout.entries(parameter)] = layout.series_of(parameter)
    # An entry of a symmetric matrix that lies between two series belongs to neither.
    between = np.flatnonzero(layout.twin != np.arange(layout.size))
    mask[between] = mask[layout.twin[between]] = False
    return [mask & (owner == i) for i in np.unique(owner[mask])]


def other_persistence(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts with slower and with faster dynamics: first for all series, then for one at a time."""
    for dynamics in (FAST, SLOW, ARCH):
        yield _restarted(problem, theta, dynamics)
    # A coupled series leans on the others' entries, which therefore start afresh too.
    is_coupled = bool(problem.spec.volatility.spillovers(problem.k))
    others, blocks = _restarted(problem, theta, SLOW) if is_coupled else theta, _blocks(problem)
    for dynamics in (ARCH, FAST) if is_coupled else (ARCH, FAST, SLOW):
        own = declared(problem, dynamics)
        yield from (np.where(block, own, others) for block in blocks if len(blocks) > 1)


KINDS: tuple[Kind, ...] = (along_ridge, other_signs, other_persistence, rotations, swapped_memory)


def alternatives(
    problem: Problem, theta: np.ndarray, kinds: tuple[Kind, ...] = KINDS, most: int = 64
) -> list[np.ndarray]:
    """Up to `most` thetas from which a run may reach another maximum than the one at `theta`.

    The kinds take turns, each with its most promising start first. Fixed entries keep their
    values. A start may lie outside the constraints: `Problem.coordinates` moves it inside.
    """
    found = {theta.tobytes(): theta}
    for turn in zip_longest(*(kind(problem, theta) for kind in kinds)):
        for start in (x for x in turn if x is not None):
            start = problem.with_held(start)
            found[start.tobytes()] = start
        if len(found) > most:
            break
    return list(found.values())[1 : most + 1]
