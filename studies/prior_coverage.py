"""How often 90% posterior intervals under the default priors hold true values far from them.

    python -m studies.prior_coverage [designs] [--seeds 0 100]

Each sample gets one chain of 600 draws, with no second try, and every sample is counted.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from studies.designs import DESIGNS, Design

SHORT_RUN = {"draws": 600, "chains": 1, "tune": 250, "target_accept": 0.9, "progress": False}


def replicate(design: Design, seed: int) -> tuple[pd.Series, bool]:
    """Whether each interval covers, and whether a conflict was reported."""
    # One chain has no R-hat, and the other warnings are counted.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        model = design.model(seed)
        post, truth = model.sample(seed=seed, **SHORT_RUN), design.truth(model)
    covered = truth.between(post.draws.quantile(0.05), post.draws.quantile(0.95))
    return covered.filter(regex="^(?!mu|corr|nu)"), "conflicts" in " ".join(post.notes)


def report(name: str, seeds: range) -> None:
    covered, conflicts = zip(*(replicate(DESIGNS[name], seed) for seed in seeds), strict=True)
    shares = pd.DataFrame(covered).mean()
    by_name = shares.groupby(shares.index.str.split("[").str[0], sort=False)
    each = "; ".join(f"`{n}` {', '.join(f'{x:.2f}' for x in own)}" for n, own in by_name)
    print(f"| {name} | {DESIGNS[name].rows} | {each} | {np.mean(conflicts):.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Coverage under the default priors.")
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 100])
    options = parser.parse_args()
    print("| design | rows | coverage, entry by entry | conflict reported |\n" + "|---" * 4 + "|")
    for name in options.designs:
        report(name, range(*options.seeds))
