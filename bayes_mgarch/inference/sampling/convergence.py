"""Whether a sample can be trusted: R-hat, effective sample size, divergences and tree depth."""

import re

import numpy as np
import pandas as pd

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.wording import listed

# The limits that Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) recommend for four chains.
MAX_R_HAT = 1.01
MIN_ESS = 400


def diagnose(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    """The bulk ESS, tail ESS and R-hat of each free parameter, from draws (chain, draw, entry).

    They are NaN with under four draws, as each half of a chain needs a variance.
    """
    from arviz_stats.base import array_stats

    moving = problem.free
    if problem.zeroed_in_likelihood is not None:
        moving = moving & problem.affine[1].any(axis=1)
    each, (chains, draws, _) = np.moveaxis(theta[..., moving], -1, 0), theta.shape
    table = pd.DataFrame(np.nan, problem.labels[moving], ["ess_bulk", "ess_tail", "r_hat"])
    if draws >= 4:
        table["ess_bulk"] = array_stats.ess(each)
        table["ess_tail"] = array_stats.ess(each, method="tail", prob=(0.05, 0.95))
        table["r_hat"] = array_stats.rhat(each) if chains > 1 else np.nan
    return table


def least_ess(table: pd.DataFrame) -> np.ndarray:
    """The smaller of each parameter's bulk and tail ESS, from the table of `diagnose`."""
    return table[["ess_bulk", "ess_tail"]].to_numpy().min(axis=1)


def failure(problem: str, advice: str, parameter: str = "") -> Note:
    """The note for a failed check. Each argument that `advice` names has a flag of that name."""
    flags = re.sub(r"(\w+)=", lambda name: "--" + name[1].replace("_", "-"), advice)
    return Note(problem, advice, command_line=flags, severity=Severity.FAILURE, parameter=parameter)


def failures(table: pd.DataFrame, statistics: dict[str, np.ndarray]) -> list[str]:
    """A note for each check that fails, from the table of `diagnose` and the sampler's statistics.

    Another sampler may have reported neither divergences nor tree depths.
    """
    found: list[str] = []
    r_hat, ess = table["r_hat"].to_numpy(), least_ess(table)
    if np.isnan(r_hat).any():
        found.append(
            failure("R-hat cannot be computed: it needs two or more chains that move.", "")
        )
    elif names := listed(table.index[r_hat > MAX_R_HAT]):
        text = f"R-hat is up to {r_hat.max():.3f}, and above {MAX_R_HAT} for {names}."
        advice = "Raise draws= and tune=, or simplify the model."
        found.append(failure(f"The chains disagree: {text}", advice, names))
    if names := listed(table.index[~(ess >= MIN_ESS)]):
        text = f"as low as {np.nan_to_num(ess).min():.0f}, and below {MIN_ESS} for {names}."
        found.append(failure(f"The effective sample size is {text}", "Raise draws=.", names))
    if (diverged := statistics.get("diverging", np.zeros(0))).any():
        advice = "Raise target_accept= toward 1, or simplify the model."
        if "halvings" in statistics:
            untried = "Leave target_accept= and draws= at their defaults, or simplify the model."
            advice = "Simplify the model." if statistics["halvings"].any() else untried
        share = f"{diverged.sum()} of {diverged.size} draws ({diverged.mean():.2%})"
        text = f"{share} ended in a divergence, so part of the posterior may be missed."
        found.append(failure(text, advice))
    if (cut_short := statistics.get("reached_max_treedepth", np.zeros(0))).any():
        text = f"{cut_short.sum()} of {cut_short.size} draws reached the maximum tree depth."
        found.append(failure(text, "Raise max_depth=."))
    return found
