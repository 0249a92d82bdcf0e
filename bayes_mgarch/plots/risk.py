"""Risk and its hedging: the value at risk, its parts, positions, and how well a hedge worked."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.api.backtesting.results import Backtest
from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.plots import axes, style
from bayes_mgarch.support.wording import counted

# More bars than this do not fit on a page.
_MAX_BARS = 30
# More bars than this do not fit on a page.
_MAX_HEDGES = 20


def value_at_risk(
    result: Fit | Backtest,
    level: float | None = None,
    weights: Any = None,
    series: Any = None,
    prob: float = 0.9,
    *,
    ax: Any = None,
) -> Figure:
    """Returns, minus their value at risk, and the breaches, from a fit or a backtest.

    Parameters
    ----------
    result
        A fit or a backtest.
    level, weights
        For a fit; `level` is 0.01 by default. A backtest has its own.
    series
        Those to draw; by default the first twelve.
    prob
        The probability of a posterior's band.
    ax
        Matplotlib axes to draw on, one for each panel.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> len(bm.plots.value_at_risk(fit).axes)
    1
    """
    style.check_kind(result, Fit | Backtest, "a fit or a backtest")
    if isinstance(result, Backtest):
        if weights is not None or level not in (None, result.level):
            raise ValueError("A backtest's level and weights are set when it is run: omit them.")
        level, table, known = result.level, result.forecasts, list(result._plan.portfolios)
        names, cut = style.chosen(known, series)
        tables = [table.loc[name] if len(known) > 1 else table for name in names]
    else:
        level = 0.01 if level is None else level
        known = list(result._problem.data.series) if weights is None else ["portfolio"]
        names, cut = style.chosen(known, series)
        each = [{name: 1} for name in names] if weights is None else [weights]
        tables = [result.value_at_risk(level, w, prob) for w in each]
    labels, (figure, panels), words = style.series_labels(known), axes.panels(ax, len(names)), ""
    for panel, name, table in zip(panels, names, tables, strict=True):
        x, line = style.time_axis(panel, table.index), -table["value_at_risk"]
        lower, upper = -table.get("upper", -line), -table.get("lower", -line)
        bands = {"mean": line, "lower": lower, "upper": upper}
        hit, words = table["breach"].to_numpy(bool, na_value=False), style.band_words(bands, prob)
        panel.plot(x, table["return"], color=style.GREY, alpha=0.6, linewidth=0.5, label="return")
        style.banded(panel, x, bands, label="minus the value at risk")
        panel.plot(x[hit], table["return"][hit], "o", color=style.RED, markersize=3, label="breach")
        expected = level * (line + table["return"]).count()
        noun = "breach" if hit.sum() == 1 else "breaches"
        counts = f"{hit.sum()} {noun}, {expected:.1f} expected"
        style.heading(panel, f"{labels[name]}: {counts}")
        style.units(panel, "returns' units")
    axes.legend(panels[0], loc="upper right", ncols=3)
    kind = "One-step"
    if isinstance(result, Backtest):
        steps = result._plan.horizon
        kind = f"Out-of-sample {steps}-step" if steps > 1 else "Out-of-sample"
    return axes.finished(figure, ax, f"{kind} value at risk at {level * 100:g}%{words}{cut}")


def risk_contributions(
    table: pd.DataFrame,
    measure: str = "expected_shortfall",
    horizon: int | None = None,
    *,
    ax: Any = None,
) -> Figure:
    """Each series' part of a portfolio's risk, the largest first. Past 30, the least are pooled.

    Parameters
    ----------
    table
        What a forecast's `risk_contributions` returns.
    measure
        "expected_shortfall", "value_at_risk" or "volatility".
    horizon
        The step; by default the last.
    ax
        Matplotlib axes to draw on.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
    >>> len(bm.plots.risk_contributions(forecast.risk_contributions()).axes[0].patches)
    2
    """
    if not isinstance(table, pd.DataFrame) or table.index.names != ["measure", "horizon"]:
        raise ValueError(f"Pass what risk_contributions() returns, not {type(table).__name__}.")
    horizon = table.index[-1][1] if horizon is None else horizon
    if (measure, horizon) not in table.index:
        raise ValueError(
            f"The table has no {measure!r} at step {horizon}. It has "
            f"{', '.join(table.index.unique('measure'))}, up to step {table.index[-1][1]}."
        )
    every = table.loc[measure, horizon].rename(style.series_labels(list(table)))
    largest = np.argsort(-every.abs().to_numpy())
    parts = every.iloc[largest[:_MAX_BARS]].sort_values(ascending=False)
    if len(every) > _MAX_BARS:
        parts[f"{len(every) - _MAX_BARS} others"] = every.iloc[largest[_MAX_BARS:]].sum()
    figure, (panel,) = axes.panels(ax, 1, height=0.18 * len(parts) + 1, width=7.5)
    places, adds = np.arange(len(parts)), parts.to_numpy() >= 0
    for own, colour, name in ((adds, style.BLUE, "adds risk"), (~adds, style.GREEN, "hedges")):
        if own.any():
            panel.barh(places[own], parts[own], color=colour, label=name)
    panel.set_yticks(places, parts.index)
    panel.set_ylim(len(parts) - 0.5, -0.5)
    style.units(panel, x="contribution, in the returns' units")
    axes.legend(panel, loc="lower right")
    what = f"{measure.replace('_', ' ')} of {every.sum():.3g} over {counted(horizon, 'step')}"
    return axes.finished(figure, ax, f"Parts of the portfolio's {what}")


def positions(result: xr.Dataset, series: Any = None, *, ax: Any = None) -> Figure:
    """Hedge ratios, betas or weights: through time from a fit, or by step from a forecast.

    Parameters
    ----------
    result
        What `hedge_ratios`, `betas`, `minimum_variance_weights` or `two_asset_weights` returns.
    series
        Those to draw; by default the first seven.
    ax
        Matplotlib axes to draw on.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
    >>> bm.plots.positions(fit.hedge_ratios("GBP")).axes[0].get_ylabel()
    'units sold to hedge one of GBP'
    """
    if not isinstance(result, xr.Dataset) or "quantity" not in result.attrs:
        raise ValueError(
            "Pass what hedge_ratios(), betas(), minimum_variance_weights() or two_asset_weights() "
            f"returns, not {type(result).__name__}."
        )
    known = result["series"].to_numpy().tolist()
    names, cut = style.chosen(known, series, len(style.COLOURS))
    labels = style.series_labels(known)
    figure, (panel,) = axes.panels(ax, 1, height=3.2)
    if "time" in result.dims:
        x, line = style.time_axis(panel, result.indexes["time"]), {}
    else:
        x, line = result["horizon"].to_numpy(), {"marker": "o", "markersize": 3}
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        style.units(panel, x="steps ahead")
    for name, colour in zip(names, cycle(style.COLOURS)):
        style.banded(panel, x, result.sel(series=name), colour, label=labels[name], **line)
    quantity = style.label(result.attrs["quantity"])
    style.units(panel, quantity)
    axes.legend(panel, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(style.COLOURS))
    words = style.band_words(result, result.attrs["prob"])
    return axes.finished(figure, ax, f"{quantity[0].upper()}{quantity[1:]}{words}{cut}")


def hedging_effectiveness(table: pd.DataFrame, *, ax: Any = None) -> Figure:
    """The share of variance that each hedge removed, beside that of a constant ratio.

    Parameters
    ----------
    table
        What `hedging_effectiveness` of a fit or a backtest returns. Its first 20 hedges are drawn.
    ax
        Matplotlib axes to draw on.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
    >>> bm.plots.hedging_effectiveness(fit.hedging_effectiveness()).axes[0].get_xlabel()
    'variance removed, %'
    """
    if not isinstance(table, pd.DataFrame) or table.index.names != ["asset", "hedges", "sample"]:
        raise ValueError(f"Pass what hedging_effectiveness() returns, not {type(table).__name__}.")
    every, samples = table.index.droplevel("sample").unique(), table.index.unique("sample")
    hedges, width = every[:_MAX_HEDGES], 0.8 / len(samples)
    figure, (panel,) = axes.panels(ax, 1, height=0.25 * len(hedges) * len(samples) + 1, width=7.5)
    for i, sample in enumerate(samples):
        own = 100 * table.xs(sample, level="sample").reindex(hedges)
        places = np.arange(len(hedges)) + width * (i + 0.5) - 0.4
        panel.barh(places, own["effectiveness"], 0.9 * width, color=style.COLOURS[i], label=sample)
        if "lower" in own:
            name = "interval" if i == 0 else ""
            panel.hlines(places, own["lower"], own["upper"], style.GREY, linewidth=2, label=name)
        name = "constant ratio" if i == 0 else ""
        panel.plot(own["constant_ratio"], places, "D", color="black", markersize=4, label=name)
    names = [style.label(f"{asset} with {used}", width=30) for asset, used in hedges]
    panel.set_yticks(range(len(hedges)), names)
    panel.set_ylim(len(hedges) - 0.5, -0.5)
    style.units(panel, x="variance removed, %")
    axes.legend(panel, loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    cut = style.first_of(len(every), _MAX_HEDGES)
    return axes.finished(figure, ax, f"Hedging effectiveness{cut}")
