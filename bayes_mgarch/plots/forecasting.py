"""The fan of a forecast."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_mgarch.forecasting.forecast import Forecast
from bayes_mgarch.plots import style
from bayes_mgarch.support.errors import UndefinedError

_FAN = (0.99, 0.9, 0.5)


def forecast(forecast: Forecast, series: Any = None, prob: float = 0.9) -> Figure:
    """The recent returns with the fan of those to come, and beside them the volatility."""
    style.check_kind(forecast, Forecast, "what fit.forecast(horizon) returns")
    data, few = forecast._data, forecast._ensemble.thinned(100)
    names, cut = style.chosen(data.series, series, 6)
    labels, fans = style.series_labels(data.series), [forecast.bands("returns", p) for p in _FAN]
    try:
        volatility = forecast.bands("volatility", prob)
    except UndefinedError:  # the variance is infinite, but the fan's quantiles exist
        volatility = None
    recent = few.mean_of(lambda e, H: np.sqrt(H.diagonal()))[:, -max(3 * forecast.horizon, 30) :]
    past, ahead = np.arange(1 - recent.shape[1], 1), np.arange(1, forecast.horizon + 1)
    # One step has no width of its own.
    ahead, steps = (ahead, ahead - 1) if len(ahead) > 1 else (np.array([0.6, 1.4]), [0, 0])
    columns = 1 if volatility is None else 2
    figure, axes = style.panels(columns * len(names), columns, width=10, sharex=True)
    for row, name in enumerate(names):
        ax, i = axes[columns * row], data.series.index(name)
        ax.plot(past, data.y[i, -len(past) :], color=style.GREY, linewidth=0.8)
        for fan in fans:
            own = fan.isel(series=i, horizon=steps)
            ax.fill_between(ahead, own["lower"], own["upper"], color=style.BLUE, alpha=0.22, lw=0)
        ax.plot(ahead, own["mean"], color=style.BLUE, linewidth=1.2)
        style.heading(ax, f"{labels[name]}: return, with 50, 90 and 99% ranges")
        if volatility is not None:
            ax = axes[columns * row + 1]
            ax.plot(past, recent[i], color=style.GREY, linewidth=0.8)
            style.banded(ax, ahead, volatility.isel(series=i, horizon=steps), linewidth=1.2)
            style.heading(ax, f"Volatility{style.band_words(volatility, prob)}")
    last = style.label(str(data.index[-1]).removesuffix(" 00:00:00"))
    for ax in axes[-columns:]:
        ax.set_xlabel(f"steps after {last}", fontsize=9)
    return style.finished(figure, "Forecast" + cut)
