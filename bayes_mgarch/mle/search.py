"""Where to start: least squares, the nested simpler models, and random restarts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_mgarch.likelihood.custom_start import check_custom_start
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.bhhh import Climb, maximise
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.parameters.layout import layout_of
from bayes_mgarch.parts.base import Embedding
from bayes_mgarch.parts.parameters import Interval
from bayes_mgarch.parts.priors import FLAT
from bayes_mgarch.parts.specification import Specification

# (reaction, memory): usual daily returns, slower, faster, and nearly pure ARCH.
_DYNAMICS = [(0.06, 0.91), (0.025, 0.97), (0.15, 0.7), (0.3, 0.05)]
_MARGIN = 1e-3
_SHORT_SAMPLE = 500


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


@dataclass
class Search:
    """One search, which remembers the nested fits that it has made."""

    interior: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    _found: dict[Specification, np.ndarray | None] = field(default_factory=dict)

    def _simpler(self, problem: Problem, spec: Specification) -> np.ndarray | None:
        if spec not in self._found:
            simpler = _restricted(problem, spec)
            options = {"verify": False, "tolerance": 1e-3 if self.interior else 1e-7}
            top = self._best(simpler, options) if simpler.free.any() else None
            self._found[spec] = None if top is None else simpler.theta(top.v)
        return self._found[spec]

    def _embedded(self, problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each nested fit, theta that gives the same model, and theta with what is new at its
        usual start. The first is often on a bound or a saddle, the second is not."""
        usual, starts = problem.start(problem.guess), []
        for spec, embed in _nested(problem.spec):
            if (found := self._simpler(problem, spec)) is None:
                continue
            values = layout_of(spec).split(found)
            exact = values | embed(values)
            carried = {name: exact[name] for name in values}
            both = (problem.layout.join(x) for x in (exact, carried))
            starts.append(tuple(np.where(np.isnan(x), usual, x) for x in both))
        return starts  # type: ignore[return-value]

    def _ranked(
        self, objective: Objective, thetas: list[np.ndarray], margin: float = _MARGIN
    ) -> list[tuple[float, np.ndarray]]:
        points = [objective.problem.coordinates(theta, margin) for theta in thetas]
        scored = [(objective(v)[0], v) for v in points]
        return sorted((pair for pair in scored if pair[0] > -np.inf), key=lambda pair: -pair[0])

    def _best(self, problem: Problem, options: dict[str, Any]) -> Climb | None:
        objective, embedded = Objective(problem, self.interior), self._embedded(problem)
        guesses = [replace(problem.guess, reaction=a, memory=b) for a, b in _DYNAMICS]
        thetas = [problem.start(guess) for guess in guesses]
        starts = self._ranked(objective, [carried for _, carried in embedded])[:1]
        starts += self._ranked(objective, thetas[:1] if starts else thetas)
        starts = starts or _from_priors(objective, thetas[0])
        best = None
        for _, v in starts:
            best = _higher(best, maximise(objective, v, **options))
            doubtful = problem.transform.on_bound(best.v)[0].any() and not embedded
            short = len(problem.data) < _SHORT_SAMPLE and _is_bounded(problem)
            if best.converged and not (doubtful or short):
                break
        if not self.interior:
            for value, v in self._ranked(objective, [exact for exact, _ in embedded], 0.0)[:1]:
                if best is None or value > best.value + 1e-6:
                    best = maximise(objective, v, **options)
        return best

    def best(self, problem: Problem) -> Climb:
        top = self._best(problem, self.options)
        if top is None:
            check_custom_start(problem)
            raise ValueError(
                "The likelihood or the prior is zero at every starting value. Check that the "
                "fixed values and the priors allow a positive definite covariance in every row."
            )
        return top

    def restarts(self, problem: Problem, count: int, seed: int | None) -> list[Climb]:
        """Climbs from random dynamics and coordinates."""
        objective, rng, tops = Objective(problem), np.random.default_rng(seed), []
        for _ in range(count):
            persistence, share = 1 - 10 ** rng.uniform(-2.3, -0.2), rng.beta(1, 4)
            guess = replace(
                problem.guess, reaction=persistence * share, memory=persistence * (1 - share)
            )
            v = problem.coordinates(problem.start(guess), _MARGIN)
            unbounded = np.isinf(objective.lower) & np.isinf(objective.upper)
            noise = 0.2 * rng.standard_normal(len(v)) * unbounded
            while objective(v + noise)[0] < objective(v)[0] - len(problem.data):
                noise /= 2
            tops.append(maximise(objective, v + noise, **self.options))
        return tops


def _is_bounded(problem: Problem) -> bool:
    """Without bounds, a likelihood has spikes where a variance nears zero: stay near the start."""
    intercepts = [p for p in problem.layout.parameters if p.name == "omega" and not p.log_memory]
    return all(p.support != Interval() for p in intercepts)


def _higher(best: Climb | None, other: Climb) -> Climb:
    if best is None or (other.converged and not best.converged and other.value > best.value - 1e-3):
        return other
    return other if other.value > best.value + 1e-6 and other.converged >= best.converged else best


def _from_priors(objective: Objective, theta: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """A start inside the users' priors, for when the usual ones are outside."""
    problem, theta = objective.problem, theta.copy()
    for choice in problem.choices:
        for piece in () if choice.standardised else choice.pieces(problem.layout, problem.free):
            theta[piece.entries] = piece.inside(theta[piece.entries])
    for persistence in problem.persistences:
        theta = persistence.inside(theta)
    v = problem.coordinates(theta, _MARGIN)
    return [(value, v)] if (value := objective(v)[0]) > -np.inf else []
