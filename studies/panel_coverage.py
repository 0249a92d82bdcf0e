"""How often the two-step methods' 90% intervals cover, and how near their bands are to joint ones.

python -m studies.panel_coverage posterior|ragged|composite|copula SAMPLES [SERIES]
python -m studies.panel_coverage bands
"""

import sys
import warnings

import pandas as pd

import bayes_mgarch as bm
from studies.panels import ragged, simulated, truths

ROWS, NU = 2000, 8.0
# No choice of method was made on the samples from this seed on.
FIRST_SEED = 1000


def intervals(design: str, k: int, seed: int) -> pd.DataFrame:
    """`lower`, `upper` and `truth` of each parameter, in one sample."""
    nu = None if design == "composite" else NU
    y = simulated(ROWS, k, seed, nu)
    dist = bm.Copula() if design == "copula" else bm.StudentT() if nu else bm.Normal()
    model = bm.Model(ragged(y, seed) if design == "ragged" else y, dist=dist, missing="keep")
    if design == "posterior":
        ends = model.sample_two_step(200, chains=2, tune=150, seed=seed, cores=1).summary().table
    else:
        ends = model.fit_two_step(composite=True, shrink=False, cores=1).conf_int(0.9)
    return ends[["lower", "upper"]].assign(truth=truths(ends.index, k, nu))


def coverage(design: str, count: int, k: int = 5) -> None:
    """A missing interval counts as a miss."""
    ends = pd.concat(intervals(design, k, FIRST_SEED + i) for i in range(count))
    outcomes = {
        "covers": ends["truth"].between(ends["lower"], ends["upper"]),
        "too low": ends["upper"] < ends["truth"],
        "too high": ends["lower"] > ends["truth"],
    }
    shares = pd.DataFrame(outcomes).groupby(ends.index.str.split("[").str[0], sort=False).mean()
    print(f"{design}, {count} samples of {k} series\n{shares.T.round(3).to_string()}", flush=True)


def bands() -> None:
    rates = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY", "CAD", "AUD"]])
    samples = {"simulated": simulated(ROWS, 5, FIRST_SEED, NU), "exchange rates": rates[-ROWS:]}
    print("| data | quantity | distance of the ends | ratio of widths |\n|---|---|---|---|")
    for name, y in samples.items():
        model = bm.Model(y, dist=bm.StudentT())
        fits = model.sample(seed=1, cores=1), model.sample_two_step(seed=1, cores=1)
        for quantity in ("volatility", "correlation"):
            joint, cut = (fit.bands(quantity) for fit in fits)
            width = (joint["upper"] - joint["lower"]).where(lambda x: x > 1e-9)
            apart = (abs(cut - joint)["lower"] + abs(cut - joint)["upper"]) / (2 * width)
            ratio = (cut["upper"] - cut["lower"]) / width
            figures = f"{apart.median():.2f} | {ratio.median():.2f}"
            print(f"| {name} | {quantity} | {figures} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "bands":
        sys.exit(bands())
    # Short chains fail the check on their effective size, and a miss counts whatever its cause.
    warnings.filterwarnings("ignore", category=bm.FitWarning)
    coverage(sys.argv[1], *map(int, sys.argv[2:]))
