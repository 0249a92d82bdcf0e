"""Draws as the groups that ArviZ takes: of a posterior, and of a prior."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.analysis.diagnostics.sensitivity import log_priors
from bayes_mgarch.api.storage.stored_index import as_coordinate
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.inverse import has_hidden_points
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.core.simulation.replicates import replicates
from bayes_mgarch.inference.sampling.draws import Draws, draw_groups
from bayes_mgarch.inference.sampling.prior_draws import defined_points, theta_at
from bayes_mgarch.support.checks import check_count, check_seed
from bayes_mgarch.support.errors import warn

# Up to so many values (200 MB), `idata` holds the per-row log likelihood from the start.
_EAGER_VALUES = 25_000_000


def _returns(problem: Problem, y: np.ndarray, lead: dict[str, np.ndarray]) -> xr.Dataset:
    """Modelled rows (draw, time, series), or (time, series) if there is no `lead`."""
    time = as_coordinate(problem.data.index)[problem.skipped :]
    coords: dict[str, Any] = lead | {"time": time, "series": problem.data.coords["series"]}
    return xr.Dataset({"y": (tuple(coords), y.reshape([*map(len, coords.values())]))}, coords)


def _observed(problem: Problem) -> xr.Dataset:
    return _returns(problem, problem.inputs.y.T.copy(), {})


def _replicated(
    ensemble: Ensemble, lead: dict[str, np.ndarray], rng: np.random.Generator, conditional: bool
) -> xr.Dataset:
    y = replicates(ensemble, rng, conditional)
    if count := np.isnan(y).any(axis=(1, 2)).sum():
        warn(
            f"{count} of {len(y)} replicates overflow or cease to have a positive definite "
            "covariance, and are NaN from that row on. Narrower priors or constraints avoid it."
        )
    return _returns(ensemble.problem, y, lead)


def prior_tree(problem: Problem, draws: int, seed: int | None, predictive: bool) -> xr.DataTree:
    """The work of `Model.sample_prior`."""
    check_seed(seed)
    draws, rng = check_count("draws", draws, 10**6), np.random.default_rng(seed)
    theta = theta_at(problem, defined_points(problem, draws, rng))
    lead = {"chain": np.arange(1), "draw": np.arange(draws)}
    groups = {"prior": problem.layout.dataset(theta, problem.data.coords, lead)}
    if predictive:
        groups["prior_predictive"] = _replicated(Ensemble(problem, theta), lead, rng, False)
    return xr.DataTree.from_dict(groups | {"observed_data": _observed(problem)})


class InferenceDataMethods(FitCore):
    """Of a posterior."""

    _draws: Draws

    def log_likelihood(self) -> xr.Dataset:
        """The log likelihood of each row under each draw.

        Returns
        -------
        xarray.Dataset
            `y` (chain, draw, time), as ArviZ's group `log_likelihood`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200))
        >>> post = model.posterior_from(model.sample_prior(20, seed=1, predictive=False).prior)
        >>> post.log_likelihood()["y"].shape
        (1, 20, 200)
        """
        time = self._coords("time")["time"][self._problem.skipped :]
        rows = self._by_draw(self._ensemble.log_likelihood(), "time", time=time)
        return rows.to_dataset(name="y")

    @cached_property
    def idata(self) -> xr.DataTree:
        """The DataTree that ArviZ takes.

        Where the per-row log likelihood would pass 200 MB, add it with
        `post.idata["log_likelihood"] = post.log_likelihood()`. So that the tree can be written as
        NetCDF, `time` has zoned dates in UTC, and periods as their first moments.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y).sample(seed=1).idata.posterior["beta"].shape
        (4, 1000)
        """
        problem, draws = self._problem, self._draws
        groups = draw_groups(problem, draws) | {"observed_data": _observed(problem)}
        if len(self._ensemble) * self.nobs <= _EAGER_VALUES:
            time = groups["observed_data"]["time"].to_numpy()
            groups["log_likelihood"] = self.log_likelihood().assign_coords(time=time)
        if draws.statistics and not has_hidden_points(problem.transform):
            total = self._by_draw(log_priors(problem, self._ensemble.theta))
            groups["log_prior"] = total.to_dataset(name="total")
        return xr.DataTree.from_dict({name: x for name, x in groups.items() if x.data_vars})

    def sample_predictive(
        self, *, seed: int | None = None, conditional: bool = True
    ) -> xr.DataTree:
        """Replicate the data once for each draw, and add them to `idata`.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same replicates.
        conditional : bool
            Draw each row given the observed rows before it, as `az.loo_pit` needs. If False, a
            replicate is a path of its own, from the presample of the data.

        Returns
        -------
        xarray.DataTree
            `idata`, with `y` (chain, draw, time, series) in the group `posterior_predictive`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200))
        >>> post = model.posterior_from(model.sample_prior(20, seed=1, predictive=False).prior)
        >>> post.sample_predictive(seed=1).posterior_predictive["y"].shape
        (1, 20, 200, 1)
        """
        check_seed(seed)
        rng = np.random.default_rng(seed)
        y = _replicated(self._ensemble, self._lead, rng, conditional)
        self.idata["posterior_predictive"] = y
        return self.idata
