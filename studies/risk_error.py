"""The Monte Carlo error of a 10-day expected shortfall: `python studies/risk_error.py [SEEDS]`.

It sets the spread over seeds beside the error that is reported, and beside the spread that as many
plain paths give. The 29 stocks are read from $BAYES_MGARCH_REFERENCE.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm

LEVEL, HORIZON = 0.01, 10


def measured(fit: bm.PointFit, seeds: int) -> dict[str, float]:
    rows = []
    for seed in range(seeds):
        forecast, begun = fit.forecast(HORIZON, seed=seed), time.process_time()
        figure, error = forecast.expected_shortfall(LEVEL, "equal", mc_error=True).loc[HORIZON]
        between = time.process_time()
        totals = np.sort(forecast.paths.to_numpy().sum(axis=1).mean(axis=1))
        plain = -totals[: round(LEVEL * len(totals))].mean()
        rows.append([figure, error, plain, between - begun, time.process_time() - between])
    figures, errors, plains, seconds, plain_seconds = np.array(rows).T
    return {
        "shortfall": figures.mean(),
        "least": figures.min(),
        "most": figures.max(),
        "sd over seeds": figures.std(ddof=1),
        "mc_error": np.sqrt(np.mean(errors**2)),
        "plain: shortfall": plains.mean(),
        "plain: sd over seeds": plains.std(ddof=1),
        "CPU time against plain": seconds.sum() / plain_seconds.sum(),
    }


def main(seeds: int) -> None:
    rates = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-2000:]
    reference = Path(os.environ.get("BAYES_MGARCH_REFERENCE", "../shared/reference"))
    stocks = pd.read_csv(reference / "dow29.csv").select_dtypes("number")
    for name, y in {"3 exchange rates": rates, "29 stocks": stocks}.items():
        fit = bm.Model(y, volatility=bm.DCC(), dist=bm.StudentT()).fit_two_step()
        print(name, pd.Series(measured(fit, seeds)).round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
