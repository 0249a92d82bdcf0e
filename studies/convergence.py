"""Sample every family with default settings and Student-t innovations, and print a Markdown table.

python studies/convergence.py [words that a row must contain]

It exits with 1 if a row has R-hat above 1.01, bulk ESS below 400, or over 0.1% divergences.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import bayes_mgarch as bm

REFERENCE = Path(
    os.environ.get("BAYES_MGARCH_REFERENCE", Path(__file__).parents[2] / "shared/reference")
)
T, ARMA = bm.StudentT(), bm.VARMA(1, 1)
# Name, series, mean, volatility, innovation.
MODELS = [
    ("GARCH", 1, None, bm.GARCH(), T),
    ("GARCH, skewed t", 1, None, bm.GARCH(), bm.SkewT()),
    ("GARCH, variance regressor", 1, None, bm.GARCH(), T),
    ("GJR", 1, None, bm.GJR(), T),
    ("EGARCH", 1, None, bm.EGARCH(), T),
    ("VAR(1), constant covariance", 3, bm.VARMA(1), bm.ConstantCovariance(), T),
    ("CCC", 3, None, bm.CCC(), T),
    ("DCC", 3, None, bm.DCC(), T),
    ("DCC, smoothing", 3, None, bm.DCC(smoothing=True), T),
    ("DCC, asymmetric", 3, None, bm.DCC(asymmetric=True), T),
    ("DCC, margins GARCH, GJR, EGARCH", 3, None, bm.DCC([bm.GARCH(), bm.GJR(), bm.EGARCH()]), T),
    ("scalar BEKK", 2, None, bm.BEKK("scalar"), T),
    ("diagonal BEKK", 2, None, bm.BEKK("diagonal"), T),
    ("full BEKK", 2, None, bm.BEKK(), T),
    ("full BEKK", 3, None, bm.BEKK(), T),
    ("full BEKK, asymmetric", 2, None, bm.BEKK(asymmetric=True), T),
    ("diagonal VECH", 2, None, bm.VECH("diagonal"), T),
    ("VARMA(1,1), full VECH", 2, ARMA, bm.VECH(), T),
    ("VARMA(1,1), CCC, spillover of variances", 3, ARMA, bm.CCC(spillover="variances"), T),
    ("VARMA(1,1), CCC, spillover of all", 3, ARMA, bm.CCC(spillover="all"), T),
]


def data_sets() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "rates", bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-2000:]
    if not REFERENCE.is_dir():
        print(f"No stocks: there are no reference data at {REFERENCE}.", file=sys.stderr)
        return
    stocks = pd.read_csv(REFERENCE / "stata_stocks.csv", index_col="date", parse_dates=True)
    yield "stocks", stocks[["toyota", "nissan", "honda"]]


def main(words: list[str]) -> bool:
    print("| model | series | data | parameters | R-hat | bulk ESS | divergences | thin | passes |")
    print("|---" * 9 + "|")
    passed = True
    for data, y in data_sets():
        for name, k, *parts in MODELS:
            if not all(word in f"{name} {k} {data}" for word in words):
                continue
            mondays = (y.index.day_of_week == 0) * 1.0 if "regressor" in name else None
            begin = time.perf_counter()
            post = bm.Model(y.iloc[:, :k], *parts, variance_exog=mondays).sample(
                seed=1, progress=False
            )
            table, diverging = post.summary().table, post.idata.sample_stats["diverging"]
            r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
            passes = r_hat <= 1.01 and ess >= 400 and diverging.mean() <= 0.001
            passed &= bool(passes)
            cells = [name, k, data, len(table), f"{r_hat:.3f}", f"{ess:.0f}", int(diverging.sum())]
            cells.append(post._draws.settings.thin)
            print(
                "|",
                " | ".join(map(str, cells)),
                "|",
                "yes" if passes else "**no**",
                "|",
                flush=True,
            )
            print(f"{time.perf_counter() - begin:.0f} s", file=sys.stderr)
    return passed


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
