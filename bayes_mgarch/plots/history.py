"""A fit through its sample: volatility, correlation and residuals."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import squareform

from bayes_mgarch.analysis import history
from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.core.simulation.intervals import MEAN_AND_BAND, band, mean_and_band
from bayes_mgarch.plots import axes, style
from bayes_mgarch.support.correlogram import autocorrelations
from bayes_mgarch.support.workers import in_threads

# With up to this many series, each pair gets a panel.
PAIRED_SERIES = 5
# The work grows with the square of the number of series.
_MOST_CORRELATED = 100
# This many draws give a mean that is exact to the eye.
_DRAWS = 40
# The band across many pairs holds this share of them.
_SHARE_OF_PAIRS = 0.8
_MOST_TICKS = 30
# A month of trading days.
_LAGS = 20
_CORRELOGRAMS = ("Autocorrelation of z", "Autocorrelation of z²")


def _is_listed(fit: Fit, name: str) -> np.ndarray:
    """At each date, whether the series has begun and not yet ended."""
    data = fit._problem.data
    seen = ~np.isnan(data.y[data.series.index(name)])
    return np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]


def volatility(
    fit: Fit,
    series: Any = None,
    prob: float = 0.9,
    *,
    annualise: bool | float = False,
    ax: Any = None,
) -> Figure:
    """Each conditional standard deviation, over the absolute residuals.

    A series that lists late or ends early is drawn from its first return to its last.

    Parameters
    ----------
    fit
        A point fit or a posterior.
    series
        Those to draw; by default the first twelve.
    prob
        The probability of a posterior's band.
    annualise
        Multiply volatilities by the root of the number of observations in a year. True takes that
        number from the dates (252 for trading days).
    ax
        Matplotlib axes to draw on, one for each series.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> bm.plots.volatility(fit, annualise=True).axes[0].get_ylabel()
    "returns' units, annualised"
    """
    style.check_kind(fit, Fit, "a fit")
    data = fit._problem.data
    names, cut = style.chosen(data.series, series)
    factor, unit = style.volatility_units(annualise, data.index)
    figure, panels = axes.panels(ax, len(names))
    bands, labels = factor * fit.bands("volatility", prob), style.series_labels(data.series)
    sizes = factor * np.abs(history.mean(fit._engine, "resid"))
    for panel, name in zip(panels, names, strict=True):
        x, own = style.time_axis(panel, data.index), bands.sel(series=name)
        size = sizes[:, data.series.index(name)]
        own = own.where(xr.DataArray(_is_listed(fit, name), dims="time"))
        panel.plot(x, size, color=style.GREY, alpha=0.4, linewidth=0.4, label="|residual|")
        style.banded(panel, x, own, prob=prob, label="volatility")
        panel.set_ylim(0, 1.4 * float(own["upper"].max()))
        style.heading(panel, labels[name])
        style.units(panel, unit)
    title = f"Conditional volatility{style.band_words(bands, prob)}{cut}"
    return axes.finished(figure, ax, title, panels)


def correlation(fit: Fit, series: Any = None, prob: float = 0.9, *, ax: Any = None) -> Figure:
    """Each pair's conditional correlation, on a scale of its own.

    For more than five series: their spread through time, and the latest matrix.

    Parameters
    ----------
    fit
        A point fit or a posterior.
    series
        Two or more; by default the first 100.
    prob
        The probability of a posterior's band.
    ax
        Matplotlib axes to draw on: one for each pair, or two for more than five series.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
    >>> bm.plots.correlation(fit).axes[0].get_title("left")
    'USD and GBP'
    """
    style.check_kind(fit, Fit, "a fit")
    data = fit._problem.data
    names, cut = style.chosen(data.series, series, _MOST_CORRELATED)
    if len(names) < 2:
        raise ValueError("A correlation needs two or more series.")
    places = [data.series.index(name) for name in names]
    labels = style.series_labels(data.series)
    if len(names) > PAIRED_SERIES:
        return _many_correlations(fit, places, [labels[name] for name in names], cut, ax)
    pairs = list(combinations(names, 2))
    figure, panels = axes.panels(ax, len(pairs))
    blocks = fit._engine.affordable.correlations_among(places)
    values = np.concatenate(list(in_threads(partial(mean_and_band, prob=prob), blocks)), axis=1)
    rows = slice(-values.shape[1], None)
    by_pair = values.transpose(2, 0, 1)
    for panel, (first, other), of_pair in zip(panels, pairs, by_pair, strict=True):
        shown = (_is_listed(fit, first) & _is_listed(fit, other))[rows]
        # A pair that never meets has the model's correlation all the same.
        own = dict(zip(MEAN_AND_BAND, np.where(shown | ~shown.any(), of_pair, np.nan), strict=True))
        x = style.time_axis(panel, data.index)[rows]
        style.banded(panel, x, own, prob=prob, label="correlation")
        style.heading(panel, f"{labels[first]} and {labels[other]}")
        _own_scale(panel, own)
    words = style.band_words(dict(zip(MEAN_AND_BAND, values, strict=True)), prob)
    return axes.finished(figure, ax, f"Conditional correlation{words}", panels)


def _own_scale(ax: Axes, bands: Any) -> None:
    """Fit the axis to the band, with room above it for the legend."""
    low, high = np.nanmin(bands["lower"]), np.nanmax(bands["upper"])
    margin = max(0.08 * (high - low), 0.002)
    ax.set_ylim(max(low - margin, -1), min(high + 2 * margin, 1))
    style.units(ax, "correlation")


def _many_correlations(fit: Fit, places: list[int], labels: list[str], cut: str, ax: Any) -> Figure:
    figure, (left, right) = axes.panels(ax, 2, columns=2, height=4.2, width=11)
    spreads = []
    for block in fit._engine.thinned(_DRAWS).correlations_among(places):
        R = block.mean(axis=0)
        spreads.append([np.median(R, axis=1), *band(R, _SHARE_OF_PAIRS, axis=1)])
    own = dict(zip(MEAN_AND_BAND, np.concatenate(spreads, axis=1), strict=True))
    x = style.time_axis(left, fit._problem.data.index)[-len(own["mean"]) :]
    style.banded(left, x, own, prob=_SHARE_OF_PAIRS, label="median")
    style.heading(left, f"Across the {R.shape[1]:,} pairs")
    _own_scale(left, own)
    style.legends([left], below=False)
    _correlation_matrix(right, squareform(R[-1]), labels, "At the last observation")
    return axes.finished(figure, ax, f"Conditional correlation{cut}")


def _correlation_matrix(ax: Axes, matrix: np.ndarray, labels: list[str], title: str) -> None:
    """The diagonal is left out, so that the colours span the correlations of the pairs."""
    pairs = np.ma.masked_where(np.eye(len(matrix), dtype=bool), matrix)
    reach = np.abs(pairs).max()
    if pairs.min() < 0:
        image = ax.imshow(pairs, cmap="RdBu_r", vmin=-reach, vmax=reach)
    else:
        image = ax.imshow(pairs, cmap="YlOrRd")
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8)
    bar.ax.tick_params(labelsize=8)
    style.units(bar.ax, "correlation")
    style.name_ticks(ax, labels, _MOST_TICKS)
    style.heading(ax, title)


def residuals(fit: Fit, series: Any = None, *, ax: Any = None) -> Figure:
    """Standardised residuals z: through time, against the quantiles of the fitted distribution,
    and the autocorrelations of z and z² with two standard errors about zero.

    Parameters
    ----------
    fit
        A point fit or a posterior.
    series
        Those to draw; by default the first six.
    ax
        Matplotlib axes to draw on, four for each series.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> len(bm.plots.residuals(fit).axes)
    4
    """
    style.check_kind(fit, Fit, "a fit")
    data = fit._problem.data
    names, cut = style.chosen(data.series, series, style.FEW_SERIES)
    labels, values = style.series_labels(data.series), history.mean(fit._engine, "std_resid")
    figure, panels = axes.panels(ax, 4 * len(names), 4, width=11.5, width_ratios=[2, 1, 1, 1])
    for row, name in enumerate(names):
        path, quantiles, *correlograms = panels[4 * row : 4 * row + 4]
        i = data.series.index(name)
        path.plot(style.time_axis(path, data.index), values[:, i], color=style.BLUE, linewidth=0.4)
        z, own = values[~np.isnan(values[:, i]), i], fit._engine.with_innovation_of(i)
        dist, p = own.dist, own.typical_innovation
        expected = dist.quantile(p, (np.arange(len(z)) + 0.5) / len(z))
        quantiles.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8, label="perfect fit")
        quantiles.plot(expected, np.sort(z), ".", color=style.BLUE, markersize=3)
        for power, (panel, title) in enumerate(zip(correlograms, _CORRELOGRAMS, strict=True), 1):
            found = autocorrelations(z**power, min(_LAGS, len(z) - 1))
            style.correlogram(panel, found, 2 / np.sqrt(len(z)), title)
            style.units(panel, x="lag")
        style.heading(path, labels[name])
        style.heading(quantiles, f"z against {type(dist).__name__}")
        style.units(path, "z, in standard deviations")
        style.units(quantiles, "observed quantile", "fitted quantile")
    return axes.finished(figure, ax, "Standardised residuals z" + cut, panels)
