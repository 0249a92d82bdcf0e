"""Value at risk through time, against the returns that came."""

from typing import Any

from matplotlib.figure import Figure

from bayes_mgarch.backtesting.results import Backtest
from bayes_mgarch.plots import style
from bayes_mgarch.risk.methods import RiskMethods


def value_at_risk(
    result: RiskMethods | Backtest,
    level: float | None = None,
    weights: Any = None,
    series: Any = None,
    prob: float = 0.9,
) -> Figure:
    """Returns, minus their one-step value at risk, and the breaches, from a fit or a backtest.

    For a fit, `level` is 0.01 by default. A backtest has its own `level` and `weights`.
    """
    style.check_kind(result, RiskMethods | Backtest, "a fit or a backtest")
    if isinstance(result, Backtest):
        if weights is not None or level not in (None, result.level):
            raise ValueError("A backtest's level and weights are set when it is run: omit them.")
        level, table, held = result.level, result.forecasts, list(result._plan.portfolios)
        names, cut = style.chosen(held, series)
        tables = [table.loc[name] if len(held) > 1 else table for name in names]
    else:
        level = 0.01 if level is None else level
        held = list(result._problem.data.series) if weights is None else ["portfolio"]
        names, cut = style.chosen(held, series)
        each = [{name: 1} for name in names] if weights is None else [weights]
        tables = [result.value_at_risk(level, w, prob) for w in each]
    labels, (figure, axes), words = style.series_labels(held), style.panels(len(names)), ""
    for ax, name, table in zip(axes, names, tables, strict=True):
        x, line = style.time_axis(ax, table.index), -table["value_at_risk"]
        bands = {
            "mean": line,
            "lower": -table.get("upper", -line),
            "upper": -table.get("lower", -line),
        }
        hit, words = table["breach"].to_numpy(bool, na_value=False), style.band_words(bands, prob)
        ax.plot(x, table["return"], color=style.GREY, alpha=0.6, linewidth=0.5)
        style.banded(ax, x, bands)
        ax.plot(x[hit], table["return"][hit], "o", color=style.RED, markersize=3)
        counts = (
            f"{hit.sum()} breach{'es' * int(hit.sum() != 1)}, {level * line.count():.1f} expected"
        )
        style.heading(ax, f"{labels[name]}: {counts}")
    kind = "Out-of-sample" if isinstance(result, Backtest) else "One-step"
    return style.finished(figure, f"{kind} value at risk at {level * 100:g}%{words}{cut}")
