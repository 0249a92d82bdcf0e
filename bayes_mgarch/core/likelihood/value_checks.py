"""Checks of parameter values against a problem's constraints and its data."""

from collections.abc import Sequence

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import intercepts
from bayes_mgarch.core.parameters.constraints import ROUNDING, violation
from bayes_mgarch.data.tables import row_name
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Finding, Note, Severity
from bayes_mgarch.support.wording import listed

# A variance this far below the squared return of a calm day is a spike in the likelihood.
_COLLAPSED = 1e-5
# A calm day is one at this quantile of the squared residuals.
_CALM_QUANTILE = 0.1


def check_values(problem: Problem, theta: np.ndarray, argument: str) -> None:
    """Refuse values that break the model's constraints. NaN entries are passed over."""
    if found := violation(problem.layout, theta / problem.units.scale, problem.k):
        entry, demand = found
        raise ValueError(
            f"{argument} gives {problem.labels[entry]} = {theta[entry]:g}, but under "
            f"{problem.spec} it must {demand}. Change the value or, where the model has that "
            "option, loosen its constraints=."
        )
    x = problem.data.variance_exog[:, problem.skipped : problem.data.estimation_rows]
    for entries in intercepts.equations(problem.layout):
        level = theta[entries[0]] + theta[entries[1:]] @ x
        if level.min() < -ROUNDING * problem.units.scale[entries[0]]:
            row = row_name(problem.data.index, int(level.argmin()) + problem.skipped)
            raise ValueError(
                f"{argument} gives {listed(problem.labels[entries])} values under which the "
                f"intercept of the variance is {level.min():g} in {row}. It must be positive. "
                'Raise a slope, or use constraints="none".'
            )


def completed(problem: Problem, given: np.ndarray, lacking: Sequence[str] = ()) -> np.ndarray:
    """Theta for `fix`, from the given entries and the held ones.

    It refuses a given value that differs from a held one, and an entry that has neither. `lacking`
    names any further parameters that the caller found missing.
    """
    if (clash := np.abs(given - problem.held) > 1e-12 * np.abs(given)).any():
        raise ValueError(f"fix gives {listed(problem.labels[clash])} other values than fixed= did.")
    theta = np.where(np.isnan(given), problem.held, given)
    if absent := [*problem.labels[np.isnan(theta) & problem.layout.distinct], *lacking]:
        raise ValueError(f"fix needs every parameter, and lacks {listed(absent)}.")
    check_values(problem, theta, "fix")
    return theta


def check_variance_regressors(problem: Problem, theta: np.ndarray, x: np.ndarray) -> None:
    """Raise an error if the regressors x (regressor, time) make a variance's intercept negative
    under any draw of theta (draw, entry)."""
    for entries in intercepts.equations(problem.layout):
        level = (theta[:, entries[:1]] + theta[:, entries[1:]] @ x).min(axis=0)
        if level.min() < 0:
            names, values = problem.data.variance_regressors, x[:, level.argmin()]
            at = listed([f"{name} = {value:g}" for name, value in zip(names, values, strict=True)])
            raise UndefinedError(
                f"The variance regressors can make the variance negative at {at}, where its "
                f"intercept is {level.min():.3g}. The slopes keep it positive only over the values "
                "that they were estimated on. Check variance_exog, estimate on data that include "
                "such values, or use EGARCH()."
            )


def check_defined(problem: Problem, theta: np.ndarray) -> None:
    """Refuse values at which some observation has no likelihood."""
    if (undefined := ~np.isfinite(problem.likelihood.rows(theta))).any():
        first = int(undefined.argmax()) + problem.skipped
        x, row = problem.data.variance_exog[:, : first + 1], row_name(problem.data.index, first)
        check_variance_regressors(problem, theta[None], x)
        raise ValueError(
            f"At these parameters the covariance is not positive definite, or not finite, in "
            f"{row}. Use other values, or constraints that keep it positive."
        )


def check_custom_start(problem: Problem) -> None:
    """Refuse starting values at which a user's step or density has no likelihood or no gradient."""
    if not problem.spec.written_by_user:
        return
    theta = np.where(np.isnan(problem.held), problem.start(problem.guess), problem.held)
    where = f"At the starting values, {problem.spec.written_by_user} gives"
    undefined = ~np.isfinite(problem.likelihood.rows(theta))
    if undefined.any():
        t = int(undefined.argmax())
        lowest = problem.likelihood.filtered(theta)[1].diagonal()[:, t].min()
        fault = "a covariance that is not finite and positive definite"
        if lowest <= 0:
            fault = f"a {'negative' if lowest else 'zero'} variance, {lowest:.3g},"
        elif problem.k == 1 and np.isfinite(lowest):
            fault = "a log density that is not finite"
        raise ValueError(
            f"{where} {fault} in {row_name(problem.data.index, t + problem.skipped)}. Check the "
            "equation, each Param's start= and unit=, and any fixed values or presample=."
        )
    lost = ~np.isfinite(problem.likelihood.value_and_gradient(theta)[1]) & problem.free
    if lost.any():
        raise ValueError(
            f"{where} no finite derivative for {problem.labels[lost][0]}. Look for a root, a power "
            "or a logarithm at 0 or below, also in a branch of pt.switch or np.where that is not "
            "taken."
        )


def collapse(problem: Problem, theta: np.ndarray) -> str | None:
    """A note if a variance falls to nearly zero. The likelihood is unbounded there, so its height
    means nothing.
    """
    data, variances = problem.data, problem.likelihood.filtered(theta)[1].diagonal()
    resid = problem.least_squares.resid
    if (variances.min(axis=1) > _COLLAPSED * np.ptp(np.nan_to_num(resid), axis=1) ** 2).all():
        return None
    # The sample variance will not serve, as a few wild observations can raise it without bound.
    distances = resid - np.nanmedian(resid, axis=1, keepdims=True)
    calm = [[np.nanquantile(x[x != 0] ** 2, _CALM_QUANTILE)] for x in distances]
    relative = variances / calm
    if relative.min() > _COLLAPSED:
        return None
    series, row = np.unravel_index(relative.argmin(), relative.shape)
    return Note(
        f"The variance of {data.series[series]!r} falls to nearly zero in "
        f"{row_name(data.index, int(row) + problem.skipped)}, where the likelihood is unbounded, "
        "so the estimates describe that spike.",
        "Drop runs of equal returns, or keep the default constraints.",
        severity=Severity.FAILURE,
        finding=Finding.SPIKE,
    )
