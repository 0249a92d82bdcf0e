"""Checks that fits can be compared."""

import numpy as np

from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.support.wording import listed


def check_same_data(first: FitCore, second: FitCore, names: str) -> None:
    a, b = first._problem.data, second._problem.data
    if a.y.shape != b.y.shape or not np.allclose(a.y, b.y, rtol=1e-12, atol=0, equal_nan=True):
        raise ValueError(
            f"{names} were fitted to different returns ({len(a)} rows of {listed(a.series)}; "
            f"{len(b)} rows of {listed(b.series)}). Fit them to the same rows and columns, in "
            "the same units."
        )


def modelled_returns(fit: FitCore) -> bytes:
    """What tells whether two fits' likelihoods are of the same values."""
    problem = fit._problem
    seen = ~np.isnan(problem.data.y)
    # An autoregression conditions on the first rows that each series has.
    modelled = np.where(seen & (seen.cumsum(axis=1) > problem.skipped), problem.data.y, np.nan)
    return modelled[:, problem.skipped :].tobytes()
