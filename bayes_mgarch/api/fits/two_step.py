"""From a model to its two-step fit. A few complete series get an ordinary fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed
from bayes_mgarch.api.fits.panel_results import PanelFit, PanelPosterior
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.likelihood.prior_table import prior_table
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.options import as_panel, at_given, chosen
from bayes_mgarch.core.panel.problem import SHARED, Panel
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.mle.two_step import correlated, two_step
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.two_step import cut_posterior
from bayes_mgarch.inference.two_step.estimate import Result, estimate
from bayes_mgarch.inference.two_step.refit import whole_theta
from bayes_mgarch.inference.two_step.target import target_influences
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import warnings_among
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.workers import check_workers

_FEW = 30


class CutPosterior(Posterior):
    """The posterior of a few complete series from `Model.sample_two_step`.

    Having no statistics of NUTS, its draws are refused by all that needs the joint posterior.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
    >>> post = bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1)
    >>> isinstance(post, bm.Posterior)
    True
    """

    # The name, among the sampler's statistics, of the correlation step's effective sample size.
    MARK = "step_two_ess"

    @property
    def priors(self) -> pd.DataFrame:
        """As `Model.priors`. The draws of `corr` have none.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> post = bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1)
        >>> post.priors.index.tolist()
        ['mu', 'omega', 'alpha', 'beta']
        """
        return prior_table(self._problem).drop("corr", errors="ignore")

    def summary(self, prob: float = 0.9) -> Summary:
        """As that of any posterior, with what the two steps approximate.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> post = bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1)
        >>> post.summary().title
        'Two-step posterior'
        """
        joint, settings = super().summary(prob), self._draws.settings
        sampler = f"NUTS for each margin, {settings.chains} chains of {settings.draws} draws"
        facts, notes = joint.facts | {"Sampler": sampler}, [cut_posterior.REMARK, *joint.notes]
        table = joint.table.copy()
        # These draws are resampled from fewer points, which no check on chains would show.
        checks = [self._draws.foreign[self.MARK].flat[0], np.nan, np.nan]
        table.loc[table.index.isin(SHARED), ["ess_bulk", "ess_tail", "r_hat"]] = checks
        return replace(joint, title="Two-step posterior", table=table, facts=facts, notes=notes)


def _is_ordinary(problem: Problem) -> bool:
    return not isinstance(problem, Panel) and problem.k <= _FEW


def _as_point_fit(problem: Problem, panel: Panel, result: Result) -> PointFit:
    assert result.influence is not None and result.table is not None
    std_err, influence = PanelFit(panel, result).std_err, result.influence
    if panel.target is None:
        z = np.nan_to_num(Filtered(panel, result.theta[None]).scores())
        of_target = target_influences(z, result.targets[0], panel.dynamics(result.theta))
        influence = np.vstack([influence, of_target])
    labels = problem.labels[problem.free]
    order = std_err.index.get_indexer(labels)
    errors, influence = std_err.to_numpy()[order], influence[order]
    influence *= (errors / (np.linalg.norm(influence, axis=1) + 1e-300))[:, None]
    matrix = influence @ influence.T
    flags = result.table["note"].reindex(labels, fill_value="").tolist()
    theta = whole_theta(problem, panel, result)[0]
    found = Estimate(theta, "two-step", result.cov, errors, matrix, flags, result.converged)
    found = replace(found, notes=result.notes, composite=result.composite, shrink=result.shrink)
    return PointFit(replace(problem), found)


def point_fit(
    problem: Problem, composite: bool | None, shrink: bool | None, cores: int | None, client: Any
) -> PointFit | PanelFit:
    check_workers(cores, client)
    correlated(problem)
    composite, shrink = chosen(problem, composite, shrink)
    fit: PointFit | PanelFit
    if not (composite or shrink or isinstance(problem, Panel)):
        problem = replace(problem)
        fit = PointFit(problem, reviewed(problem, two_step(problem.without_priors())))
    else:
        panel = as_panel(problem)
        result = estimate(panel, composite, shrink, cores, client)
        fit = PanelFit(panel, replace(result, influence=None))
        fit = _as_point_fit(problem, panel, result) if _is_ordinary(problem) else fit
    for note in warnings_among(fit.notes):
        warn(note)
    return fit


def refitted(fit: PointFit | PanelFit) -> PointFit | PanelFit:
    """A two-step fit on all of its rows, with the options that made it."""
    found = fit._result if isinstance(fit, PanelFit) else fit._estimate
    return point_fit(fit.model._problem, found.composite, found.shrink, None, None)


def posterior(
    problem: Problem, settings: Settings, shrink: bool | None, cores: int | None, client: Any
) -> Posterior | PanelPosterior:
    check_workers(cores, client)
    correlated(problem)
    panel = as_panel(problem)
    shrink = chosen(problem, True, shrink)[1]
    result = cut_posterior.sample(panel, settings, shrink, cores, client)
    for note in warnings_among(result.notes):
        warn(note)
    if not _is_ordinary(problem):
        return PanelPosterior(panel, result)
    theta = whole_theta(problem, panel, result).reshape(*result.theta.shape[:2], -1)
    notes, failures = (result.notes, []) if result.converged else ([], result.notes)
    assert result.table is not None
    effective = result.table["ess_bulk"].reindex(SHARED).min()
    reported = {CutPosterior.MARK: np.full(theta.shape[:2], effective)}
    draws = Draws(theta, {}, settings, notes, failures, foreign=reported, two_step=True)
    return CutPosterior(replace(problem), draws)


def at_given_values(panel: Panel, params: Any) -> PanelFit:
    theta, target = at_given(panel, params)
    fit = PanelFit(replace(panel), Result("fixed", theta, target[None]))
    if not (fit.conditional_volatility > 0).all(axis=None):
        raise ValueError("At these parameters some variance is not positive. Use other values.")
    return fit
