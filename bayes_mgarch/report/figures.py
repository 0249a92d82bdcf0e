"""Figures as SVG whose text the browser draws, so that a name in any script can be read."""

import io
import re
import secrets
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from html import escape
from itertools import count
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.plots import style

# A curve with more points than this becomes an image, so a long sample makes no larger page.
_MAX_POINTS = 300
_NAMES = ("series", "regressors", "variance_regressors")
type Size = tuple[float, float]
type Draw = Callable[[list[Axes]], Any]

# In inches. Two fit side by side on a desk or on paper, and one can be read on a phone.
CARD: Size = (4.5, 2.7)
SQUARE: Size = (4.5, 4.0)
SMALL: Size = (2.25, 1.8)


class Drawer:
    """Matplotlib lays out only letters that it has a font for. So it is given Latin stand-ins of
    about the same width, and the names are put back in the SVG."""

    def __init__(self, fit: Fit) -> None:
        names = [name for kind in _NAMES for name in getattr(fit._problem.data, kind)]
        mark = "q"
        while any(mark in name for name in names):
            mark += secrets.choice("xz")
        self._stand_ins = {
            name: f"{mark}{i}{mark}".ljust(min(_width(name), style.MAX_LETTERS), "o")
            for i, name in enumerate(names)
            if not (name.isascii() and name.isprintable())
        }
        self._numbers = count()

    def stand_in(self, name: str) -> str:
        return self._stand_ins.get(name, name)

    def cards(self, description: str, panels: int, draw: Draw, size: Size = CARD) -> str:
        """Each panel as a figure of its own, so that the page can stack them on a phone."""
        made = [style.panels(1) for _ in range(panels)]
        draw([ax for _, (ax,) in made])
        for figure, _ in made:
            figure.set_size_inches(size)
        return "".join(self._svg(figure, description) for figure, _ in made)

    def drawable[F: Fit](self, fit: F) -> F:
        """The fit with the stand-ins as its names."""
        if not self._stand_ins:
            return fit
        data = fit._problem.data
        names = {kind: tuple(map(self.stand_in, getattr(data, kind))) for kind in _NAMES}
        return fit._carried_to(replace(fit._problem, data=replace(data, **names)))  # type: ignore[arg-type]

    def _svg(self, figure: Figure, description: str) -> str:
        for ax in figure.axes:
            for line in ax.lines:
                line.set_rasterized(len(line.get_xydata()) > _MAX_POINTS)  # type: ignore[arg-type]
            for area in ax.collections:
                area.set_rasterized(sum(map(len, area.get_paths())) > _MAX_POINTS)
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": str(next(self._numbers))}):
            empty = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(file := io.StringIO(), format="svg", dpi=170, metadata=empty)
        svg = file.getvalue().partition("<svg ")[2]
        # Each figure numbers its groups from 1, and a page may not repeat an id.
        svg = re.sub(r'<g id="[^"]*"', "<g", svg)
        # The page's own list of fonts has the fallbacks.
        svg = re.sub(r"font-family: [^;\"]*;? ?", "", svg)
        svg = re.sub(r"(?<=>)[^<]+(?=</t(?:ext|span)>)", lambda x: self._restored(x[0]), svg)
        return f'<figure><svg role="img" aria-label="{escape(description)}" {svg}</figure>'

    def _restored(self, text: str) -> str:
        """The text with the true names in place of their stand-ins."""
        for name, stand_in in self._stand_ins.items():
            short = name if len(name) <= style.MAX_LETTERS else f"{name[: style.MAX_LETTERS - 1]}…"
            text = text.replace(stand_in, escape(short))
        return text


def _width(name: str) -> int:
    """The width in Latin letters. An East Asian character takes two."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in name)
