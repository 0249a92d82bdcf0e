"""Where a variance falls to zero, the likelihood is unbounded and its height means nothing."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.data.tables import row_name
from bayes_mgarch.support.notes import Finding, Note, Severity

# A variance this far below the squared return of a calm day is a spike in the likelihood.
_COLLAPSED = 1e-5
# A calm day is one at this quantile of the squared residuals.
_CALM_QUANTILE = 0.1


def collapse(problem: Problem, theta: np.ndarray) -> str | None:
    """A note, if a variance falls to nearly zero."""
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
