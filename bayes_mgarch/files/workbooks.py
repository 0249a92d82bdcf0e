"""The cells of files that are not text: xlsx and Parquet."""

import io
import math
import re
import warnings
import zipfile
import zlib
from datetime import date, time
from typing import Any

import pandas as pd

from bayes_mgarch.files.grid import MAX_BYTES, MAX_CELLS, Cell, Grid, Row
from bayes_mgarch.files.numerals import is_number
from bayes_mgarch.support.wording import quoted

_TOO_MANY = f"it unpacks to more than the limit of {MAX_CELLS:,} cells. Save only what you need."


def xlsx_grid(raw: bytes, sheet: str | int | None) -> Grid:
    try:
        with warnings.catch_warnings():
            # openpyxl reports the styles and extensions that it skips; no value depends on them.
            warnings.filterwarnings("ignore", ".*(default style|extension)", module="openpyxl")
            sheets = _sheets(raw, sheet)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            "this is a zip archive, or a damaged workbook. Unpack it, or save it again as xlsx."
        ) from error
    filled = [
        name
        for name, rows in sheets.items()
        if sum(any(map(is_number, row.cells)) for row in rows[:200]) > 1
    ]
    if len(filled) > 1:
        raise ValueError(
            f"the sheets {quoted(filled)} all hold numbers. Choose one, as in sheet={filled[0]!r}."
        )
    name = (filled or list(sheets))[0]
    return Grid(sheets[name], [f"Read the sheet {name!r}."])


def _sheets(raw: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 10 * MAX_BYTES:
            raise ValueError(_TOO_MANY)
    pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
    if sheet is None:
        wanted = [page for page in pages if page.sheet_state == "visible"] or pages
    else:
        wanted = [page for i, page in enumerate(pages) if sheet in (i, page.title)]
    if not wanted:
        raise ValueError(f"there is no {sheet=}, only {quoted([page.title for page in pages])}.")

    sheets, room = {}, MAX_CELLS
    for page in wanted:
        page.reset_dimensions()  # some programs declare a smaller range than they fill
        rows = []
        for line, cells in enumerate(page.iter_rows(), start=1):
            room -= len(cells)
            if room < 0:
                raise ValueError(_TOO_MANY)
            rows.append(Row(line, [_as_shown(cell) for cell in cells]))
        width = max((len(row.cells) for row in rows), default=0)
        sheets[page.title] = [Row(line, c + [""] * (width - len(c))) for line, c in rows if c]
    return sheets


def _as_shown(cell: Any) -> Cell:
    """A cell shown as 0.46% holds 0.0046, and must match the same table saved as CSV."""
    value = _cell(cell.value)
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return 100 * value
    return value


def parquet_grid(raw: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise ValueError(_TOO_MANY)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError("this Parquet file is damaged. Save or download it again.") from error

    # An unnamed index of integers only remembers which rows were kept.
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names = [name or "date" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    depth = frame.columns.nlevels
    header = [
        Row(level + 1 - depth, [str(name) for name in frame.columns.get_level_values(level)])
        for level in range(depth)
    ]
    body = [
        Row(line, [_cell(value) for value in values])
        for line, values in enumerate(frame.itertuples(index=False, name=None), start=1)
    ]
    return Grid(header + body, header_rows=depth)


def _cell(value: object) -> Cell:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, pd.Period):
        return value.start_time.isoformat()
    if isinstance(value, bool) or not pd.api.types.is_number(value) or isinstance(value, complex):
        return str(value).strip()
    number = float(value)  # type: ignore[arg-type]
    return "" if math.isnan(number) else number
