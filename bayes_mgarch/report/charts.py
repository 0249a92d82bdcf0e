"""The charts of the portfolio that the report opens with."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch.plots import style
from bayes_mgarch.report.portfolio import Portfolio
from bayes_mgarch.support.wording import counted, plain_label

_RECENT = 250
_BARS = 10


def _finish(ax: Axes, title: str, unit: str) -> None:
    style.heading(ax, title)
    style.units(ax, unit)
    style.legends([ax], below=False)


def _unit(held: Portfolio) -> str:
    return style.volatility_units(held.rows_per_year or False, held.index)[1]


def _median(ax: Axes, held: Portfolio) -> None:
    median = held.volatility["mean"].median()
    ax.axhline(median, color="black", linewidth=0.7, linestyle="--", label="median of history")


def volatility(held: Portfolio, axes: list[Axes]) -> None:
    """The whole history, and its last stretch."""
    history = held.volatility
    recent = min(_RECENT, max(len(history) // 4, 2))
    titles = {"The whole history": len(history), f"The last {counted(recent, held.step)}": recent}
    for ax, (title, rows) in zip(axes, titles.items(), strict=True):
        x, own = style.time_axis(ax, history.index)[-rows:], history.iloc[-rows:]
        style.banded(ax, x, own, prob=held.prob)
        ax.plot(x[-1], own["mean"].iloc[-1], "o", color=style.RED, markersize=4, label="latest")
        _median(ax, held)
        ax.set_ylim(0, 1.2 * max(own["upper"].max(), history["mean"].median()))
        _finish(ax, title, _unit(held))


def forecast(held: Portfolio, ax: Axes) -> None:
    ahead = held.volatility_ahead
    past = held.volatility["mean"].to_numpy()[-max(3 * len(ahead), 30) :]
    ax.plot(np.arange(1 - len(past), 1), past, color=style.GREY, linewidth=1, label="past")
    steps, marker = 1 + np.arange(len(ahead)), "." * (len(ahead) < 30)
    ax.plot(steps, ahead, color=style.RED, linewidth=1.2, marker=marker, label="forecast")
    _median(ax, held)
    style.units(ax, x=f"{held.step}s after {style.label(plain_label(held.index[-1]))}")
    _finish(ax, "Volatility of the portfolio", _unit(held))


def record(held: Portfolio, ax: Axes) -> None:
    table = held.record
    x, hit = style.time_axis(ax, table.index), table["breach"].to_numpy(bool)
    ax.plot(x, -table["return"], color=style.GREY, alpha=0.6, linewidth=0.4, label="loss")
    ax.plot(x, table["value_at_risk"], color=style.BLUE, linewidth=0.8, label="value at risk")
    ax.plot(x[hit], -table["return"][hit], "o", color=style.RED, markersize=2.5, label="breach")
    highest = max(table["value_at_risk"].max(), -table["return"].min())
    ax.set_ylim(min(0, table["value_at_risk"].min()), 1.2 * highest)
    _finish(ax, f"Each {held.step}'s loss against its value at risk", "returns' units")


def contributions(shares: pd.Series, ax: Axes) -> None:
    """The largest in size. One that is negative hedges the rest."""
    shown = shares[shares.abs().rank(ascending=False, method="first") <= _BARS]
    colours = [style.BLUE if x >= 0 else style.GREEN for x in shown]
    ax.barh(np.arange(len(shown)), shown, color=colours)
    ax.set_yticks(np.arange(len(shown)), style.series_labels(list(shown.index)).values())
    ax.invert_yaxis()
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    cut = f" ({len(shown)} of {len(shares)})" * (len(shown) < len(shares))
    style.heading(ax, f"Largest contributions{cut}")
    style.units(ax, x="share of the portfolio's risk")
