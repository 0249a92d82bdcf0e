"""From a path to a grid of cells: unpack the file, tell its format, and decode its text.

The contents tell the format, as vendors also call text files .xls.
"""

import bz2
import codecs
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

from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.frames import parquet_grid, stata_grid
from bayes_mgarch.files.grid import MAX_BYTES, SAMPLE_SIZE, Grid, is_among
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
# UTF-32 first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1251")
_HEADINGS = {word for word in vocabulary.DATE.union(*vocabulary.CLOSE) if not word.isascii()}
# In Western text, accents and signs come one or two at a time.
_WESTERN = re.compile(r"[À-ÿŒœ]{1,2}|\xa0?[€£¥¢§©®°±²³µ·«»–—‘’“”„™…]?\xa0?|’[À-ÿ]")
# This much of a file reaches past any title into its digits.
_SAMPLE_BYTES = 4000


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


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, in the given encoding or the one that it seems to have."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _guess(raw)
        # Digits are the same in every code page, so a wrong guess can only garble names.
        notes.append(f"Took the encoding for {encoding}; if names look wrong, pass encoding=.")
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} has the bytes {raw[error.start : error.end]!r}, which are not "
            f'{encoding}. Pass the encoding that it was saved in, such as encoding="cp1252".'
        ) from None


def _declared(raw: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of zero bytes shows, if any."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even, odd = raw[:_SAMPLE_BYTES:2], raw[1:_SAMPLE_BYTES:2]
    if (odd.count(0) > len(odd) / 2) != (even.count(0) > len(even) / 2):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _guess(raw: bytes) -> str:
    """The likely code page of a file that is not UTF-8.

    A price file has too few words for a statistical guess, so known headings and the common code
    pages are tried first.
    """
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:SAMPLE_SIZE])
    for encoding in _CODE_PAGES:
        if _HEADINGS.intersection(re.findall(r"\w+", _attempt(sample, encoding).casefold())):
            return encoding
    runs = re.findall(r"[^\x00-\x7f]+", _attempt(sample, "cp1252"))
    if runs and all(_WESTERN.fullmatch(run) for run in runs):
        return "cp1252"
    # Other code pages, read as Shift-JIS, turn into half-width kana and private characters.
    japanese = _attempt(sample, "cp932")
    if japanese and not re.search(r"[\x80\uff61-\uff9f\ue000-\uf8ff]", japanese):
        return "cp932"

    import charset_normalizer

    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def _attempt(sample: bytes, encoding: str) -> str:
    try:
        return sample.decode(encoding)
    except UnicodeDecodeError:
        return ""
