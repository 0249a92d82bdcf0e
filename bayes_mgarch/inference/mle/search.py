"""Where to start: least squares, the nested simpler models, other maxima, and random restarts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.core.likelihood.custom_start import check_custom_start
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.spikes import collapse
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle.bhhh import MAX_ITERATIONS, OptimizeResult, maximise, resumed
from bayes_mgarch.inference.mle.maxima import SHORT_SAMPLE, highest, past_limit
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.starts import ARCH, FAST, SLOW, USUAL, declared
from bayes_mgarch.parts.base import Embedding, Values
from bayes_mgarch.parts.priors import FLAT
from bayes_mgarch.parts.specification import Specification

_MARGIN = 1e-3
# A nested fit is only a start, and one that is still crawling after so many steps is no better one.
_NESTED_ITERATIONS = 300
# Along the edge of invertibility, the last climb may take so many times as long to level off.
_ON_THE_EDGE = 5


def _nested(spec: Specification) -> list[tuple[Specification, Embedding]]:
    k = spec.sizes.series
    means = [(replace(spec, mean=part), embed) for part, embed in spec.mean.nested(k)]
    if spec.mean.in_mean:
        # Each model with a premium has kernels of its own to compile, so the premium goes first.
        return means
    simpler = [(replace(spec, volatility=part), embed) for part, embed in spec.volatility.nested(k)]
    simpler += means
    if reduced := spec.dist.nested():
        simpler.append((replace(spec, dist=reduced[0]), lambda _: reduced[1]))
    return simpler


def _restricted(problem: Problem, spec: Specification) -> Problem:
    """The problem under a nested specification, with what fixed values and priors carry over."""
    layout, own = layout_of(spec), problem.layout
    alike = [
        name
        for name, index in layout.index.items()
        if name in own.index and index.shape == own.index[name].shape
        if {p.support for p in layout.parameters if p.name == name}
        == {p.support for p in own.parameters if p.name == name}
    ]
    held = own.split(problem.held)
    fixed = layout.join({name: held[name] for name in alike})
    fixed = np.where(np.isnan(layout.structural), fixed, layout.structural)
    flat = all(problem.priors.get(name) == FLAT for name in own.index)
    priors = {name: problem.priors[name] for name in alike if name in problem.priors}
    priors = dict.fromkeys(layout.index, FLAT) if flat else priors
    return Problem(spec, problem.data, fixed, priors, problem.first_covariance)


class _Start(NamedTuple):
    value: float
    v: np.ndarray


def _ranked(
    objective: Objective, thetas: list[np.ndarray], margin: float = _MARGIN
) -> list[_Start]:
    """Those at which the objective is defined, the highest first."""
    points = [objective.problem.coordinates(theta, margin) for theta in thetas]
    starts = [_Start(objective(v)[0], v) for v in points]
    return sorted((x for x in starts if x.value > -np.inf), key=lambda x: -x.value)


def _inside_priors(problem: Problem) -> np.ndarray:
    """A start inside the users' priors, for when the usual ones are outside."""
    theta = declared(problem, USUAL)
    for choice in problem.choices:
        for piece in () if choice.standardised else choice.pieces(problem.layout, problem.free):
            theta[piece.entries] = piece.inside(theta[piece.entries])
    for persistence in problem.persistences:
        theta = persistence.inside(theta)
    return theta


def _starts(objective: Objective, carried: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Coordinates to climb from, the most promising first. Most searches need just that one."""

    def of(*dynamics: tuple[float, float]) -> list[_Start]:
        return _ranked(objective, [declared(objective.problem, x) for x in dynamics])

    if nested := _ranked(objective, carried)[:1]:
        yield from (x.v for x in nested + of(USUAL))
        return
    usual, slow = of(USUAL), of(SLOW)
    if usual and slow and slow[0].value > usual[0].value:
        yield from (slow[0].v, usual[0].v)
        yield from (x.v for x in of(FAST, ARCH))
        return
    starts = sorted(usual + slow + of(FAST, ARCH), key=lambda x: -x.value)
    yield from (x.v for x in starts or _ranked(objective, [_inside_priors(objective.problem)]))


@dataclass
class Search:
    """One search, which remembers the nested fits that it has made.

    A `max_iterations` below the default limits the first climb, and reaching it ends the search.
    One above the default lets the last climb go on. So a search with a lower limit is the beginning
    of one with a higher, and never ends above it.
    """

    interior: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    _found: dict[Specification, list[np.ndarray]] = field(default_factory=dict)
    _goal: Specification | None = None
    _objective: Objective | None = None

    def objective(self, problem: Problem) -> Objective:
        """The latest is kept, with its loaded tapes, for those who go on from its maximum."""
        if self._objective is None or self._objective.problem is not problem:
            self._objective = Objective(problem, self.interior)
        return self._objective

    def _looks_further(self, spec: Specification) -> bool:
        """For other maxima: of the model itself, and of those with spillovers that differ from it
        in the volatility alone. Their best is a start that its own alternatives may not reach."""
        if self.interior or self._goal is None:
            return False
        return spec == self._goal or (
            replace(spec, volatility=self._goal.volatility) == self._goal
            and bool(spec.volatility.spillovers(spec.sizes.series))
        )

    def _simpler(self, problem: Problem, spec: Specification) -> list[np.ndarray]:
        """Theta of the nested fit's first maximum, and of its highest."""
        if spec not in self._found:
            simpler = _restricted(problem, spec)
            options = {"verify": False, "tolerance": 1e-3 if self.interior else 1e-7}
            options["max_iterations"] = MAX_ITERATIONS if self.interior else _NESTED_ITERATIONS
            tops = self._tops(simpler, options) if simpler.free.any() else []
            thetas = [simpler.theta(top.v) for top in tops]
            # A climb that starts on a spike stays there, though the model may have a true maximum.
            self._found[spec] = [
                x for x in thetas if not (simpler.has_free_variances and collapse(simpler, x))
            ]
        return self._found[spec]

    def _embedded(self, problem: Problem) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each nested fit, theta with what is new at its usual start, and theta that gives the
        same model. The second is often on a bound or a saddle, the first is not."""
        carried, exact = [], []

        def filled(values: Values) -> np.ndarray:
            theta = problem.layout.join(values)
            return np.where(np.isnan(theta), problem.start(problem.guess), theta)

        for spec, embed in _nested(problem.spec):
            if found := self._simpler(problem, spec):
                first, best = (layout_of(spec).split(found[i]) for i in (0, -1))
                widened = first | embed(first)
                carried.append(filled({name: widened[name] for name in first}))
                exact.append(filled(best | embed(best)))
        return carried, exact

    def _tops(self, problem: Problem, options: dict[str, Any]) -> list[OptimizeResult]:
        """The first maximum, then the highest if it is looked for; none if no start is defined."""
        carried, embedded = self._embedded(problem)
        objective = self.objective(problem)
        exact = [] if self.interior else _ranked(objective, embedded, 0.0)[:1]
        starts = _starts(objective, carried)
        if (first := next(starts, exact[0].v if exact else None)) is None:
            return []
        best = maximise(objective, first, **options)
        is_hurried = best.hit_iteration_limit and len(best.history) < MAX_ITERATIONS
        if is_hurried and problem.spec == self._goal and not self.interior:
            return [best]
        looks_further = self._looks_further(problem.spec)
        later = options | {"max_iterations": MAX_ITERATIONS} if looks_further else options
        if looks_further:
            best = past_limit(objective, best, first, later)
        for v in starts:
            if best.converged and (looks_further or _is_settled(problem, best, bool(embedded))):
                break
            best = _higher(best, maximise(objective, v, **later))
        for value, v in exact:
            if value > best.value + 1e-6:
                best = maximise(objective, v, **later)
        # A nested model's higher maximum is a start of its own.
        has_risen = any((found[0] != found[-1]).any() for found in self._found.values() if found)
        extra = embedded if has_risen else []
        return [best, highest(objective, best, options, extra)] if looks_further else [best]

    def best(self, problem: Problem) -> OptimizeResult:
        """The highest maximum that the starts of this model's form lead to."""
        self._goal, limit = problem.spec, self.options.get("max_iterations", MAX_ITERATIONS)
        options = self.options | {"max_iterations": min(limit, MAX_ITERATIONS)}
        if not (tops := self._tops(problem, options)):
            check_custom_start(problem)
            raise ValueError(
                "The likelihood or the prior is zero at every starting value. Check that the "
                "fixed values and the priors allow a positive definite covariance in every row."
            )
        objective = self.objective(problem) if tops[-1].strict else Objective(problem, strict=False)
        if (
            tops[-1].hit_iteration_limit
            and limit >= MAX_ITERATIONS
            and objective.on_edge(tops[-1].v).any()
        ):
            limit *= _ON_THE_EDGE
        return resumed(objective, tops[-1], options, limit)

    def restarts(self, problem: Problem, count: int, seed: int | None) -> list[OptimizeResult]:
        """Climbs from random dynamics and coordinates."""
        if not count:
            return []
        objective, rng, tops = Objective(problem), np.random.default_rng(seed), []
        for _ in range(count):
            persistence, share = 1 - 10 ** rng.uniform(-2.3, -0.2), rng.beta(1, 4)
            theta = declared(problem, (persistence * share, persistence * (1 - share)))
            v = problem.coordinates(theta, _MARGIN)
            unbounded = np.isinf(objective.lower) & np.isinf(objective.upper)
            noise = 0.2 * rng.standard_normal(len(v)) * unbounded
            while objective(v + noise)[0] < objective(v)[0] - len(problem.data):
                noise /= 2
            tops.append(maximise(objective, v + noise, **self.options))
        return tops


def clear_of_walls(problem: Problem) -> Problem:
    """The same problem, in coordinates in which a search can reach a maximum on a bound.

    With several variance regressors, some bounds on their slopes may be walls, at which a search
    sticks. Each trial search that does so turns the wall that it met into a coordinate.
    """
    for _ in range(problem.spec.sizes.variance_regressors):
        if not problem.transform.walls:
            break
        v = Search().best(problem).v
        if not problem.transform.is_at_wall(v):
            break
        problem = replace(problem, pilot=problem.theta(v))
    return problem


def _is_settled(problem: Problem, top: OptimizeResult, has_nested: bool) -> bool:
    """Whether the other declared starts need no climb. A nested fit explains a bound."""
    is_short = len(problem.data) < SHORT_SAMPLE and not problem.has_free_variances
    return not is_short and (has_nested or not problem.transform.on_bound(top.v)[0].any())


def _higher(best: OptimizeResult, other: OptimizeResult) -> OptimizeResult:
    if other.converged and not best.converged and other.value > best.value - 1e-3:
        return other
    return other if other.value > best.value + 1e-6 and other.converged >= best.converged else best
