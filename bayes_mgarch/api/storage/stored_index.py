"""A pandas index as plain data, and back. NetCDF alone would lose zones, periods and levels."""

import datetime as dt
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayes_mgarch.support.errors import DataWarning, warn

type Plain = dict[str, Any]

# Subclasses come before their bases. Each is written with str() and read by the function.
_LABELS: dict[str, tuple[type, Any]] = {
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (dt.datetime, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "datetime64": (np.datetime64, np.datetime64),
    "decimal": (Decimal, Decimal),
}


def _plain_label(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain_label(item) for item in label]
    if isinstance(label, dt.timedelta):
        return {"seconds": label.total_seconds()}
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if label is None or label is pd.NA or label is pd.NaT:
        return None
    for tag, (kind, _) in _LABELS.items():
        if isinstance(label, kind):
            return {tag: str(label)}
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, str | int | float):
        return label
    warn(f"Labels of the type {type(label).__name__} are saved as text.", DataWarning)
    return str(label)


def _label(plain: Any) -> Any:
    if isinstance(plain, list):
        return tuple(map(_label, plain))
    if not isinstance(plain, dict):
        return plain
    ((tag, value),) = plain.items()
    if tag == "seconds":
        return dt.timedelta(seconds=value)
    if tag == "period":
        return pd.Period(ordinal=value[0], freq=value[1])
    return _LABELS[tag][1](value)


def _plain_zone(zone: dt.tzinfo | None) -> str | float | None:
    """A zone's name, or its offset in seconds."""
    if zone is None:
        return None
    # As zoneinfo, pytz and dateutil keep it.
    for attribute in ("key", "zone", "_filename"):
        if name := getattr(zone, attribute, None):
            name = str(name).rpartition("zoneinfo/")[2]
            if not name.startswith("/"):
                return name
    if (offset := zone.utcoffset(None)) is None:
        warn(f"The time zone {zone} has no name, so the dates are saved in UTC.", DataWarning)
    return offset.total_seconds() if offset else 0.0


def _zone(plain: str | float) -> dt.tzinfo:
    return ZoneInfo(plain) if isinstance(plain, str) else dt.timezone(dt.timedelta(seconds=plain))


def _plain_frequency(offset: Any) -> Plain | None:
    """By class and not by alias: pandas renames aliases, and they leave out holidays."""
    if offset is None or getattr(pd.offsets, type(offset).__name__, None) is not type(offset):
        return None
    options = {name: _plain_label(x) for name, x in offset.kwds.items() if name != "calendar"}
    return {"offset": type(offset).__name__, "n": offset.n, "options": options}


def _with_frequency(index: Any, plain: Plain | None) -> pd.Index:
    if plain is None:
        return index
    kind = getattr(pd.offsets, plain["offset"])
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        raise ValueError(f"{plain['offset']!r} is not a frequency")
    offset = kind(plain["n"], **{name: _label(x) for name, x in plain["options"].items()})
    try:
        return type(index)(index, freq=offset)
    except ValueError:  # pandas lets some indexes keep a frequency that it would not accept anew
        return index


def pack(index: pd.Index, arrays: dict[str, np.ndarray]) -> Plain:
    """A description fit for JSON. Numbers go into `arrays`, under names that it refers to."""

    def stored(values: np.ndarray) -> str:
        arrays[name := f"part_{len(arrays)}"] = values
        return name

    if isinstance(index, pd.MultiIndex):
        levels = [pack(index.get_level_values(i), arrays) for i in range(index.nlevels)]
        return {"kind": "levels", "levels": levels}
    plain: Plain
    if isinstance(index, pd.RangeIndex):
        plain = {"kind": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        plain = {
            "kind": "dates" if isinstance(index, pd.DatetimeIndex) else "durations",
            "values": stored(index.asi8),
            "unit": index.unit,
            "zone": _plain_zone(getattr(index, "tz", None)),
            "frequency": _plain_frequency(index.freq),
        }
    elif isinstance(index, pd.PeriodIndex):
        plain = {"kind": "periods", "values": stored(index.asi8), "frequency": index.freqstr}
    elif isinstance(index, pd.CategoricalIndex):
        plain = {"kind": "categories", "values": stored(index.codes), "ordered": index.ordered}
        plain["categories"] = pack(index.categories, arrays)
    elif isinstance(index, pd.IntervalIndex):
        ends = [pack(index.left, arrays), pack(index.right, arrays)]
        plain = {"kind": "intervals", "ends": ends, "closed": index.closed}
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufb":
        plain = {"kind": "numbers", "values": stored(index.to_numpy())}
    else:
        labels = [_plain_label(label) for label in index]
        plain = {"kind": "labels", "labels": labels, "dtype": str(index.dtype)}
    return plain | {"name": _plain_label(index.name)}


def _unnamed(plain: Plain, arrays: dict[str, np.ndarray]) -> pd.Index:
    values: Any = arrays[plain["values"]] if "values" in plain else None
    match plain["kind"]:
        case "range":
            return pd.RangeIndex(*plain["range"])
        case "dates":
            index = pd.DatetimeIndex(values.view(f"datetime64[{plain['unit']}]"))
            if plain["zone"] is not None:
                index = index.tz_localize("UTC").tz_convert(_zone(plain["zone"]))
            return _with_frequency(index, plain["frequency"])
        case "durations":
            durations = pd.TimedeltaIndex(values.view(f"timedelta64[{plain['unit']}]"))
            return _with_frequency(durations, plain["frequency"])
        case "periods":
            return pd.PeriodIndex.from_ordinals(values, freq=plain["frequency"])
        case "categories":
            categories = unpack(plain["categories"], arrays)
            return pd.Index(pd.Categorical.from_codes(values, categories, plain["ordered"]))
        case "intervals":
            left, right = (unpack(end, arrays) for end in plain["ends"])
            return pd.IntervalIndex.from_arrays(left, right, plain["closed"])
        case "numbers":
            return pd.Index(values)
        case "labels":
            labels = [_label(label) for label in plain["labels"]]
            return pd.Index(labels, dtype=plain["dtype"], tupleize_cols=False)
    raise ValueError(f"{plain['kind']!r} is not a kind of index")


def unpack(plain: Plain, arrays: dict[str, np.ndarray]) -> pd.Index:
    if plain["kind"] == "levels":
        return pd.MultiIndex.from_arrays([unpack(level, arrays) for level in plain["levels"]])
    return _unnamed(plain, arrays).rename(_label(plain["name"]))
