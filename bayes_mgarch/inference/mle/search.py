"""Where to start: least squares, the nested simpler models, other maxima, and random restarts."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_custom_start, collapse
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle.bhhh import MAX_ITERATIONS, OptimizeResult, maximise, resumed
from bayes_mgarch.inference.mle.maxima import highest, past_limit
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.starts import ARCH, FAST, SLOW, START_MARGIN, USUAL, declared
from bayes_mgarch.parts.base import Embedding, Values
from bayes_mgarch.parts.priors import FLAT
from bayes_mgarch.parts.specification import Specification

# A nested fit is only a start, so it gets fewer iterations and a wider tolerance. The sampler needs
# even less precision than the optimiser does.
_NESTED_ITERATIONS = 300
_NESTED_TOLERANCE = 1e-7
_NESTED_TOLERANCE_FOR_SAMPLER = 1e-3
# On the edge of invertibility, the last run may take this many times `max_iterations` to stall.
_ITERATIONS_FACTOR_ON_EDGE = 5
# One run counts as higher than another only by more than this, which the tolerance allows for.
_HIGHER = 1e-6
# A run that converged beats one that did not, unless it is lower by more than this.
_PRICE_OF_CONVERGENCE = 1e-3
# A random restart draws log10(1 - persistence) from this range: persistence from 0.37 to 0.995.
_RANDOM_LOG_GAP = -2.3, -0.2
# The reaction's share of the persistence has this beta distribution, whose mean is 0.2.
_RANDOM_SHARE = 1, 4
# Normal noise with this standard deviation is added to each coordinate that has no bound.
_RANDOM_NOISE = 0.2


def _nested(spec: Specification) -> list[tuple[Specification, Embedding]]:
    """The next simpler models, each with the map from its parameters to those of `spec`."""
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
    known = own.split(problem.held)
    fixed = layout.join({name: known[name] for name in alike})
    fixed = np.where(np.isnan(layout.structural), fixed, layout.structural)
    flat = all(problem.priors.get(name) == FLAT for name in own.index)
    priors = {name: problem.priors[name] for name in alike if name in problem.priors}
    priors = dict.fromkeys(layout.index, FLAT) if flat else priors
    return Problem(spec, problem.data, fixed, priors, problem.first_covariance)


class _Start(NamedTuple):
    value: float
    v: np.ndarray


def _ranked(
    objective: Objective, thetas: list[np.ndarray], margin: float = START_MARGIN
) -> list[_Start]:
    """The thetas at which the objective is defined, as starts, the highest first."""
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


def _starts(objective: Objective, from_nested: list[np.ndarray]) -> list[np.ndarray]:
    """The coordinates to run from, the most promising first. Most searches need only that one."""

    def of(*dynamics: tuple[float, float]) -> list[_Start]:
        return _ranked(objective, [declared(objective.problem, x) for x in dynamics])

    if nested := _ranked(objective, from_nested)[:1]:
        return [x.v for x in nested + of(USUAL)]
    starts = of(USUAL, SLOW, FAST, ARCH) or _ranked(objective, [_inside_priors(objective.problem)])
    return [x.v for x in starts]


@dataclass
class Search:
    """One search, which remembers the nested fits that it has made.

    A `max_iterations` below the default limits the first run, and reaching it ends the search.
    One above the default lets the last run go on. So a search with a lower limit is the beginning
    of one with a higher, and never ends above it.
    """

    interior: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    _found: dict[Specification, list[np.ndarray]] = field(default_factory=dict)
    _goal: Specification | None = None
    _objective: Objective | None = None

    def objective(self, problem: Problem) -> Objective:
        """The objective of a problem. The latest is kept, as loading its tapes takes time."""
        if self._objective is None or self._objective.problem is not problem:
            self._objective = Objective(problem, self.interior)
        return self._objective

    def _looks_further(self, spec: Specification) -> bool:
        """Whether to look for other maxima of this model.

        That is done for the model that is being fitted, and for nested ones with spillovers that
        differ from it in the volatility alone. Their highest maximum is a start that the larger
        model's own alternatives may not reach.
        """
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
            tolerance = _NESTED_TOLERANCE_FOR_SAMPLER if self.interior else _NESTED_TOLERANCE
            options = {"verify": False, "tolerance": tolerance}
            options["max_iterations"] = MAX_ITERATIONS if self.interior else _NESTED_ITERATIONS
            runs = self._maxima(simpler, options) if simpler.free.any() else []
            thetas = [simpler.theta(run.v) for run in runs]
            # A run that starts on a spike stays there, though the model may have a true maximum.
            self._found[spec] = [
                x for x in thetas if not (simpler.has_free_variances and collapse(simpler, x))
            ]
        return self._found[spec]

    def _embedded(self, problem: Problem) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Two lists of thetas, each with one for every nested fit.

        In the first, the parameters that the nested model lacks have their usual starting values.
        In the second they have the values that give the nested model itself. That guarantees its
        likelihood, but is a poor start, as it is often on a bound or a saddle.
        """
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

    def _maxima(self, problem: Problem, options: dict[str, Any]) -> list[OptimizeResult]:
        """The first maximum and, if the search looks further, the highest. The list is empty if the
        objective is undefined at every start."""
        carried, embedded = self._embedded(problem)
        objective = self.objective(problem)
        exact = [] if self.interior else _ranked(objective, embedded, 0.0)[:1]
        if not (starts := _starts(objective, carried) or [x.v for x in exact]):
            return []
        best = maximise(objective, starts[0], **options)
        hit_users_limit = best.hit_iteration_limit and len(best.history) < MAX_ITERATIONS
        if hit_users_limit and problem.spec == self._goal and not self.interior:
            return [best]
        looks_further = self._looks_further(problem.spec)
        later = options | {"max_iterations": MAX_ITERATIONS} if looks_further else options
        if looks_further:
            best = past_limit(objective, best, starts[0], later)
        for v in starts[1:]:
            if best.converged:
                break
            best = _higher(best, maximise(objective, v, **later))
        for value, v in exact:
            if value > best.value + _HIGHER:
                best = maximise(objective, v, **later)
        # A nested model's higher maximum is a start of its own.
        has_risen = any((found[0] != found[-1]).any() for found in self._found.values() if found)
        extra = embedded if has_risen else []
        return [best, highest(objective, best, options, extra)] if looks_further else [best]

    def best(self, problem: Problem) -> OptimizeResult:
        """The highest maximum that the starts of this model's form lead to."""
        self._goal, limit = problem.spec, self.options.get("max_iterations", MAX_ITERATIONS)
        options = self.options | {"max_iterations": min(limit, MAX_ITERATIONS)}
        if not (runs := self._maxima(problem, options)):
            check_custom_start(problem)
            raise ValueError(
                "The likelihood or the prior is zero at every starting value. Check that the "
                "fixed values and the priors allow a positive definite covariance in every row."
            )
        last = runs[-1]
        objective = self.objective(problem) if last.strict else Objective(problem, strict=False)
        if last.hit_iteration_limit and limit >= MAX_ITERATIONS and objective.on_edge(last.v).any():
            limit *= _ITERATIONS_FACTOR_ON_EDGE
        return resumed(objective, last, options, limit)

    def restarts(self, problem: Problem, count: int, seed: int | None) -> list[OptimizeResult]:
        """The results of `count` runs from random dynamics and random coordinates."""
        if not count:
            return []
        objective, rng, runs = Objective(problem), np.random.default_rng(seed), []
        for _ in range(count):
            persistence, share = 1 - 10 ** rng.uniform(*_RANDOM_LOG_GAP), rng.beta(*_RANDOM_SHARE)
            theta = declared(problem, (persistence * share, persistence * (1 - share)))
            v = problem.coordinates(theta, START_MARGIN)
            unbounded = np.isinf(objective.lower) & np.isinf(objective.upper)
            noise = _RANDOM_NOISE * rng.standard_normal(len(v)) * unbounded
            # The noise may cost at most one unit of log likelihood for each observation.
            while objective(v + noise)[0] < objective(v)[0] - len(problem.data):
                noise /= 2
            runs.append(maximise(objective, v + noise, **self.options))
        return runs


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


def _higher(best: OptimizeResult, other: OptimizeResult) -> OptimizeResult:
    """The better of two runs, by their values and by whether they converged."""
    if other.converged and not best.converged and other.value > best.value - _PRICE_OF_CONVERGENCE:
        return other
    is_better = other.value > best.value + _HIGHER and other.converged >= best.converged
    return other if is_better else best
