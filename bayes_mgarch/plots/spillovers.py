"""What a shock does: impulse responses, news impact curves and connectedness."""

import textwrap
from itertools import combinations, cycle, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.analysis.spillovers.connectedness import Connectedness
from bayes_mgarch.plots import axes, style

# With up to this many series, covariances are drawn beside the variances.
_PAIRED_SERIES = 4
# With more series than this, the cells are too small for their numbers.
_MAX_NUMBERED = 8
_MOST_TICKS = 15


def _names(result: xr.Dataset, dim: str, method: str) -> list[str]:
    if not isinstance(result, xr.Dataset) or not {dim, "series"} <= set(result.dims):
        raise ValueError(f"Pass what fit.{method}() returns, not {type(result).__name__}.")
    return result["series"].to_numpy().tolist()


def impulse_responses(responses: xr.Dataset, series: Any = None, *, ax: Any = None) -> Figure:
    """The responses of variances and, for up to four series, of covariances.

    Parameters
    ----------
    responses
        What a fit's `impulse_responses` returns. The title says which kind of response it is.
    series
        Those to draw; by default the first twelve.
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
    >>> len(bm.plots.impulse_responses(fit.impulse_responses({"USD": -3})).axes)
    1
    """
    known = _names(responses, "horizon", "impulse_responses")
    (names, cut), labels = style.chosen(known, series), style.series_labels(known)
    pairs = [(name, name) for name in names]
    pairs += combinations(names, 2) if len(names) <= _PAIRED_SERIES else []
    columns = len(names) if len(names) == 4 else min(len(pairs), 3)
    figure, panels = axes.panels(ax, len(pairs), columns, height=2.3, width=max(3.4 * columns, 7.5))
    for panel, (a, b) in zip(panels, pairs, strict=True):
        own, colour = responses.sel(series=a, other=b), style.BLUE if a == b else style.GREEN
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        marker = "o" if own.sizes["horizon"] == 1 else ""
        style.banded(panel, own["horizon"], own, colour, linewidth=1.4, marker=marker)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        both = f"Covariance of {labels[a]}, {labels[b]}"
        style.heading(panel, f"Variance of {labels[a]}" if a == b else both)
    for panel in panels[-columns:]:
        style.units(panel, x="steps after the shock")
    for panel in panels[::columns]:
        style.units(panel, "change, in returns' units²")
    shock = style.label(responses.attrs.get("shock", "the shock"), "the shock")
    words = style.band_words(responses, responses.attrs.get("prob", np.nan))
    title = f"Response to {shock}{words}{cut}"
    if ax is not None:  # the figure's title is then the user's, but it must say which response
        style.heading(panels[0], f"{textwrap.fill(title, 40)}\n{panels[0].get_title('left')}")
    return axes.finished(figure, ax, textwrap.fill(title, int(11 * figure.get_figwidth())))


def news_impact(curves: xr.Dataset, series: Any = None, *, ax: Any = None) -> Figure:
    """News impact curves: of every pair, for up to four series that move one another, and
    otherwise of each series' own shock.

    Parameters
    ----------
    curves
        What a fit's `news_impact` returns.
    series
        Those to draw; by default the first twelve.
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
    >>> len(bm.plots.news_impact(fit.news_impact()).axes)
    1
    """
    known = _names(curves, "shock", "news_impact")
    (names, cut), labels = style.chosen(known, series), style.series_labels(known)
    # Whether each variance depends on each shock, by more than rounding.
    moves = curves["mean"].max("shock") > curves["mean"].min("shock") * (1 + 1e-9)
    across = moves.sel(source=names, series=names).to_numpy()[~np.eye(len(names), dtype=bool)]
    grid = across.any() and len(names) <= _PAIRED_SERIES
    pairs = list(product(names, names)) if grid else [(name, name) for name in names]
    columns = len(names) if grid else min(len(pairs), 3)
    layout = {"height": 2.3, "width": max(3.2 * columns, 7), "sharey": "row" if grid else False}
    figure, panels = axes.panels(ax, len(pairs), columns, **layout)
    for panel, (target, source) in zip(panels, pairs, strict=True):
        own = curves.sel(source=source, series=target).sortby("shock")
        colour = style.BLUE if source == target else style.GREEN
        style.banded(panel, own["resid"], own, colour, linewidth=1.4)
        style.units(panel, x=f"residual of {labels[source]}")
        style.heading(panel, f"Next variance of {labels[target]}")
    for panel in panels[::columns]:
        style.units(panel, "returns' units²")
    words = style.band_words(curves, curves.attrs.get("prob", np.nan))
    return axes.finished(figure, ax, f"News impact{words}{cut}")


def _matrix(panel: Axes, table: np.ndarray, names: list[str]) -> None:
    """Draw the shares. The diagonal gets no colour, as it would drown the others."""
    across = np.ma.array(table, mask=np.eye(len(table), dtype=bool))
    image = panel.imshow(across, cmap="Blues", vmin=0, vmax=1.5 * across.max(), aspect="auto")
    if len(table) <= _MAX_NUMBERED:
        for (row, column), share in np.ndenumerate(table):
            panel.text(column, row, f"{share:.1f}", ha="center", va="center", fontsize=8)
    else:
        panel.figure.colorbar(image, ax=panel, shrink=0.8)
    style.name_ticks(panel, names, _MOST_TICKS)
    style.units(panel, "to", "from")
    style.heading(panel, "Share of error variance, %")


def connectedness(result: Connectedness, series: Any = None, *, ax: Any = None) -> Figure:
    """The table of shares, the total through time, and what each series gives net.

    Parameters
    ----------
    result
        What a fit's `connectedness` returns.
    series
        Those whose net spillover is drawn; by default the first seven.
    ax
        Three Matplotlib axes to draw on.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> fit = bm.Model(y, bm.VARMA(1), bm.ConstantCovariance()).fit_mle()
    >>> len(bm.plots.connectedness(fit.connectedness()).axes)
    3
    """
    style.check_kind(result, Connectedness, "what fit.connectedness() returns")
    known, over_time = list(result.table.index), result.through_time
    names, cut = style.chosen(known, series, len(style.COLOURS))
    labels = style.series_labels(known)
    layout = {"height": 3.1, "width": 12, "width_ratios": [2, 3, 3]}
    figure, (matrix, total, net) = axes.panels(ax, 3, 3, **layout)
    _matrix(matrix, result.table.to_numpy(), list(labels.values()))
    index = result._few.problem.data.index
    style.banded(total, style.time_axis(total, index), over_time["total"], label="at each date")
    total.axhline(result.total, color=style.GREY, linestyle="--", label="at the mean covariance")
    style.units(total, "% of error variance")
    style.heading(total, "Total")
    net.axhline(0, color=style.GREY, linewidth=0.8)
    for name, colour in zip(names, cycle(style.COLOURS)):
        own = over_time["net"].sel(series=name)
        style.banded(net, style.time_axis(net, index), own, colour, label=labels[name])
    style.units(net, "percentage points")
    style.heading(net, "Given less received")
    for panel in (total, net):
        axes.legend(panel, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4)
    words = style.band_words(over_time["total"], result._prob)
    return axes.finished(figure, ax, f"Connectedness over {result._horizon} steps{words}{cut}")
