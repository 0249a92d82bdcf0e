"""What a table's index says: whether its rows are in order, of one security, and evenly spaced."""

import re
from typing import Any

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


def row_name(index: pd.Index, position: int) -> str:
    """Name a row for a message: "row 12", or "row 12 (2020-01-17)" where it has a label."""
    label = index[position]
    if isinstance(label, int | np.integer) and label == position:
        return f"row {position}"
    return f"row {position} ({plain_label(label)})"


def spells_dates(index: pd.Index) -> bool:
    """Whether the labels are dates in any form, even text or numbers such as 20200131."""
    return bool(_readings(index))


def check_order(index: pd.Index, what: str) -> None:
    """Refuse rows whose labels show that they are not one date after another."""
    if isinstance(index, pd.MultiIndex):
        _check_levels(index, what)
        return
    readings = _readings(index)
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
    """Text sorts by the alphabet, which suits some spellings alone."""
    if not _holds_text(index):
        return "sort_index()"
    if _rises(dates[index[positions].argsort()]):
        return "sort_index()"
    if _rises(dates[::-1]):
        return "iloc[::-1]"
    return "sort_index(), after pd.to_datetime(index, format=...) has made dates of the text"


def _holds_text(index: pd.Index) -> bool:
    return pd.api.types.infer_dtype(np.asarray(index[:50], dtype=object)) == "string"


def _readings(index: pd.Index) -> list[pd.Index]:
    """The labels as dates, in each way that they can be read. None, if they are no dates."""
    index = ordinary_index(index)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return [index]
    if isinstance(index, pd.RangeIndex) and abs(index[0]) < 10**5:
        return []
    if index.dtype.kind in "iuf":
        return _from_numbers(index.to_numpy(dtype=float, na_value=np.nan))
    return _from_text(index) if _holds_text(index) else []


def _from_numbers(numbers: np.ndarray) -> list[pd.Index]:
    """20200131, 202001, 202001311600, or Unix time."""
    low, high = numbers.min(), numbers.max()
    if not (low >= 160001 and high < 4e18 and (numbers == numbers.round()).all()):
        return []
    if low >= 1e8:  # whichever of the last two they are, they rise with time
        return [pd.Index(numbers)]
    stamps = (numbers * 100 + 1 if high < 10**6 else numbers).astype(np.int64)
    years = stamps // 10_000
    dates = pd.DatetimeIndex(calendar_days(years, stamps // 100 % 100, stamps % 100))
    return [] if dates.hasnans or years.min() < 1600 or years.max() > 2199 else [dates]


def _from_text(index: pd.Index) -> list[pd.Index]:
    if not any(is_date(str(label).strip()) for label in index[:5]):
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        return [] if dates.hasnans else [dates]
    written = read_dates(pa.array([str(label).strip() for label in index.tolist()]))
    offsets = np.where(np.isnat(written.offsets), np.timedelta64(0, "us"), written.offsets)
    readings = [pd.DatetimeIndex(stamps - offsets) for stamps in written.readings.values()]
    most = max(dates.notna().sum() for dates in readings)
    return [dates for dates in readings if dates.notna().sum() == most >= 0.9 * len(index)]


def _check_levels(index: pd.MultiIndex, what: str) -> None:
    """A (date, ticker) panel is no series. (date, time) and (year, month) may label one."""
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if level.nunique() > 1]
    dated = [level for level in levels if _readings(level) and not _is_part_of_time(level)]
    dated = dated or [level for level in levels if _readings(level)]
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
        if is_named or level.dtype.kind not in "iuf" or level.max() > 2400:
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
    if str(level.name).lower() in _PARTS_OF_TIME or isinstance(level, pd.TimedeltaIndex):
        return True
    labels = [str(label).lower() for label in level.unique()[:12]]
    return all(label in MONTHS or _PART_OF_DAY_OR_YEAR.match(label) for label in labels)


def is_arrow_like(data: Any) -> bool:
    """Whether this is a table of Polars or Arrow."""
    return hasattr(data, "to_pandas") and hasattr(data, "schema")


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
    readings = _readings(frame.index)
    readings = [dates for dates in readings if _rises(dates)] or readings
    if len(readings) == 1 and not isinstance(frame.index, pd.DatetimeIndex):
        frame.index = readings[0].tz_localize(None).rename(dated[0])
    return frame


def _holds_dates(column: pd.Index) -> bool:
    readings = [] if column.dtype.kind in "fm" else _readings(column)
    return bool(readings) and isinstance(readings[0], pd.DatetimeIndex)


def spacings(table: pd.DataFrame) -> dict[Any, pd.Timedelta]:
    """The usual time from one value of each column to the next. Holidays do not lengthen it."""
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
    return (fine, coarse) if steps[coarse] > 1.9 * steps[fine] > pd.Timedelta(0) else None


def check_spacing(returns: pd.DataFrame) -> None:
    """Refuse monthly returns beside daily ones: on the dates that they share, they span others."""
    if returns.shape[1] > 1 and (names := unevenly_spaced(returns)):
        steps = spacings(returns)
        fine, coarse = (str(steps[name]).removesuffix(" 00:00:00") for name in names)
        raise ValueError(
            f"The returns differ in spacing: {names[0]!r} has one every {fine}, and {names[1]!r} "
            f"every {coarse} or more. Use returns of one frequency, or start from prices."
        )
