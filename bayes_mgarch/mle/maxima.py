"""From one maximum to the highest: which other starts to try, and what to say of those found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle import starts
from bayes_mgarch.mle.bhhh import MAX_ITERATIONS, Climb, maximise, positive, resumed
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.mle.race import CLOSE, race
from bayes_mgarch.support.findings import Finding, Note
from bayes_mgarch.support.wording import listed

SHORT_SAMPLE = 500
# Signs that a plain GARCH has a second maximum: a weight with a robust error above this, or under
# normal innovations a residual of so many standard deviations.
_VAGUE, _OUTLIER = 0.08, 7.0
# Past so many coordinates, a climb for each series' persistence would cost many fits.
_MANY = 100
# Starts in one round, times the coordinates of each; and the most rounds.
_WORK, _ROUNDS = 1600, 3
# Of a race's finishers, so many are climbed to the top, in so many iterations unless they lead.
_FINALISTS, _FINAL_ITERATIONS = 3, 400
# Heights that differ by less are those of one maximum.
_SAME = 1e-2


def _is_doubtful(objective: Objective, top: Climb) -> bool:
    """Whether the persistence is so weakly identified that it may have another maximum."""
    problem = objective.problem
    theta, jacobian = objective.linearised(top.v)
    weights = starts.dynamic(problem) & problem.free & ~problem.layout.powers.any(axis=1)
    if not weights.any():
        return False
    if problem.nobs < SHORT_SAMPLE or top.curvature is None or not top.converged:
        return True
    if problem.transform.on_bound(top.v)[1][weights].any():
        return True
    influence = np.linalg.solve(positive(top.curvature), jacobian[weights].T).T
    if np.vecdot(influence @ objective.outer_product(top.v), influence).max() > _VAGUE**2:
        return True
    if not problem.spec.dist.has_light_tails:
        return False
    resid, covariance = problem.likelihood.filtered(theta)
    return bool((resid**2 > _OUTLIER**2 * covariance.diagonal()).any())


def _kinds(objective: Objective, top: Climb) -> tuple[starts.Kind, ...]:
    problem = objective.problem
    # Without bounds, a likelihood has spikes where a variance nears zero: stay near the start.
    if not problem.has_free_variances:
        if problem.spec.volatility.spillovers(problem.k):
            return starts.KINDS
        if len(top.v) <= _MANY and _is_doubtful(objective, top):
            return starts.KINDS
    return starts.along_ridge, starts.other_signs


def past_limit(
    objective: Objective, top: Climb, start: np.ndarray, options: dict[str, Any]
) -> Climb:
    """If the strict limit on amplification held the climb from `start` back, a true maximum a
    little past that limit, if the same climb reaches one."""
    problem = objective.problem
    limit = objective.amplification
    if not (limit.applies and limit.on_edge(problem.theta(top.v)).any()):
        return top
    further = maximise(Objective(problem, strict=False), start, **options)
    return further if further.converged and further.value > top.value else top


def _untried(problem: Problem, thetas: list[np.ndarray], tried: set[bytes]) -> list[np.ndarray]:
    """Their coordinates. A start whose dynamics are all fresh would be the same in each round."""
    if not thetas:
        return []
    telling = starts.dynamic(problem)
    telling[problem.layout.index.get("ma", [])] = True
    fresh = [theta for theta in thetas if theta[telling].tobytes() not in tried]
    tried.update(theta[telling].tobytes() for theta in fresh)
    return [problem.coordinates(theta, 1e-3) for theta in fresh]


def highest(
    objective: Objective, top: Climb, options: dict[str, Any], extra: Sequence[np.ndarray] = ()
) -> Climb:
    """The highest maximum that is reached from the alternatives to `top`, and then from its own.

    `extra` are more thetas to start from. The result's `rivals` are `top`, if that was beaten,
    and the maxima that are close below it.
    """
    problem, kinds = objective.problem, _kinds(objective, top)
    options, most = options | {"max_iterations": _FINAL_ITERATIONS}, max(_WORK // len(top.v), 4)
    found, tried, best = [top], set[bytes](), top
    for _ in range(_ROUNDS):
        thetas = [*extra, *starts.alternatives(problem, problem.theta(best.v), kinds, most)]
        points, leader, finalists = _untried(problem, thetas, tried), best, 0
        for height, v in race(objective, points, best.value, best.v) if points else []:
            # One close rival is enough to warn of.
            has_rival = any(0 < best.value - x.value < CLOSE for x in found if x.converged)
            if height < best.value - CLOSE * (not has_rival) or finalists == _FINALISTS:
                break
            if all(abs(height - other.value) > _SAME for other in found):
                other, finalists = maximise(objective, v, **options), finalists + 1
                if other.value > best.value:
                    other = resumed(objective, other, options, MAX_ITERATIONS)
                if other.converged and all(abs(other.value - x.value) > _SAME for x in found):
                    found.append(other)
                    best = other if other.value > best.value else best
        if best is leader:
            break
        if problem.spec.mean.couples_series:
            # Its starts along the ridge replace the whole mean, and so would be the same again.
            kinds = tuple(kind for kind in kinds if kind is not starts.along_ridge)
    best.rivals = rivals(best, [x for x in found if x is top or x.value > best.value - CLOSE])
    return best


def rivals(best: Climb, others: list[Climb]) -> list[tuple[float, np.ndarray]]:
    """The distinct maxima below the best among these and their own rivals, highest first."""
    known = [(x.value, x.v) for x in others if x.converged]
    known += [rival for x in others for rival in x.rivals]
    distinct, last = [], best.value
    for height, v in sorted(known, key=lambda rival: -rival[0]):
        if height < last - _SAME:
            distinct.append((last := height, v))
    return distinct


def note(top: Climb) -> str:
    """What to say of a climb that has rivals."""
    heights = [f"{height:.2f}" for height in (top.value, *(height for height, _ in top.rivals))]
    return Note(
        Finding.SEVERAL_MAXIMA,
        f"The search found {len(heights)} different maxima, at {listed(heights)}. The highest is "
        "reported, and its standard errors describe that one alone. restarts= searches further; "
        "a simpler model or StudentT() often has one maximum.",
    )


def note_on_margins(series: list[str]) -> str:
    """The same, for step one of two."""
    return Note(
        Finding.SEVERAL_MAXIMA,
        f"Step one found different maxima for {listed(series)}. The highest is used, and its "
        "standard errors describe that one alone. A simpler model, or fit_mle() with StudentT(), "
        "often has one maximum.",
        listed(series, 4),
    )
