"""Estimates against their posterior, and autocorrelations against a model's."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.api.comparison.estimates import compare_estimates
from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.plots import axes, style
from bayes_mgarch.statistics.description import describe
from bayes_mgarch.support.errors import UndefinedError

# Six rows of four panels fill a page.
_MAX_PARAMETERS = 24


def _wanted(labels: list[str], params: Any) -> tuple[list[str], str]:
    """The labels of the parameters to draw, and words for the title if some were left out."""
    if params is None:
        cut = style.first_of(len(labels), _MAX_PARAMETERS, "; choose with params=")
        return labels[:_MAX_PARAMETERS], cut
    names = [params] if isinstance(params, str) or not np.iterable(params) else list(params)
    found = [[x for x in labels if name in (x, x.partition("[")[0])] for name in names]
    if not found or not all(found):
        raise ValueError(f"params must name one or more of {', '.join(labels)}, not {params!r}.")
    return [x for some in found for x in some], ""


def estimates(mle: PointFit, post: Posterior, params: Any = None, *, ax: Any = None) -> Figure:
    """Each marginal posterior under the point fit's asymptotic normal, with the flags of
    `compare_estimates`.

    Parameters
    ----------
    mle, post
        A point fit and a posterior of one model.
    params
        Parameters by name or by label; by default the first 24.
    ax
        Matplotlib axes to draw on, one for each entry.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(500))
    >>> len(bm.plots.estimates(model.fit_mle(), model.sample(seed=1), ["alpha", "beta"]).axes)
    2
    """
    table, draws = compare_estimates(mle, post).table, post.draws
    labels, cut = _wanted(list(draws), params)
    columns = len(labels) if len(labels) <= 4 else 3 if len(labels) in (5, 6, 9) else 4
    figure, panels = axes.panels(ax, len(labels), columns, height=1.7)
    for panel, name in zip(panels, labels, strict=True):
        _densities(panel, draws[name].to_numpy(), table.loc[name])
        panel.set_title(style.label(name, width=100 // columns), loc="left", fontsize=9)
        panel.set_xlabel(str(table.loc[name, "flag"]), color=style.RED, fontsize=8)
    for panel in panels[::columns] if ax is None else panels:
        style.units(panel, "density")
    return axes.finished(figure, ax, f"Point estimates and posterior{cut}", panels)


def _densities(ax: Axes, draws: np.ndarray, estimate: pd.Series) -> None:
    """Draw a histogram of the draws, less the farthest, under the point estimate's normal."""
    method, centre, error = estimate.index[0], estimate.iloc[0], estimate["std_err"]
    counts, edges = np.histogram(draws, 30, tuple(band(draws, 0.998)))
    density = counts / (len(draws) * np.diff(edges))
    ax.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="posterior")
    ax.axvline(centre, color=style.RED, linewidth=0.8, linestyle="--", label=method)
    if np.isfinite(error):
        z = np.linspace(-3.5, 3.5, 141)
        normal = np.exp(-z * z / 2) / (error * np.sqrt(2 * np.pi))
        ax.plot(centre + error * z, normal, color=style.RED, label="asymptotic normal")
    ax.set(yticks=[], ylim=(0, None))
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4))


def _overlay(ax: Axes, implied: np.ndarray, prob: float) -> str:
    """Draw the model's autocorrelations (draw, lag), and give words for draws that have none."""
    defined = implied[~np.isnan(implied[:, 0])]
    if not len(defined):
        return " (the model has no fourth moment)"
    lower, upper = band(defined, prob)
    bands = {"mean": defined.mean(axis=0), "lower": lower, "upper": upper}
    lags, words = 1 + np.arange(len(lower)), style.band_words(bands, prob)
    style.banded(ax, lags, bands, style.RED, linewidth=1.5, label=f"model{words}")
    share = f"{len(defined) / len(implied):.0%}"
    return "" if share == "100%" else f" (fourth moment in {share} of draws)"


def autocorrelations(
    data: Any, lags: int = 20, series: Any = None, prob: float = 0.9, *, ax: Any = None
) -> Figure:
    """Autocorrelations of returns and of their squares, with two standard errors about zero.

    Parameters
    ----------
    data
        Returns or a fit. For a fit they are of its residuals, and where each series follows a
        symmetric GARCH, those that the parameters imply are drawn over the squares.
    lags
        The last lag.
    series
        Those to draw; by default the first six.
    prob
        The probability of a posterior's band.
    ax
        Matplotlib axes to draw on, two for each series.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> bm.plots.autocorrelations(y).axes[0].get_title("left")
    'USD: returns'
    """
    is_fit, implied = isinstance(data, Fit), None
    if is_fit:
        names, resid = list(data.data), pd.DataFrame(data.resid)
        with suppress(UndefinedError):
            implied = data.squared_autocorrelations(lags)["implied"].to_numpy()
    else:
        found = describe(data, lags)
        names = list(found.moments.index)
    shown, cut = style.chosen(names, series, style.FEW_SERIES)
    figure, panels = axes.panels(ax, 2 * len(shown), 2, sharex=True)
    labels, what = style.series_labels(names), "residuals" if is_fit else "returns"
    for name, left, right in zip(shown, panels[::2], panels[1::2], strict=True):
        column, words = names.index(name), ""
        if is_fit:
            words = " (the model's own have no formula)"
            if implied is not None:
                words = _overlay(right, implied.reshape(-1, lags, len(names))[..., column], prob)
            # Each series may have gaps of its own.
            found, column = describe(resid[name].dropna(), lags), 0
        for panel, table, title in [
            (left, found.autocorrelations, f"{labels[name]}: {what}"),
            (right, found.squared_autocorrelations, f"squares{words}"),
        ]:
            style.correlogram(panel, table.iloc[:, column], found.band, title, label="observed")
            style.units(panel, "autocorrelation")
    for panel in panels[-2:]:
        style.units(panel, x="lag")
    return axes.finished(figure, ax, f"Autocorrelations{cut}", panels)
