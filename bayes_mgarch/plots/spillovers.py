"""What a shock does: impulse responses and news impact curves."""

from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.plots import style

# Up to so many series, covariances are drawn beside the variances.
_PAIRED_SERIES = 4


def _names(result: xr.Dataset, dim: str, method: str) -> list[str]:
    if not isinstance(result, xr.Dataset) or not {dim, "series"} <= set(result.dims):
        raise ValueError(f"Pass what fit.{method}() returns, not {type(result).__name__}.")
    return result["series"].to_numpy().tolist()


def impulse_responses(responses: xr.Dataset, series: Any = None) -> Figure:
    """The result of `fit.impulse_responses`: variances and, for up to four series, covariances."""
    known = _names(responses, "horizon", "impulse_responses")
    (names, cut), labels = style.chosen(known, series), style.series_labels(known)
    pairs = [(name, name) for name in names]
    pairs += combinations(names, 2) if len(names) <= _PAIRED_SERIES else []
    columns = len(names) if len(names) == 4 else min(len(pairs), 3)
    figure, axes = style.panels(len(pairs), columns, height=2.3, width=max(3.4 * columns, 7.5))
    for ax, (a, b) in zip(axes, pairs, strict=True):
        own, colour = responses.sel(series=a, other=b), style.BLUE if a == b else style.GREEN
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        marker = "o" * (own.sizes["horizon"] == 1)
        style.banded(ax, own["horizon"], own, colour, linewidth=1.4, marker=marker)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        both = f"Covariance of {labels[a]}, {labels[b]}"
        style.heading(ax, f"Variance of {labels[a]}" if a == b else both)
    figure.supxlabel("steps after the shock", fontsize=9)
    shock = style.label(responses.attrs.get("shock", "the shock"), "the shock")
    words = style.band_words(responses, responses.attrs.get("prob", np.nan))
    return style.finished(figure, f"Response to {shock}{words}{cut}")


def news_impact(curves: xr.Dataset, series: Any = None) -> Figure:
    """The result of `fit.news_impact`. For up to four series that move one another, every pair;
    otherwise each series' response to its own shock."""
    known = _names(curves, "shock", "news_impact")
    (names, cut), labels = style.chosen(known, series), style.series_labels(known)
    moves = curves["mean"].max("shock") > curves["mean"].min("shock") * (1 + 1e-9)
    crossed = (
        moves.sel(source=names, series=names).to_numpy() & ~np.eye(len(names), dtype=bool)
    ).any()
    grid = crossed and len(names) <= _PAIRED_SERIES
    pairs = list(product(names, names)) if grid else [(name, name) for name in names]
    columns = len(names) if grid else min(len(pairs), 3)
    figure, axes = style.panels(
        len(pairs),
        columns,
        height=2.3,
        width=max(3.2 * columns, 7),
        sharey="row" if grid else False,
    )
    for ax, (target, source) in zip(axes, pairs, strict=True):
        own = curves.sel(source=source, series=target).sortby("shock")
        colour = style.BLUE if source == target else style.GREEN
        style.banded(ax, own["resid"], own, colour, linewidth=1.4)
        ax.set_xlabel(f"residual of {labels[source]}", fontsize=9)
        style.heading(ax, f"Next variance of {labels[target]}")
    words = style.band_words(curves, curves.attrs.get("prob", np.nan))
    return style.finished(figure, f"News impact{words}{cut}")
