"""Results as text, as JSON and as CSV."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.cli.console import Console
from bayes_mgarch.cli.rewording import flag
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.writing import check_writable, write_atomically

_OUTPUT_FLAGS = ("save", "report", "output", "csv", "series_csv", "checkpoint")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Result:
    """What a command found: for people, for scripts, and as one table."""

    text: str
    record: dict[str, Any]
    table: pd.DataFrame | None = None
    reliable: bool = True
    # By the name of its flag, a function that writes each further output to a path.
    writers: dict[str, Callable[[str], None]] = field(default_factory=dict)
    # The warnings that `text` lists, which need not be said again.
    listed: Sequence[str] = ()


def as_text(summary: Summary, console: Console) -> str:
    """A summary as it prints, with flags in its advice."""
    return repr(replace(summary, notes=[console.reworded(note) for note in summary.notes]))


def _same(a: Path, b: Path) -> bool:
    return os.path.samefile(a, b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def check(args: Namespace, inputs: list[Path]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    taken = dict.fromkeys(inputs, "an input")
    for name in _OUTPUT_FLAGS:
        if (text := getattr(args, name, None)) is None:
            continue
        path = Path(text).expanduser()
        for other, role in taken.items():
            if _same(path, other):
                raise ValueError(f"{flag(name)} would overwrite {path}, which is {role}.")
        try:
            check_writable(path)
        except OSError as error:
            raise ValueError(f"{flag(name)} cannot write {path}: {error.strerror}.") from None
        taken[path] = f"the file of {flag(name)}"


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, if the index has a name."""
    return table.reset_index(allow_duplicates=True) if any(table.index.names) else table


def _plain(value: Any) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("records")
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(x) for x in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, str | int) else str(value)


def as_json(record: dict[str, Any]) -> str:
    """Strict JSON: what is not finite is null, and a table is a list of rows."""
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: str) -> None:
    """Write UTF-8 with a byte-order mark, without which spreadsheets misread it."""
    table = _flat(table).rename(columns=_inert)
    for i, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(i, table.iloc[:, i].map(_inert))
    write_atomically(path, table.to_csv(index=False).encode("utf-8-sig"))
