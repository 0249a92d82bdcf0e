"""Notes on the ways in which estimates break the theory behind them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.diagnostics.arma_ridge import cancelling
from bayes_mgarch.analysis.moments.mean_level import unconditional_mean_and_error
from bayes_mgarch.core.likelihood import egarch_limit
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import collapse
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.mle import cautions
from bayes_mgarch.inference.mle.estimate import EDGE, Estimate, withheld
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.parts.ged import GED
from bayes_mgarch.support.notes import Finding, Note, as_note
from bayes_mgarch.support.polynomials import inverse_roots
from bayes_mgarch.support.wording import listed


def reviewed_draws(problem: Problem, draws: Draws) -> Draws:
    """The draws, with a note if a variance collapses or the filter is not safely invertible."""
    spike = collapse(problem, draws.theta[0, -1])
    notes = [spike] if spike else cautions.on_draws(problem, draws.theta)
    return replace(draws, notes=[*draws.notes, *notes])


def _without_ridge(problem: Problem, estimate: Estimate) -> Estimate:
    """Withhold the errors that a common root of ar and ma voids, and say what stays identified."""
    on_ridge = cancelling(problem, estimate.theta)
    if not on_ridge.any():
        return estimate
    entries = np.zeros(problem.layout.size, dtype=bool)
    for name, axis in [("mu", 0), ("ar", 1), ("ma", 1)]:
        entries[problem.layout.index[name].compress(on_ridge, axis)] = True
    means, errors = unconditional_mean_and_error(problem, estimate.theta, estimate.covariance)
    identified = []
    for i in np.flatnonzero(on_ridge & np.isfinite(means)):
        of_series = f" for {problem.data.series[i]}" if problem.k > 1 else ""
        error = f" (standard error {errors[i]:.2g})" if np.isfinite(errors[i]) else ""
        identified.append(f"{means[i]:.4g}{of_series}{error}")
    problem_found = (
        "ar and ma nearly cancel: the likelihood is about as high without one root of each. It has "
        "a ridge there, along which mu, ar and ma have no valid standard errors."
    )
    if identified:
        problem_found += f" The unconditional mean is identified: {listed(identified)}."
    note = Note(
        problem_found,
        "Drop a lag from each, or use fit_map() or sample(), whose priors shrink both.",
        command_line="Drop a lag from each in --mean, or use --method nuts, whose priors shrink "
        "both.",
        parameter="mu, ar, ma",
    )
    return withheld(estimate, entries[problem.free], [note])


def _notes_on_roots(problem: Problem, theta: np.ndarray) -> Iterator[Note]:
    """A note for ar, and one for ma, if it has an inverse root outside the unit circle."""
    for name, coefficients in problem.spec.mean.polynomials(problem.layout.split(theta)).items():
        if (radius := abs(inverse_roots(coefficients)[0])) >= 1:
            yield Note(
                f"The mean is not {'stationary' if name == 'ar' else 'invertible'}: an inverse "
                f"root of {name} has modulus {radius:.3f}.",
                parameter=name,
            )


def _notes_on_cusps(problem: Problem, theta: np.ndarray) -> Iterator[Note]:
    """A note if APARCH's power or the GED's shape raises |e| to a power below 1."""
    layout = problem.layout
    powers = {x.unit_power for x in layout.parameters}
    powers |= {"shape"} if isinstance(problem.spec.dist, GED) else set()
    for name in (name for name in layout.index if name in powers):
        if any(theta[layout.entries(x)].min() < 1 for x in layout.parameters if x.name == name):
            yield Note(
                f"With {name} below 1 the likelihood has a cusp wherever a residual is 0, and a "
                "search stops on one.",
                f"Fix the mean's parameters at these estimates, or fix {name} at 1.",
                command_line=f"Fix the mean's parameters with --fixed, or use --fixed {name}=1.",
                parameter=name,
            )


def _notes_on_variances(problem: Problem, theta: np.ndarray) -> Iterator[Note]:
    """Notes on negative weights, and on a variance that is not covariance stationary."""
    implied = Ensemble(problem, theta[None]).implied
    if any((weights < 0).any() for weights in implied.own_garch or ()):
        yield Note(
            "A weight in a variance equation is negative. Every variance of the sample is "
            "positive, but one after a large shock need not be: forecasts may fail."
        )
    if (stationary := implied.stationary) is not None and not stationary.all():
        names = "the series"
        if stationary.ndim > 1:
            names = listed(np.array(problem.data.series)[~stationary[0]])
        yield Note(
            f"The variance of {names} is not covariance stationary (persistence "
            f"{np.max(np.asarray(implied.persistence)):.4f}): it has no long-run level, "
            "and forecasts grow with the horizon.",
            finding=Finding.NOT_STATIONARY,
        )


def reviewed(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate with a note on each of these faults, and without the errors that they void."""
    theta = estimate.theta
    on_edge = egarch_limit.on_edge(problem, theta[None])[0, problem.free]
    estimate = withheld(estimate, on_edge, cautions.on_estimate(problem, theta), EDGE)
    if spike := collapse(problem, theta):
        estimate = withheld(estimate, np.ones_like(on_edge), [as_note(spike)])
    if estimate.method != "map":
        estimate = _without_ridge(problem, estimate)
    notes = [*_notes_on_roots(problem, theta)]
    if not estimate.converged:
        notes += _notes_on_cusps(problem, theta)
    return replace(estimate, notes=[*estimate.notes, *notes, *_notes_on_variances(problem, theta)])
