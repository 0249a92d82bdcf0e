"""Connectedness: who moves whom, and how that changes through time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.analysis.spillovers.connectedness import Connectedness
from bayes_mgarch.plots import axes, style

# With more series than this, the cells are too small for their numbers.
_MAX_NUMBERED = 8
_MOST_TICKS = 15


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
    for i, name in enumerate(names):
        own, colour = over_time["net"].sel(series=name), style.COLOURS[i % len(style.COLOURS)]
        style.banded(net, style.time_axis(net, index), own, colour, label=labels[name])
    style.units(net, "percentage points")
    style.heading(net, "Given less received")
    for panel in (total, net):
        axes.legend(panel, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4)
    words = style.band_words(over_time["total"], result._prob)
    return axes.finished(figure, ax, f"Connectedness over {result._horizon} steps{words}{cut}")
