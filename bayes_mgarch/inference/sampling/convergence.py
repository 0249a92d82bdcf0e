"""Whether a sample can be trusted: R-hat, effective sample size, divergences and tree depth."""

import numpy as np
import pandas as pd

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.wording import listed

MAX_R_HAT = 1.01
MIN_ESS = 400


def diagnose(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    """Of each free entry, from draws (chain, draw, entry). NaN where there are too few to tell."""
    from arviz_stats.base import array_stats

    moving = problem.free if problem.muted is None else problem.free & problem.affine[1].any(axis=1)
    draws, labels = theta[..., moving], problem.labels[moving]
    each, unknown = np.moveaxis(draws, -1, 0), np.full(len(labels), np.nan)
    enough = draws.shape[1] >= 4
    columns = {
        "ess_bulk": array_stats.ess(each) if enough else unknown,
        "ess_tail": array_stats.ess(each, method="tail", prob=(0.05, 0.95)) if enough else unknown,
        "r_hat": array_stats.rhat(each) if enough and len(draws) > 1 else unknown,
    }
    return pd.DataFrame(columns, index=labels)


def least_ess(table: pd.DataFrame) -> np.ndarray:
    return table[["ess_bulk", "ess_tail"]].to_numpy().min(axis=1)


def failures(table: pd.DataFrame, statistics: dict[str, np.ndarray]) -> list[str]:
    """One sentence for each check that fails, with its cure."""
    found, labels = [], table.index.to_numpy()
    # Another sampler may have reported neither.
    diverging, deepest = (
        statistics.get(x, np.zeros(0)) for x in ("diverging", "reached_max_treedepth")
    )
    total = max(diverging.size, deepest.size)
    r_hat, ess = table["r_hat"].to_numpy(), least_ess(table)
    if np.isnan(r_hat).any():
        found.append("R-hat cannot be computed: it needs two or more chains that move.")
    elif r_hat.max() > MAX_R_HAT:
        found.append(
            f"The chains disagree: R-hat is up to {r_hat.max():.3f}, and above {MAX_R_HAT} for "
            f"{listed(labels[r_hat > MAX_R_HAT])}. Raise draws= and tune=, or simplify the model."
        )
    if (few := ~(ess >= MIN_ESS)).any():
        found.append(
            f"The effective sample size is as low as {np.nan_to_num(ess).min():.0f}, and below "
            f"{MIN_ESS} for {listed(labels[few])}. Raise draws=."
        )
    if count := diverging.sum():
        cure = "Raise target_accept= toward 1, or simplify the model."
        if "halvings" in statistics:
            untried = "Leave target_accept= and draws= at their defaults, or simplify the model."
            cure = "Simplify the model." if statistics["halvings"].any() else untried
        found.append(
            f"{count} of {total} draws ({count / total:.2%}) ended in a divergence, so part of the "
            f"posterior may be missed. {cure}"
        )
    if count := deepest.sum():
        found.append(f"{count} of {total} draws reached the maximum tree depth. Raise max_depth=.")
    return found
