"""Leave-future-out cross-validation of one posterior, by ArviZ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats import SamplingWrapper, lfo_cv

from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.sampling import convergence, nuts

_LEAD = ("chain", "draw")


def _log_likelihood(problem: Problem, theta: np.ndarray, first: int) -> xr.DataArray:
    """Of the data's rows from `first` on, under draws (chain, draw, entry)."""
    ensemble = Ensemble(problem, theta.reshape(-1, theta.shape[-1]))
    rows = ensemble.log_likelihood(first - problem.skipped).reshape(*theta.shape[:2], -1)
    return xr.DataArray(rows, {"time": np.arange(first, len(problem.data))}, (*_LEAD, "time"))


class _Refits(SamplingWrapper):
    """Scales, default priors, the presample and the sampler's start come from the past alone."""

    def __init__(self, post: Posterior, cores: int | None) -> None:
        super().__init__(model=None)
        post._draws.check_ours("Refitting on the past")
        self.problem, self.settings, self.cores = post._problem, post._draws.settings, cores
        self.start: np.ndarray | None = None
        self.r_hats: list[float] = []

    def sel_observations(self, idx: np.ndarray) -> tuple[int, int]:
        past = len(self.problem.data) - len(idx)
        return past, past

    def sample(self, modified_observed_data: int) -> np.ndarray:
        problem = self.problem.window(0, modified_observed_data)
        theta = nuts.sample(problem, self.settings, self.cores, False, self.start).theta
        self.r_hats.append(convergence.diagnose(problem, theta)["r_hat"].max())
        self.start = theta[0, -1]
        return theta

    def get_inference_data(self, fitted_model: np.ndarray) -> xr.DataTree:
        self.theta = fitted_model
        free = ((*_LEAD, "entry"), fitted_model[..., self.problem.free])
        return xr.DataTree.from_dict({"posterior": xr.Dataset({"theta": free})})

    def log_likelihood__i(self, excluded_obs: int, idata__i: Any) -> xr.DataArray:
        problem = self.problem.window(0, len(self.problem.data), estimation_rows=excluded_obs)
        return _log_likelihood(problem, self.theta, excluded_obs)


@dataclass(frozen=True)
class Scores:
    rows: np.ndarray  # the log predictive density of each scored row, given those before it
    r_hats: list[float]  # the largest of each refit


def leave_future_out(post: Posterior, rows: int, exact: bool, cores: int | None) -> Scores:
    """Score the last so many rows."""
    problem, refits = post._problem, _Refits(post, cores)
    # ArviZ wants the whole fit's likelihood too, for a figure that is not used: one draw will do.
    whole = _log_likelihood(problem, post._draws.theta[:1, :1], len(problem.data) - rows - 1)
    tree = xr.DataTree.from_dict({"log_likelihood": whole.to_dataset(name="y")})
    found = lfo_cv(tree, refits, 1, 1, pointwise=True, method="exact" if exact else "approx")
    return Scores(found.elpd_i.to_numpy(), refits.r_hats)
