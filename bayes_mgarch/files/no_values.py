"""Marks and codes for no value: the user's, those of the file's legend, and the customary ones."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mgarch.data.symptoms import missing_codes
from bayes_mgarch.files.grid import Column, Grid, Row, Texts, spelled
from bayes_mgarch.files.numerals import any_value
from bayes_mgarch.support.wording import counted

_LEGEND = re.compile(
    r"(?i)missing|no[ _]?(value|data|quote)|not available|unavailable|\bn/?a\b|fill[ _]?value"
    r"|fehlend|fehlwert|kein wert|manquant|faltante|mancant|brak danych|欠損|欠測|缺失"
)
_CODE = re.compile(r"(?<![\w.,-])([-−]\d+(?:[.,]\d+)?|9{3,}(?:[.,]9+)?)(?![\w/%-]|[.,]\d)")


class NoValues:
    """The user's `na_values` and `keep_values`, and their effect on a table."""

    def __init__(
        self, na_values: str | float | Iterable[str | float], keep_values: float | Iterable[float]
    ) -> None:
        self._marks = [na_values] if isinstance(na_values, str | float | int) else list(na_values)
        try:
            real = [keep_values] if np.isscalar(keep_values) else keep_values
            self._real = {float(value) for value in real}  # type: ignore[union-attr,arg-type]
        except (TypeError, ValueError):
            raise ValueError(f"keep_values must be numbers, not {keep_values!r}.") from None

    def blank_out(self, grid: Grid) -> None:
        """Write NA in each cell of the grid that is spelled as one of the user's marks."""
        if not (marks := set(map(spelled, self._marks))):
            return
        grid.rows = [
            Row(line, ["NA" if spelled(cell) in marks else cell for cell in cells])
            for line, cells in grid.rows
        ]
        if grid.bulk is not None:
            texts = pa.array(marks)
            arrays = [column.array for column in grid.bulk.columns]
            columns = [Texts(pc.if_else(pc.is_in(x, texts), "NA", x)) for x in arrays]
            grid.bulk = grid.bulk._replace(columns=columns)

    def without_codes(
        self,
        frame: pd.DataFrame,
        columns: list[Column],
        remarks: list[Row],
        decimal: str,
        notes: list[str],
    ) -> pd.DataFrame:
        """The table with NaN for each number that the user or the file's legend calls a code.

        `remarks` are the lines above and below the table. A number that only looks like a code is
        refused, as it might be real.
        """
        for mark in self._marks:
            if (code := any_value(mark, decimal)) is not None:
                frame = frame.mask(frame == code)
        for code, line in _legend(remarks, decimal).items():
            if code not in self._real and (count := int((frame == code).sum().sum())):
                frame = frame.mask(frame == code)
                cells = counted(count, "cell")
                notes.append(f"Read {code:.15g} as no value, as line {line} says: {cells}.")
        self._refuse_customary_codes(frame, columns)
        return frame

    def _refuse_customary_codes(self, frame: pd.DataFrame, columns: list[Column]) -> None:
        found = [set(missing_codes(frame[x.name].to_numpy())) - self._real for x in columns]
        spelling = ", ".join(f"{code:.15g}" for code in sorted(set().union(*found)))
        for column, codes in zip(columns, found, strict=True):
            if codes:
                raise ValueError(
                    f"{column.where(int(frame[column.name].isin(codes).argmax()))}, a common code "
                    f"for no value. Pass na_values=[{spelling}] if it is one, or "
                    f"keep_values=[{spelling}] if it is real."
                )


def _legend(remarks: list[Row], decimal: str) -> dict[float, int]:
    """The codes that a title or a footer explains, each with its line."""
    codes: dict[float, int] = {}
    for row in remarks:
        # The rows of a second table are no legend, though they may have cells such as "NA".
        sentence = " ".join(spelled(cell) for cell in row.cells)
        if not sentence[:1].isdigit() and _LEGEND.search(sentence):
            found = (any_value(text, decimal) for text in _CODE.findall(sentence))
            codes |= {code: row.line for code in found if code is not None}
    return codes
