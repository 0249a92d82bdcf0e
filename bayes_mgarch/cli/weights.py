"""The flag --weights: numbers, a word, or a file."""

import csv
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.cli import inputs, notation
from bayes_mgarch.cli.console import Console
from bayes_mgarch.support.wording import plain_label

_WORDS = ("equal", "minimum-variance", "long-only")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def file_of(args: Namespace) -> Path | None:
    """The file that the flag names, if it names one."""
    items = getattr(args, "weights", None) or []
    if len(items) != 1 or items[0] in _WORDS or _is_number(items[0]):
        return None
    path = Path(items[0]).expanduser()
    return path if path.is_file() or ("=" not in items[0] and path.suffix) else None


def _listed(path: Path) -> dict[str, float] | None:
    """The weights in a file that has a name and a weight on each line. None for other layouts."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        return None
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines) if any(row)]
    if not rows or any(len(row) != 2 for row in rows):
        return None
    header = None if _is_number(rows[0][1]) else rows.pop(0)
    # A header and one row of numbers is a table with a column for each of two series.
    across = header and len(rows) == 1 and _is_number(rows[0][0])
    is_dated = header and header[0].lower() == "date"
    if not rows or across or is_dated or not all(_is_number(weight) for _, weight in rows):
        return None
    if len(weights := {name: float(weight) for name, weight in rows}) < len(rows):
        raise ValueError(f"{path.name} gives a series two weights. Keep one line for each.")
    return weights


def read(args: Namespace, console: Console, changing: bool = False) -> Any:
    """The weights as the library takes them.

    A table by date is given whole if they may be `changing`, and otherwise as its last row.
    """
    if args.weights and len(args.weights) == 1 and args.weights[0] in _WORDS:
        if not changing and args.weights[0] != "equal":
            raise ValueError(
                f"--weights {args.weights[0]} is for a backtest. Give numbers or equal."
            )
        return args.weights[0]
    if (path := file_of(args)) is None:
        return notation.weights(args.weights)
    if listed := _listed(path):
        return listed
    table = bm.read(path, columns="all", **inputs.given(args, *inputs.SPELLING)).fillna(0.0)
    if not isinstance(table.index, pd.DatetimeIndex) and len(table) > 1:
        raise ValueError(
            f"{path.name} must have a name and a weight on each line, or a column for each series "
            "with one row of weights or a row for each date."
        )
    if len(table) > 1 and changing:
        return table
    if len(table) > 1:
        console.say(f"{path.name}: Took the last weights, those of {plain_label(table.index[-1])}.")
    return table.iloc[-1].to_dict()
