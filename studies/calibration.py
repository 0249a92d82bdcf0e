"""Simulation-based calibration: is the rank of the truth among the posterior's draws uniform?

    python -m studies.calibration [--replications 200] [--seed 0] [--models GARCH-t DCC BEKK]

Parameters are drawn from the prior and data from the model by NumPy alone. No replication is
dropped, whatever its convergence checks say.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayes_mgarch as bm
from studies import simulators
from studies.simulators import Values

ROWS, TUNE, KEPT, THIN, BINS = 200, 300, 99, 6, 10
EYE = np.eye(2)
MU = {"mu": bm.Prior("Normal", mu=0, sigma=0.1)}
MARGIN = MU | {
    "omega": bm.Prior("Gamma", alpha=4, beta=20),
    "alpha": bm.Prior("Beta", alpha=2, beta=10),
    "beta": bm.Prior("Beta", alpha=8, beta=4),
}


def draw(prior: bm.Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    a = prior.arguments
    match prior.family:
        case "Normal":
            return rng.normal(a["mu"], a["sigma"], shape)
        case "Gamma":
            return rng.gamma(a["alpha"], 1 / a["beta"], shape)
        case "Beta":
            return rng.beta(a["alpha"], a["beta"], shape)
        case "LKJ":
            # For two series, (1 + r) / 2 is Beta(eta, eta).
            return EYE + (1 - EYE) * (2 * rng.beta(a["eta"], a["eta"]) - 1)
    root = rng.normal(0, np.sqrt(a["V"]), (int(a["nu"]), 2))
    return root.T @ root


@dataclass(frozen=True)
class Case:
    parts: dict[str, Any]
    priors: dict[str, bm.Prior]
    shapes: dict[str, tuple[int, ...]]
    allowed: Callable[[Values], Any]
    simulate: Callable[..., np.ndarray]
    first: Any

    def truth(self, rng: np.random.Generator) -> Values:
        """The library cuts priors off at the constraints, and so does this."""
        while True:
            p = {n: draw(prior, self.shapes.get(n, ()), rng) for n, prior in self.priors.items()}
            if self.allowed(p):
                return p


CASES = {
    "GARCH-t": Case(
        {"volatility": bm.GARCH(), "dist": bm.StudentT()},
        MARGIN | {"nu": bm.Prior("Gamma", alpha=4, beta=0.4)},
        {},
        lambda p: p["alpha"] + p["beta"] < 1 and p["nu"] > 2,
        simulators.garch,
        1.0,
    ),
    "DCC": Case(
        {"volatility": bm.DCC()},
        MARGIN
        | {"corr": bm.Prior("LKJ", eta=2), "dcc_a": MARGIN["alpha"], "dcc_b": MARGIN["beta"]},
        dict.fromkeys(MARGIN, (2,)),
        lambda p: max(*(p["alpha"] + p["beta"]), p["dcc_a"] + p["dcc_b"]) < 1,
        simulators.dcc,
        EYE,
    ),
    "BEKK": Case(
        {"volatility": bm.BEKK()},
        MU
        | {
            "omega": bm.Prior("Wishart", nu=8, V=0.03),
            "A": bm.Prior("Normal", mu=0.35 * EYE, sigma=0.08),
            "B": bm.Prior("Normal", mu=0.75 * EYE, sigma=0.08),
        },
        {"mu": (2,), "A": (2, 2), "B": (2, 2)},
        lambda p: p["A"][0, 0] > 0 and p["B"][0, 0] > 0,
        simulators.bekk,
        EYE,
    ),
}


def replicate(case: Case, seed: int) -> tuple[pd.Series, int]:
    """The rank of each true value among the thinned draws, and the number of divergences."""
    rng = np.random.default_rng(seed)
    p = case.truth(rng)
    y = case.simulate(p, ROWS, case.first, rng)
    model = bm.Model(y, presample=case.first, priors=case.priors, **case.parts)
    post = model.sample(KEPT * THIN, chains=1, tune=TUNE, seed=seed, cores=1, progress=False)
    truth, draws = model.fix(p), post.draws.iloc[::THIN]
    ranks = (draws < truth.params).sum()
    # Ranks of the parameters alone would also be uniform if the data were ignored.
    loglik = post.log_likelihood()["y"].sum("time").to_numpy()[0, ::THIN]
    ranks["log likelihood"] = (loglik < truth.loglik).sum()
    return ranks, int(post.idata["sample_stats"]["diverging"].sum())


def report(name: str, seeds: range) -> None:
    begin = time.process_time()
    results = [replicate(CASES[name], seed) for seed in seeds]
    ranks, divergences = pd.DataFrame([r for r, _ in results]), [d for _, d in results]
    print(
        f"\n{name}: {len(seeds)} replications, {np.count_nonzero(divergences)} with divergences "
        f"({sum(divergences)} draws in all), {time.process_time() - begin:.0f} CPU seconds\n"
    )
    print("| quantity | ranks, by tenths | p (χ²) | 90% coverage |\n|---|---|---|---|")
    for label, column in ranks.items():
        counts = np.bincount(column * BINS // (KEPT + 1), minlength=BINS)
        p, covered = stats.chisquare(counts).pvalue, column.between(5, 94).mean()
        print(f"| `{label}` | {' '.join(map(str, counts))} | {p:.3f} | {covered:.3f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Simulation-based calibration.")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="that of the first replication")
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    # One short chain cannot pass the checks on R-hat and ESS; divergences are counted instead.
    for expected in ("R-hat cannot", "The effective sample size", ".*ended in a divergence"):
        warnings.filterwarnings("ignore", expected, bm.FitWarning)
    for name in options.models:
        report(name, range(options.seed, options.seed + options.replications))
