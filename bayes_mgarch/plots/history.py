"""A fit through its sample: volatility, correlation and residuals."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.plots import style
from bayes_mgarch.simulation.ensemble import correlations
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.support import vech
from bayes_mgarch.support.correlogram import autocorrelations

_PAIRED_SERIES = 5
# Enough for a mean that is only looked at.
_DRAWS = 40
_LAGS = 20
_CORRELOGRAMS = ("Autocorrelation of z", "Autocorrelation of z²")


def volatility(fit: FitCore, series: Any = None, prob: float = 0.9) -> Figure:
    """Each conditional standard deviation, over the absolute residuals."""
    style.check_kind(fit, FitCore, "a fit")
    data = fit._problem.data
    names, cut = style.chosen(data.series, series)
    bands, sizes = fit.bands("volatility", prob), np.abs(fit._padded(fit._mean("resid")))
    labels, (figure, axes) = style.series_labels(data.series), style.panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        x, own = style.time_axis(ax, data.index), bands.sel(series=name)
        ax.plot(x, sizes[:, data.series.index(name)], color=style.GREY, alpha=0.3, linewidth=0.4)
        style.banded(ax, x, own)
        ax.set_ylim(0, 1.4 * float(own["upper"].max()))
        style.heading(ax, labels[name])
    title = f"Conditional volatility{style.band_words(bands, prob)}; |residual| in grey"
    return style.finished(figure, title + cut)


def correlation(fit: FitCore, series: Any = None, prob: float = 0.9) -> Figure:
    """Each pair's conditional correlation. For more than five series, their spread through time
    and the matrix in the last row."""
    style.check_kind(fit, FitCore, "a fit")
    data = fit._problem.data
    names, _ = style.chosen(data.series, series, len(data.series))
    if len(names) < 2:
        raise ValueError("A correlation needs two or more series.")
    places = np.array([data.series.index(name) for name in names])
    pairs = vech.positions(len(data.series))[np.ix_(places, places)]
    labels = [style.series_labels(data.series)[name] for name in names]
    if len(names) > _PAIRED_SERIES:
        return _many_correlations(fit, pairs, labels)
    distinct = pairs[np.triu_indices(len(names), 1)]
    values = fit._ensemble.bands(lambda e, H: correlations(H)[..., distinct, :], prob)
    mean, lower, upper = map(fit._padded, values)
    figure, axes = style.panels(len(distinct), sharey=True)
    for i, (ax, pair) in enumerate(zip(axes, combinations(labels, 2), strict=True)):
        own = {"mean": mean[:, i], "lower": lower[:, i], "upper": upper[:, i]}
        style.banded(ax, style.time_axis(ax, data.index), own)
        style.heading(ax, " and ".join(pair))
    low, high = np.nanmin(lower), np.nanmax(upper)
    axes[0].set_ylim(max(low - 0.05, -1), min(high + 0.05, 1))
    words = style.band_words({"lower": lower, "upper": upper}, prob)
    return style.finished(figure, f"Conditional correlation{words}")


def _many_correlations(fit: FitCore, pairs: np.ndarray, labels: list[str]) -> Figure:
    few, distinct = fit._ensemble.thinned(_DRAWS), pairs[np.triu_indices(len(pairs), 1)]

    def spread(e: np.ndarray, H: Covariance) -> np.ndarray:
        return np.quantile(correlations(H)[distinct], [0.5, 0.1, 0.9], axis=0)

    figure, (left, right) = style.panels(2, columns=2, height=4.2, width=11)
    own = dict(zip(("mean", "lower", "upper"), fit._padded(few.mean_of(spread)).T, strict=True))
    style.banded(left, style.time_axis(left, fit._problem.data.index), own)
    style.heading(left, f"Median and central 80% of the {len(distinct)} pairs")
    last = few.mean_of(lambda e, H: correlations(H)[:, -1:])[pairs, 0]
    figure.colorbar(right.imshow(last, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.8)
    ticks = range(0, len(labels), -(-len(labels) // 30))
    right.set_xticks(ticks, [labels[i] for i in ticks], rotation=90, fontsize=7)
    right.set_yticks(ticks, [labels[i] for i in ticks], fontsize=7)
    right.grid(False)
    style.heading(right, "In the last row")
    return style.finished(figure, "Conditional correlation")


def _correlogram(ax: Axes, x: np.ndarray) -> None:
    lags, limit = np.arange(1, min(_LAGS, len(x) - 1) + 1), 2 / np.sqrt(len(x))
    ax.axhspan(-limit, limit, color=style.GREY, alpha=0.2, linewidth=0)
    ax.bar(lags, autocorrelations(x, len(lags)), 0.5, color=style.BLUE)
    ax.set_xticks(lags[4::5])


def residuals(fit: FitCore, series: Any = None) -> Figure:
    """Standardised residuals z: through time, against the quantiles of the fitted distribution,
    and the autocorrelations of z and z² with two standard errors about zero."""
    style.check_kind(fit, FitCore, "a fit")
    problem, data = fit._problem, fit._problem.data
    names, cut = style.chosen(data.series, series, 6)
    labels, values = style.series_labels(data.series), fit._mean("std_resid")
    p = fit._ensemble.typical_innovation
    expected = problem.spec.dist.quantile(p, (np.arange(fit.nobs) + 0.5) / fit.nobs)
    figure, axes = style.panels(4 * len(names), columns=4, width=11.5, width_ratios=[2, 1, 1, 1])
    for row, name in enumerate(names):
        path, quantiles, *correlograms = axes[4 * row : 4 * row + 4]
        z = values[data.series.index(name)]
        x = style.time_axis(path, data.index[problem.skipped :])
        path.plot(x, z, color=style.BLUE, linewidth=0.4)
        quantiles.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
        quantiles.plot(expected, np.sort(z), ".", color=style.BLUE, markersize=3)
        for ax, power in zip(correlograms, (1, 2), strict=True):
            _correlogram(ax, z**power)
        style.heading(path, labels[name])
    titles = (f"z against {type(problem.spec.dist).__name__}", *_CORRELOGRAMS)
    for ax, title in zip(axes[1:4], titles, strict=True):
        style.heading(ax, title)
    for ax, text in zip(axes[-3:], ("fitted quantile", "lag", "lag"), strict=True):
        ax.set_xlabel(text, fontsize=9)
    return style.finished(figure, "Standardised residuals z" + cut)
