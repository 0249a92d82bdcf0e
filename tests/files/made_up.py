"""Made-up tables, and how two of them are compared."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

INPUTS = Path(__file__).parents[1] / "samples" / "inputs"
MORE = INPUTS / "more"
CLEAN = pd.read_csv(INPUTS / "clean.csv", index_col="date", parse_dates=True)
RETURNS = 100 * np.log(CLEAN).diff().iloc[1:]


def expected(name):
    return pd.read_csv(MORE / "expected" / f"{name}.csv", index_col="date", parse_dates=True)


def assert_same(frame, table):
    assert list(frame) == list(table)
    assert list(frame.index) == list(table.index)
    assert_allclose(frame, table, rtol=1e-12, atol=1e-11)


def bars(rows=200, seed=0, level=100):
    """Open, high, low and close of a random walk with 30 steps a day, and a volume."""
    rng = np.random.default_rng(seed)
    path = level * np.exp(np.cumsum(rng.normal(0, 0.002, 30 * rows))).reshape(rows, 30)
    day = path[:, 5:]
    fields = {"o": day[:, 0], "h": day.max(axis=1), "l": day.min(axis=1), "c": day[:, -1]}
    days = pd.bdate_range("2020-01-01", periods=rows, name="date")
    return pd.DataFrame(fields | {"v": rng.integers(10**4, 10**6, rows)}, days).round(2)
