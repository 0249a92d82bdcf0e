"""Ten real stocks through the crisis of 2008, beside the main job."""

from collections.abc import Iterator

import pandas as pd

import bayes_mgarch as bm
from benchmarks.common import REFERENCE, Row, once, rates, versus


def sampling_time(y: pd.DataFrame) -> float:
    def converge() -> None:
        assert bm.Model(y, dist=bm.StudentT()).sample(seed=1).converged

    return once(converge)


def rows() -> Iterator[Row]:
    prices = pd.read_csv(REFERENCE / "sp500_460_prices.csv", index_col="date", parse_dates=True)
    main_job = sorted(sampling_time(rates()) for _ in range(3))[1]
    ours = sampling_time(bm.to_returns(prices.iloc[:, :10]))
    yield versus(
        "DCC-t posterior, 10 stocks × 2,012 rows", ours, "the main job's", main_job, 1 / 15
    )
