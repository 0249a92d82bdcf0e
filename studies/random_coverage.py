"""How often 90% posterior intervals under the default priors cover, in designs drawn at random.

    python -m studies.random_coverage results.csv [--seed 3] [--cases 0 1000]

Each sample gets one chain of 500 draws with no second try, and every sample is counted. Results
are added to the file as they come, so a run can be cut into pieces or resumed.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from studies.random_designs import case

SHORT_RUN = {"draws": 500, "chains": 1, "tune": 200, "cores": 1, "progress": False}
TRAITS = ["variant", "dynamics", "observations", "mean", "mean regressor", "variance regressor"]
# A region with fewer intervals than this is mostly noise.
LEAST_INTERVALS = 25


def replicate(seed: int, number: int) -> pd.DataFrame:
    """For each parameter of one case, the share of the draws that lie below the truth."""
    begin = time.process_time()
    # One chain has no R-hat, and data far from zero or with wild shocks are meant.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        warnings.simplefilter("ignore", bm.DataWarning)
        drawn = case(seed, number)
        if "gaps" in drawn.traits["variant"]:
            post = drawn.model.sample_two_step(seed=number, draws=500, chains=1, cores=1)
        else:
            post = drawn.model.sample(seed=number, target_accept=0.9, thin=1, **SHORT_RUN)
    draws, truth = post.draws, drawn.truth
    if "BEKK" in drawn.traits["variant"]:
        # A matrix and its negative are one model. Take the truth with the posterior's sign.
        for name in "AB":
            own = truth.index[truth.index.str.startswith(name)]
            truth[own] *= 1 if draws[own].mean() @ truth[own] > 0 else -1
    table = pd.DataFrame(
        {"truth": truth[draws.columns], "rank": draws.lt(truth[draws.columns]).mean()}
    )
    table = table.rename_axis("label").reset_index()
    return table.assign(case=number, seconds=time.process_time() - begin, **drawn.traits)


def report(results: pd.DataFrame) -> None:
    kind = results["label"].str.split("[").str[0]
    results = results.assign(parameter=kind, covered=results["rank"].between(0.05, 0.95))
    print(f"{results['case'].nunique()} samples, {len(results)} intervals")
    summary = {"coverage": ("covered", "mean"), "intervals": ("covered", "size")}
    print(results.groupby("parameter").agg(**summary).round(3).to_string())
    regions = [["variant"], ["variant", "dynamics"], *([trait] for trait in TRAITS[1:])]
    found = pd.concat(
        results.assign(region=results[names].agg(", ".join, axis=1) + f" ({names[-1]})")
        .groupby(["parameter", "region"])
        .agg(**summary)
        for names in regions
    )
    worst = found[found["intervals"] >= LEAST_INTERVALS].nsmallest(15, "coverage")
    print("\nThe worst regions\n" + worst.round(2).to_string())

    truth = results.pivot(index="case", columns="label", values="truth").loc[results["case"]]
    variant, kind = results["variant"].to_numpy(), results["parameter"].to_numpy()
    weak = (truth["alpha"] < 0.2) & (truth["beta"] < 0.5)
    hard = {
        "beta of one series, below 0.5 and with alpha below 0.2": (kind == "beta") & weak,
        "gamma of APARCH, beyond ±0.75": (variant == "APARCH")
        & (kind == "gamma")
        & (truth["gamma"].abs() > 0.75),
        "beta of GARCH(2,2)": (variant == "GARCH(2,2)") & (kind == "beta"),
    }
    print("\nRegions that are hard for any prior")
    for name, chosen in hard.items():
        covered = results["covered"][np.asarray(chosen)]
        print(f"{name}: {covered.sum()} of {len(covered)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Coverage in designs drawn at random.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--cases", type=int, nargs=2, default=[0, 1000])
    options = parser.parse_args()
    done = set(pd.read_csv(options.file)["case"]) if options.file.exists() else set()
    for number in sorted(set(range(*options.cases)) - done):
        is_new = not options.file.exists()
        replicate(options.seed, number).to_csv(options.file, mode="a", header=is_new, index=False)
    report(pd.read_csv(options.file))
