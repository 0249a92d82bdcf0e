"""Sample real returns with default settings, in cases that a seed draws, and list the outcomes.

    python -m studies.real_cases [--seed 1] [--cases 0 60]

The families take turns. The seed draws the data set, the series, the rows and the innovation.
"""

import argparse
import os
import time
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm

REFERENCE = Path(
    os.environ.get("BAYES_MGARCH_REFERENCE", Path(__file__).parents[2] / "shared/reference")
)
PRICES = ["fed_h10_fx", "sp500_460_prices", "calendars_us_uk_prices"]
DAILY = ["stata_stocks", "dji30ret_first5", "bekks_goldstocksbonds", "dow29", *PRICES]
MONTHLY = ["tsay_ibmspln", "tsay_pfemrk"]
ARMA = bm.VARMA(1, 1)
# Name, most series, mean, volatility.
FAMILIES = [
    ("GARCH", 1, None, bm.GARCH()),
    ("GARCH(2,1)", 1, None, bm.GARCH(2, 1)),
    ("GJR", 1, None, bm.GJR()),
    ("EGARCH", 1, None, bm.EGARCH()),
    ("ARMA(1,1), GARCH", 1, ARMA, bm.GARCH()),
    ("VAR(1), constant covariance", 3, bm.VARMA(1), bm.ConstantCovariance()),
    ("CCC", 3, None, bm.CCC()),
    ("DCC", 3, None, bm.DCC()),
    ("DCC, smoothing", 3, None, bm.DCC(smoothing=True)),
    ("DCC, asymmetric, GJR margins", 3, None, bm.DCC(bm.GJR(), asymmetric=True)),
    ("scalar BEKK", 3, None, bm.BEKK("scalar")),
    ("diagonal BEKK", 3, None, bm.BEKK("diagonal")),
    ("full BEKK", 3, None, bm.BEKK()),
    ("full BEKK, asymmetric", 2, None, bm.BEKK(asymmetric=True)),
    ("diagonal VECH", 2, None, bm.VECH("diagonal")),
    ("full VECH", 2, None, bm.VECH()),
    ("CCC, spillover of variances", 3, None, bm.CCC(spillover="variances")),
    ("CCC, spillover of all", 2, None, bm.CCC(spillover="all")),
    ("VAR(1), DCC", 3, bm.VARMA(1), bm.DCC()),
    ("VARMA(1,1), CCC, spillover of variances", 2, ARMA, bm.CCC(spillover="variances")),
]


@cache
def returns(name: str) -> pd.DataFrame:
    table = pd.read_csv(REFERENCE / f"{name}.csv").select_dtypes("number").dropna()
    return bm.to_returns(table) if name in PRICES else table.drop(columns="t", errors="ignore")


def case(seed: int, number: int) -> tuple[list[str], bm.Model]:
    rng = np.random.default_rng([seed, number])
    family, most, mean, volatility = FAMILIES[number % len(FAMILIES)]
    name = rng.choice(MONTHLY if rng.random() < 0.2 else DAILY)
    y = returns(name)
    k = min(most, rng.integers(2, 4), y.shape[1])
    rows = min(int(500 * 4 ** rng.random()), len(y))
    first = rng.integers(len(y) - rows + 1)
    y = y[rng.choice(y.columns, k, replace=False)].iloc[first : first + rows]
    dist = bm.StudentT() if rng.random() < 0.75 else bm.Normal()
    data = f"{name}: {', '.join(y.columns)}; {rows} rows from {first}"
    return [str(number), f"{family}, {dist}", data], bm.Model(y, mean, volatility, dist)


def outcomes(seed: int, numbers: Iterator[int]) -> None:
    print(
        "| case | model | data | converged | R-hat | ESS | diverged | thin | halved | notes | s |"
    )
    print("|---" * 11 + "|")
    for number in numbers:
        # What each fit warns of is what is tabulated.
        with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
            warnings.filterwarnings("ignore", ".*standard deviations in", bm.DataWarning)
            cells, model = case(seed, number)
            begin = time.process_time()
            post = model.sample(seed=seed, progress=False)
        table, used = post.summary().table, post._draws.settings
        statistics = post._draws.statistics
        notes = [word for word in ("conflicts", "modes") if word in " ".join(post.notes)]
        cells += [
            "yes" if post.converged else "**no**",
            f"{table['r_hat'].max():.3f}",
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):.0f}",
            str(statistics["diverging"].sum()),
            f"{used.thin} | {'yes' if statistics['halvings'].any() else ''}",
            ", ".join(notes),
            f"{time.process_time() - begin:.0f}",
        ]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Convergence on real returns.")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, nargs=2, default=[0, 60])
    options = parser.parse_args()
    outcomes(options.seed, iter(range(*options.cases)))
