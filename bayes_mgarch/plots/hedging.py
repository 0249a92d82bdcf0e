"""Hedges and weights, and how well a hedge worked."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.plots import axes, style

# More bars than this do not fit on a page.
_MAX_HEDGES = 20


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
    for i, name in enumerate(names):
        colour = style.COLOURS[i % len(style.COLOURS)]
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
