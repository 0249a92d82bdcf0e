"""The cells of Excel's workbooks: xlsx, and the older xls."""

import io
import re
import struct
import warnings
import zipfile
import zlib
from typing import Any

from bayes_mgarch.files.frames import as_cell
from bayes_mgarch.files.grid import MAX_BYTES, MAX_CELLS, TOO_MANY_CELLS, Cell, Grid, Row
from bayes_mgarch.files.numerals import is_number
from bayes_mgarch.support.wording import quoted

_DAMAGED_XLS = (struct.error, AssertionError, LookupError, ArithmeticError, UnicodeError)


def xlsx_grid(raw: bytes, sheet: str | int | None) -> Grid:
    try:
        with warnings.catch_warnings():
            # openpyxl reports the styles and extensions that it skips; no value depends on them.
            warnings.filterwarnings("ignore", ".*(default style|extension)", module="openpyxl")
            sheets = _sheets(raw, sheet)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
        raise ValueError("this is no workbook, or a damaged one. Save it again as xlsx.") from error
    return _sheet_with_numbers(sheets)


def _wanted(names: list[str], visible: list[bool], sheet: str | int | None) -> list[int]:
    if sheet is None:
        wanted = [i for i, shown in enumerate(visible) if shown] or [*range(len(names))]
    else:
        wanted = [i for i, name in enumerate(names) if sheet in (i, name)]
    if not wanted:
        raise ValueError(f"there is no {sheet=}, only {quoted(names)}.")
    return wanted


def _sheet_with_numbers(sheets: dict[str, list[Row]]) -> Grid:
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
            raise ValueError(TOO_MANY_CELLS)
    pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
    visible = [page.sheet_state == "visible" for page in pages]
    wanted = [pages[i] for i in _wanted([page.title for page in pages], visible, sheet)]

    sheets, room = {}, MAX_CELLS
    for page in wanted:
        page.reset_dimensions()  # some programs declare a smaller range than they fill
        rows = []
        for line, cells in enumerate(page.iter_rows(), start=1):
            room -= len(cells)
            if room < 0:
                raise ValueError(TOO_MANY_CELLS)
            rows.append(Row(line, [_as_shown(x.value, x.number_format) for x in cells]))
        width = max((len(row.cells) for row in rows), default=0)
        sheets[page.title] = [Row(line, c + [""] * (width - len(c))) for line, c in rows if c]
    return sheets


def _as_shown(content: object, number_format: str | None) -> Cell:
    """A cell shown as 0.46% holds 0.0046, and must match the same table saved as CSV."""
    value = as_cell(content)
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", number_format or ""):
        return 100 * value
    return value


def xls_grid(raw: bytes, sheet: str | int | None) -> Grid:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, *_DAMAGED_XLS) as error:
        raise ValueError(
            "this is a damaged or protected Excel file. Save it as plain xlsx or CSV."
        ) from error

    def shown(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return as_cell(stamp if cell.value >= 1 else stamp.time())
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, style and style.format_str)

    pages = book.sheets()
    names, visible = [page.name for page in pages], [page.visibility == 0 for page in pages]
    pages = [pages[i] for i in _wanted(names, visible, sheet)]
    if sum(page.nrows * page.ncols for page in pages) > MAX_CELLS:
        raise ValueError(TOO_MANY_CELLS)
    return _sheet_with_numbers(
        {
            page.name: [Row(i + 1, [*map(shown, page.row(i))]) for i in range(page.nrows)]
            for page in pages
        }
    )
