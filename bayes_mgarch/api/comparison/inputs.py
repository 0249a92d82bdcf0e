"""Checks that fits can be compared."""

from collections.abc import Collection

import numpy as np

from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import listed


def check_same_data(first: Fit, second: Fit, names: str) -> None:
    a, b = first._problem.data, second._problem.data
    if a.y.shape != b.y.shape or not np.allclose(a.y, b.y, rtol=1e-12, atol=0, equal_nan=True):
        raise ValueError(
            f"{names} were fitted to different returns ({len(a)} observations of "
            f"{listed(a.series)}; {len(b)} of {listed(b.series)}). Fit them to the same dates "
            "and series, in the same units."
        )


def modelled_returns(problem: Problem) -> bytes:
    """The returns that enter the likelihood, as bytes that can be compared."""
    seen = ~np.isnan(problem.data.y)
    # An autoregression conditions on the first observations that each series has.
    modelled = np.where(seen & (seen.cumsum(axis=1) > problem.skipped), problem.data.y, np.nan)
    return modelled[:, problem.skipped :].tobytes()


def check_rankable(problems: Collection[Problem]) -> None:
    """Refuse fits with gaps whose likelihoods are of different returns.

    Without gaps, the last observations of each likelihood are the same, and those are compared.
    """
    has_gaps = any(np.isnan(problem.data.y).any() for problem in problems)
    if has_gaps and len(set(map(modelled_returns, problems))) > 1:
        raise UndefinedError(
            "With gaps, means of different AR orders leave different returns out of the "
            "likelihood. Compare models of one AR order."
        )
