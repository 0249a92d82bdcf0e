"""From one maximum to the highest: which other starts to try, and what to say of those found."""

from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import starts
from bayes_mgarch.inference.mle.arma_starts import along_ridge, reflected_ma
from bayes_mgarch.inference.mle.bhhh import MAX_ITERATIONS, OptimizeResult, maximise, resumed, solve
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.race import CLOSE, race
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

# A plain GARCH often has a second maximum if it has fewer observations than this,
_SHORT_SAMPLE = 500
# or a weight whose robust standard error is above this,
_LARGE_ERROR = 0.08
# or, under normal innovations, a residual of more than this many standard deviations.
_OUTLIER = 7.0
# With more coordinates than this, a run for each series' persistence would cost many fits.
_MAX_SIZE_FOR_PERSISTENCE = 100
# The starts of one round times the coordinates of each. It bounds the time that a round takes, and
# is doubled for a moving average, which has the most maxima.
_WORK_PER_ROUND = 1600
# Even the largest model tries this many starts.
_LEAST_STARTS = 4
# Each higher maximum gets a round of its own starts, up to this many rounds in all.
_MAX_ROUNDS = 3
# The number of a race's best ends that are carried on to an exact maximum.
_FINALISTS = 3
# They get this many iterations, unless they pass the highest maximum so far.
_FINAL_ITERATIONS = 400
# The number of a race's best ends to restart with a diverging MA matrix reflected.
_REFLECTED_ENDS = 6
# Log likelihoods that differ by less than this belong to one maximum.
_SAME_VALUE = 1e-2
# A run that did not converge is worth a warning if it ended this far above the highest maximum.
_NOTABLE_EXCESS = 0.1
# If a standardised weight of the variances moves by more, they have reached another maximum.
_VARIANCES_MOVED = 0.05


def _is_doubtful(objective: Objective, optimum: OptimizeResult) -> bool:
    """Whether the persistence is so weakly identified that it may have another maximum."""
    problem = objective.problem
    theta, jacobian = objective.linearised(optimum.v)
    weights = starts.dynamic(problem) & problem.free & ~problem.layout.powers.any(axis=1)
    if not weights.any():
        return False
    if problem.nobs < _SHORT_SAMPLE or optimum.curvature is None or not optimum.converged:
        return True
    if problem.transform.on_bound(optimum.v)[1][weights].any():
        return True
    influence = solve(optimum.curvature, jacobian[weights].T).T
    if np.vecdot(influence @ objective.outer_product(optimum.v), influence).max() > _LARGE_ERROR**2:
        return True
    if not problem.spec.dist.has_light_tails:
        return False
    resid, covariance = problem.likelihood.filtered(theta)
    return bool((resid * resid > _OUTLIER**2 * covariance.diagonal()).any())


def _kinds(objective: Objective, optimum: OptimizeResult) -> tuple[starts.Kind, ...]:
    """The kinds of start that are worth trying from this maximum."""
    problem = objective.problem
    # Without bounds, a likelihood has spikes where a variance nears zero: stay near the start.
    if not problem.has_free_variances:
        if problem.spec.volatility.spillovers(problem.k):
            # Kept out of KINDS, where it would displace some of the sampler's few starts.
            return *starts.KINDS, starts.slow_cycles
        if len(optimum.v) <= _MAX_SIZE_FOR_PERSISTENCE and _is_doubtful(objective, optimum):
            return starts.KINDS
    return along_ridge, starts.other_signs


def _kinds_for_next_round(
    problem: Problem, kinds: tuple[starts.Kind, ...], before: np.ndarray, after: np.ndarray
) -> tuple[starts.Kind, ...]:
    """The kinds to try from a new maximum. A full VARMA's starts replace the whole mean, and so
    would be the same again, unless the variances have changed."""
    moved = (np.abs(after - before) / problem.units.scale)[starts.dynamic(problem)]
    if problem.spec.mean.couples_series and not (moved > _VARIANCES_MOVED).any():
        return tuple(kind for kind in kinds if kind is not along_ridge)
    return kinds


def past_limit(
    objective: Objective, optimum: OptimizeResult, start: np.ndarray, options: dict[str, Any]
) -> OptimizeResult:
    """The run from `start`, or a better one if the strict limit on amplification held it back.

    A true maximum may lie a little past that limit, so the run is repeated without it.
    """
    problem = objective.problem
    limit = objective.amplification
    if not (limit.applies and limit.on_edge(problem.theta(optimum.v)).any()):
        return optimum
    further = maximise(Objective(problem, strict=False), start, **options)
    return further if further.converged and further.value > optimum.value else optimum


def _untried(problem: Problem, thetas: list[np.ndarray], tried: set[bytes]) -> list[np.ndarray]:
    """The coordinates of the thetas whose dynamics and ma are not yet in `tried`, to which they are
    added. A start with fresh dynamics would otherwise be repeated in each round."""
    if not thetas:
        return []
    telling = starts.dynamic(problem)
    telling[problem.layout.index.get("ma", [])] = True
    fresh = [theta for theta in thetas if theta[telling].tobytes() not in tried]
    tried.update(theta[telling].tobytes() for theta in fresh)
    return [problem.coordinates(theta, starts.START_MARGIN) for theta in fresh]


def _finish_best(
    objective: Objective,
    ends: list[tuple[float, np.ndarray]],
    found: list[OptimizeResult],
    options: dict[str, Any],
) -> list[OptimizeResult]:
    """Carry the best of a race's `ends` on to their maxima, and add the new ones to `found`."""
    runs: list[OptimizeResult] = []
    options = options | {"max_iterations": _FINAL_ITERATIONS}
    for value, v in ends:
        best = max(x.value for x in found)
        if value < best - CLOSE or len(runs) == _FINALISTS:
            break
        if all(abs(value - x.value) > _SAME_VALUE for x in found):
            run = maximise(objective, v, **options)
            if run.value > best:
                run = resumed(objective, run, options, MAX_ITERATIONS)
            runs.append(run)
            if run.converged and all(abs(run.value - x.value) > _SAME_VALUE for x in found):
                found.append(run)
    return runs


def highest(
    objective: Objective, optimum: OptimizeResult, options: dict[str, Any], extra: list[np.ndarray]
) -> OptimizeResult:
    """The highest maximum that the alternatives to `optimum` lead to, over several rounds.

    `extra` are more thetas to start from. The result's `other_maxima` are `optimum`, if that was
    beaten, and the maxima that are close below it.
    """
    problem, kinds = objective.problem, _kinds(objective, optimum)
    work = _WORK_PER_ROUND * (2 if "ma" in problem.layout.index else 1)
    most = max(work // len(optimum.v), _LEAST_STARTS)
    found, runs, tried, best = [optimum], [optimum], set[bytes](), optimum
    thetas = [*extra, *starts.alternatives(problem, objective.theta(optimum.v), kinds, most)]
    for _ in range(_MAX_ROUNDS):
        if not (points := _untried(problem, thetas, tried)):
            break
        ends, leader = race(objective, points, best.value, best.v), best
        runs += _finish_best(objective, ends, found, options)
        best = max(found, key=lambda x: x.value)
        near = [v for value, v in ends[:_REFLECTED_ENDS] if value > best.value - CLOSE]
        thetas = [x for v in near for x in reflected_ma(problem, problem.theta(v))]
        if best is not leader:
            after = problem.theta(best.v)
            next_kinds = _kinds_for_next_round(problem, kinds, problem.theta(leader.v), after)
            thetas += starts.alternatives(problem, after, next_kinds, most)
    notable = [x for x in found if x is optimum or x.value > best.value - CLOSE]
    best.other_maxima = lower_maxima(best, notable)
    best.exceeded_by = max(x.value for x in runs) - best.value
    return best


def lower_maxima(
    best: OptimizeResult, others: list[OptimizeResult]
) -> list[tuple[float, np.ndarray]]:
    """The distinct maxima below `best` that the `others` reached or met, highest first."""
    known = [(x.value, x.v) for x in others if x.converged]
    known += [maximum for x in others for maximum in x.other_maxima]
    distinct, last = [], best.value
    for value, v in sorted(known, key=lambda maximum: -maximum[0]):
        if value < last - _SAME_VALUE:
            distinct.append((last := value, v))
    return distinct


def notes(best: OptimizeResult) -> list[str]:
    """Notes on the other maxima of a search, and on a run that rose above the one reported."""
    problems = []
    if best.other_maxima:
        values = [f"{value:.2f}" for value in (best.value, *(x for x, _ in best.other_maxima))]
        problems.append(
            f"The search found {len(values)} different maxima, at {listed(values)}. The highest is "
            "reported, and its standard errors describe that one alone."
        )
    if best.exceeded_by > _NOTABLE_EXCESS:
        problems.append(
            f"The likelihood may have different maxima: one search rose {best.exceeded_by:.2f} "
            "above the maximum that is reported, along a ridge on which it did not converge."
        )
    advice = "{} searches further; a simpler model or {} often has one maximum."
    python = advice.format("restarts=", "StudentT()")
    flags = advice.format("--restarts", "--dist t")
    return [Note(x, python, command_line=flags, finding=Finding.SEVERAL_MAXIMA) for x in problems]


def note_on_margins(series: list[str]) -> str:
    """The note on the series for which step one of a two-step fit found several maxima."""
    return Note(
        f"Step one found different maxima for {listed(series)}. The highest is used, and its "
        "standard errors describe that one alone.",
        "A simpler model, or fit_mle() with StudentT(), often has one maximum.",
        command_line="A simpler model, or --method mle with --dist t, often has one maximum.",
        finding=Finding.SEVERAL_MAXIMA,
        subject=listed(series, 4),
    )
