"""Ways in which estimates break the theory behind them."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.diagnostics.arma_ridge import cancelling
from bayes_mgarch.analysis.moments.mean_level import unconditional_mean_and_error
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.spikes import collapse
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.mle.estimate import Estimate, withheld
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.parts.ged import GED
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.polynomials import inverse_roots
from bayes_mgarch.support.wording import listed


def reviewed_draws(problem: Problem, draws: Draws) -> Draws:
    """The draws, with a note if they sit on a spike."""
    spike = collapse(problem, draws.theta[0, -1])
    return replace(draws, notes=[*draws.notes, spike]) if spike else draws


def _without_ridge(problem: Problem, estimate: Estimate) -> Estimate:
    """Without the errors that a common root of ar and ma voids, and with what stays identified."""
    series = cancelling(problem, estimate.theta)
    if not series.any():
        return estimate
    entries = np.zeros(problem.layout.size, dtype=bool)
    for name, axis in [("mu", 0), ("ar", 1), ("ma", 1)]:
        entries[problem.layout.index[name].compress(series, axis)] = True
    means, errors = unconditional_mean_and_error(problem, estimate.theta, estimate.covariance)
    figures = [
        f"{mean:.4g}"
        + f" for {name}" * (problem.k > 1)
        + f" (standard error {error:.2g})" * bool(np.isfinite(error))
        for name, mean, error, on in zip(problem.data.series, means, errors, series, strict=True)
        if on and np.isfinite(mean)
    ]
    note = (
        "ar and ma nearly cancel: the likelihood is about as high without one root of each. It has "
        "a ridge there, along which mu, ar and ma have no valid standard errors. "
        + f"The unconditional mean is identified: {listed(figures)}. " * bool(figures)
        + "Drop a lag from each, or use fit_map() or sample(), whose priors shrink both."
    )
    return withheld(estimate, entries[problem.free], note)


def _cusped(problem: Problem, theta: np.ndarray) -> str | None:
    """APARCH's power or the GED's shape, if it raises |e| to less than 1."""
    layout = problem.layout
    names = {x.unit_power for x in layout.parameters}
    names |= {"shape"} if isinstance(problem.spec.dist, GED) else set()
    low = (
        x.name for x in layout.parameters if x.name in names and theta[layout.entries(x)].min() < 1
    )
    return next(low, None)


def reviewed(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate with a note for each warning, and without the errors that one voids."""
    implied = Ensemble(problem, estimate.theta[None]).implied
    if spike := collapse(problem, estimate.theta):
        estimate = withheld(estimate, np.ones(len(estimate.flags), dtype=bool), spike)
    sides = problem.spec.mean.polynomials(problem.layout.split(estimate.theta))
    if estimate.method != "map":
        estimate = _without_ridge(problem, estimate)
    notes = [
        f"The mean is not {'stationary' if name == 'ar' else 'invertible'}: an inverse root of "
        f"{name} has modulus {radius:.3f}."
        for name, c in sides.items()
        if (radius := abs(inverse_roots(c)[0])) >= 1
    ]
    if any((weights < 0).any() for weights in implied.own_garch or ()):
        notes.append(
            "A weight in a variance equation is negative. Every variance of the sample is "
            "positive, but one after a large shock need not be: forecasts may fail."
        )
    if not estimate.converged and (name := _cusped(problem, estimate.theta)):
        notes.append(
            f"With {name} below 1 the likelihood has a cusp wherever a residual is 0, and a search "
            f"stops on one. Fix the mean's parameters at these estimates, or fix {name} at 1."
        )
    stationary, persistence = implied.stationary, implied.persistence
    if stationary is not None and not stationary.all():
        names = (
            listed(np.array(problem.data.series)[~stationary[0]])
            if stationary.ndim > 1
            else "the series"
        )
        notes.append(
            Note(
                f"The variance of {names} is not covariance stationary (persistence "
                f"{np.max(np.asarray(persistence)):.4f}): it has no long-run level, "
                "and forecasts grow with the horizon.",
                finding=Finding.NOT_STATIONARY,
            )
        )
    return replace(estimate, notes=[*estimate.notes, *notes])
