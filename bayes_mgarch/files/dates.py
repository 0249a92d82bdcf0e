"""Turn a column of dates into an index, with one order of day and month and one time zone."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mgarch.data.written_dates import calendar_days, read_dates, unix_unit, with_century
from bayes_mgarch.files.grid import Column, spelled
from bayes_mgarch.files.numerals import any_value, is_number

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Dates written as one number, each with its count of digits. All begin with the year.
_DIGITS_RUN_TOGETHER = {"%Y": 4, "%Y%m": 6, "%Y%m%d%H": 10, "%Y%m%d%H%M": 12, "%Y%m%d%H%M%S": 14}
_FIRST_YEAR = 1600
_LAST_YEAR = 2199
# A spreadsheet's serial numbers for 1 January 1920 and 1 January 2100.
_FIRST_SERIAL = 7306
_LAST_SERIAL = 73051


class DateOptions(NamedTuple):
    """The arguments of `read` that concern dates, and the origin of a workbook's serial dates."""

    dayfirst: bool | None
    date_format: str | None
    timezone: str | None
    counts_from_1904: bool


def to_dates(
    column: Column, pieces: list[slice], options: DateOptions, notes: list[str]
) -> pd.DatetimeIndex:
    """Dates without a time zone, and without the time of day if there is one row a day.

    The column holds the dates of one or more series, one after another. `pieces` gives the rows
    of each series.
    """
    dayfirst, date_format, timezone, counts_from_1904 = options
    if date_format is not None:
        stamps, offsets = _by_format(column, date_format, pieces)
    else:
        counted = _from_counts(column, counts_from_1904, notes)
        stamps, offsets = counted or _in_one_order(column, pieces, dayfirst, notes)

    local = pd.DatetimeIndex(stamps).as_unit("us")
    zoned = not np.isnat(offsets).any()
    universal = local - offsets if zoned else local
    if zoned and timezone is not None:
        local = _in_zone(universal, timezone)
    days = local.normalize()
    if days.equals(local) and not zoned:
        return days
    if any(len(days[rows].unique()) < len(universal[rows].unique()) for rows in pieces):
        if zoned:
            notes.append("There are several rows a day, so times are given in UTC.")
        return universal
    if not days.equals(local):
        if zoned and timezone is None:
            _refuse_shifted_week(column, days)
        notes.append("There is one row a day, so the time of day was left out.")
    return days


def _by_format(
    column: Column, date_format: str, pieces: list[slice]
) -> tuple[np.ndarray, np.ndarray]:
    """The times as written in the user's format, and their offsets from UTC."""
    written = []
    for i, cell in enumerate(column.cells):
        try:
            written.append(datetime.strptime(spelled(cell), date_format))
        except (ValueError, re.error):
            raise ValueError(f"{column.where(i)}, which does not fit {date_format=}.") from None
    stamps = pd.DatetimeIndex(np.array([x.replace(tzinfo=None) for x in written], "M8[us]"))
    offsets = pd.TimedeltaIndex([x.utcoffset() for x in written])
    if "%y" in date_format:
        years, months, days = (np.asarray(x, int) for x in (stamps.year, stamps.month, stamps.day))
        years = np.concatenate([with_century(years[x] % 100, months[x], days[x]) for x in pieces])
        dates = calendar_days(years, months, days)
        stamps = dates + (stamps - stamps.normalize())
    return np.asarray(stamps), offsets.as_unit("us").to_numpy()


def _in_one_order(
    column: Column, pieces: list[slice], dayfirst: bool | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The times as written, and their offsets from UTC, in the only order that fits every row.

    If no order of day, month and year fits, or two do, the error names the row that shows it.
    """
    written = read_dates(column.texts(), dayfirst, pieces)
    faults = {order: np.isnat(dates) for order, dates in written.readings.items()}
    valid = {order: dates for order, dates in written.readings.items() if not faults[order].any()}
    if not valid:
        order = min(faults, key=lambda order: faults[order].sum())
        i = int(faults[order].argmax())
        if not written.unsettled[i]:
            raise ValueError(
                f"{column.where(i)}, which is not a date. Correct it, pass "
                f'skip_lines=[{column.lines[i]}], or spell it out, as in date_format="%d/%m/%Y".'
            )
        raise ValueError(
            f"{column.where(i)}, which is no date when read {_ORDERS[order]}. "
            "Write all dates in one order, and check dayfirst= or date_format=."
        )
    # 22/01/03 is a date in any order, but taking days for years scrambles the rows.
    if "ymd" in valid and len(valid) > 1:
        in_order = {order: x for order, x in valid.items() if _turns(x) < len(pieces)}
        valid = in_order or valid
    (order, dates), *others = valid.items()
    for other_order, other in others:
        if (other != dates).any():
            i = int((other != dates).argmax())
            also = ', or date_format= as in "%y/%m/%d"' if "ymd" in valid else ""
            raise ValueError(
                f"{column.where(i)}, which is {dates[i].item():%d %B %Y} if {_ORDERS[order]} and "
                f"{other[i].item():%d %B %Y} if {_ORDERS[other_order]}, and no other date settles "
                f"it. Pass dayfirst=True or dayfirst=False{also}."
            )
    if written.unsettled.any():
        notes.append(f"Read the dates {_ORDERS[order]}.")
    if written.has_periods:
        notes.append("Each period is dated by its start.")
    if written.short_years:
        first, last = dates.min().item(), dates.max().item()
        notes.append(f"Read the two-digit years as {first:%Y} to {last:%Y}.")
    return dates, written.offsets


def _turns(dates: np.ndarray) -> int:
    """How many steps go against the order of the rest."""
    return int(min((dates[1:] > dates[:-1]).sum(), (dates[1:] < dates[:-1]).sum()))


def _from_counts(
    column: Column, counts_from_1904: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Dates that are plain numbers, and their offsets from UTC, or None for any other column.

    The size of the numbers tells years and months from serial dates and from Unix times.
    """
    if not is_number(column.cells[0]):
        return None
    counts = np.array([any_value(cell) for cell in column.cells], float)
    if np.isnan(counts).any():
        return None
    low, high = counts.min(), counts.max()
    if (counts == counts.round()).all():
        for form, digits in _DIGITS_RUN_TOGETHER.items():
            one_year = 10 ** (digits - 4)
            if low // one_year >= _FIRST_YEAR and high // one_year <= _LAST_YEAR:
                # Unix times have as many digits as some of these forms, but do not fit them.
                with suppress(ValueError):
                    return _by_format(column, form, [slice(None)])
    if low >= _FIRST_SERIAL and high <= _LAST_SERIAL:
        origin = pd.Timestamp("1904-01-01" if counts_from_1904 else "1899-12-30")
        notes.append(f"Read {column.name!r} as a spreadsheet's days since {origin:%d %B %Y}.")
        stamps = pd.to_datetime(counts, unit="D", origin=origin).round("s")
        return stamps.to_numpy(), np.full(len(counts), "NaT", "m8[us]")
    if unit := unix_unit(counts):
        notes.append(f"Read {column.name!r} as Unix time.")
        stamps = pd.to_datetime(counts, unit=unit).round("us")
        return stamps.to_numpy(), np.zeros(len(counts), "m8[us]")
    return None


def _in_zone(universal: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    try:
        return universal.tz_localize("UTC").tz_convert(timezone).tz_localize(None)
    except (KeyError, ValueError):
        raise ValueError(f'{timezone=} is not a zone such as "Asia/Tokyo".') from None


def _refuse_shifted_week(column: Column, days: pd.DatetimeIndex) -> None:
    """Refuse a trading week that runs from Sunday to Thursday in UTC.

    Midnight in Tokyo or Berlin, written in UTC, puts every price on the day before.
    """
    sundays, fridays = days.day_of_week == 6, days.day_of_week == 4
    if sundays.sum() > 1 and not fridays.any() and (days.day_of_week == 0).any():
        raise ValueError(
            f"{column.where(int(sundays.argmax()))}, a Sunday, and there are no Fridays, so the "
            'market may be in another zone. Name it, as in timezone="Asia/Tokyo".'
        )
