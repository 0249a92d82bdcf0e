"""Samples like the observed one, drawn from a fit, and the estimates that they give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import Noise, decorrelated, fresh_noise, walk
from bayes_mgarch.inference.mle.bhhh import maximise
from bayes_mgarch.inference.mle.estimate import EDGE, UNIDENTIFIED, Estimate
from bayes_mgarch.inference.mle.maxima import past_limit
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.starts import START_MARGIN
from bayes_mgarch.inference.mle.two_step import two_step
from bayes_mgarch.parts.parameters import Interval, Share
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.workers import spread

# A batch of samples holds at most this many returns, which take 40 MB.
_RETURNS_IN_BATCH = 5_000_000
# A sample with a larger return has exploded, and its squares would soon overflow.
_EXPLODED = 1e100
# Each refit stops a hundredth of a standard error from its maximum.
_OPTIONS: dict[str, Any] = {"verify": False, "tolerance": 1e-4}
# A refit that ends within a tenth of a standard error of its maximum still shows the spread.
_ACCEPTED_GAIN = 1e-2
# If more than this share of the refits fail, the intervals come with a warning.
_TOLERATED_FAILURES = 0.05
# An error message advises enough replications to leave this many beyond the interval's two ends.
_ADVISED_IN_TAILS = 20

type TwoStep = Callable[[Problem], np.ndarray | None]
"""A two-step estimator with its options set. It gives theta, or None if it does not converge."""


def plain_two_step(problem: Problem) -> np.ndarray | None:
    """Theta by two steps with the full likelihood; None if they do not converge."""
    found = two_step(problem)
    return found.theta if found.converged else None


def _own_noise(problem: Problem, theta: np.ndarray, paths: int, rng: np.random.Generator) -> Noise:
    """Innovations that are drawn with replacement from the decorrelated residuals, by date."""
    u = decorrelated(*problem.likelihood.filtered(theta))
    u = u - u.mean(axis=1, keepdims=True)
    u = np.linalg.solve(np.linalg.cholesky(u @ u.T / u.shape[1]), u)
    return lambda: u[None, :, rng.integers(u.shape[1], size=paths)]


def samples(
    problem: Problem, theta: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """Simulate `count` samples (series, time) in batches, with the data's start and regressors. A
    sample that explodes or loses definiteness is left out.

    Normal innovations are a quasi-likelihood, under which fat tails would be lost and the spread
    of the estimates understated. So their place is taken by the residuals.
    """
    one, inputs = Ensemble(problem, theta[None]), problem.inputs
    regressors = list(zip(inputs.exog.T, inputs.variance_exog.T, strict=True))
    conditioned = problem.data.y[:, : problem.skipped]
    most = max(_RETURNS_IN_BATCH // inputs.y.size, 1)
    for done in range(0, count, most):
        paths = min(most, count - done)
        if problem.spec.dist.is_normal:
            noise = _own_noise(problem, theta, paths, rng)
        else:
            noise = fresh_noise(one, paths, rng)
        drawn = np.array([y[0] for y, _ in walk(one.dynamics(at_end=False), regressors, noise)]).T
        yield [np.hstack([conditioned, y]) for y in drawn if np.abs(y).max() < _EXPLODED]


def on_sample(problem: Problem, y: np.ndarray) -> Problem:
    """The same problem, on other returns (series, time)."""
    return replace(problem, data=replace(problem.data, y=y))


@dataclass(frozen=True)
class _Refit:
    """What every refit shares. It travels to each worker process once."""

    problem: Problem
    two_step: TwoStep | None
    # Coordinates are standardised, and so mean nearly the same in each sample.
    start: np.ndarray


@single_threaded
def _refitted(refit: _Refit, y: np.ndarray, cores: int) -> np.ndarray | None:
    """Theta for the sample `y`, by one run from the original estimate, or None if that fails."""
    problem = on_sample(refit.problem, y)
    if refit.two_step:
        return refit.two_step(problem)
    objective = Objective(problem)
    start = np.clip(refit.start, objective.lower, objective.upper)
    run = past_limit(objective, maximise(objective, start, **_OPTIONS), start, _OPTIONS)
    return problem.theta(run.v) if run.converged or run.gain < _ACCEPTED_GAIN else None


def estimates(
    problem: Problem,
    estimate: Estimate,
    count: int,
    seed: int | None,
    cores: int | None,
    in_two_steps: TwoStep = plain_two_step,
) -> np.ndarray:
    """Theta (sample, entry), estimated as `estimate` was, on each sample where that succeeds."""
    problem, found = problem.without_appended_rows(), []
    problem = problem if estimate.method == "map" else problem.without_priors()
    start = problem.coordinates(estimate.theta, START_MARGIN)
    refit = _Refit(problem, in_two_steps if estimate.method == "two-step" else None, start)
    for batch in samples(problem, estimate.theta, count, np.random.default_rng(seed)):
        done = dict(spread(_refitted, refit, dict(enumerate(batch)), cores, None))
        found += [theta for _, theta in sorted(done.items()) if theta is not None]
    thetas = np.reshape(found, (-1, problem.layout.size))
    # An array whose first entry is near zero may have been given the other sign.
    for entries in problem.signless:
        unit = problem.units.scale[entries] ** 2
        opposed = thetas[:, entries] @ (estimate.theta[entries] / unit) < 0
        thetas[np.ix_(opposed, entries)] *= -1
    return thetas


def _limits(problem: Problem, thetas: np.ndarray, method: str) -> np.ndarray:
    """How far an interval may reach (2, entry): to an entry's own bounds, or where it is
    constrained along with others, to the most extreme of these thetas."""
    limits, scale = np.array([thetas.min(axis=0), thetas.max(axis=0)]), problem.units.scale
    if method == "map" and problem.priors:
        return limits  # a user's priors may have narrower bounds
    for parameter in problem.layout.parameters:
        entries, support = problem.layout.entries(parameter), parameter.support
        if isinstance(support, Share) and not (support.adds_to or support.weighed_by_data):
            support = Interval(0.0, support.total / support.weight)
        if isinstance(support, Interval):
            limits[0, entries] = support.lower * scale[entries]
            limits[1, entries] = np.minimum(support.upper, support.cap) * scale[entries]
    return limits


def interval(centre: np.ndarray, draws: np.ndarray, prob: float) -> np.ndarray:
    """The two ends (2, entry) that hold both the percentile interval and its mirror image about
    the estimate, the basic interval.

    On a bound neither is valid alone. The basic one shrinks to the bound itself, and
    the percentile one doubles the bias that the bound gives the other entries.
    """
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    reach = np.maximum(centre - lower, upper - centre)
    return np.array([centre - reach, centre + reach])


def intervals(
    problem: Problem,
    estimate: Estimate,
    prob: float,
    count: int,
    seed: int | None,
    cores: int | None,
    in_two_steps: TwoStep = plain_two_step,
) -> np.ndarray:
    """The two ends (2, free entry) of the bootstrap intervals, from `count` samples."""
    if not estimate.converged:
        raise UndefinedError(
            "The fit did not converge, so there is no estimate to draw samples from: see notes."
        )
    if count * (1 - prob) < 2 and not np.isclose(count * (1 - prob), 2):
        raise ValueError(
            f"{count} replications leave none beyond each end of a {prob * 100:g}% interval. Use "
            f"replications={np.ceil(_ADVISED_IN_TAILS / (1 - prob)):.0f} or more."
        )
    thetas = estimates(problem, estimate, count, seed, cores, in_two_steps)
    failures = f"{count - len(thetas)} of {count} bootstrap samples explode or cannot be fitted"
    if len(thetas) < count / 2:
        raise UndefinedError(f"{failures}. Use a simpler model, its constraints, or sample().")
    if len(thetas) < (1 - _TOLERATED_FAILURES) * count:
        warn(Note(f"{failures}. They are left out, so the intervals may be too narrow."))
    limits = _limits(problem, np.vstack([estimate.theta, thetas]), estimate.method)
    ends = np.clip(interval(estimate.theta, thetas, prob), *limits)[:, problem.free]
    # Along a ridge each run stays about where it starts, which would look like precision.
    return np.where(np.isin(estimate.flags, [UNIDENTIFIED, EDGE]), np.nan, ends)
