"""Euler's parts of a portfolio's risk, from a panel's forecast: each is (step, series)."""

from contextlib import suppress

import numpy as np

from bayes_mgarch.analysis.panel.ahead import Ahead, covariance_of
from bayes_mgarch.analysis.risk.next_row import NextRow
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError


def _next_row(ahead: Ahead, ensemble: Ensemble) -> NextRow:
    means, h = ahead.moments[:, :, 0]
    each = zip(ahead.origin.Q, h, strict=True)
    packed = [vech.pack(covariance_of(Q, own), len(Q)) for Q, own in each]
    return NextRow(ensemble, means, np.array(packed))


def contributions(
    ahead: Ahead, ensemble: Ensemble, w: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """By measure. One that this fit cannot give is left out."""
    at, beyond = np.empty((2, 1, len(w)))
    if ahead.is_simulated:
        at, beyond = ahead.pooled.losses_at(w, level)[0], ahead.pooled.losses_beyond(w, level)[0]
    if ahead.panel.copula is None:
        exact = _next_row(ahead, ensemble)
        at[0], beyond[0] = exact.losses_at(w, level)[0, 0], exact.losses_beyond(w, level)[0, 0]
    found = {"value_at_risk": w * at}
    if ahead.has_shortfall():
        found["expected_shortfall"] = w * beyond
    with suppress(UndefinedError):
        with_portfolio = ahead.cumulative_covariance() @ w
        found["volatility"] = w * with_portfolio / np.sqrt(with_portfolio @ w)[:, None]
    return found
