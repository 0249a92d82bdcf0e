"""Estimates against their posterior, and autocorrelations against a model's."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.comparison.estimates import compare_estimates
from bayes_mgarch.fits.fit import Fit
from bayes_mgarch.fits.point import PointFit
from bayes_mgarch.fits.posterior import Posterior
from bayes_mgarch.plots import style
from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.statistics.description import describe

_MAX_PARAMETERS, _MAX_SERIES = 24, 6


def _legend(figure: Figure, axes: list[Axes]) -> None:
    found = {n: h for ax in axes for h, n in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(found.values(), found, loc="outside lower center", ncols=4, frameon=False)


def _wanted(labels: list[str], params: Any) -> tuple[list[str], str]:
    if params is None:
        cut = f" (first {_MAX_PARAMETERS} of {len(labels)}; choose with params=)"
        return labels[:_MAX_PARAMETERS], cut * (len(labels) > _MAX_PARAMETERS)
    names = [params] if isinstance(params, str) or not np.iterable(params) else list(params)
    found = [[x for x in labels if name in (x, x.partition("[")[0])] for name in names]
    if not found or not all(found):
        raise ValueError(f"params must name one or more of {', '.join(labels)}, not {params!r}.")
    return [x for some in found for x in some], ""


def estimates(mle: PointFit, post: Posterior, params: Any = None) -> Figure:
    """Each marginal posterior under the point fit's asymptotic normal, with the flags of
    `compare_estimates`. `params` picks parameters by name or by label."""
    table, draws = compare_estimates(mle, post).table, post.draws
    labels, cut = _wanted(list(table.index), params)
    columns = len(labels) if len(labels) <= 4 else 3 if len(labels) in (5, 6, 9) else 4
    figure, axes = style.panels(len(labels), columns, height=1.7)
    for ax, name in zip(axes, labels, strict=True):
        centre, error, x = mle.params[name], mle.std_err[name], draws[name].to_numpy()
        counts, edges = np.histogram(x, 30, tuple(band(x, 0.998)))
        density = counts / (len(x) * np.diff(edges))
        ax.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="posterior")
        ax.axvline(centre, color=style.RED, linewidth=0.8, linestyle="--", label=table.columns[0])
        if np.isfinite(error):
            z = np.linspace(-3.5, 3.5, 141)
            normal = np.exp(-z * z / 2) / (error * np.sqrt(2 * np.pi))
            ax.plot(centre + error * z, normal, color=style.RED, label="asymptotic normal")
        ax.set_title(style.label(name, width=100 // columns), loc="left", fontsize=9)
        ax.set_xlabel(str(table.loc[name, "flag"]), color=style.RED, fontsize=8)
        ax.set(yticks=[], ylim=(0, None))
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
    _legend(figure, axes)
    return style.finished(figure, f"Point estimates and posterior{cut}")


def _bars(ax: Axes, values: Any, error: float, title: str) -> None:
    ax.axhspan(-error, error, color=style.GREY, alpha=0.2, linewidth=0, label="±2 standard errors")
    ax.bar(values.index, values, 0.5, color=style.BLUE, label="observed")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    style.heading(ax, title)


def _overlay(ax: Axes, implied: np.ndarray, prob: float) -> str:
    """Draw the model's autocorrelations (draw, lag), and give words for draws that have none."""
    defined = implied[~np.isnan(implied[:, 0])]
    if not len(defined):
        return " (the model has no fourth moment)"
    lower, upper = band(defined, prob)
    bands = {"mean": defined.mean(axis=0), "lower": lower, "upper": upper}
    lags, words = 1 + np.arange(len(lower)), style.band_words(bands, prob)
    style.banded(ax, lags, bands, style.RED, linewidth=1.5, label=f"model{words}")
    share = len(defined) / len(implied)
    return f" (fourth moment in {share:.0%} of draws)" * (share < 0.995)


def autocorrelations(data: Any, lags: int = 20, series: Any = None, prob: float = 0.9) -> Figure:
    """Autocorrelations of returns and of their squares, with two standard errors about zero.

    For a fit they are of its residuals, with those that its parameters imply over the squares.
    That needs a symmetric GARCH for each series; for other models, pass `fit.resid`.
    """
    fitted = isinstance(data, Fit)
    found = describe(data.resid if fitted else data, lags)
    names = list(data.data.columns if fitted else found.moments.index)
    shown, cut = style.chosen(names, series, _MAX_SERIES)
    if fitted:
        implied = data.squared_autocorrelations(lags)["implied"].to_numpy()
    figure, axes = style.panels(2 * len(shown), 2, sharex=True)
    labels, what = style.series_labels(names), "residuals" if fitted else "returns"
    for name, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        i, words = names.index(name), ""
        if fitted:
            words = _overlay(right, implied.reshape(-1, lags, len(names))[..., i], prob)
        _bars(left, found.autocorrelations.iloc[:, i], found.band, f"{labels[name]}: {what}")
        _bars(right, found.squared_autocorrelations.iloc[:, i], found.band, f"squares{words}")
    for ax in axes[-2:]:
        ax.set_xlabel("lag", fontsize=9)
    _legend(figure, axes)
    return style.finished(figure, f"Autocorrelations{cut}")
