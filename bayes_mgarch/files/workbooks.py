"""The cells of Excel's workbooks: xlsx, and the older xls."""

import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from bayes_mgarch.files.frames import as_cell
from bayes_mgarch.files.grid import (
    MAX_BYTES,
    MAX_CELLS,
    SAMPLE_SIZE,
    TOO_MANY_CELLS,
    Cell,
    Grid,
    Percent,
    Row,
    UncalculatedFormula,
)
from bayes_mgarch.files.numerals import is_number
from bayes_mgarch.support.wording import quoted

# The cells of a sheet that hold something, by line and then by column from 0.
type Sheet = dict[int, dict[int, Cell]]

_DAMAGED_XLS = (struct.error, AssertionError, LookupError, ArithmeticError, UnicodeError)
# A workbook's XML takes about ten times the space of the same table as text.
_MAX_XML_BYTES = 10 * MAX_BYTES
# openpyxl fills each row with blanks up to its last formatted cell. They take no memory here,
# but it takes time to pass over them.
_MAX_CELLS_AND_BLANKS = 20 * MAX_CELLS
# Empty columns keep their places up to this one, so that `names=` counts as the user does.
_LAST_EMPTY_COLUMN = 256


def xlsx_grid(raw: bytes, sheet: str | int | None) -> Grid:
    try:
        with warnings.catch_warnings():
            # openpyxl reports the styles and extensions that it skips; no value depends on them.
            warnings.filterwarnings("ignore", ".*(default style|extension)", module="openpyxl")
            return _xlsx_grid(raw, sheet)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
        raise ValueError("this is no workbook, or a damaged one. Save it again as xlsx.") from error


def _wanted(names: list[str], visible: list[bool], sheet: str | int | None) -> list[int]:
    """The positions of the sheets to look at: the one asked for, or else the visible ones."""
    if sheet is None:
        wanted = [i for i, shown in enumerate(visible) if shown] or [*range(len(names))]
    else:
        wanted = [i for i, name in enumerate(names) if sheet in (i, name)]
    if not wanted:
        raise ValueError(f"there is no {sheet=}, only {quoted(names)}.")
    return wanted


def _sheet_with_numbers(sheets: dict[str, Sheet], counts_from_1904: bool) -> Grid:
    """The grid of the only sheet that holds numbers."""
    filled = [
        name
        for name, rows in sheets.items()
        if sum(any(map(is_number, x.values())) for x in [*rows.values()][:SAMPLE_SIZE]) > 1
    ]
    if len(filled) > 1:
        raise ValueError(
            f"the sheets {quoted(filled)} all hold numbers. Choose one, as in sheet={filled[0]!r}."
        )
    name = (filled or list(sheets))[0]
    used = set[int]().union(*sheets[name].values())
    columns = sorted(used.union(range(min(max(used, default=0), _LAST_EMPTY_COLUMN))))
    if len(columns) * len(sheets[name]) > MAX_CELLS:
        raise ValueError(TOO_MANY_CELLS)
    rows = [Row(line, [cells.get(j, "") for j in columns]) for line, cells in sheets[name].items()]
    return Grid(rows, [f"Read the sheet {name!r}."], counts_from_1904=counts_from_1904)


def _stored_cells(page: Any) -> Iterator[Any]:
    """The cells that an openpyxl sheet really has, whether they hold a value or only a format."""
    from openpyxl.cell.read_only import EMPTY_CELL

    page.reset_dimensions()  # some programs declare a smaller range than they fill
    passed = stored = 0
    for row in page.iter_rows():
        cells = [cell for cell in row if cell is not EMPTY_CELL]
        passed, stored = passed + len(row), stored + len(cells)
        if stored > MAX_CELLS or passed > _MAX_CELLS_AND_BLANKS:
            raise ValueError(TOO_MANY_CELLS)
        yield from cells


def _xlsx_grid(raw: bytes, sheet: str | int | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_XML_BYTES:
            raise ValueError(TOO_MANY_CELLS)
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    pages = book.worksheets
    visible = [page.sheet_state == "visible" for page in pages]
    sheets = {}
    for i in _wanted([page.title for page in pages], visible, sheet):
        rows: Sheet = {}
        blanks = set()
        for cell in _stored_cells(pages[i]):
            if cell.value is not None:
                shown = _as_shown(cell.value, cell.number_format)
                rows.setdefault(cell.row, {})[cell.column - 1] = shown
            elif cell.data_type == "n":  # a formula whose result is empty text has another type
                blanks.add((cell.row, cell.column))
        # openpyxl gives either values or formulas, so it takes a second pass to explain a blank.
        if blanks:
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True).worksheets[i]
            for cell in _stored_cells(formulas):
                if cell.data_type == "f" and (cell.row, cell.column) in blanks:
                    rows.setdefault(cell.row, {})[cell.column - 1] = UncalculatedFormula()
        sheets[pages[i].title] = dict(sorted(rows.items()))
    return _sheet_with_numbers(sheets, book.epoch.year == 1904)


def _as_shown(content: object, number_format: str | None) -> Cell:
    """A cell shown as 0.46% holds 0.0046, and must match the same table saved as CSV."""
    value = as_cell(content)
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", number_format or ""):
        return Percent(100 * value)
    return value


def xls_grid(raw: bytes, sheet: str | int | None) -> Grid:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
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

    def cells_of(page: Any) -> Sheet:
        rows = ({j: shown(x) for j, x in enumerate(row) if x.value != ""} for row in page)
        return {line: cells for line, cells in enumerate(rows, start=1) if cells}

    pages = book.sheets()
    wanted = _wanted([page.name for page in pages], [page.visibility == 0 for page in pages], sheet)
    return _sheet_with_numbers({pages[i].name: cells_of(pages[i]) for i in wanted}, book.datemode)
