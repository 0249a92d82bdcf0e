"""Checks and reshaping that the statistics share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_mgarch.data.tables import as_table

# Below this share of the largest, a singular value squared is lost in rounding.
_SMALLEST_SINGULAR_VALUE = 1e-8


def varying_table(data: Any, what: str) -> pd.DataFrame:
    """The data without incomplete rows at either end. Every series has to vary."""
    try:
        frame = as_table(data, what=what)
    except ValueError as error:
        # The functions here have no such option to recommend.
        raise ValueError(str(error).replace('Pass missing="drop" to drop', "Drop")) from None
    constant = np.ptp(frame.to_numpy(), axis=0) == 0
    if constant.any():
        name = frame.columns[constant.argmax()]
        raise ValueError(f"Column {name!r} of the {what} never changes. Leave it out.")
    return frame


def one_series(data: Any, what: str, cure: str = "Pass one column at a time.") -> np.ndarray:
    """The values of a table that must have one column."""
    frame = varying_table(data, what)
    if frame.shape[1] != 1:
        raise ValueError(f"This takes one series, but the {what} have {frame.shape[1]}. {cure}")
    return frame.to_numpy()[:, 0]


def check_lags(lags: int, rows: int, regressors_per_lag: int = 0) -> None:
    """Refuse a number of lags that leaves a regression on them without degrees of freedom."""
    if isinstance(lags, bool) or not isinstance(lags, int | np.integer) or lags < 1:
        raise ValueError(f"lags must be a whole number, 1 or more, not {lags!r}.")
    needed = lags * (1 + regressors_per_lag) + 2
    if rows < needed:
        fewer = "fewer lags, fewer series" if regressors_per_lag > 1 else "fewer lags"
        raise ValueError(
            f"lags={lags} needs at least {needed} rows, and there are {rows}. "
            f"Use {fewer} or a longer sample."
        )


def lagged(x: np.ndarray, lags: int) -> np.ndarray:
    """The lagged values for x[lags:], along a new last axis that starts with lag 1."""
    return np.stack([x[lags - j : -j] for j in range(1, lags + 1)], axis=-1)


def rank_scores(x: np.ndarray) -> np.ndarray:
    """Each column's values replaced by the normal quantiles of their ranks (van der Waerden)."""
    return ndtri(pd.DataFrame(x).rank().to_numpy().reshape(x.shape) / (len(x) + 1))


def whiten(x: np.ndarray, what: str) -> np.ndarray:
    """Columns with x′x / T = I, by the symmetric root, so that their order does not matter."""
    size = np.sqrt(np.mean(x**2, axis=0))
    if size.all():
        u, singular, vt = np.linalg.svd(x / size, full_matrices=False)
        if len(singular) == x.shape[1] and singular[-1] > _SMALLEST_SINGULAR_VALUE * singular[0]:
            return np.sqrt(len(x)) * u @ vt
    raise ValueError(
        f"The {what} are linearly dependent. Leave out any series that the others determine, "
        "or use a longer sample."
    )
