"""Given one maximum, the other points that are worth climbing from.

A GARCH likelihood has several maxima for a few known reasons, and each has its function here.
They read the parameters' declarations, so a new variant needs no code of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, zip_longest

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parts.parameters import Parameter

# (reaction, memory): usual daily returns, slower, faster, and nearly pure ARCH.
DYNAMICS = [(0.06, 0.91), (0.025, 0.97), (0.15, 0.7), (0.3, 0.05)]
# Where along an ARMA ridge to put the root that both sides share.
_COMMON_ROOTS = (0.9, -0.9, 0.5, -0.5)


def declared(problem: Problem, reaction: float, memory: float) -> np.ndarray:
    """Theta at the declared starting values, under these dynamics."""
    return problem.start(replace(problem.guess, reaction=reaction, memory=memory))


def _answering(problem: Problem, reaction: float, memory: float) -> list[Parameter]:
    """The parameters whose start moves when the usual dynamics change by so much."""
    usual = DYNAMICS[0]
    moved = declared(problem, usual[0] + reaction, usual[1] + memory) != declared(problem, *usual)
    return [p for p in problem.layout.parameters if moved[problem.layout.entries(p)].any()]


def _other_signs(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """One series' sign turned in an array that enters squared. Only a covariance tells the two
    apart, and a climb cannot pass through zero from one to the other."""
    layout = problem.layout
    for parameter in layout.parameters:
        if parameter.signless and "series" in parameter.dims:
            entries, series = layout.entries(parameter), layout.series_of(parameter)
            # Of two series, turning either is the same model.
            for i in range(problem.k == 2, problem.k):
                turned = theta.copy()
                turned[entries[series == i]] *= -1
                yield turned


def _swapped_memory(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The memory laid on another lag, or on another series' variance: these are all but
    collinear, so either can carry it."""
    scale, reacting = problem.units.scale, {p.name for p in _answering(problem, 0.01, 0)}
    for parameter in _answering(problem, 0, 0.01):
        if parameter.name in reacting:
            continue
        for dim in {"lag", "source"} & set(parameter.dims):
            entries = np.moveaxis(problem.layout.entries(parameter), parameter.dims.index(dim), 0)
            for pair in combinations(range(len(entries)), 2):
                own, swapped = entries[list(pair)], theta.copy()
                swapped[own] = (theta / scale)[own[::-1]] * scale[own]
                yield swapped


def _along_ridge(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """ar and ma with a common root, which cancels wherever it is put."""
    layout, k = problem.layout, problem.k
    if not {"ar", "ma"} <= layout.index.keys():
        return
    ar, ma = layout.index["ar"], layout.index["ma"]
    own = np.eye(k) if ar.ndim == 3 else np.ones(k)
    for root in _COMMON_ROOTS:
        moved = theta.copy()
        moved[ar], moved[ma] = 0.0, 0.0
        moved[ar[0]], moved[ma[0]] = root * own, -root * own
        moved[layout.index["mu"]] = (1 - root) * problem.data.y.mean(axis=1)
        yield moved


def _other_persistence(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The volatility's dynamics begun afresh, slower and faster, with all else kept."""
    dynamic = np.zeros(len(theta), dtype=bool)
    for parameter in _answering(problem, 0.01, 0.01):
        dynamic[problem.layout.entries(parameter)] = True
    for reaction, memory in DYNAMICS[1:]:
        yield np.where(dynamic, declared(problem, reaction, memory), theta)


def alternatives(problem: Problem, theta: np.ndarray) -> list[np.ndarray]:
    """Thetas from which a climb may reach another maximum than the one at `theta`.

    The kinds take turns, each with its most promising start first. Fixed entries keep their
    values. A start may lie outside the constraints: `Problem.coordinates` moves it inside.
    """
    kinds = (_along_ridge, _other_signs, _other_persistence, _swapped_memory)
    found = [theta]
    for turn in zip_longest(*(kind(problem, theta) for kind in kinds)):
        for start in (x for x in turn if x is not None):
            start = np.where(np.isnan(problem.held), start, problem.held)
            if not any(np.array_equal(start, known) for known in found):
                found.append(start)
    return found[1:]
