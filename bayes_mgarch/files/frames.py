"""The cells of files that hold a data frame: Parquet and Stata."""

import io
import math
import struct
from collections import Counter
from datetime import date, time

import pandas as pd

from bayes_mgarch.files.grid import MAX_CELLS, TOO_MANY_CELLS, Cell, Grid, Row


def parquet_grid(raw: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise ValueError(TOO_MANY_CELLS)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError("this Parquet file is damaged. Save or download it again.") from error
    return _frame_grid(frame)


def stata_grid(raw: bytes) -> Grid:
    try:
        with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as file:
            codes, label_sets = file.read(), file.value_labels()
    except (ValueError, struct.error, OSError, KeyError, IndexError, StopIteration) as error:
        raise ValueError(
            "this Stata file is damaged, or of a kind that pandas cannot read. Export it as CSV."
        ) from error
    try:
        frame = pd.read_stata(io.BytesIO(raw)) if label_sets else codes
    except ValueError as error:
        counts = Counter((name, x) for name, labels in label_sets.items() for x in labels.values())
        name, label = counts.most_common(1)[0][0]
        raise ValueError(
            f"the Stata label {label!r} is repeated in {name!r}, for different values. Give each "
            f"value its own label, or run `label drop {name}` in Stata and save the file again."
        ) from error
    if frame.size > MAX_CELLS:
        raise ValueError(TOO_MANY_CELLS)
    # Stata's usual type has seven digits: 99.91 is meant, and not 99.91000366.
    for name in frame.select_dtypes("float32"):
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return _frame_grid(frame)


def _frame_grid(frame: pd.DataFrame) -> Grid:
    """The cells of a DataFrame. Its index becomes columns, and its rows are lines from 1."""
    # An unnamed index of integers only remembers which rows were kept.
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names = [name or "date" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    depth = frame.columns.nlevels
    header = [
        Row(level + 1 - depth, [str(name) for name in frame.columns.get_level_values(level)])
        for level in range(depth)
    ]
    body = [
        Row(line, [as_cell(value) for value in values])
        for line, values in enumerate(frame.itertuples(index=False, name=None), start=1)
    ]
    return Grid(header + body, header_rows=depth)


def as_cell(value: object) -> Cell:
    """A value as a float or as text. Dates become ISO text, and a missing value is empty."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, pd.Period):
        return value.start_time.isoformat()
    if isinstance(value, bool) or not pd.api.types.is_number(value) or isinstance(value, complex):
        return str(value).strip()
    number = float(value)  # type: ignore[arg-type]
    return "" if math.isnan(number) else number
