"""Ten real stocks through the crisis of 2008, beside the main job."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from benchmarks.common import REFERENCE, Row, once, rates, versus


def sampling_time(y: pd.DataFrame, seed: int) -> float:
    def converge() -> None:
        assert bm.Model(y, dist=bm.StudentT()).sample(seed=seed).converged

    return once(converge)


def rows() -> Iterator[Row]:
    prices = pd.read_csv(REFERENCE / "sp500_460_prices.csv", index_col="date", parse_dates=True)
    stocks = bm.to_returns(prices.iloc[:, :10])
    sampling_time(rates(), 0)  # so that neither side pays for loading the kernels
    times = []
    for seed in range(1, 6):
        times.append([sampling_time(y, seed) for y in (rates(), stocks)])
        print(f"Seed {seed}, the main job and the stocks: {np.round(times[-1], 2)} s", flush=True)
    main_job, ours = np.median(times, axis=0)
    yield versus(
        "DCC-t posterior, 10 stocks × 2,012 rows", ours, "the main job's", main_job, 1 / 15
    )
