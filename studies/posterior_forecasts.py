"""Does the posterior forecast better than the maximum-likelihood estimate?

    python -m studies.posterior_forecasts [MODEL ...]

A case is a market and a calendar year, drawn by seed. A model is estimated on the days just before
that year, and then forecasts each day of it. All sample sizes and methods take the same cases. The
gain is in the log predictive density a day, over the MLE's. Markets move together, so its standard
error is clustered by year.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayes_mgarch as bm
from studies.covariance_benchmark import read

SIZES = (250, 500, 1000)
# The number of series, the volatility, the innovation and the number of cases.
MODELS = {
    "GARCH": (1, bm.GARCH(), bm.Normal(), 60),
    "GARCH-t": (1, bm.GARCH(), bm.StudentT(), 60),
    "GJR-t": (1, bm.GJR(), bm.StudentT(), 60),
    "DCC-t": (3, bm.DCC(), bm.StudentT(), 24),
    "BEKK-t": (2, bm.BEKK(), bm.StudentT(), 16),
}
SAMPLER = {"draws": 150, "tune": 300, "chains": 2, "thin": 1}


def markets() -> list[pd.DataFrame]:
    """Daily returns in percent."""
    return [
        100 * read("dji30ret_first5.csv"),
        100 * read("boyd_stocks25.csv"),
        100 * read("bekks_goldstocksbonds.csv"),
        100 * np.log(read("fed_h10_fx.csv")).dropna().diff()[1:],
    ]


def cases(k: int, count: int) -> list[tuple[pd.DataFrame, int]]:
    """k series of one market up to the end of a year, and that year. No pair comes twice."""
    rng = np.random.default_rng(0)
    years = [(y, year) for y in markets() for year in np.unique(y.index.year[max(SIZES) :])[1:-1]]
    chosen = [years[i] for i in rng.permutation(len(years))[:count]]
    return [(y.loc[: str(year), rng.permutation(y.columns)[:k]], year) for y, year in chosen]


def gains(name: str, y: pd.DataFrame, year: int, size: int) -> dict[str, float]:
    days = np.count_nonzero(y.index.year == year)
    model, scores = bm.Model(y[-size - days :], None, *MODELS[name][1:3]), {}
    for method, sampler in [("mle", None), ("map", None), ("nuts", SAMPLER)]:
        result = bm.backtest(model, size, refit_every=days, method=method, sampler=sampler, cores=1)
        scores[method] = result.scores["log_score"].mean()
    return {
        "year": year,
        "map": scores["map"] - scores["mle"],
        "nuts": scores["nuts"] - scores["mle"],
    }


def mean_and_error(table: pd.DataFrame, column: str) -> str:
    regression = sm.OLS(table[column], np.ones(len(table)))
    fit = regression.fit(cov_type="cluster", cov_kwds={"groups": table["year"]})
    return f"{fit.params.item():.4f} ± {fit.bse.item():.4f}"


if __name__ == "__main__":
    # Short chains often miss the checks on convergence. Their forecasts count all the same.
    warnings.filterwarnings("ignore", category=bm.FitWarning)
    warnings.filterwarnings("ignore", category=bm.DataWarning)
    print("| model | observations | posterior's gain | median | cases won | MAP's gain |")
    print("|---" * 6 + "|")
    for name in sys.argv[1:] or MODELS:
        chosen = cases(MODELS[name][0], MODELS[name][3])
        for size in SIZES:
            # A case in which a method failed has no score, and shows in the number of cases.
            table = pd.DataFrame([gains(name, *case, size) for case in chosen]).dropna()
            print(
                f"| {name} | {size:,} | {mean_and_error(table, 'nuts')} "
                f"| {table['nuts'].median():.4f} | {(table['nuts'] > 0).sum()} of {len(table)} "
                f"| {mean_and_error(table, 'map')} |",
                flush=True,
            )
