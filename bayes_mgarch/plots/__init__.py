"""Plots. Each returns a Matplotlib figure that pyplot does not hold: show it, or `savefig` it."""

from bayes_mgarch.plots.history import correlation, residuals, volatility
from bayes_mgarch.plots.outlook import forecast

__all__ = ["correlation", "forecast", "residuals", "volatility"]
