"""How often `present` passes 0.9, with no spillover and with one; and under other prior scales.

    python -m studies.spillover_evidence [models] [--seeds 0 50] [--no-power]

The data are 1,000 rows of two series: CCC-t, or diagonal BEKK for "bekk-on-bekk". For the power,
the first series spills into the second; BEKK's data are then the design of that name.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_mgarch as bm
from bayes_mgarch.sampling.evidence import Evidence
from bayes_mgarch.spillovers.effects import channels
from bayes_mgarch.spillovers.presence import Presence
from studies.designs import DESIGNS, DIAGONAL_BEKK, NO_SPILLOVER, ONE_SPILLOVER
from studies.prior_coverage import SHORT_RUN

MODELS = {
    "variances": bm.CCC(spillover="variances"),
    "bekk": bm.BEKK(),
    "bekk-on-bekk": bm.BEKK(),
    "all": bm.CCC(spillover="all"),
    "vech": bm.VECH(),
}
SCALES = (0.5, 1.0, 2.0)


def log_evidence_change(model: Evidence, entries: np.ndarray, factor: float) -> float:
    """If the t priors of these entries were so many times as wide: the posterior mean of the ratio
    of the priors. NaN for a prior on a whole matrix."""
    problem, ratios = model.problem, 0.0
    standardised = model.draws.theta / problem.units.scale
    for parameter in problem.layout.parameters:
        own = problem.layout.entries(parameter).ravel()
        if (prior := parameter.prior._across) and entries[own].any():
            x = standardised[..., own[entries[own]]]
            nu, sigma = prior.arguments["nu"], prior.arguments["sigma"]
            wider, usual = (stats.t.logpdf(x, nu, 0, s).sum(-1) for s in (factor * sigma, sigma))
            ratios += wider - usual
    if np.ndim(ratios) == 0:
        return 0.0 if factor == 1 else np.nan
    return float(np.log(np.exp(ratios).mean()))


def present(model: bm.Model, seed: int, directions: int) -> list[list[float]]:
    presence, found = Presence(model.sample(seed=seed, **SHORT_RUN)._evidence), []
    models, log_evidence, _ = presence.models
    for i, j in [(0, 1), (1, 0)][:directions]:
        # The models without the spillover do not depend on its prior.
        changes = [
            [log_evidence_change(x, channels(x.problem)[i, j], s) for x in models] for s in SCALES
        ]
        shifts = special.logsumexp(special.log_softmax(log_evidence) + changes, axis=1)
        found.append(special.expit(presence.log_odds(i, j)[0] + shifts))
    return found


def cells(rows: list[list[float]]) -> str:
    table = pd.DataFrame(rows, columns=SCALES, dtype=float)
    shares = (table > 0.9).mean().where(table.notna().any())
    return f"{len(table)} | " + " | ".join("" if np.isnan(x) else f"{x:.2f}" for x in shares)


def report(name: str, seeds: range, with_null: bool, with_power: bool) -> None:
    without, detected = [], []
    on_bekk = name == "bekk-on-bekk"
    null, one = (DIAGONAL_BEKK, DESIGNS["bekk"]) if on_bekk else (NO_SPILLOVER, ONE_SPILLOVER)
    for seed in seeds if with_null else ():
        without += present(null.model(seed, MODELS[name]), seed, 2)
    for seed in seeds[: len(seeds) // 2] if with_power else ():
        model = one.model(seed, MODELS[name])
        if model.fit_mle().spillover_test(source="y1", target="y2", replications=0).pvalue < 0.01:
            detected += present(model, seed, 1)
    print(f"| {name} | {cells(without)} | {cells(detected)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="False alarms and power of `present`.")
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 50])
    parser.add_argument("--no-power", action="store_true", help="false alarms alone")
    parser.add_argument("--no-null", action="store_true", help="power alone")
    options = parser.parse_args()
    print("| model | none | × ½ | default | × 2 | found at 1% | × ½ | default | × 2 |")
    print("|---" * 9 + "|")
    # Short runs, and fits on a bound, are what is studied, and every one is counted.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        for name in options.models:
            report(name, range(*options.seeds), not options.no_null, not options.no_power)
