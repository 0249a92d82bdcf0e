"""How often 90% Wald and posterior intervals hold the true values of a normal GARCH(1,1).

    python -m studies.interval_coverage [--replications 200] [--rows 100 500 2000]

Both estimators run with their defaults: robust standard errors, and the default priors.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

import bayes_mgarch as bm
from studies import simulators

BURN = 500
TRUTHS = {
    "moderate": pd.Series({"mu": 0.05, "omega": 0.2, "alpha": 0.2, "beta": 0.6}),
    "persistent": pd.Series({"mu": 0.05, "omega": 0.02, "alpha": 0.08, "beta": 0.9}),
}


def replicate(truth: pd.Series, rows: int, seed: int) -> pd.DataFrame:
    y = simulators.garch(dict(truth), BURN + rows, 1.0, np.random.default_rng([rows, seed]))
    model = bm.Model(y[BURN:])
    # Fits on a bound and short chains are what is studied here, and every one is counted.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        mle = model.fit_mle()
        draws = model.sample(1000, chains=1, tune=300, seed=seed, cores=1, progress=False).draws
    lower, upper = draws.quantile(0.05), draws.quantile(0.95)
    columns = {
        "Wald": (mle.params - truth).abs() <= ndtri(0.95) * mle.std_err,
        "given": mle.std_err.notna(),
        "posterior": truth.between(lower, upper),
        "MLE error": (mle.params - truth) ** 2,
        "mean error": (draws.mean() - truth) ** 2,
    }
    return pd.DataFrame(columns, dtype=float)


def report(name: str, lengths: list[int], replications: int) -> None:
    truth, begin = TRUTHS[name], time.process_time()
    print(f"\n{name}: {truth.to_dict()}, {replications} replications\n")
    print(
        "| T | parameter | Wald | no Wald interval | Wald, where given | posterior "
        "| RMSE of MLE | RMSE of posterior mean |\n" + "|---" * 8 + "|"
    )
    for rows in lengths:
        mean = sum(replicate(truth, rows, seed) for seed in range(replications)) / replications
        for label, (wald, given, posterior, mle_error, mean_error) in mean.iterrows():
            print(
                f"| {rows} | `{label}` | {wald:.3f} | {1 - given:.3f} "
                f"| {wald / (given or np.nan):.3f} | {posterior:.3f} "
                f"| {mle_error**0.5:.3f} | {mean_error**0.5:.3f} |",
                flush=True,
            )
    print(f"\n{time.process_time() - begin:.0f} CPU seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Coverage of 90% intervals.")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 500, 2000])
    options = parser.parse_args()
    for name in TRUTHS:
        report(name, options.rows, options.replications)
