"""Whether the default search finds the highest maximum, and whether the hardest models converge.

    python -m studies.maxima [restarts] [convergence]

The cases are pairs and triples of real returns from the reference data. The starts were designed
on other pairs and triples than these.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.inference.mle.bhhh import STALL_STEPS, OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective

REFERENCE = Path(os.environ.get("BAYES_MGARCH_REFERENCE", "../shared/reference"))
ROWS, RESTARTS, WITHIN = 1500, 50, 0.1


def markets() -> list[pd.DataFrame]:
    def prices(name: str) -> pd.DataFrame:
        return bm.to_returns(pd.read_csv(REFERENCE / name, index_col=0, parse_dates=True).dropna())

    return [
        pd.read_csv(REFERENCE / "dow29.csv"),
        prices("sp500_460_prices.csv"),
        prices("fed_h10_fx.csv"),
        100 * pd.read_csv(REFERENCE / "dji30ret_first5.csv", index_col=0, parse_dates=True),
    ]


def cases(sizes: list[int], seed: int) -> list[pd.DataFrame]:
    """Random series and a random stretch of rows, from each market in turn."""
    rng, tables, found = np.random.default_rng(seed), markets(), []
    for i, size in enumerate(sizes):
        table = tables[i % len(tables)]
        first = rng.integers(len(table) - ROWS)
        found.append(table.iloc[first : first + ROWS, rng.choice(table.shape[1], size, False)])
    return found


def timed(model: bm.Model, **options: int) -> tuple[bm.PointFit, float]:
    begin = time.process_time()
    return model.fit_mle(**options), time.process_time() - begin


def restarts() -> None:
    models = {
        "BEKK()": (bm.Constant(), bm.BEKK()),
        "VARMA(1, 1), CCC()": (bm.VARMA(1, 1), bm.CCC()),
    }
    data = cases([2] * 28 + [3] * 12, seed=600)
    sizes = np.array([y.shape[1] for y in data])
    print("| model | series | cases | reached | misses | seconds | share of the restarts' time |")
    for name, parts in models.items():
        rows = []
        for y in (data[0], data[-1]):
            bm.Model(y, *parts).fit_mle()  # records the graphs, which is not part of a search
        for model in (bm.Model(y, *parts) for y in data):
            (once, quick), (best, slow) = timed(model), timed(model, restarts=RESTARTS)
            rows.append((best.loglik - once.loglik, quick, slow))
        for label, kept in {"2": sizes == 2, "3": sizes == 3, "all": sizes > 0}.items():
            gaps, seconds, all_seconds = np.array(rows)[kept].T
            print(
                f"| `{name}` | {label} | {len(gaps)} | {(gaps < WITHIN).sum()} "
                f"| {', '.join(f'{gap:.1f}' for gap in gaps[gaps >= WITHIN])} "
                f"| {seconds.mean():.2f} | {seconds.sum() / all_seconds.sum():.3f} |",
                flush=True,
            )


def left_to_gain(fit: bm.PointFit) -> float:
    """By 1,000 more steps from where a search levelled off."""
    objective = Objective(fit._problem.without_priors())
    v = objective.problem.coordinates(fit._estimate.theta)
    first = run = OptimizeResult(v, *objective(v))
    for _ in range(10):
        run = maximise(objective, run.v, max_iterations=STALL_STEPS, curvature=run.curvature)
    return run.value - first.value


def convergence() -> None:
    stata = 100 * pd.read_csv(REFERENCE / "stata_stocks.csv")[["toyota", "nissan", "honda"]]
    triples, free = cases([3] * 20, 101), bm.CCC(bm.GARCH(constraints="none"), "all")
    print("| model | cases | converged | levelled | left to gain | errors | seconds |")
    for volatility, data in [
        (bm.VECH(), cases([2] * 20, 101)),
        (bm.CCC(spillover="all"), triples),
        (free, triples),
        (bm.CCC(spillover="all"), [stata]),
        (free, [stata]),
    ]:
        runs = [timed(bm.Model(y, bm.VARMA(1, 1), volatility)) for y in data]
        fits, seconds = zip(*runs, strict=True)
        gains = sorted(left_to_gain(x) for x in fits if "not yet zero" in " ".join(x.notes))
        given = np.median([fit.std_err.notna().sum() for fit in fits])
        print(
            f"| `{volatility}` | {len(fits)} | {sum(fit.converged for fit in fits)} "
            f"| {len(gains)} | {', '.join(f'{gain:.2f}' for gain in gains)} "
            f"| {given:.0f} of {len(fits[0].params)} | {np.median(seconds):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    # Fits on a bound, or with several maxima, are what is studied here.
    warnings.simplefilter("ignore", bm.FitWarning)
    warnings.simplefilter("ignore", bm.DataWarning)
    for part in sys.argv[1:] or ["restarts", "convergence"]:
        {"restarts": restarts, "convergence": convergence}[part]()
