"""Draw on a figure of the library's own, or on the axes that a user passes as `ax=`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.plots import style
from bayes_mgarch.support.wording import counted


def panels(ax: Any, count: int, *layout: Any, **options: Any) -> tuple[Figure, list[Axes]]:
    """The user's axes, or `count` new ones as `style.panels` lays them out."""
    if ax is None:
        return style.panels(count, *layout, **options)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < count or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(
            f"This plot has {counted(count, 'panel')}: pass as many Matplotlib axes as ax=."
        )
    return axes[0].get_figure(root=True), axes[:count]


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"fontsize": 8, "frameon": False} | options)


def finished(figure: Figure, ax: Any, title: str, explained: Sequence[Axes] = ()) -> Figure:
    """Add the title, unless the figure is the user's, and a legend for the `explained` panels."""
    style.legends(explained, below=ax is None)
    return style.finished(figure, title if ax is None else None)
