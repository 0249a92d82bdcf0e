"""Draws as the groups that ArviZ takes: of a posterior, and of a prior."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.diagnostics.sensitivity import log_priors
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.options import joint
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import replicates
from bayes_mgarch.inference.sampling.draws import Draws, draw_groups
from bayes_mgarch.inference.sampling.prior_draws import defined_points, theta_at
from bayes_mgarch.support.checks import check_count, check_seed
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.labels import as_coordinate
from bayes_mgarch.support.notes import Note

# `idata` holds each observation's log likelihood from the start, up to this many values (200 MB).
_MOST_EAGER_VALUES = 25_000_000


def _returns(problem: Problem, y: np.ndarray, lead: dict[str, np.ndarray]) -> xr.Dataset:
    """Label modelled returns (draw, time, series), or (time, series) if there is no `lead`."""
    time = as_coordinate(problem.data.index)[problem.skipped :]
    coords: dict[str, Any] = lead | {"time": time, "series": problem.data.coords["series"]}
    return xr.Dataset({"y": (tuple(coords), y.reshape([*map(len, coords.values())]))}, coords)


def _observed(engine: Engine) -> xr.Dataset:
    return _returns(engine.problem, engine.returns.T.copy(), {})


def replicated(engine: Engine, rng: np.random.Generator, conditional: bool) -> xr.Dataset:
    """One data set for each draw. See `replicates`."""
    y = replicates(engine, rng, conditional)
    if count := (np.isnan(y) > np.isnan(engine.returns.T)).any(axis=(1, 2)).sum():
        problem = (
            f"{count} of {len(y)} replicates overflow or cease to have a positive definite "
            "covariance, and are NaN from then on."
        )
        warn(Note(problem, "Narrower priors or constraints avoid it."))
    return _returns(engine.problem, y, engine.lead)


def log_likelihood(engine: Engine) -> xr.Dataset:
    """The group `log_likelihood`, with the data's own labels for its `time`."""
    time = labels.coords(engine.problem, "time")["time"][engine.problem.skipped :]
    return labels.by_draw(engine, engine.log_likelihood(), "time", time=time).to_dataset(name="y")


def posterior_tree(engine: Engine, draws: Draws) -> xr.DataTree:
    """The work of `Posterior.idata`."""
    groups = draw_groups(engine, draws) | {"observed_data": _observed(engine)}
    # The many-series engine would take minutes for the likelihood of every draw.
    if isinstance(engine, Ensemble) and len(engine) * engine.problem.nobs <= _MOST_EAGER_VALUES:
        time = groups["observed_data"]["time"].to_numpy()
        groups["log_likelihood"] = log_likelihood(engine).assign_coords(time=time)
    if draws.statistics and not engine.problem.transform.has_hidden_points:
        total = labels.by_draw(engine, log_priors(engine.problem, engine.theta))
        groups["log_prior"] = total.to_dataset(name="total")
    return xr.DataTree.from_dict({name: x for name, x in groups.items() if x.data_vars})


def prior_tree(problem: Problem, draws: int, seed: int | None, predictive: bool) -> xr.DataTree:
    """The work of `Model.sample_prior`."""
    problem, rng = replace(joint(problem)), np.random.default_rng(check_seed(seed))
    points = defined_points(problem, check_count("draws", draws, 10**6), rng)
    engine = Ensemble.of(problem, theta_at(problem, points)[None])
    groups = {"prior": engine.dataset()}
    if predictive:
        groups["prior_predictive"] = replicated(engine, rng, conditional=False)
    return xr.DataTree.from_dict(groups | {"observed_data": _observed(engine)})
