"""The cells of a file, before any meaning is given to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

# A spreadsheet's numbers stay floats, so that no decimal mark has to be guessed for them.
type Cell = str | float

# The layout is judged from about this many rows, which is enough to outvote titles and footers.
SAMPLE_SIZE = 200
# Cells are held as Python objects, so a larger file could exhaust the memory.
MAX_BYTES = 50_000_000
MAX_CELLS = 10_000_000
TOO_MANY_CELLS = (
    f"it unpacks to more than the limit of {MAX_CELLS:,} cells. Save only what you need."
)


class Percent(float):
    """A spreadsheet's number that is formatted as a percentage, as it is shown: 0.46 for 0.46%."""


class UncalculatedFormula(float):
    """A formula that was saved without its value. It is refused if its column is read."""


class Row(NamedTuple):
    """The cells of one line of a file."""

    line: int  # as an editor or a spreadsheet numbers it
    cells: list[Cell]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""

    def quoted(self) -> str:
        text = ", ".join(spelled(cell) for cell in self.cells if cell != "")
        return repr(text if len(text) <= 60 else text[:57] + "...")


class Texts(Sequence[Cell]):
    """A long column's cells, which become Python strings only where they are looked at."""

    def __init__(self, array: pa.Array) -> None:
        self._array = array

    @property
    def array(self) -> pa.Array:
        return self._array

    def take(self, rows: np.ndarray) -> "Texts":
        return Texts(self.array.take(rows))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, where: Any) -> Any:
        found = self.array[where]
        return found.to_pylist() if isinstance(where, slice) else found.as_py()

    def __iter__(self) -> Iterator[Cell]:
        for start in range(0, len(self), SAMPLE_SIZE):
            yield from self[start : start + SAMPLE_SIZE]


class Numerals(Texts):
    """A long column that was parsed as numbers outright. Its text is cut out only if it is needed.

    Where `values` is not finite, the text has to be looked at.
    """

    def __init__(
        self, values: np.ndarray, decimal: str, text_of: Callable[[np.ndarray], pa.Array]
    ) -> None:
        self.values, self.decimal, self.text_of = values, decimal, text_of

    @cached_property
    def array(self) -> pa.Array:
        return self.text_of(np.arange(len(self)))

    def take(self, rows: np.ndarray) -> Texts:
        return Texts(self.text_of(rows))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, where: Any) -> Any:
        rows = range(len(self))[where]
        found = self.text_of(np.array(rows, int, ndmin=1)).to_pylist()
        return found if isinstance(where, slice) else found[0]


class Column(NamedTuple):
    """The cells of one column, and the line that each is on."""

    name: str
    cells: Sequence[Cell]
    lines: np.ndarray

    def where(self, i: int) -> str:
        """The start of a message about cell i, with its line, its text and its column."""
        return f"line {self.lines[i]} has {spelled(self.cells[i])!r} in column {self.name!r}"

    def texts(self) -> pa.Array:
        if isinstance(self.cells, Texts):
            return self.cells.array
        return pa.array([spelled(cell) for cell in self.cells], pa.string())

    def take(self, rows: np.ndarray) -> "Column":
        if isinstance(self.cells, Texts):
            return Column(self.name, self.cells.take(rows), self.lines[rows])
        return Column(self.name, [self.cells[i] for i in rows], self.lines[rows])


class Bulk(NamedTuple):
    """The ordinary lines of a long text file, by column. They do not affect the layout."""

    lines: np.ndarray
    columns: list[Texts]

    def rows(self) -> list[Row]:
        cells = zip(*(column.array.to_pylist() for column in self.columns), strict=True)
        return [Row(line, list(x)) for line, x in zip(self.lines.tolist(), cells, strict=True)]


@dataclass
class Grid:
    """All cells of a file, and what its format says about them."""

    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # where the format itself settles it
    header_rows: int | None = None  # likewise
    ends_mid_line: bool = False
    counts_from_1904: bool = False  # whether serial dates do, as in workbooks from old Macs
    bulk: Bulk | None = None  # lines that are not among the rows


def is_among(lines: np.ndarray, ranges: Sequence[range]) -> np.ndarray:
    """A mask of the line numbers that lie in any of the ranges, which may be huge."""
    found = np.zeros(lines.max(initial=0) + 1, bool)
    for each in ranges:
        rising = each if each.step > 0 else each[::-1]
        first = rising.start if rising.start >= 0 else rising.start % rising.step
        found[first : max(rising.stop, 0) : rising.step] = True
    return found[lines]


def spelled(cell: Cell) -> str:
    """A cell as text. A number keeps the 15 digits that a spreadsheet shows."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def spread[T](items: Sequence[T]) -> Sequence[T]:
    """A sample from the whole length, in which titles and footers are outvoted."""
    return items[:: len(items) // SAMPLE_SIZE + 1]
