"""What a table's index says: whether its rows are in order, of one security, and evenly spaced."""

import re
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_mgarch.data.date_spellings import CLOCK, MONTHS, is_date
from bayes_mgarch.data.written_dates import calendar_days, read_dates
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.labels import ordinary_index
from bayes_mgarch.support.wording import plain_label

_PARTS_OF_TIME = {"year", "quarter", "month", "week", "day", "hour", "minute", "second", "time"}
_PARTS_OF_TIME |= {"session", "period", "interval", "bar", "slot", "half", "weekday"}
_PART_OF_DAY_OR_YEAR = re.compile(
    rf"{CLOCK}|(q[1-4]|h[12]|[ap]\.?m\.?|open|close|morning|noon|midday|afternoon|evening|day|night"
    r"|overnight|intraday|early|late|pre|regular|post|(mon|tues?|wed(nes)?|thu(rs)?|fri)(day)?)$"
)
_SECURITIES = {"ticker", "symbol", "permno", "isin", "asset", "security"}
_PIVOT = "Give each security its own column, with unstack() or pivot()"
# Labels in text count as dates if this share of them are, as a few may be words like "Total".
_LEAST_SHARE_OF_DATES = 0.9
# Numbers up to this may be times of day, written as HHMM.
_LATEST_CLOCK = 2400
# Series differ in frequency if one has values about half as often as another, or less.
_LEAST_RATIO_OF_SPACINGS = 1.9


@runtime_checkable
class ConvertsToPandas(Protocol):
    """An object of Polars, Arrow or xarray. Converting it keeps its names, as NumPy would not."""

    def to_pandas(self) -> Any: ...


def row_name(index: pd.Index, position: int) -> str:
    """Name a row for a message: "row 12", or "row 12 (2020-01-17)" where it has a label."""
    label = index[position]
    if isinstance(label, int | np.integer) and label == position:
        return f"row {position}"
    return f"row {position} ({plain_label(label)})"


def spells_dates(index: pd.Index) -> bool:
    """Whether the labels are dates in any form, even text or numbers such as 20200131."""
    return bool(_as_dates(index))


def check_order(index: pd.Index, what: str) -> None:
    """Refuse rows whose labels show that they are not one date after another."""
    if isinstance(index, pd.MultiIndex):
        _check_levels(index, what)
        return
    readings = _as_dates(index)
    if not readings or any(_rises(dates) for dates in readings):
        return
    dates = next((dates for dates in readings if _rises(dates[::-1])), readings[0])
    if dates.hasnans and not _holds_text(index):
        raise ValueError(f"The {what} have no date in row {dates.isna().argmax()}.")
    # Text may have a label that is no date, such as "Total".
    positions = np.flatnonzero(dates.notna())
    dates = dates[positions]
    if _rises(dates):
        return
    if not dates.is_unique:
        row = row_name(index, int(positions[dates.duplicated().argmax()]))
        raise ValueError(
            f"The {what} have a duplicate date in {row}. If several securities are stacked: "
            f"{_PIVOT.lower()}. Otherwise keep one row for each date."
        )
    fall = int((dates[1:] < dates[:-1]).argmax())
    earlier, later = (row_name(index, int(i)) for i in positions[fall : fall + 2])
    raise ValueError(
        f"The {what} are not sorted by date: {later} follows {earlier}. "
        f"Put the oldest first, with {_way_to_sort(index, dates, positions)}."
    )


def _rises(dates: pd.Index) -> bool:
    return dates.is_monotonic_increasing and dates.is_unique


def _way_to_sort(index: pd.Index, dates: pd.Index, positions: np.ndarray) -> str:
    """The code that puts these labels in order of time. Text sorts by the alphabet, which may
    differ.
    """
    if not _holds_text(index) or _rises(dates[index[positions].argsort()]):
        return "sort_index()"
    if _rises(dates[::-1]):
        return "iloc[::-1]"
    return "sort_index(), after pd.to_datetime(index, format=...) has made dates of the text"


def _holds_text(index: pd.Index) -> bool:
    return pd.api.types.infer_dtype(np.asarray(index[:50], dtype=object)) == "string"


def _as_dates(index: pd.Index) -> list[pd.Index]:
    """The labels as dates, once for each way in which they can be read, or [] if they are no dates.

    There are several ways if the text leaves open whether the day or the month comes first.
    """
    index = ordinary_index(index)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return [index]
    # A count of the rows starts with fewer digits than the six of YYYYMM.
    if isinstance(index, pd.RangeIndex) and abs(index[0]) < 10**5:
        return []
    if index.dtype.kind in "iuf":
        return _from_numbers(index.to_numpy(dtype=float, na_value=np.nan))
    return _from_text(index) if _holds_text(index) else []


def _from_numbers(numbers: np.ndarray) -> list[pd.Index]:
    """Numbers such as 20200131, 202001, 202001311600 or Unix times, as a list like `_as_dates`."""
    # These limits are January 1600 as YYYYMM, and the year 2096 in Unix nanoseconds.
    low, high = numbers.min(), numbers.max()
    if not (low >= 160001 and high < 4e18 and (numbers == numbers.round()).all()):
        return []
    if low >= 1e8:  # nine digits or more rise with time, in either of those forms
        return [pd.Index(numbers)]
    stamps = (numbers * 100 + 1 if high < 10**6 else numbers).astype(np.int64)
    years = stamps // 10_000
    dates = pd.DatetimeIndex(calendar_days(years, stamps // 100 % 100, stamps % 100))
    return [] if dates.hasnans or years.min() < 1600 or years.max() > 2199 else [dates]


def _from_text(index: pd.Index) -> list[pd.Index]:
    """Text as dates, in each order of day and month that explains the most labels."""
    if not any(is_date(str(label).strip()) for label in index[:5]):
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        return [] if dates.hasnans else [dates]
    written = read_dates(pa.array([str(label).strip() for label in index.tolist()]))
    offsets = np.where(np.isnat(written.offsets), np.timedelta64(0, "us"), written.offsets)
    readings = [pd.DatetimeIndex(stamps - offsets) for stamps in written.readings.values()]
    most = max(dates.notna().sum() for dates in readings)
    is_enough = most >= _LEAST_SHARE_OF_DATES * len(index)
    return [dates for dates in readings if is_enough and dates.notna().sum() == most]


def _check_levels(index: pd.MultiIndex, what: str) -> None:
    """Refuse a MultiIndex that stacks securities, such as (date, ticker), or that is not in order.

    Levels that together give a time, such as (date, hour) or (year, month), may label one series.
    """
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if level.nunique() > 1]
    dated = [level for level in levels if _as_dates(level) and not _is_part_of_time(level)]
    dated = dated or [level for level in levels if _as_dates(level)]
    parts = [level for level in levels if _is_part_of_time(level)]
    others = [level for level in levels if not any(level is x for x in (*dated, *parts))]

    is_one_series = any(level.is_unique for level in (dated[:1] or levels))
    for level in others:
        is_named = str(level.name).lower() in _SECURITIES
        if not is_named and (is_one_series or not (dated or _holds_text(level))):
            continue
        first, second = level.unique()[:2].tolist()
        found = f"stack several securities in one column: the index has {first!r} and {second!r}"
        cure = f"{_PIVOT}, as in unstack({level.name or _position(index, level)!r})."
        if is_named or level.dtype.kind not in "iuf" or level.max() > _LATEST_CLOCK:
            raise ValueError(f"The {what} {found}. {cure}")
        # Small numbers may as well count the hours or the bars of a day.
        warn(f"The {what} are taken for one series, but may {found}. If so: {cure}", DataWarning)
    if dated:
        check_order(dated[0].unique(), what)
    elif years := [level for level in parts if str(level.name).lower() == "year"]:
        check_order(pd.to_datetime(years[0].unique(), format="%Y", errors="coerce").dropna(), what)


def _position(index: pd.MultiIndex, level: pd.Index) -> int:
    return next(i for i in range(index.nlevels) if index.get_level_values(i).equals(level))


def _is_part_of_time(level: pd.Index) -> bool:
    """Whether a level's name or labels show it to be months, hours, sessions or the like."""
    if str(level.name).lower() in _PARTS_OF_TIME or isinstance(level, pd.TimedeltaIndex):
        return True
    labels = [str(label).lower() for label in level.unique()[:12]]
    return all(label in MONTHS or _PART_OF_DAY_OR_YEAR.match(label) for label in labels)


def is_arrow_like(data: Any) -> bool:
    """Whether this is a table of Polars or Arrow."""
    return isinstance(data, ConvertsToPandas) and getattr(data, "schema", None) is not None


def with_date_index(data: Any) -> Any:
    """A Polars or Arrow table, which has no index, as a DataFrame indexed by its dates.

    Anything else, and such a table without exactly one column of dates, is returned as it is.
    """
    if not is_arrow_like(data):
        return data
    frame = data.to_pandas()
    dated = [name for name in frame if len(frame) and _holds_dates(pd.Index(frame[name]))]
    if len(dated) != 1 or frame.shape[1] == 1:
        return data
    frame = frame.set_index(dated[0])
    readings = _as_dates(frame.index)
    readings = [dates for dates in readings if _rises(dates)] or readings
    if len(readings) == 1 and not isinstance(frame.index, pd.DatetimeIndex):
        frame.index = readings[0].tz_localize(None).rename(dated[0])
    return frame


def _holds_dates(column: pd.Index) -> bool:
    readings = [] if column.dtype.kind in "fm" else _as_dates(column)
    return bool(readings) and isinstance(readings[0], pd.DatetimeIndex)


def spacings(table: pd.DataFrame) -> dict[Any, pd.Timedelta]:
    """The usual time from one value of each column to the next.

    It is the lower quartile of the gaps, which weekends and holidays do not lengthen.
    """
    if not isinstance(dates := ordinary_index(table.index), pd.DatetimeIndex):
        return {}
    stamps, present = dates.values, table.notna().to_numpy()
    steps = {name: np.abs(np.diff(stamps[present[:, j]])) for j, name in enumerate(table)}
    return {name: pd.Timedelta(np.sort(x)[len(x) // 4]) for name, x in steps.items() if len(x) > 3}


def unevenly_spaced(table: pd.DataFrame) -> tuple[Any, Any] | None:
    """The names of the finest and the coarsest column, if they differ as days and weeks do."""
    if not table.isna().to_numpy().any() or not (steps := spacings(table)):
        return None
    fine, coarse = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
    is_uneven = steps[coarse] > _LEAST_RATIO_OF_SPACINGS * steps[fine] > pd.Timedelta(0)
    return (fine, coarse) if is_uneven else None


def check_spacing(returns: pd.DataFrame) -> None:
    """Refuse returns of different frequencies, such as monthly beside daily ones.

    Even on the dates that they share, they cover different periods.
    """
    if returns.shape[1] > 1 and (names := unevenly_spaced(returns)):
        steps = spacings(returns)
        fine, coarse = (str(steps[name]).removesuffix(" 00:00:00") for name in names)
        raise ValueError(
            f"The returns differ in spacing: {names[0]!r} has one every {fine}, and {names[1]!r} "
            f"every {coarse} or more. Use returns of one frequency, or start from prices."
        )
