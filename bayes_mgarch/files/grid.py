"""The cells of a file, before any meaning is given to them."""

from dataclasses import dataclass, field
from typing import NamedTuple

# A spreadsheet's numbers stay floats, so that no decimal mark has to be guessed for them.
type Cell = str | float

MAX_BYTES = 50_000_000
MAX_CELLS = 10_000_000


class Row(NamedTuple):
    line: int  # as an editor or a spreadsheet numbers it
    cells: list[Cell]

    def at(self, position: int) -> Cell:
        return self.cells[position] if position < len(self.cells) else ""

    def quoted(self) -> str:
        text = ", ".join(spelled(cell) for cell in self.cells if cell != "")
        return repr(text if len(text) <= 60 else text[:57] + "...")


class Column(NamedTuple):
    name: str
    cells: list[Cell]
    lines: list[int]

    def where(self, i: int) -> str:
        return f"line {self.lines[i]} has {spelled(self.cells[i])!r} in column {self.name!r}"


@dataclass
class Grid:
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # where the format itself settles it
    header_rows: int | None = None  # likewise
    ends_mid_line: bool = False


def spelled(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def spread[T](items: list[T], most: int = 200) -> list[T]:
    """A sample from the whole length, in which titles and footers are outvoted."""
    return items[:: len(items) // most + 1]
