"""Power scaling of the prior and the likelihood, by ArviZ."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.summary import Summary

# Kallioinen and others (2024) count a sensitivity above this as notable.
THRESHOLD = 0.05


def log_priors(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The log prior of each draw (draw, entry), up to a constant."""
    problem = problem.without_appended_rows()
    log_prior, transform = log_density(problem, likelihood=False), problem.transform
    points = transform.points_of(problem.units.standardise(theta))
    return np.array([float(log_prior(v)[0]) for v in transform.coordinates_of(points)])


def power_scaling(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The sensitivity (2, free entry) to prior and likelihood, from draws (chain, draw, entry)."""
    from arviz_stats import psense

    lead, draws = ("chain", "draw"), theta.reshape(-1, theta.shape[-1])
    if len(draws) < 100:
        raise ValueError(f"Power scaling needs 100 draws or more, not {len(draws)}. Raise draws=.")
    problem = problem.without_appended_rows()
    logs = {
        "prior": log_priors(problem, draws),
        "likelihood": np.array([problem.likelihood.rows(x).sum() for x in draws]),
    }
    posterior = xr.Dataset({"theta": ((*lead, "entry"), theta[..., problem.free])})
    found = np.zeros((2, problem.free.sum()))
    for row, (group, values) in zip(found, logs.items(), strict=True):
        # Any power of a flat prior is the same prior.
        if np.ptp(values) > 0:
            centred = np.reshape(values - np.mean(values), theta.shape[:2])
            total = xr.Dataset({"total": (lead, centred)})
            groups = {"posterior": posterior, f"log_{group}": total}
            with warnings.catch_warnings():
                # ArviZ's own use of xarray, which a user can do nothing about.
                warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)
                row[:] = psense(xr.DataTree.from_dict(groups), group=group)["theta"]
    return found


def summary(problem: Problem, theta: np.ndarray) -> Summary:
    """The table of `Posterior.prior_sensitivity`."""
    prior, likelihood = power_scaling(problem, theta)
    moved, informed = prior >= THRESHOLD, likelihood >= THRESHOLD
    flags = np.select([moved & informed, moved], ["conflict", "weak data"], "")
    columns = {"prior": prior, "likelihood": likelihood, "flag": flags}
    note = (
        f"A flag marks a sensitivity to the prior of {THRESHOLD} or more. "
        "conflict: prior and data may pull apart; weak data: the prior does most of the work. "
        "Sample again with other priors= to see whether it matters."
    )
    table, facts = pd.DataFrame(columns, problem.labels[problem.free]), labels.facts(problem)
    return Summary("Sensitivity to power scaling", table, facts, [note], labels.directions(problem))
