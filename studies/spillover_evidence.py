"""How often `present` passes 0.9, with no spillover and with one; and under other prior scales.

    python -m studies.spillover_evidence [models] [--seeds 0 50] [--no-power]

The data are 1,000 rows of two series: CCC-t, or diagonal BEKK for "bekk-on-bekk". For the power,
the first series spills into the second; BEKK's data are then the design of that name.
"""

import argparse
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import bayes_mgarch as bm
from bayes_mgarch.analysis.spillovers.presence import Presence
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling.bridge import Integral
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.inference.sampling.evidence import Evidence, LogEvidence
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates
from studies.designs import DIAGONAL_BEKK, FULL_BEKK, NO_SPILLOVER, ONE_SPILLOVER

SHORT_RUN = {"draws": 600, "chains": 1, "tune": 250, "target_accept": 0.9, "progress": False}
MODELS = {
    "variances": bm.CCC(spillover="variances"),
    "bekk": bm.BEKK(),
    "bekk-on-bekk": bm.BEKK(),
    "all": bm.CCC(spillover="all"),
    "vech": bm.VECH(),
}
SCALES = (0.5, 1.0, 2.0)


def widened(prior: bm.Prior, factor: float) -> bm.Prior:
    """With its scale across series multiplied. Of a matrix V: all but its largest root."""
    if across := prior._across:
        arguments = across.arguments | {"sigma": factor * across.arguments["sigma"]}
        return prior._with(bm.Prior(across.family, **arguments), prior._plus, prior._over)
    if prior.family != "WishartT":
        return prior
    values, vectors = np.linalg.eigh(V := prior.arguments["V"])
    own = values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
    return bm.Prior(prior.family, **prior.arguments | {"V": own + factor * (V - own)})


def log_ratio(problem: Problem, v: np.ndarray, factor: float) -> float:
    """The mean ratio of the widened prior to the default, over draws of the coordinates."""
    usual, wider = replace(problem), replace(problem)
    vars(wider)["choices"] = [replace(c, prior=widened(c.prior, factor)) for c in usual.choices]
    old, new = (log_density(x, likelihood=False) for x in (usual, wider))
    return float(logsumexp([new(x)[0] - old(x)[0] for x in v], b=1 / len(v)))


@dataclass(frozen=True)
class Reweighted(Evidence):
    """Under another scale of the priors, by importance weights on the same runs."""

    factor: float = 1.0
    known: dict = field(default_factory=dict)

    def _short_run(self, problem: Problem) -> tuple[Draws, bool]:
        key = problem.spec, str(problem.zeroed_in_likelihood)
        self.known[key] = self.known.get(key) or super()._short_run(problem)
        return self.known[key]

    def _mass(self, problem: Problem, draws: Draws) -> Integral:
        key = id(draws)
        if key not in self.known:
            alone = [replace(draws, strata=(stratum,)) for stratum in draws.strata]
            self.known[key] = [Evidence._mass(self, problem, x) for x in alone]
        values, errors = np.transpose(self.known[key])
        problem = replace(problem, stretched=True)
        shifts = [log_ratio(problem, np.concatenate(x.v), self.factor) for x in draws.strata]
        return Integral(logsumexp(values + shifts), errors @ np.exp(values - logsumexp(values)))

    def total(self) -> LogEvidence:
        total = super().total()
        v = draw_coordinates(self.problem, 4000, np.random.default_rng(0))
        return LogEvidence(total - log_ratio(self.problem, v, self.factor), total.error)


def present(model: bm.Model, seed: int) -> np.ndarray:
    """(direction, scale), from the first series to the second and back."""
    usual = model.sample(seed=seed, **SHORT_RUN)._evidence
    evidence = Reweighted(usual.problem, usual.draws)
    tables = [Presence(replace(evidence, factor=scale)).table[0] for scale in SCALES]
    return np.array(tables)[:, [0, 1], [1, 0]].T


def cells(rows: list[np.ndarray]) -> str:
    """The directions, those withheld by default, and the counts above 0.9 at each scale."""
    table = pd.DataFrame(rows, columns=SCALES, dtype=float)
    return " | ".join(map(str, [len(table), table[1.0].isna().sum(), *(table > 0.9).sum()]))


def report(name: str, seeds: range, with_null: bool, with_power: bool) -> None:
    without, detected = [], []
    on_bekk = name == "bekk-on-bekk"
    null, one = (DIAGONAL_BEKK, FULL_BEKK) if on_bekk else (NO_SPILLOVER, ONE_SPILLOVER)
    for seed in seeds if with_null else ():
        without.extend(present(null.model(seed, MODELS[name]), seed))
    for seed in seeds[: len(seeds) // 2] if with_power else ():
        model = one.model(seed, MODELS[name])
        if model.fit_mle().spillover_test(source="y1", target="y2", replications=0).pvalue < 0.01:
            detected.append(present(model, seed)[0])
    print(f"| {name} | {cells(without)} | {cells(detected)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="False alarms and power of `present`.")
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 50])
    parser.add_argument("--no-power", action="store_true", help="false alarms alone")
    parser.add_argument("--no-null", action="store_true", help="power alone")
    options = parser.parse_args()
    print("| model | " + " | ".join(f"{x} | withheld | ½ | 1 | 2" for x in ("none", "one")) + " |")
    print("|---" * 11 + "|")
    # Short runs, and fits on a bound, are what is studied, and every one is counted.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        for name in options.models:
            report(name, range(*options.seeds), not options.no_null, not options.no_power)
