"""Long, clean files, against pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from benchmarks.common import Row, side_by_side, versus

ROWS = 500_000


def rows() -> Iterator[Row]:
    walks = np.random.default_rng(0).normal(0, 0.001, (ROWS, 3)).cumsum(axis=0)
    minutes = pd.date_range("2020-01-01", periods=ROWS, freq="min", name="date")
    prices = pd.DataFrame(100 * np.exp(walks), minutes, ["A", "B", "C"]).round(4)
    dated = {"index_col": "date", "parse_dates": True}
    with tempfile.TemporaryDirectory() as folder:
        for words, table, options in [
            ("3 series, with dates", prices, dated),
            ("3 series, without dates", prices, {}),
            ("1 series, without dates", prices[["A"]], {}),
        ]:
            table.to_csv(path := Path(folder) / "prices.csv", index=bool(options))
            assert np.array_equal(bm.read(path), table)
            readers = partial(bm.read, path), partial(pd.read_csv, path, **options)
            mine, theirs = side_by_side(*readers, rounds=5)
            job = f"read {ROWS:,} rows of {words}"
            yield versus(job, mine, "`pd.read_csv`", theirs, 1 / 3)
