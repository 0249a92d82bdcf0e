"""Plots. Each returns a Matplotlib figure that pyplot does not hold: show it, or `savefig` it."""

from bayes_mgarch.plots.estimates import autocorrelations, estimates
from bayes_mgarch.plots.forecasting import forecast
from bayes_mgarch.plots.history import correlation, residuals, volatility
from bayes_mgarch.plots.risk import (
    hedging_effectiveness,
    positions,
    risk_contributions,
    value_at_risk,
)
from bayes_mgarch.plots.spillovers import connectedness, impulse_responses, news_impact

__all__ = [
    "autocorrelations",
    "connectedness",
    "correlation",
    "estimates",
    "forecast",
    "hedging_effectiveness",
    "impulse_responses",
    "news_impact",
    "positions",
    "residuals",
    "risk_contributions",
    "value_at_risk",
    "volatility",
]


def __dir__() -> list[str]:
    return __all__
