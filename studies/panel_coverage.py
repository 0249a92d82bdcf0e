"""How often the two-step methods' 90% intervals cover, and how near their bands are to joint ones.

python -m studies.panel_coverage posterior|ragged|composite|copula REPLICATIONS [SERIES]
python -m studies.panel_coverage bands
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from studies.panels import ragged, simulated, truths

ROWS, NU = 2000, 8.0


def covered(design: str, k: int, seed: int) -> pd.Series:
    nu = None if design == "composite" else NU
    y = simulated(ROWS, k, seed, nu)
    dist = bm.Copula() if design == "copula" else bm.StudentT() if nu else bm.Normal()
    model = bm.Model(ragged(y, seed) if design == "ragged" else y, dist=dist, missing="keep")
    if design == "posterior":
        draws = model.sample_two_step(200, chains=2, tune=150, seed=seed, cores=1).draws
        lower, upper = draws.quantile(0.05), draws.quantile(0.95)
    else:
        ends = model.fit_two_step(composite=True, shrink=False, cores=1).conf_int(0.9)
        lower, upper = ends["lower"], ends["upper"]
    inside = truths(lower.index, k, nu).between(lower, upper)
    return inside.groupby(inside.index.str.split("[").str[0], sort=False).mean()


def bands() -> None:
    rates = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY", "CAD", "AUD"]])
    print("| data | quantity | distance of the ends | ratio of widths |\n|---|---|---|---|")
    for name, y in {
        "simulated": simulated(ROWS, 5, 0, NU),
        "exchange rates": rates[-ROWS:],
    }.items():
        model = bm.Model(y, dist=bm.StudentT())
        fits = model.sample(250, tune=300, seed=1, cores=1), model.sample_two_step(250, seed=1)
        for quantity in ("volatility", "correlation"):
            joint, cut = (fit.bands(quantity) for fit in fits)
            width = (joint["upper"] - joint["lower"]).where(lambda x: x > 1e-9)
            apart = (abs(cut - joint)["lower"] + abs(cut - joint)["upper"]) / (2 * width)
            ratio = (cut["upper"] - cut["lower"]) / width
            print(
                f"| {name} | {quantity} | {apart.median():.2f} | {ratio.median():.2f} |", flush=True
            )


if __name__ == "__main__":
    # Short chains fail the check on their effective size, and a miss counts whatever its cause.
    warnings.filterwarnings("ignore", category=bm.FitWarning)
    if sys.argv[1] == "bands":
        sys.exit(bands())
    design, count, k = sys.argv[1], int(sys.argv[2]), int([*sys.argv, 5][3])
    shares = pd.concat([covered(design, k, seed) for seed in range(100, 100 + count)], axis=1).mean(
        axis=1
    )
    print(design, k, "series:", np.round(shares, 2).to_dict())
