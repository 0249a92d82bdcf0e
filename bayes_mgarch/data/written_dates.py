"""A column of dates in text, in every order of day, month and year that it allows.

pandas settles day or month first from the first row, or row by row. Here the whole column has to
agree on one order. Each distinct day and each distinct time of day is parsed once.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mgarch.data.date_spellings import PERIOD, Day, Time, parse_day, parse_time

_ISO = r"^(1[6-9]|2[01])\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?$"
_DAY_AND_TIME = r"(?s)^(?P<day>.*?)(?P<time>(?:T|,? +|_)\d\d?:.*)?$"
_NO_DAY = Day([2000, 0, 0], "ymd")
# No time zone has more offsets from UTC than this in one sample.
_MOST_OFFSETS = 4
# Unix times are recognised from 1973 to 2096, in seconds. Over a wider span, the units overlap.
_FIRST_UNIX_TIME = 1e8
_LAST_UNIX_TIME = 4e9
# Two-digit years are in order if no step between rows exceeds this number of years.
_LONGEST_STEP = 10
# The regressors of a forecast may be dated up to this number of years from today.
_FURTHEST_AHEAD = 5


@dataclass
class WrittenDates:
    """Every array has an entry for each row, which is NaT if the text is no date."""

    readings: dict[str, np.ndarray]  # times as written, by order: "dmy", "mdy" or "ymd"
    offsets: np.ndarray  # from UTC; NaT where none is given
    unsettled: np.ndarray  # whether the row's spelling leaves the order open
    short_years: bool = False
    has_periods: bool = False  # whether an end was cut from any "start - end"


def read_dates(
    texts: pa.Array, dayfirst: bool | None = None, series: Sequence[slice] = (slice(None),)
) -> WrittenDates:
    """Read a column of text in each order of day, month and year that its spelling allows.

    If the dates of several series follow one another, `series` gives the rows of each.
    """
    if pc.all(pc.match_substring_regex(texts, _ISO)).as_py():
        with suppress(pa.ArrowInvalid):  # 30 February or 24:00, which the general way sorts out
            stamps = texts.cast(pa.timestamp("us")).to_numpy()
            no_offsets = np.full(len(texts), "NaT", "m8[us]")
            return WrittenDates({"ymd": stamps}, no_offsets, np.zeros(len(texts), bool))

    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
    starts = pc.replace_substring_regex(texts, PERIOD, r"\1")
    # "10:00-11:00" looks like an offset from UTC, but no time zone has more than a few offsets.
    ends = pc.extract_regex(starts, r":\d\d ?-(?P<end>\d\d?:\d\d)$").drop_null()
    if len(ends.field("end").unique()) > _MOST_OFFSETS:
        starts = pc.replace_substring_regex(starts, r" ?-\d\d?:\d\d$", "")
    pieces = pc.extract_regex(starts, _DAY_AND_TIME)
    day_texts, day_of_row = _distinct(pieces.field("day"))
    time_texts, time_of_row = _distinct(pieces.field("time"))
    days = [parse_day(text) or _NO_DAY for text in day_texts]
    times = [parse_time(text) or (None, None) for text in time_texts]
    clocks, offsets = (_durations(times, part)[time_of_row] for part in range(2))

    readings, short_years = {}, False
    for order in _orders(days, dayfirst):
        years, months, of_month = np.array([day.fields(order) for day in days])[day_of_row].T
        short_years |= bool((years < 100).any())
        years = np.concatenate([with_century(years[x], months[x], of_month[x]) for x in series])
        readings[order] = calendar_days(years, months, of_month) + clocks
    unsettled = np.array([day.order == "?" for day in days])[day_of_row]
    return WrittenDates(readings, offsets, unsettled, short_years, not starts.equals(texts))


def _distinct(texts: pa.Array) -> tuple[list[str], np.ndarray]:
    encoded = texts.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _durations(times: list[Time | tuple[None, None]], part: int) -> np.ndarray:
    spans = pa.array([time[part] for time in times], pa.duration("us"))
    return spans.to_numpy(zero_copy_only=False)


def _orders(days: list[Day], dayfirst: bool | None) -> list[str]:
    """The orders of day, month and year that remain possible for these dates."""
    unsettled = [day for day in days if day.order == "?"]
    if dayfirst is not None or not unsettled:
        return ["dmy" if dayfirst else "mdy"]
    if all(day.parts[2] < 100 for day in unsettled):
        return ["dmy", "mdy", "ymd"]
    return ["dmy", "mdy"]


def unix_unit(counts: np.ndarray) -> str | None:
    """The unit, from "s" to "ns", in which all these numbers could be Unix times, if any."""
    for unit, per_second in ("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9):
        first, last = counts.min() / per_second, counts.max() / per_second
        if first >= _FIRST_UNIX_TIME and last < _LAST_UNIX_TIME:
            return unit
    return None


def calendar_days(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The dates, with NaT for those that do not exist."""
    month = (12 * (years - 1970) + months - 1).astype("M8[M]")
    dates = month.astype("M8[D]") + (days - 1).astype("m8[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("M8[M]") == month)
    return np.where(exists, dates, np.datetime64("NaT", "D")).astype("M8[us]")


def with_century(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Give two-digit years their century.

    If the rows are in order of time, the century changes where the years wrap around. Dates that
    would lie far in the future are moved back by a century.
    """
    short = years < 100
    if not short.any():
        return years
    # By default, 00 to 49 are in this century and 50 to 99 in the last.
    usual = np.where(short, years + np.where(years < 50, 2000, 1900), years)
    steps = (np.diff(years) + 50) % 100 - 50
    in_order = (steps >= 0).all() or (steps <= 0).all()
    horizon = date.today().year + _FURTHEST_AHEAD
    if in_order and (np.abs(steps) <= _LONGEST_STEP).all():
        elapsed = np.append(0, np.cumsum(steps))
        anchor = int(elapsed.argmax() if short.all() else short.argmin())
        usual = np.where(short, usual[anchor] + elapsed - elapsed[anchor], years)
        too_late = short & short.all() & (usual[anchor] > horizon)
    else:
        too_late = short & (usual > horizon)

    def weekend_rows(full_years: np.ndarray) -> int:
        dates = calendar_days(full_years, months, days).astype("M8[D]")
        return int((~np.is_busday(dates)).sum())

    # Made-up data may well lie in the future. Their weekdays then show it.
    earlier = usual - 100 * too_late
    return usual if weekend_rows(usual) == 0 < weekend_rows(earlier) else earlier
