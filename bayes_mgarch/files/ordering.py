"""Give the values their dates, and put the oldest first."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_mgarch.files.date_columns import Dates
from bayes_mgarch.files.dates import DateOptions, to_dates
from bayes_mgarch.files.grid import Column, Texts
from bayes_mgarch.support.wording import counted

type Duplicates = Literal["raise", "first", "last"]

# If more rows than this share repeat a date with other values, they are no slips of the pen.
_LARGEST_SHARE_OF_SLIPS = 0.1


class Piece(NamedTuple):
    """Values that share a column of dates, indexed by their rows' positions in it."""

    values: pd.DataFrame
    dates: Column


@dataclass
class Ordering:
    """Dates the values of one file and sorts them, adding what it does to `notes`."""

    options: DateOptions
    duplicates: Duplicates
    notes: list[str]
    doubt: str = ""  # a note that deserves a warning

    def by_date(
        self, frame: pd.DataFrame, dates: list[Dates], positions: list[int]
    ) -> pd.DataFrame:
        """The table by date, oldest first. `positions` are its columns' places in the file."""
        frame = self.without_holidays(frame)
        if not dates or frame.empty:
            self.notes.append("No dates were read, so the first row is taken for the oldest.")
            return frame.reset_index(drop=True)
        if len(dates) == 1:
            return self.oldest_first([Piece(frame, dates[0].column)])[0]

        blocks = [frame.loc[:, [j in each.series for j in positions]] for each in dates]
        pieces = [Piece(x.dropna(how="all"), d.column) for x, d in zip(blocks, dates, strict=True)]
        self.notes.append(f"Aligned the series by their own dates, of {len(dates)} columns.")
        frames = self.oldest_first([piece for piece in pieces if not piece.values.empty])
        return pd.concat(frames, axis=1, sort=True).reindex(columns=frame.columns)

    def without_holidays(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table without the rows that have no value at all."""
        empty = frame.isna().all(axis=1)
        if not empty.any():
            return frame
        self.notes.append(f"Dropped {counted(int(empty.sum()), 'row')} without values.")
        return frame[~empty]

    def oldest_first(self, pieces: list[Piece]) -> list[pd.DataFrame]:
        """Each piece indexed by its dates, oldest first.

        All dates are read together, so that one series can settle the spelling of the others.
        """
        columns = [piece.dates.take(piece.values.index.to_numpy()) for piece in pieces]
        texts = Texts(pa.concat_arrays([column.texts() for column in columns]))
        lines = np.concatenate([column.lines for column in columns])
        ends = accumulate((len(piece.values) for piece in pieces), initial=0)
        spans = [slice(*pair) for pair in pairwise(ends)]
        joined = Column(columns[0].name, texts, lines)
        index = to_dates(joined, spans, self.options, self.notes).rename("date")

        frames = [piece.values.set_axis(index[x]) for piece, x in zip(pieces, spans, strict=True)]
        frames = [self._sorted(*pair) for pair in zip(frames, columns, strict=True)]
        if dropped := len(index) - sum(map(len, frames)):
            self.notes.append(f"Dropped {counted(dropped, 'row')} with a duplicate date.")
        return frames

    def _sorted(self, frame: pd.DataFrame, dates: Column) -> pd.DataFrame:
        index = frame.index
        if index.is_monotonic_increasing and index.is_unique:
            return frame
        if not index.is_unique:
            if self.duplicates == "raise":
                _refuse_duplicates(frame, dates)
            frame = frame[~index.duplicated(keep=self.duplicates)]

        if frame.index.is_monotonic_increasing:
            return frame
        if frame.index.is_monotonic_decreasing:
            self.notes.append("The newest row was first, so the order was reversed.")
        elif not self.doubt:
            # Worth a warning: a mistyped year looks just like this.
            rises = np.asarray(index[1:] > index[:-1])
            i = int((rises != (rises.mean() > 0.5)).argmax()) + 1
            note = f"Sorted the rows by date: {dates.where(i)}, after {dates.cells[i - 1]!r}."
            self.notes.append(note)
            self.doubt = f"{note} Check those dates."
        return frame.sort_index()


def _refuse_duplicates(frame: pd.DataFrame, dates: Column) -> None:
    """Raise an error for the first repeated date, with the cure that suits how many there are."""
    index = frame.index
    i = int(index.duplicated().argmax())
    found = f"{dates.where(i)}, the same date as line {dates.lines[(index == index[i]).argmax()]}"
    # Keeping one row a date suits a slip or a download pasted twice, and ruins anything else.
    copies = frame.set_axis(range(frame.shape[1]), axis=1).reset_index().duplicated().sum()
    differing = index.duplicated().sum() - copies
    if differing <= max(2, _LARGEST_SHARE_OF_SLIPS * len(index)):
        raise ValueError(
            f'{found}. Remove one, or pass duplicates="first" or duplicates="last" '
            "to keep that one."
        )
    raise ValueError(
        f"{found}, and {differing:,} of {len(index):,} rows repeat a date with other values. If "
        "securities are stacked, name the column that tells them apart with ticker_column=. If "
        "the rows are one series, oldest first, pass date_column=False and name it with columns=."
    )
