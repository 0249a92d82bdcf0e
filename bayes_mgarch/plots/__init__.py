"""Plots. Each returns a Matplotlib figure that pyplot does not hold: show it, or `savefig` it."""

from bayes_mgarch.plots.estimates import autocorrelations, estimates
from bayes_mgarch.plots.forecasting import forecast
from bayes_mgarch.plots.history import correlation, residuals, volatility
from bayes_mgarch.plots.risk import value_at_risk
from bayes_mgarch.plots.spillovers import impulse_responses, news_impact

__all__ = [
    "autocorrelations",
    "correlation",
    "estimates",
    "forecast",
    "impulse_responses",
    "news_impact",
    "residuals",
    "value_at_risk",
    "volatility",
]
