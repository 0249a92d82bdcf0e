"""Leave-future-out cross-validation of one posterior, by ArviZ."""

import warnings
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from arviz_stats import SamplingWrapper, lfo_cv
from scipy.special import logsumexp

from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.api.model.two_step import posterior
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.sampling import convergence, nuts
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.support.errors import FitWarning

_LEAD = ("chain", "draw")
# With the default of half the sample, no estimate is then more than a quarter out of date.
_TWO_STEP_REFITS = 4


class Scores(NamedTuple):
    """The log predictive density of each scored observation, and each refit's largest R-hat."""

    rows: np.ndarray
    r_hats: list[float]


def _log_likelihood(problem: Problem, theta: np.ndarray, first: int) -> xr.DataArray:
    """The log likelihood of each observation from `first` on, under draws (chain, draw, entry)."""
    ensemble = Ensemble(problem, theta.reshape(-1, theta.shape[-1]))
    rows = ensemble.log_likelihood(first - problem.skipped).reshape(*theta.shape[:2], -1)
    return xr.DataArray(rows, {"time": np.arange(first, len(problem.data))}, (*_LEAD, "time"))


class _Refits(SamplingWrapper):
    """Scales, default priors and the presample come from the past alone."""

    def __init__(self, post: Posterior, cores: int | None) -> None:
        super().__init__(model=None)
        post._draws.check_ours("Refitting on the past")
        self.problem, self.settings, self.cores = post._problem, post._draws.settings, cores
        self.r_hats: list[float] = []

    def sel_observations(self, idx: np.ndarray) -> tuple[int, int]:
        past = len(self.problem.data) - len(idx)
        return past, past

    def sample(self, modified_observed_data: int) -> np.ndarray:
        problem = self.problem.window(0, modified_observed_data)
        theta = nuts.sample(problem, self.settings, self.cores, False).theta
        self.r_hats.append(convergence.diagnose(problem, theta)["r_hat"].max())
        return theta

    def get_inference_data(self, fitted_model: np.ndarray) -> xr.DataTree:
        self.theta = fitted_model
        free = ((*_LEAD, "entry"), fitted_model[..., self.problem.free])
        return xr.DataTree.from_dict({"posterior": xr.Dataset({"theta": free})})

    def log_likelihood__i(self, excluded_obs: int, idata__i: Any) -> xr.DataArray:
        problem = self.problem.window(0, len(self.problem.data), estimation_rows=excluded_obs)
        return _log_likelihood(problem, self.theta, excluded_obs)


def _in_two_steps(post: Posterior, rows: int, exact: bool, cores: int | None) -> Scores:
    """Sample on the past at equal intervals, and keep the draws until the next time.

    A two-step posterior is not proportional to the likelihood, so new data cannot reweight it.
    """
    problem, total = post._problem, len(post._problem.data)
    step, scores, r_hats = 1 if exact else ceil(rows / _TWO_STEP_REFITS), [], []
    shrink = post._result.shrink if isinstance(post._result, Result) else None
    for begin in range(total - rows, total, step):
        # The caller warns of chains that disagree, and the rest would repeat the fit's own notes.
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            past = posterior(problem.window(0, begin), post._draws.settings, shrink, cores, None)
            longer = past._problem.data.followed_by(problem.data.window(begin, begin + step))
            engine = past._carried_to(replace(past._problem, data=longer))._engine.affordable
        densities = engine.log_likelihood(begin - problem.skipped)
        scores.append(logsumexp(densities, axis=0) - np.log(len(densities)))
        r_hats.append(past._checks["r_hat"].max())
    return Scores(np.concatenate(scores), r_hats)


def leave_future_out(post: Posterior, rows: int, exact: bool, cores: int | None) -> Scores:
    """Score the last `rows` observations, each by the posterior of those before it."""
    if post._draws.two_step:
        return _in_two_steps(post, rows, exact, cores)
    problem, refits = post._problem, _Refits(post, cores)
    # ArviZ also wants the whole fit's likelihood, for an unused number. One draw will do.
    whole = _log_likelihood(problem, post._draws.theta[:1, :1], len(problem.data) - rows - 1)
    tree = xr.DataTree.from_dict({"log_likelihood": whole.to_dataset(name="y")})
    found = lfo_cv(tree, refits, 1, 1, pointwise=True, method="exact" if exact else "approx")
    return Scores(found.elpd_i.to_numpy(), refits.r_hats)
