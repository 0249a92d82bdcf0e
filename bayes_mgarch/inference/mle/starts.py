"""Given one maximum, the other points that are worth climbing from.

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
"""One reason for other maxima: from theta at a maximum to starts, the most promising first."""

# (reaction, memory): usual daily returns, slower, faster, and nearly pure ARCH.
USUAL, SLOW, FAST, ARCH = (0.06, 0.91), (0.025, 0.97), (0.15, 0.7), (0.3, 0.05)
# Angles by which to turn a matrix. The likelihood is far more sensitive to that of the memory.
_MEMORY_TURNS, _REACTION_TURN = (0.06, 0.2, 0.5), 1.4


def declared(problem: Problem, dynamics: tuple[float, float]) -> np.ndarray:
    """Theta at the declared starting values, under these dynamics."""
    return problem.start(replace(problem.guess, reaction=dynamics[0], memory=dynamics[1]))


@lru_cache(maxsize=256)
def _answering(spec: Specification, reaction: float, memory: float) -> list[Parameter]:
    """The parameters whose start moves when the usual dynamics change by so much, on any data."""
    k, sizes = spec.sizes.series, spec.sizes
    means = (
        np.zeros(k),
        np.zeros((spec.mean.conditioned_rows, k, k)),
        np.zeros((k, sizes.regressors)),
    )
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
    for parameter in _answering(problem.spec, 0.01, 0.01):
        mask[problem.layout.entries(parameter)] = True
    return mask


def memories(problem: Problem) -> list[Parameter]:
    """The weights on lagged variances, such as beta and B."""
    reacting = {p.name for p in _answering(problem.spec, 0.01, 0)}
    return [p for p in _answering(problem.spec, 0, 0.01) if p.name not in reacting]


def _afresh(problem: Problem, theta: np.ndarray, dynamics: tuple[float, float]) -> np.ndarray:
    return np.where(dynamic(problem), declared(problem, dynamics), theta)


def _squared(problem: Problem) -> list[Parameter]:
    return [p for p in problem.layout.parameters if p.signless and "series" in p.dims]


def full_matrices(problem: Problem) -> list[Parameter]:
    """Those that enter squared and link the series, as full BEKK's do."""
    return [p for p in _squared(problem) if "source" in p.dims]


def _mirror(direction: np.ndarray) -> np.ndarray:
    return np.eye(len(direction)) - 2 * np.outer(direction, direction)


def _turns(a: np.ndarray, b: np.ndarray, angle: float) -> list[np.ndarray]:
    """By this angle, each way, in the plane of two orthonormal directions."""
    even = np.eye(len(a)) + (np.cos(angle) - 1) * (np.outer(a, a) + np.outer(b, b))
    odd = np.sin(angle) * (np.outer(a, b) - np.outer(b, a))
    return [even + odd, even - odd]


def _turned(problem: Problem, theta: np.ndarray, matrix: Parameter, turn: np.ndarray) -> np.ndarray:
    """With an orthogonal `turn` of the decorrelated series applied after the matrix. The sample
    covariance maps to itself under it, so the long-run level stays about where it was."""
    entries, turned = problem.layout.entries(matrix), theta.copy()
    if entries.ndim == 1:
        turned[entries] *= np.where(turn.diagonal() < 0, -1, 1)
        return turned
    values, vectors = np.linalg.eigh(problem.guess.correlation)
    root = (vectors * np.sqrt(values)) @ vectors.T * np.sqrt(problem.guess.variance)
    turned[entries] = theta[entries] @ np.linalg.solve(root, turn @ root)
    return turned


def other_signs(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """A matrix that enters squared, with the sign of one series or of one spread changed. Only
    covariances tell the two apart, and a climb cannot pass through zero from one to the other."""
    if not (matrices := _squared(problem)):
        return
    unit, slow = np.eye(problem.k), memories(problem)
    # Of two series, changing either is the same model.
    own = list(unit[problem.k == 2 :])
    spreads = [(a - b) / np.sqrt(2) for a, b in combinations(unit, 2)]
    fast, is_full = _afresh(problem, theta, FAST), bool(full_matrices(problem))
    for direction in own + spreads * is_full:
        mirror = _mirror(direction)
        all_turned, is_own = fast, np.count_nonzero(direction) == 1
        for matrix in matrices:
            # Of many series, the memory is mirrored from one start alone.
            if matrix not in slow or is_own or problem.k == 2:
                yield _turned(problem, theta, matrix, mirror)
            if matrix in slow and not (is_own and is_full and problem.k > 2):
                yield _turned(problem, fast, matrix, mirror)
            all_turned = _turned(problem, all_turned, matrix, mirror)
        if is_full:
            yield all_turned


def rotations(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Such a matrix with complex roots: each of two series passes a part on to the other."""
    if not (matrices := full_matrices(problem)):
        return
    slow, fast = memories(problem), _afresh(problem, theta, FAST)
    # Many series have many planes to turn in, so they go without the turns that seldom pay.
    angles, bases = (
        (_MEMORY_TURNS, [fast, theta]) if problem.k == 2 else (_MEMORY_TURNS[1:], [fast])
    )
    turns = [(theta, p, angle) for p in matrices if p in slow for angle in angles]
    turns += [(x, p, _REACTION_TURN) for p in matrices if p not in slow for x in bases]
    for base, matrix, angle in turns:
        for a, b in combinations(np.eye(problem.k), 2):
            yield from (_turned(problem, base, matrix, turn) for turn in _turns(a, b, angle))


def slow_cycles(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """A lasting memory that cycles or alternates in the least principal components, which the
    common volatility leaves free to fit a chance wave."""
    if problem.k < 2 or not (matrices := full_matrices(problem)):
        return
    slow = memories(problem)
    a, b = np.linalg.eigh(problem.guess.correlation)[1].T[:2]
    slight, wide = (_turns(a, b, angle) for angle in _MEMORY_TURNS[:2])
    lasting, mirrored = _afresh(problem, theta, SLOW), _afresh(problem, theta, USUAL)
    for matrix in [p for p in matrices if p not in slow]:
        mirrored = _turned(problem, mirrored, matrix, _mirror(a))
    for matrix in [p for p in matrices if p in slow]:
        yield from (_turned(problem, lasting, matrix, x) for x in (*slight, *wide, _mirror(a)))
        yield from (_turned(problem, mirrored, matrix, x) for x in wide)


def swapped_memory(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The memory laid on another lag, or on another series' variance: these are all but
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
                    # And in the equation of each of the two alone.
                    for i in pair:
                        row, one = whole.take(i, parameter.dims.index("series")), theta.copy()
                        one[row] = swapped[row]
                        yield one


def _blocks(problem: Problem) -> list[np.ndarray]:
    """Masks of the dynamics that may change apart: each series' own, and those of no series."""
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
    """The dynamics begun afresh, slower and faster: all of them, then one series' at a time."""
    for dynamics in (FAST, SLOW, ARCH):
        yield _afresh(problem, theta, dynamics)
    # A coupled series leans on the others' entries, which therefore start afresh too.
    is_coupled = bool(problem.spec.volatility.spillovers(problem.k))
    others, blocks = _afresh(problem, theta, SLOW) if is_coupled else theta, _blocks(problem)
    for dynamics in (ARCH, FAST) if is_coupled else (ARCH, FAST, SLOW):
        own = declared(problem, dynamics)
        yield from (np.where(block, own, others) for block in blocks if len(blocks) > 1)


KINDS: tuple[Kind, ...] = (along_ridge, other_signs, other_persistence, rotations, swapped_memory)


def alternatives(
    problem: Problem, theta: np.ndarray, kinds: tuple[Kind, ...] = KINDS, most: int = 64
) -> list[np.ndarray]:
    """Thetas from which a climb may reach another maximum than the one at `theta`.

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
