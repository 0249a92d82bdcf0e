"""A table with a heading and notes, as text or as HTML."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
import pandas as pd

from bayes_mgarch.support.by_series import blocks
from bayes_mgarch.support.printing import printable

_FORMATS = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f", "t": ".2f", "p": ".3f"}
# A longer table would flood a terminal or a notebook.
_MAX_PRINTED = 500
DIRECTION = "from → to"


def _cell(value: object, column: str) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return "-" if np.isnan(value) else format(value, _FORMATS.get(column, "#.4g")).rstrip(".")


@dataclass(frozen=True, eq=False)
class Summary:
    """A table with a heading and notes. Print it, or take the numbers from `table`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> fit.summary().table.index.tolist()
    ['mu', 'omega', 'alpha', 'beta']
    """

    title: str
    table: pd.DataFrame
    facts: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    # "source → target" by a row's label, for the rows that have a direction. It is printed first.
    directions: Mapping[str, str] = field(default_factory=dict)
    # The series that the rows' labels name. If there are many, each series is printed as one row.
    series: Sequence[str] = ()

    def _parts(self) -> list["Summary"]:
        found = blocks(self.table, self.series)
        return [replace(self, title=title, table=table) for title, table in found]

    def _cells(self) -> pd.DataFrame:
        """The table as it prints, with each number as text and without empty columns."""
        shown = self.table.iloc[:_MAX_PRINTED]
        if {"lower", "upper"} <= set(shown) and shown["lower"].equals(shown["upper"]):
            shown = shown.drop(columns=["lower", "upper"])  # a point fit has no interval
        cells = {DIRECTION: [self.directions.get(label, "") for label in shown.index]}
        cells |= {name: [_cell(x, str(name)) for x in column] for name, column in shown.items()}
        return pd.DataFrame({name: c for name, c in cells.items() if any(c)}, shown.index)

    def _notes(self) -> list[str]:
        """The notes, after one that says where to find what the printed table leaves out."""
        parts = self._parts()
        if hidden := sum(max(len(part.table) - _MAX_PRINTED, 0) for part in parts):
            return [f"{hidden} more rows are in .table.", *self.notes]
        return ["Each entry has a row in .table.", *self.notes] if parts[0].title else [*self.notes]

    def _text(self) -> str:
        lines = [*self.title.splitlines(), *self._cells().to_string().splitlines()]
        return "\n".join(line.rstrip() for line in lines)

    def _html(self) -> str:
        table = self._cells().to_html(border=0)
        return f"<p>{escape(self.title)}</p>{table}" if self.title else table

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        facts = [f"{name + ':':<{width}}{value}" for name, value in self.facts.items()]
        head, tables = "\n".join([self.title, *facts]), [part._text() for part in self._parts()]
        notes = [textwrap.fill(note, 100) for note in self._notes()]
        return printable("\n\n".join([head, *tables, *notes]))

    def _repr_html_(self) -> str:
        facts = "".join(f"<br>{escape(name)}: {escape(x)}" for name, x in self.facts.items())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        table = "".join(part._html() for part in self._parts())
        return f"<div><p><b>{escape(self.title)}</b>{facts}</p>{table}{notes}</div>"


class Printed:
    """A result that prints as its `_summary`, as text or as HTML."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
