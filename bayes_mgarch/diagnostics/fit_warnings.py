"""Ways in which estimates break the theory behind them."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.data.tables import row_name
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.estimate import UNIDENTIFIED, Estimate
from bayes_mgarch.parts.ged import GED
from bayes_mgarch.sampling.draws import Draws
from bayes_mgarch.simulation.ensemble import Ensemble
from bayes_mgarch.support.polynomials import inverse_roots
from bayes_mgarch.support.wording import listed

# A variance this far below the squared return of a calm day is a spike in the likelihood.
_COLLAPSED = 1e-5


def _withheld(estimate: Estimate, entries: np.ndarray, note: str) -> Estimate:
    matrix = estimate.covariance
    return replace(
        estimate,
        std_err=np.where(entries, np.nan, estimate.std_err),
        covariance=None if matrix is None else np.where(entries[:, None] | entries, np.nan, matrix),
        flags=[
            flag or UNIDENTIFIED * bool(x) for flag, x in zip(estimate.flags, entries, strict=True)
        ],
        notes=[*estimate.notes, note],
    )


def collapse(problem: Problem, theta: np.ndarray) -> str | None:
    data = problem.data
    # Not the sample variance, which a few wild rows can raise without bound.
    calm = [
        [np.quantile(y[y != 0] ** 2, 0.1)] for y in data.y - np.median(data.y, 1, keepdims=True)
    ]
    relative = problem.likelihood.filtered(theta)[1].diagonal() / calm
    if relative.min() > _COLLAPSED:
        return None
    series, row = np.unravel_index(relative.argmin(), relative.shape)
    return (
        f"The variance of {data.series[series]!r} falls to nearly zero in "
        f"{row_name(data.index, int(row) + problem.skipped)}, where the likelihood is unbounded, "
        "so the estimates describe that spike. Drop runs of equal returns, or keep the default "
        "constraints."
    )


def reviewed_draws(problem: Problem, draws: Draws) -> Draws:
    """The draws, with a note if they sit on a spike."""
    spike = collapse(problem, draws.theta[0, -1])
    return replace(draws, notes=[*draws.notes, spike]) if spike else draws


def _cancel(ar: np.ndarray, ma: np.ndarray, sd: np.ndarray, rows: int) -> bool:
    """Whether the two polynomials (lag, k, k) share a factor, to within sampling error."""
    error = 4 / np.sqrt(rows)
    if len(ar) == len(ma) == 1 and np.linalg.svd((ar - ma)[0] * sd / sd[:, None])[1][-1] < error:
        return True
    return bool(np.abs(inverse_roots(ar)[:, None] - inverse_roots(ma)).min() < error)


def _on_ridge(problem: Problem, sides: dict[str, np.ndarray]) -> np.ndarray:
    ridge, k, index = np.zeros(problem.layout.size, dtype=bool), problem.k, problem.layout.index
    if len(sides) == 2 and all(problem.free[index[name]].any() for name in sides):
        for group in [np.arange(k)] if problem.spec.mean.couples_series else np.arange(k)[:, None]:
            ar, ma = (c[:, group][:, :, group] for c in sides.values())
            for name in sides:
                ridge[index[name][:, group]] = _cancel(
                    ar, ma, problem.data.scales[group], len(problem.data)
                )
    return ridge[problem.free]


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
        estimate = _withheld(estimate, np.ones(len(estimate.flags), dtype=bool), spike)
    sides = problem.spec.mean.polynomials(problem.layout.split(estimate.theta))
    if estimate.method != "map" and (ridge := _on_ridge(problem, sides)).any():
        note = (
            "ar and ma nearly cancel: the likelihood has a ridge there, with several maxima and no "
            "valid standard errors. Drop a lag from each, or use fit_map() or sample(), whose "
            "priors shrink both toward zero."
        )
        estimate = _withheld(estimate, ridge, note)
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
            f"The variance of {names} is not covariance stationary (persistence "
            f"{np.max(np.asarray(persistence)):.4f}): it has no long-run level, "
            "and forecasts grow with the horizon."
        )
    return replace(estimate, notes=[*estimate.notes, *notes])
