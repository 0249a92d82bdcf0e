"""Dates as people write them.

pandas settles day or month first from the first row, or row by row. Here the whole column has
to agree on one order, and a column that allows two is refused.
"""

import re
import unicodedata
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mgarch.files.grid import Cell, Column, spelled
from bayes_mgarch.files.vocabulary import MONTHS

CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([AaPp])\.?[Mm]\.?)?"
_TIME = re.compile(
    rf"(?:T|,? +|_){CLOCK} ?(?:(?:UTC|GMT)?([-+]\d\d?)(?::?(\d\d))?|([A-Z]{{1,5}}))?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +| ?\(\w{1,3}\)$")
_YEAR = r"((?:1[6-9]|2[01])\d\d)"
_WORD = r"([^\W\d_]{3,10})\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th|er|\.)?"
# Each spelling, with what its groups are. A "?" waits for the order of the whole column.
_SPELLINGS = [
    (re.compile(pattern), order)
    for pattern, order in [
        (rf"{_YEAR}[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[日일.]?", "ymd"),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", "?"),
        (rf"{_YEAR}(0[1-9]|1[0-2])([0-2]\d|3[01])", "ymd"),
        (rf"{_DAY}(?: de |[-/ ])?{_WORD}(?: de |,? |[-/])?(\d{{4}}|\d\d)", "dmy"),
        (rf"{_WORD}[-/ ]{_DAY}(?:, ?|[-/ ])(\d{{4}}|\d\d)", "mdy"),
        (rf"{_YEAR}[-/ ]{_WORD}[-/ ](\d\d?)", "ymd"),
        (rf"{_YEAR}[-/m年](\d\d?)月?", "ym"),
        (rf"{_YEAR}[- ]?q([1-4])", "yq"),
        (rf"{_WORD}[-/ ]{_YEAR}", "my"),
        (rf"(\d\d?)[-/]{_YEAR}", "my"),
    ]
]
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Written(NamedTuple):
    parts: list[int]
    order: str
    clock: timedelta
    offset: timedelta | None

    def read(self, order: str) -> datetime | None:
        part = dict(zip(order if self.order == "?" else self.order, self.parts, strict=True))
        year = part["y"]
        if year < 100:
            year += 2000 if year < 50 else 1900
        month = 3 * part["q"] - 2 if "q" in part else part["m"]
        try:
            return datetime(year, month, part.get("d", 1)) + self.clock
        except ValueError:
            return None


def _parse(cell: Cell) -> _Written | None:
    text = unicodedata.normalize("NFKC", spelled(cell))
    clock, offset = timedelta(), None
    if ":" in text and (time := _TIME.search(text)):
        hour, minute, second, half, ahead, minutes_ahead, zone = time.groups("")
        if int(hour) > 24 or int(minute) > 59:
            return None
        hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
        seconds = float(second.replace(",", ".") or 0)
        clock = timedelta(hours=hours, minutes=int(minute), seconds=seconds)
        if ahead:
            offset = timedelta(hours=int(ahead), minutes=int(ahead[0] + (minutes_ahead or "0")))
        elif zone in ("Z", "UTC", "GMT"):  # other abbreviations name several zones each
            offset = timedelta()
        text = text[: time.start()]
    text = _WEEKDAY.sub("", text.lower())
    for pattern, order in _SPELLINGS:
        if match := pattern.fullmatch(text):
            parts = [int(x) if x.isdecimal() else MONTHS.get(x, -1) for x in match.groups()]
            if -1 not in parts:
                return _Written(parts, order, clock, offset)
    return None


def is_date(cell: Cell) -> bool:
    return _parse(cell) is not None


def to_dates(
    column: Column,
    *,
    dayfirst: bool | None,
    date_format: str | None,
    timezone: str | None,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Dates without a time zone, and without the time of day if there is one row a day."""
    offsets: list[timedelta | None]
    if date_format is not None:
        stamps = [_by_format(column, i, date_format) for i in range(len(column.cells))]
        offsets = [stamp.utcoffset() for stamp in stamps]
        local = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps])
    elif counts := _from_counts(column, notes):
        local, offset = counts
        offsets = [offset] * len(local)
    else:
        written = [_parse(cell) or _refuse(column, i) for i, cell in enumerate(column.cells)]
        offsets = [date.offset for date in written]
        local = pd.DatetimeIndex(_in_one_order(column, written, dayfirst, notes))

    local = local.as_unit("us")
    zoned = None not in offsets
    universal = local - pd.TimedeltaIndex(offsets) if zoned else local
    if zoned and timezone is not None:
        local = _in_zone(universal, timezone)
    days = local.normalize()
    if days.nunique() < universal.nunique():
        if zoned:
            notes.append("There are several rows a day, so times are given in UTC.")
        return universal
    if not days.equals(local):
        if zoned and timezone is None:
            _refuse_shifted_week(column, days)
        notes.append("There is one row a day, so the time of day was left out.")
    return days


def _refuse(column: Column, i: int) -> _Written:
    raise ValueError(
        f"{column.where(i)}, which is not a date. Correct it, pass "
        f'skip_lines=[{column.lines[i]}], or spell it out, as in date_format="%d/%m/%Y".'
    )


def _by_format(column: Column, i: int, date_format: str) -> datetime:
    try:
        return datetime.strptime(spelled(column.cells[i]), date_format)
    except (ValueError, re.error):
        raise ValueError(f"{column.where(i)}, which does not fit {date_format=}.") from None


def _in_one_order(
    column: Column, written: list[_Written], dayfirst: bool | None, notes: list[str]
) -> list[datetime | None]:
    unsettled = [date for date in written if date.order == "?"]
    orders = ["dmy", "mdy"] if dayfirst is None and unsettled else ["dmy" if dayfirst else "mdy"]
    if len(orders) > 1 and all(date.parts[2] < 100 for date in unsettled):
        orders.append("ymd")
    readings = {order: [date.read(order) for date in written] for order in orders}
    valid = {order: dates for order, dates in readings.items() if None not in dates}

    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        i = readings[order].index(None)
        if written[i].order != "?":
            _refuse(column, i)
        raise ValueError(
            f"{column.where(i)}, which is no date when read {_ORDERS[order]}. "
            "Write all dates in one order, and check dayfirst= or date_format=."
        )
    # 22/01/03 is a date in any order, but taking days for years scrambles the rows.
    if "ymd" in valid:
        valid = {order: dates for order, dates in valid.items() if _is_sorted(dates)} or valid
    (order, dates), *others = valid.items()
    for other_order, other in others:
        if other != dates:
            i = next(i for i in range(len(dates)) if dates[i] != other[i])
            also = ', or date_format= as in "%y/%m/%d"' if "ymd" in valid else ""
            raise ValueError(
                f"{column.where(i)}, which is {dates[i]:%d %B %Y} if {_ORDERS[order]} and "
                f"{other[i]:%d %B %Y} if {_ORDERS[other_order]}, and no other date settles it. "
                f"Pass dayfirst=True or dayfirst=False{also}."
            )
    if unsettled:
        notes.append(f"Read the dates {_ORDERS[order]}.")
    return dates


def _is_sorted(dates: list[datetime | None]) -> bool:
    return len({a < b for a, b in pairwise(dates) if a and b and a != b}) < 2


def _from_counts(
    column: Column, notes: list[str]
) -> tuple[pd.DatetimeIndex, timedelta | None] | None:
    """Dates kept as plain numbers, and their offset from UTC. Their size tells their kind."""
    try:
        counts = np.array([float(spelled(cell).replace(",", ".")) for cell in column.cells])
    except ValueError:
        return None
    low, high = counts.min(), counts.max()
    if (counts == counts.round()).all():
        for first, last, form in (1600, 2199, "%Y"), (160001, 219912, "%Y%m"):
            if first <= low and high <= last:
                dates = [_by_format(column, i, form) for i in range(len(counts))]
                return pd.DatetimeIndex(dates), None
    if low >= 7306 and high < 73051:  # 1920 to 2099
        notes.append(f"Read {column.name!r} as a spreadsheet's days since 30 December 1899.")
        return pd.to_datetime(counts, unit="D", origin="1899-12-30").round("s"), None
    for unit, per_second in ("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9):
        if low >= 1e8 * per_second and high < 4e9 * per_second:
            notes.append(f"Read {column.name!r} as Unix time.")
            return pd.to_datetime(counts, unit=unit).round("us"), timedelta()
    return None


def _in_zone(universal: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    try:
        return universal.tz_localize("UTC").tz_convert(timezone).tz_localize(None)
    except (KeyError, ValueError):
        raise ValueError(f'{timezone=} is not a zone such as "Asia/Tokyo".') from None


def _refuse_shifted_week(column: Column, days: pd.DatetimeIndex) -> None:
    """Midnight in Tokyo or Berlin, written in UTC, puts every price on the day before."""
    sundays, fridays = days.day_of_week == 6, days.day_of_week == 4
    if sundays.sum() > 1 and not fridays.any() and (days.day_of_week == 0).any():
        raise ValueError(
            f"{column.where(int(sundays.argmax()))}, a Sunday, and there are no Fridays, so the "
            'market may be in another zone. Name it, as in timezone="Asia/Tokyo".'
        )
