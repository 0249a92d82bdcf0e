"""How often `present` passes 0.9, with no spillover and with one; and under other prior scales.

    python -m studies.spillover_evidence [models] [--seeds 0 50] [--no-power]

The data are 1,000 rows of two series: CCC-t, or diagonal BEKK for "bekk-on-bekk". For the power,
the first series spills into the second.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_mgarch as bm
from bayes_mgarch.spillovers.effects import channels
from studies.designs import DIAGONAL_BEKK, NO_SPILLOVER, ONE_SPILLOVER
from studies.prior_coverage import SHORT_RUN

MODELS = {
    "variances": bm.CCC(spillover="variances"),
    "bekk": bm.BEKK(),
    "bekk-on-bekk": bm.BEKK(),
    "all": bm.CCC(spillover="all"),
    "vech": bm.VECH(),
}
SCALES = (0.5, 1.0, 2.0)


def log_odds_change(post: bm.Posterior, source: str, target: str, factor: float) -> float:
    """If this direction's t priors were so many times as wide: the posterior mean of the ratio of
    the priors. NaN for a prior on a whole matrix."""
    problem, ratios = post._problem, 0.0
    order = (source, target) if isinstance(problem.spec.volatility, bm.BEKK) else (target, source)
    for parameter in problem.layout.parameters:
        if prior := parameter.prior._across:
            label = f"{parameter.name}[{', '.join(order)}]"
            x = post.draws[label] / problem.units.scale[problem.labels == label]
            nu, sigma = prior.arguments["nu"], prior.arguments["sigma"]
            ratios += stats.t.logpdf(x, nu, 0, factor * sigma) - stats.t.logpdf(x, nu, 0, sigma)
    if np.ndim(ratios) == 0:
        return 0.0 if factor == 1 else np.nan
    return float(np.log(np.exp(ratios).mean()))


def present(model: bm.Model, seed: int, directions: int) -> list[list[float]]:
    post = model.sample(seed=seed, **SHORT_RUN)
    found = []
    for i, j in [(0, 1), (1, 0)][:directions]:
        # What spillovers() does, for the directions that are counted.
        log_odds = post._evidence.against_zero(channels(post._problem)[i, j]).value
        names = post.data.columns[[i, j]]
        found.append([special.expit(log_odds + log_odds_change(post, *names, x)) for x in SCALES])
    return found


def cells(rows: list[list[float]]) -> str:
    table = pd.DataFrame(rows, columns=SCALES, dtype=float)
    shares = (table > 0.9).mean().where(table.notna().any())
    return f"{len(table)} | " + " | ".join("" if np.isnan(x) else f"{x:.2f}" for x in shares)


def report(name: str, seeds: range, with_power: bool) -> None:
    without, detected = [], []
    null = DIAGONAL_BEKK if name == "bekk-on-bekk" else NO_SPILLOVER
    for seed in seeds:
        without += present(null.model(seed, MODELS[name]), seed, 2)
    for seed in seeds[: len(seeds) // 2] if with_power else ():
        model = ONE_SPILLOVER.model(seed, MODELS[name])
        if model.fit_mle().spillover_test(source="y1", target="y2").pvalue < 0.01:
            detected += present(model, seed, 1)
    print(f"| {name} | {cells(without)} | {cells(detected)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="False alarms and power of `present`.")
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 50])
    parser.add_argument("--no-power", action="store_true", help="false alarms alone")
    options = parser.parse_args()
    print("| model | none | × ½ | default | × 2 | found at 1% | × ½ | default | × 2 |")
    print("|---" * 9 + "|")
    # Short runs, and fits on a bound, are what is studied, and every one is counted.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        for name in options.models:
            report(name, range(*options.seeds), not options.no_power)
