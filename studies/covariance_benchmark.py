"""Covariance forecasts out of sample, against CM-IEWMA.

    python -m studies.covariance_benchmark public        the benchmark of Johansson et al. (2023)
    python -m studies.covariance_benchmark variants      what was tried for the default, on it
    python -m studies.covariance_benchmark drawn [SEED]  ten further sets

Every forecast is of the next day, from earlier days alone. Scores are normal log likelihoods with a
zero mean. Risk is the realised volatility of the minimum-variance portfolio, in percent a year.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import linalg

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting import blend, cm_iewma
from bayes_mgarch.api import covariance_forecaster
from benchmarks.common import REFERENCE

# Both public sets are scored after this number of days, and so are the drawn ones.
FIRST = 502
PUBLIC = {"25 stocks": "boyd_stocks25.csv", "5 factors": "boyd_ff5.csv"}
FACTOR_HALF_LIVES = ((5, 10), (10, 21), (21, 63), (63, 125), (125, 250))
# The pool that each further set is drawn from, and its number of series.
DRAWN = [
    ("stocks", 3),
    ("stocks", 15),
    ("stocks", 40),
    ("stocks", 100),
    ("older stocks", 4),
    ("exchange rates", 2),
    ("exchange rates", 5),
    ("exchange rates", 8),
    ("mixed", 4),
    ("mixed", 10),
]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / name, index_col=0, parse_dates=True)


def ewma(y: pd.DataFrame, half_life: float) -> Iterator[np.ndarray]:
    decay, total, weight = 0.5 ** (1 / half_life), 0.0, 0.0
    for t, returns in enumerate(y.to_numpy()):
        if t >= FIRST:
            yield total / weight
        total, weight = decay * total + np.outer(returns, returns), decay * weight + 1


def forecaster(y: pd.DataFrame, **options: Any) -> Iterator[np.ndarray]:
    values = y.to_numpy()
    estimator = bm.CovarianceForecaster(cores=1, **options).fit(values[:FIRST])
    for t in range(FIRST, len(y)):
        yield estimator.covariance_
        estimator.partial_fit(values[t : t + 1])


def judged(y: pd.DataFrame, forecasts: Iterable[np.ndarray]) -> pd.DataFrame:
    """Each day's log score, and the return of the portfolio of least forecast variance."""
    days = []
    for returns, covariance in zip(y.to_numpy()[FIRST:], forecasts, strict=False):
        factor = linalg.cho_factor(covariance)
        logdet = 2 * np.log(factor[0].diagonal()).sum()
        squares = returns @ linalg.cho_solve(factor, returns)
        weights = linalg.cho_solve(factor, np.ones(len(returns)))
        score = -(logdet + squares + len(returns) * np.log(2 * np.pi)) / 2
        days.append((score, weights @ returns / weights.sum()))
    return pd.DataFrame(days, y.index[FIRST:], ["score", "return"])


def risk(days: pd.DataFrame) -> float:
    return days["return"].std() * np.sqrt(252)


def regret(y: pd.DataFrame, days: pd.DataFrame) -> float:
    """The mean over quarters of the score lost against the quarter's own second moments."""
    quarters = y.index.to_period("Q")
    moments = {quarter: x.T @ x / len(x) for quarter, x in y.groupby(quarters)}
    prescient = judged(y, (moments[quarter] for quarter in quarters[FIRST - 1 : -1]))
    return (prescient["score"] - days["score"]).groupby(quarters[FIRST:]).mean().mean()


class DriftingTarget(blend.Blend):
    """The DCC's target is an EWMA of the standardised returns, with a half-life of 500 days."""

    def _update_matrices(self, returns: np.ndarray) -> None:
        super()._update_matrices(returns)
        z, decay = returns / np.sqrt(self.variances), 0.5 ** (1 / 500)
        self.target = decay * self.target + (1 - decay) * np.outer(z, z)


def public_forecasts(y: pd.DataFrame) -> Iterator[tuple[str, Iterable[np.ndarray]]]:
    yield "EWMA, half-life 125", ewma(y, 125)
    yield "CM-IEWMA, half-lives for stocks", cm_iewma.forecasts(y.to_numpy(), FIRST)
    yield "CM-IEWMA, for factors", cm_iewma.forecasts(y.to_numpy(), FIRST, FACTOR_HALF_LIVES)
    yield "`CovarianceForecaster()`", forecaster(y)


def variants(y: pd.DataFrame) -> Iterator[tuple[str, Iterable[np.ndarray]]]:
    from tests.custom_steps import Component

    with patch.object(blend, "SCALE_REACTION", 0.0):
        yield "without the common scale", forecaster(y)
    yield "without the EWMA", forecaster(y, dcc_weight=1)
    with patch.object(covariance_forecaster, "Blend", DriftingTarget):
        yield "with a drifting target", forecaster(y)
    yield "with GJR margins", forecaster(y, margins=bm.GJR())
    yield "with component GARCH margins", forecaster(y, margins=Component())


def on_public_sets(candidates: Any) -> None:
    print("| data | forecast | regret | risk |\n|---|---|---|---|")
    for title, file in PUBLIC.items():
        y = 100 * read(file)
        for name, forecasts in candidates(y):
            days = judged(y, forecasts)
            print(f"| {title} | {name} | {regret(y, days):.3f} | {risk(days):.2f} |", flush=True)


def drawn_sets(seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Returns in percent, between the dates on which all of a set's series have a price."""
    rates, indices = np.log(read("fed_h10_fx.csv")), np.log(read("calendars_us_uk_prices.csv"))
    gold_and_bonds = read("bekks_goldstocksbonds.csv").drop(columns="sp500").cumsum()
    log_prices = {
        "stocks": np.log(read("sp500_460_prices.csv")),
        "older stocks": read("dji30ret_first5.csv").cumsum(),
        "exchange rates": rates,
        "mixed": pd.concat([gold_and_bonds, indices, rates], axis=1, sort=True),
    }
    rng = np.random.default_rng(seed)
    for pool, k in DRAWN:
        # Half of a mixed set is gold, bonds and stock indices, and half is exchange rates.
        names = log_prices[pool].columns
        parts = [names.drop(rates.columns), rates.columns] if pool == "mixed" else [names]
        chosen = np.concatenate([rng.choice(x, k // len(parts), replace=False) for x in parts])
        yield pool, 100 * log_prices[pool][chosen].dropna().diff()[1:]


def on_drawn_sets(seed: int) -> None:
    print("| set | series | days | score gain | DM | p | risk | CM-IEWMA's | DM | p |")
    print("|---" * 10 + "|")
    gains, risks = [], []
    for pool, y in drawn_sets(seed):
        ours, theirs = judged(y, forecaster(y)), judged(y, cm_iewma.forecasts(y.to_numpy(), FIRST))
        gains.append((ours["score"] - theirs["score"]).mean())
        risks.append((risk(ours), risk(theirs)))
        # Each statistic is positive where our forecast is the better one.
        of_score = bm.statistics.diebold_mariano(-theirs["score"], -ours["score"])
        of_risk = bm.statistics.diebold_mariano(theirs["return"] ** 2, ours["return"] ** 2)
        print(
            f"| {pool} | {y.shape[1]} | {len(ours):,} | {gains[-1]:+.3f} "
            f"| {of_score.statistic:.1f} | {of_score.pvalue:.3f} "
            f"| {risk(ours):.2f} | {risk(theirs):.2f} "
            f"| {of_risk.statistic:.1f} | {of_risk.pvalue:.3f} |",
            flush=True,
        )
    ours_mean, theirs_mean = np.mean(risks, axis=0)
    print(f"The log score is higher on {np.sum(np.array(gains) > 0)} of {len(gains)} sets.")
    print(f"Mean risk is {ours_mean:.2f} against {theirs_mean:.2f}.")
    print(f"The mean ratio of the risks is {np.mean(np.divide(*np.transpose(risks))):.4f}.")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=bm.DataWarning)  # of single large returns
    if sys.argv[1] == "drawn":
        on_drawn_sets(int(sys.argv[2]) if sys.argv[2:] else 0)
    else:
        on_public_sets({"public": public_forecasts, "variants": variants}[sys.argv[1]])
