"""Series and regressors that are linear combinations of others, exactly or nearly."""

import numpy as np

from bayes_mgarch.data.observations import Observations
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import quoted

# A column is collinear if its residual on earlier columns is below this share of its own length.
_EXACT_RESIDUAL = 1e-6
# In such a combination, smaller weights on columns of unit length are rounding errors.
_SMALLEST_WEIGHT = 1e-4
# A series is nearly collinear above this adjusted R². A cross rate rounded to four digits lies
# above it, and no stock among 460 US stocks comes near it.
_HIGHEST_R_SQUARED = 0.995
# A regression with fewer residual degrees of freedom may fit closely by chance.
_FEWEST_DEGREES_OF_FREEDOM = 30
# Where one regression on all series is not possible, each is regressed on this many others.
_LIKELY_PARTNERS = 4
# A message names the series whose standardised coefficient is at least this share of the largest.
_LEAST_SHARE_NAMED = 0.05
# Added to the diagonal of a correlation matrix, so that even an exactly singular one is inverted.
_RIDGE = 1e-9


def check_independent(rows: np.ndarray, names: list[str], constant: bool) -> None:
    """Refuse variables (variable, time) of which one is a combination of the earlier ones.

    If `constant` is true, an intercept counts as the first variable.
    """
    if constant:
        rows = rows - rows.mean(axis=1, keepdims=True) * (np.ptp(rows, axis=1, keepdims=True) > 0)
        rows, names = np.vstack([np.ones(rows.shape[1]), rows]), ["the intercept", *names]
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    triangle = np.linalg.qr((rows / np.where(norms > 0, norms, 1)).T, mode="r")
    for i in np.flatnonzero(np.abs(triangle.diagonal()) < _EXACT_RESIDUAL):
        weights = np.abs(np.linalg.solve(triangle[:i, :i], triangle[:i, i]))
        others = " and ".join(names[j] for j in np.flatnonzero(weights > _SMALLEST_WEIGHT))
        raise ValueError(
            f"The {names[i]} is collinear with {others or 'zero'}: it adds nothing, and the model "
            "cannot be estimated. Leave one of them out."
        )


def _inverse_correlation(y: np.ndarray) -> np.ndarray:
    """The inverse correlation matrix of y (series, time), with a series' mean in its gaps."""
    centred = np.nan_to_num(y - np.nanmean(y, axis=1, keepdims=True))
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = centred / np.where(norms > 0, norms, np.inf)
    products = unit @ unit.T
    np.fill_diagonal(products, 1 + _RIDGE)
    return np.linalg.inv(products)


def _shared_observations(y: np.ndarray) -> np.ndarray | None:
    """The observations that all series have, or None if they are too few for a regression."""
    complete = y[:, ~np.isnan(y).any(axis=0)]
    return complete if complete.shape[1] >= len(y) + _FEWEST_DEGREES_OF_FREEDOM else None


def _likely_groups(y: np.ndarray) -> list[np.ndarray]:
    """Each series with the few that have the largest partial correlations with it."""
    inverse = _inverse_correlation(y)
    partial = np.abs(inverse) / np.sqrt(inverse.diagonal())
    groups = []
    for i, strengths in enumerate(partial):
        group = [i]
        for j in np.argsort(-strengths)[: _LIKELY_PARTNERS + 1]:
            if j != i and _shared_observations(y[[*group, j]]) is not None:
                group.append(j)
        groups.append(np.sort(group))
    return groups


def warn_of_near_collinearity(data: Observations) -> None:
    """Warn if the other series explain nearly all of one series' variance. There may be gaps."""
    k = len(data.series)
    if k == 1:
        return
    all_at_once = _shared_observations(data.y) is not None
    for group in [np.arange(k)] if all_at_once else _likely_groups(data.y):
        if (y := _shared_observations(data.y[group])) is None:
            continue
        inverse, n = _inverse_correlation(y), y.shape[1]
        # The diagonal of the inverse holds 1 / (1 - R²) of each series on all the others.
        r_squared = 1 - (n - 1) / (n - len(group)) / inverse.diagonal()
        if r_squared.max() > _HIGHEST_R_SQUARED:
            # A derived series is usually added last.
            i = np.flatnonzero(r_squared > _HIGHEST_R_SQUARED)[-1]
            weights = np.abs(np.delete(inverse[i], i))
            partners = np.delete(group, i)[weights >= _LEAST_SHARE_NAMED * weights.max()]
            problem = (
                f"Column {data.series[group[i]]!r} is nearly collinear with "
                f"{quoted([data.series[j] for j in partners])} (R² = {r_squared[i]:.5f}), as a "
                "cross rate, a pegged currency or a portfolio of the others would be. The "
                "likelihood is then ruled by the small remainder, which can ruin the estimates "
                "of all these series."
            )
            warn(Note(problem, "Leave one of them out."), DataWarning)
            return
