"""Euler's parts of a portfolio's risk, from a panel's forecast: each is (step, series)."""

from contextlib import suppress

import numpy as np

from bayes_mgarch.panel.ahead import Ahead, covariance_of
from bayes_mgarch.panel.full import log_density
from bayes_mgarch.support.errors import UndefinedError


def _first_step(ahead: Ahead, w: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Each series' mean loss at the portfolio's value at risk, and beyond it.

    Under each draw, a series' mean given the portfolio's return is a straight line.
    """
    step, (means, h) = ahead.first_step(w[None]), ahead.moments[:, :, 0]
    with_portfolio = [covariance_of(Q, own) @ w for Q, own in zip(ahead.origin.Q, h, strict=True)]
    slopes, z = with_portfolio / step.sd, (step.quantile(level) - step.mean) / step.sd
    each = zip(z, ahead.origin.shared, strict=True)
    densities = np.exp([log_density(x * x, p.nu, 1) for x, p in each]) / step.sd
    mass, first = (step.dist.partial_moment(step.p, order, z) for order in (0, 1))
    at = np.average(means + slopes * z, axis=0, weights=densities[:, 0])
    return -at, -(means * mass + slopes * first).mean(axis=0) / level


def contributions(ahead: Ahead, w: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """By measure. One that this fit cannot give is left out."""
    at, beyond = np.empty((2, 1, len(w)))
    if ahead.is_simulated:
        at, beyond = ahead.pooled.losses_at(w, level)[0], ahead.pooled.losses_beyond(w, level)[0]
    if ahead.panel.copula is None:
        at[0], beyond[0] = _first_step(ahead, w, level)
    found = {"value_at_risk": w * at}
    if ahead.has_shortfall():
        found["expected_shortfall"] = w * beyond
    with suppress(UndefinedError):
        with_portfolio = ahead.cumulative_covariance() @ w
        found["volatility"] = w * with_portfolio / np.sqrt(with_portfolio @ w)[:, None]
    return found
