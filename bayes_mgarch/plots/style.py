"""What all plots share: a figure that pyplot does not hold, colours, and drawable names."""

import textwrap
from collections.abc import Sequence
from functools import cache
from io import BytesIO
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayes_mgarch.support.checks import positions
from bayes_mgarch.support.frequency import rows_per_year, step_name
from bayes_mgarch.support.labels import ordinary_index

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
COLOURS = (BLUE, RED, GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY = "#8C8C8C"
# More panels than this are too small to read, and a longer name does not fit above one.
MAX_PANELS = 12
MAX_LETTERS = 32
# The default number of series in a plot that has several panels for each.
FEW_SERIES = 6
# Names with this many letters in all fit side by side under a panel.
_LETTERS_ACROSS = 24
# These are tried first for letters that the default font lacks, and then every installed font.
_PREFERRED = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Hiragino Sans", "Yu Gothic", "Meiryo", "IPAexGothic"),
    *("Microsoft YaHei", "PingFang SC", "Malgun Gothic", "Arial Unicode MS"),
)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # Jupyter knows how to show a Figure only once pyplot has been used.
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # listed in Matplotlib's cache, but since removed or damaged
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    fonts = [f for f in font_manager.fontManager.ttflist if not f.name.startswith("Last Resort")]
    fonts.sort(key=lambda font: (font.name not in _PREFERRED, font.name))
    upright = (font for font in fonts if font.style == "normal" and font.weight in (400, "normal"))
    return next((font.name for font in upright if ord(letter) in _letters(font.fname)), None)


def _fallbacks(text: str) -> list[str | None]:
    """A font for each letter that the default one lacks; None where no installed font has it."""
    default = _letters(font_manager.findfont(font_manager.FontProperties()))
    return [_family_with(x) for x in text if ord(x) not in default and x != "\n"]


def label(name: object, instead: str | None = None, width: int | None = None) -> str:
    """The name as Matplotlib needs it, with each `$` escaped so that it starts no formula.

    If no installed font can draw it, the result is `instead`, or has `?` for each such letter.
    With a `width` in letters, it is broken into lines.
    """
    text = " ".join(str(name).split())
    if None in _fallbacks(text):
        text = instead or "".join("?" if None in _fallbacks(x) else x for x in text)
    text = textwrap.fill(text, width, break_long_words=False) if width else text
    return text.replace("$", r"\$")


def series_labels(names: Sequence[str]) -> dict[str, str]:
    """A label for each series, cut to fit a panel. If no font can draw it, it is a number."""
    half = MAX_LETTERS // 2
    short = [x if len(x) <= MAX_LETTERS else f"{x[:half]}…{x[1 - half :]}" for x in names]
    return {name: label(short[i], f"column {i + 1}") for i, name in enumerate(names)}


def check_kind(given: Any, kind: Any, wanted: str) -> None:
    if not isinstance(given, kind):
        raise ValueError(f"This plot takes {wanted}, not {type(given).__name__}.")


def first_of(total: int, most: int, words: str = "") -> str:
    """What a title adds if only the first `most` of `total` things are drawn."""
    return f" (first {most} of {total}{words})" if total > most else ""


def chosen(names: Sequence[str], series: Any, most: int = MAX_PANELS) -> tuple[list[str], str]:
    """The series to draw, and words for the title if some had to be left out."""
    if series is None:
        return list(names[:most]), first_of(len(names), most, " series; choose with series=")
    return [names[i] for i in positions(series, tuple(names), "series")], ""


def panels(
    count: int, columns: int | None = None, height: float = 2.1, width: float = 9.0, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, row by row. `height` is that of one row, in inches."""
    columns = columns or (1 if count <= 4 else 2 if count <= 10 else 3)
    rows = ceil(count / columns)
    figure = _Figure((width, max(rows * height, 2.8) + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=8)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def heading(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize=10)


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Set up the x axis for an index, and give its positions: dates, numbers, or row numbers."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else ordinary_index(index)
    if isinstance(index, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        x = index.tz_localize(None).to_numpy()
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        ordered = index.dtype.kind in "iuf" and index.is_monotonic_increasing
        x = index.to_numpy() if ordered else np.arange(len(index))
    # It spans the index even if a series does not, so that panels line up.
    ends = dates.date2num(x[[0, -1]]) if x.dtype.kind == "M" else x[[0, -1]]
    ax.update_datalim(np.column_stack([ends, [0, 0]]), updatey=False)
    return x


def volatility_units(annualise: bool | float, index: pd.Index) -> tuple[float, str]:
    """What to multiply a volatility by, and the axis label that then holds."""
    is_switch = isinstance(annualise, bool | np.bool_)
    if is_switch and not annualise:
        return 1.0, f"returns' units, per {step_name(index)}"
    rows = rows_per_year(index) if is_switch else annualise
    if not isinstance(rows, Real) or not 0 < rows < np.inf:
        problem = "The data have no dates" if is_switch else f"annualise is {annualise!r}"
        raise ValueError(
            f"{problem}: give the number of observations in a year, as in annualise=252."
        )
    return np.sqrt(rows), "returns' units, annualised"


def units(ax: Axes, y: str | None = None, x: str | None = None) -> None:
    """Label one axis or both."""
    if y:
        ax.set_ylabel(y, fontsize=8)
    if x:
        ax.set_xlabel(x, fontsize=8)


def name_ticks(ax: Axes, labels: list[str], most: int) -> None:
    """Name the rows and the columns of a matrix: all, or `most` of them at equal steps."""
    ticks = range(0, len(labels), ceil(len(labels) / most))
    shown = [labels[i] for i in ticks]
    ax.set_xticks(ticks, shown, rotation=90 if len("".join(shown)) > _LETTERS_ACROSS else 0)
    ax.set_yticks(ticks, shown)
    ax.grid(False)


def correlogram(ax: Axes, values: np.ndarray, error: float, title: str, **bars: Any) -> None:
    """Draw autocorrelations from lag 1 as bars, over a band of ± `error`."""
    ax.axhspan(-error, error, color=GREY, alpha=0.2, linewidth=0, label="±2 standard errors")
    ax.bar(1 + np.arange(len(values)), values, 0.5, color=BLUE, **bars)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    heading(ax, title)


def legends(axes: Sequence[Axes], below: bool) -> None:
    """Explain each mark once in a figure: below it, or else in the first panel that has it."""
    shown: dict[Any, dict[str, Any]] = {}
    for ax in axes:
        known = shown.setdefault(ax.figure, {})
        marks = zip(*ax.get_legend_handles_labels(), strict=True)
        new = {name: handle for handle, name in marks if name not in known}
        known |= new
        if new and not below:
            ax.margins(y=0.2)  # room for it, unless the limits are set
            look = {"fontsize": 7, "edgecolor": "none", "columnspacing": 1, "handlelength": 1.4}
            ax.legend(new.values(), new, loc="upper left", ncols=3, **look)
    for figure, known in shown.items():
        if known and below:
            look = {"fontsize": 8, "frameon": False}
            figure.legend(known.values(), known, loc="outside lower center", ncols=7, **look)


def banded(ax: Axes, x: Any, bands: Any, colour: str = BLUE, prob: Any = None, **line: Any) -> None:
    """Draw a line through `mean`, and a band from `lower` to `upper` if those differ.

    The band is in the legend if its probability `prob` is given.
    """
    if (bands["upper"] > bands["lower"]).any():
        name = f"{prob * 100:g}% band" if prob else None
        ax.fill_between(
            x, bands["lower"], bands["upper"], color=colour, alpha=0.3, lw=0, label=name
        )
    line.setdefault("linewidth", 0.8)
    ax.plot(x, bands["mean"], color=colour, **line)


def band_words(bands: Any, prob: float) -> str:
    """What a title adds if `banded` draws a band."""
    return f", with {prob * 100:g}% bands" if (bands["upper"] > bands["lower"]).any() else ""


def finished(figure: Figure, title: str | None = None) -> Figure:
    """Add the title, and give each text the fonts that its letters need."""
    if title:
        figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    for text in figure.findobj(Text):
        if extra := sorted(set(filter(None, _fallbacks(text.get_text())))):
            text.set_fontfamily([*rcParams["font.family"], *extra])
    return figure
