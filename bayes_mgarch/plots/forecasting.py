"""The fan of a forecast."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_mgarch.api.fits.forecast import Forecast
from bayes_mgarch.plots import axes, style
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import plain_label

# The probability of each range of returns, and its colour.
_FAN = {0.99: "#D6E8F3", 0.9: "#A6CDE4", 0.5: "#6BADD2"}


def forecast(
    forecast: Forecast,
    series: Any = None,
    prob: float = 0.9,
    *,
    annualise: bool | float = False,
    ax: Any = None,
) -> Figure:
    """The recent returns with the fan of those to come, and beside them the volatility.

    Parameters
    ----------
    forecast
        What a fit's `forecast` returns.
    series
        Those to draw; by default the first six.
    prob
        The probability of a posterior's band about the volatility.
    annualise
        Multiply volatilities by the root of the number of observations in a year. True takes that
        number from the dates (252 for trading days).
    ax
        Matplotlib axes to draw on: two for each series, or one if the variance is infinite.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> len(bm.plots.forecast(fit.forecast(5, paths=2000)).axes)
    2
    """
    style.check_kind(forecast, Forecast, "what fit.forecast(horizon) returns")
    data = forecast._data
    names, cut = style.chosen(data.series, series, style.FEW_SERIES)
    factor, unit = style.volatility_units(annualise, data.index)
    labels, fans = style.series_labels(data.series), [forecast.bands("returns", p) for p in _FAN]
    try:
        volatility = factor * forecast.bands("volatility", prob)
    except UndefinedError:  # the variance is infinite or has no formula, but quantiles exist
        volatility = None
    recent = forecast._past_volatility()[:, -max(3 * forecast.horizon, 30) :]
    past, ahead = np.arange(1 - recent.shape[1], 1), np.arange(1, forecast.horizon + 1)
    # A fan of one step would have no width, so it is drawn around that step.
    ahead, steps = (ahead, ahead - 1) if len(ahead) > 1 else (np.array([0.6, 1.4]), [0, 0])
    columns = 1 if volatility is None else 2
    figure, panels = axes.panels(ax, columns * len(names), columns, width=10, sharex=True)
    for row, name in enumerate(names):
        panel, i = panels[columns * row], data.series.index(name)
        panel.plot(past, data.y[i, -len(past) :], color=style.GREY, linewidth=0.8, label="past")
        for fan, (share, colour) in zip(fans, _FAN.items(), strict=True):
            own, words = fan.isel(series=i, horizon=steps), f"{share:.0%} of returns"
            panel.fill_between(ahead, own["lower"], own["upper"], color=colour, lw=0, label=words)
        panel.plot(ahead, own["mean"], color=style.BLUE, linewidth=1.2, label="forecast")
        style.heading(panel, f"{labels[name]}: return")
        style.units(panel, "returns' units")
        if volatility is not None:
            panel, own = panels[columns * row + 1], volatility.isel(series=i, horizon=steps)
            panel.plot(past, factor * recent[i], color=style.GREY, linewidth=0.8, label="past")
            style.banded(panel, ahead, own, style.RED, prob, linewidth=1.2, label="volatility")
            style.heading(panel, f"{labels[name]}: volatility")
            style.units(panel, unit)
    last = style.label(plain_label(data.index[-1]))
    for panel in panels[-columns:] if ax is None else panels:
        style.units(panel, x=f"steps after {last}")
    return axes.finished(figure, ax, "Forecast" + cut, panels)
