"""From a path to a grid. The contents tell the format, as vendors also call text files .xls."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from itertools import compress
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from bayes_mgarch.files.decoding import decode
from bayes_mgarch.files.frames import parquet_grid, stata_grid
from bayes_mgarch.files.grid import MAX_BYTES, Grid, is_among
from bayes_mgarch.files.splitting import split
from bayes_mgarch.files.workbooks import xls_grid, xlsx_grid
from bayes_mgarch.support.wording import quoted

# The bytes with which each format begins. An xlsx workbook is a zip archive.
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# Before version 13, a Stata file begins with its format's number, its byte order, and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_NO_TABLE = re.compile(r"(?i)(^|/)(__MACOSX/|\.|read_?me|licen[cs]e|notice)|\.(pdf|md|html?)$|/$")
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def load_grid(
    path: Path,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    skip: list[range],
) -> Grid:
    """The cells of the file at `path`, without the lines in `skip`. See `read` for the options."""
    notes: list[str] = []
    with path.open("rb") as file:
        raw = _within_limit(file, "the file is")
    try:
        raw = _unpacked(raw, notes)
    except _DAMAGED as error:
        raise ValueError(
            "this archive or workbook is damaged, or has a password. Download or save it again."
        ) from error

    if raw.startswith(_ZIP):
        grid = xlsx_grid(raw, sheet)
    elif raw.startswith(_XLS):
        grid = xls_grid(raw, sheet)
    elif raw.startswith(b"PAR1"):
        grid = parquet_grid(raw)
    elif _STATA.match(raw):
        grid = stata_grid(raw)
    else:
        grid = split(decode(raw, encoding, notes), separator, decimal, skip)
    # The names of a data frame are on no line, and have the numbers from 0 downwards.
    lines = np.array([max(row.line, 0) for row in grid.rows], int)
    grid.rows = list(compress(grid.rows, ~is_among(lines, skip) | (lines == 0)))
    grid.notes = notes + grid.notes
    return grid


def _within_limit(file: IO[bytes] | io.BufferedIOBase, subject: str) -> bytes:
    raw = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for, and an archive's may be false
    if len(raw) > MAX_BYTES:
        raise ValueError(
            f"{subject} over the limit of {MAX_BYTES // 10**6} MB. Save only the rows and "
            "columns that you need, or load it with pandas and pass the DataFrame."
        )
    return raw


def _unpacked(raw: bytes, notes: list[str]) -> bytes:
    """The one table in a compressed file or an archive. Any other file is returned as it is."""
    subject = "unpacked, the file is"
    for signature, opened in _COMPRESSED.items():
        if re.match(signature, raw):
            return _within_limit(opened(io.BytesIO(raw)), subject)
    if not raw.startswith(_ZIP):
        return raw

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:  # a workbook
            return raw
        if "mimetype" in names:
            raise ValueError("this is an OpenDocument file. Save it as xlsx or CSV.")
        tables = [name for name in names if not _NO_TABLE.search(name)]
        if len(tables) != 1:
            raise ValueError(
                f"this archive holds {quoted(tables or names) or 'nothing'}, and not one table. "
                "Unpack it, and read the file that you need."
            )
        notes.append(f"Unpacked {PurePosixPath(tables[0]).name!r}.")
        with archive.open(tables[0]) as member:
            return _within_limit(member, subject)
