"""The charts of the portfolio that the report opens with."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch.plots import style
from bayes_mgarch.report.portfolio import Portfolio
from bayes_mgarch.support.wording import counted, plain_label

# A year of trading days.
_RECENT = 250
# The names of this many series fit beside a small chart.
_BARS = 10


def _finish(ax: Axes, title: str, unit: str) -> None:
    style.heading(ax, title)
    style.units(ax, unit)
    style.legends([ax], below=False)


def _unit(portfolio: Portfolio) -> str:
    return style.volatility_units(portfolio.rows_per_year or False, portfolio.index)[1]


def _median(ax: Axes, portfolio: Portfolio) -> None:
    median = portfolio.volatility["mean"].median()
    ax.axhline(median, color="black", linewidth=0.7, linestyle="--", label="median of history")


def volatility(portfolio: Portfolio, axes: list[Axes]) -> None:
    """The whole history, and its latest part."""
    history = portfolio.volatility
    recent = min(_RECENT, max(len(history) // 4, 2))
    latest = f"The last {counted(recent, portfolio.step)}"
    titles = {"The whole history": len(history), latest: recent}
    for ax, (title, rows) in zip(axes, titles.items(), strict=True):
        x, own = style.time_axis(ax, history.index[-rows:]), history.iloc[-rows:]
        style.banded(ax, x, own, prob=portfolio.prob)
        ax.plot(x[-1], own["mean"].iloc[-1], "o", color=style.RED, markersize=4, label="latest")
        _median(ax, portfolio)
        ax.set_ylim(0, 1.2 * max(own["upper"].max(), history["mean"].median()))
        _finish(ax, title, _unit(portfolio))


def forecast(portfolio: Portfolio, ax: Axes) -> None:
    ahead = portfolio.volatility_ahead
    past = portfolio.volatility["mean"].to_numpy()[-max(3 * len(ahead), 30) :]
    ax.plot(np.arange(1 - len(past), 1), past, color=style.GREY, linewidth=1, label="past")
    steps, marker = 1 + np.arange(len(ahead)), "." if len(ahead) < 30 else ""
    ax.plot(steps, ahead, color=style.RED, linewidth=1.2, marker=marker, label="forecast")
    _median(ax, portfolio)
    style.units(ax, x=f"{portfolio.step}s after {style.label(plain_label(portfolio.index[-1]))}")
    _finish(ax, "Volatility of the portfolio", _unit(portfolio))


def record(portfolio: Portfolio, ax: Axes) -> None:
    table = portfolio.record
    x, hit = style.time_axis(ax, table.index), table["breach"].to_numpy(bool)
    ax.plot(x, -table["return"], color=style.GREY, alpha=0.6, linewidth=0.4, label="loss")
    ax.plot(x, table["value_at_risk"], color=style.BLUE, linewidth=0.8, label="value at risk")
    ax.plot(x[hit], -table["return"][hit], "o", color=style.RED, markersize=2.5, label="breach")
    highest = max(table["value_at_risk"].max(), -table["return"].min())
    ax.set_ylim(min(0, table["value_at_risk"].min()), 1.2 * highest)
    _finish(ax, f"Each {portfolio.step}'s loss against its value at risk", "returns' units")


def contributions(shares: pd.Series, ax: Axes) -> None:
    """The shares that are largest in size. A series with a negative share hedges the rest."""
    shown = shares[shares.abs().rank(ascending=False, method="first") <= _BARS]
    colours = [style.BLUE if x >= 0 else style.GREEN for x in shown]
    ax.barh(np.arange(len(shown)), shown, color=colours)
    ax.set_yticks(np.arange(len(shown)), style.series_labels(list(shown.index)).values())
    ax.invert_yaxis()
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    cut = f" ({len(shown)} of {len(shares)})" if len(shown) < len(shares) else ""
    style.heading(ax, f"Largest contributions{cut}")
    style.units(ax, x="share of the portfolio's risk")
