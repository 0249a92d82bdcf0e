"""From one maximum to the highest: which other starts to try, and what to say of those found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import starts
from bayes_mgarch.inference.mle.arma_starts import across_infinity, along_ridge
from bayes_mgarch.inference.mle.bhhh import MAX_ITERATIONS, OptimizeResult, maximise, resumed, solve
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.race import CLOSE, race
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

SHORT_SAMPLE = 500
# Signs that a plain GARCH has a second maximum: a weight with a robust error above this, or under
# normal innovations a residual of so many standard deviations.
_VAGUE, _OUTLIER = 0.08, 7.0
# Past so many coordinates, a climb for each series' persistence would cost many fits.
_MANY = 100
# Starts in one round, times the coordinates of each (twice that with ma); and the most rounds.
_WORK, _ROUNDS = 1600, 3
# Of a race's finishers, so many are climbed to the top, in so many iterations unless they lead.
_FINALISTS, _FINAL_ITERATIONS = 3, 400
# Of its highest ends, so many are tried from the other side of infinity.
_MIRRORED = 6
# Heights that differ by less are those of one maximum.
_SAME = 1e-2
# An unfinished climb that ends this far above the highest maximum is worth a warning.
_PASSED = 0.1
# A weight of the variances that moves by more has moved to another of their maxima.
_MOVED = 0.05


def _is_doubtful(objective: Objective, top: OptimizeResult) -> bool:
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
    influence = solve(top.curvature, jacobian[weights].T).T
    if np.vecdot(influence @ objective.outer_product(top.v), influence).max() > _VAGUE**2:
        return True
    if not problem.spec.dist.has_light_tails:
        return False
    resid, covariance = problem.likelihood.filtered(theta)
    return bool((resid * resid > _OUTLIER**2 * covariance.diagonal()).any())


def _kinds(objective: Objective, top: OptimizeResult) -> tuple[starts.Kind, ...]:
    problem = objective.problem
    # Without bounds, a likelihood has spikes where a variance nears zero: stay near the start.
    if not problem.has_free_variances:
        if problem.spec.volatility.spillovers(problem.k):
            # Kept out of KINDS, where it would displace some of the sampler's few starts.
            return *starts.KINDS, starts.slow_cycles
        if len(top.v) <= _MANY and _is_doubtful(objective, top):
            return starts.KINDS
    return along_ridge, starts.other_signs


def _again(
    problem: Problem, kinds: tuple[starts.Kind, ...], before: np.ndarray, after: np.ndarray
) -> tuple[starts.Kind, ...]:
    """The kinds to try from a new maximum. A full VARMA's starts replace the whole mean, and so
    would be the same again, unless the variances have changed."""
    moved = (np.abs(after - before) / problem.units.scale)[starts.dynamic(problem)]
    if problem.spec.mean.couples_series and not (moved > _MOVED).any():
        return tuple(kind for kind in kinds if kind is not along_ridge)
    return kinds


def past_limit(
    objective: Objective, top: OptimizeResult, start: np.ndarray, options: dict[str, Any]
) -> OptimizeResult:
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


def _finals(
    objective: Objective,
    ends: list[tuple[float, np.ndarray]],
    found: list[OptimizeResult],
    options: dict[str, Any],
) -> list[OptimizeResult]:
    """Climbs to the top from the best of a race's `ends`. New maxima are added to those `found`."""
    climbs: list[OptimizeResult] = []
    options = options | {"max_iterations": _FINAL_ITERATIONS}
    for height, v in ends:
        best = max(x.value for x in found)
        # One close rival is enough to warn of.
        has_rival = any(0 < best - x.value < CLOSE for x in found if x.converged)
        if height < best - CLOSE * (not has_rival) or len(climbs) == _FINALISTS:
            break
        if all(abs(height - x.value) > _SAME for x in found):
            top = maximise(objective, v, **options)
            top = resumed(objective, top, options, MAX_ITERATIONS) if top.value > best else top
            climbs.append(top)
            if top.converged and all(abs(top.value - x.value) > _SAME for x in found):
                found.append(top)
    return climbs


def highest(
    objective: Objective,
    top: OptimizeResult,
    options: dict[str, Any],
    extra: Sequence[np.ndarray] = (),
) -> OptimizeResult:
    """The highest maximum that is reached from the alternatives to `top`, and then from its own.

    `extra` are more thetas to start from. The result's `rivals` are `top`, if that was beaten,
    and the maxima that are close below it.
    """
    problem, kinds = objective.problem, _kinds(objective, top)
    most = max(_WORK * (2 if "ma" in problem.layout.index else 1) // len(top.v), 4)
    found, climbs, tried, best = [top], [top], set[bytes](), top
    thetas = [*extra, *starts.alternatives(problem, objective.theta(top.v), kinds, most)]
    for _ in range(_ROUNDS):
        if not (points := _untried(problem, thetas, tried)):
            break
        ends, leader = race(objective, points, best.value, best.v), best
        climbs += _finals(objective, ends, found, options)
        best = max(found, key=lambda x: x.value)
        near = [v for height, v in ends[:_MIRRORED] if height > best.value - CLOSE]
        thetas = [x for v in near for x in across_infinity(problem, problem.theta(v))]
        if best is not leader:
            before, after = problem.theta(leader.v), problem.theta(best.v)
            thetas += starts.alternatives(
                problem, after, _again(problem, kinds, before, after), most
            )
    best.other_maxima = rivals(best, [x for x in found if x is top or x.value > best.value - CLOSE])
    best.passed_by = max(x.value for x in climbs) - best.value
    return best


def rivals(best: OptimizeResult, others: list[OptimizeResult]) -> list[tuple[float, np.ndarray]]:
    """The distinct maxima below the best among these and their own rivals, highest first."""
    known = [(x.value, x.v) for x in others if x.converged]
    known += [rival for x in others for rival in x.other_maxima]
    distinct, last = [], best.value
    for height, v in sorted(known, key=lambda rival: -rival[0]):
        if height < last - _SAME:
            distinct.append((last := height, v))
    return distinct


def notes(top: OptimizeResult) -> list[str]:
    """What to say of a climb that has rivals, or that an unfinished one passed."""
    heights = [
        f"{height:.2f}" for height in (top.value, *(height for height, _ in top.other_maxima))
    ]
    several = (
        f"The search found {len(heights)} different maxima, at {listed(heights)}. The highest is "
        "reported, and its standard errors describe that one alone. restarts= searches further; "
        "a simpler model or StudentT() often has one maximum."
    )
    passed = (
        f"The likelihood may have different maxima: a climb rose {top.passed_by:.2f} above the one "
        "reported, along a ridge on which it did not converge. restarts= searches further; a "
        "simpler model, fit_map() or sample() avoids such ridges."
    )
    said = [several] * bool(top.other_maxima) + [passed] * (top.passed_by > _PASSED)
    return [Note(text, finding=Finding.SEVERAL_MAXIMA) for text in said]


def note_on_margins(series: list[str]) -> str:
    """The same, for step one of two."""
    return Note(
        f"Step one found different maxima for {listed(series)}. The highest is used, and its "
        "standard errors describe that one alone. A simpler model, or fit_mle() with StudentT(), "
        "often has one maximum.",
        finding=Finding.SEVERAL_MAXIMA,
        subject=listed(series, 4),
    )
