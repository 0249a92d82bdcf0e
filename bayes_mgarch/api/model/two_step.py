"""From a model to its two-step fit, and the choice of the engine that the fit runs on."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed
from bayes_mgarch.api.fits.point import PanelFit, PointFit
from bayes_mgarch.api.fits.posterior import CutPosterior, PanelPosterior, Posterior, two_step_draws
from bayes_mgarch.api.model.joint import warned
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.options import as_panel, at_given, chosen
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.mle.two_step import correlated, two_step
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step import cut_posterior
from bayes_mgarch.inference.two_step.estimate import Result, estimate
from bayes_mgarch.inference.two_step.refit import whole_theta
from bayes_mgarch.inference.two_step.target import target_influences
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.workers import check_workers

# Up to this many complete series, the result runs on the joint engine. The covariance matrix of the
# estimates, which grows with the fourth power of the series, is kept up to here too.
_FEW_SERIES = 30


def _takes_joint_engine(problem: Problem) -> bool:
    return not isinstance(problem, Panel) and problem.k <= _FEW_SERIES


def _covariance(fit: PanelFit) -> np.ndarray:
    """The covariance of the estimates, from each observation's influence on them."""
    engine, result, influence = fit._engine, fit._result, fit._result.influence
    assert influence is not None
    count = len(influence)
    if fit._problem.target is None:
        x = np.nan_to_num(engine.x(0))
        influence = np.r_[influence, target_influences(x, engine.target(0), engine.shared[0])]
    matrix = influence @ influence.T
    if result.correction is not None:
        result.correction.add_to(fit._problem.free, np.zeros(count), matrix)
    order = engine.with_corr(np.arange(count), np.arange(count, len(matrix)))
    scale = fit._estimate.std_err / np.sqrt(matrix.diagonal()[order] + 1e-300)
    return matrix[np.ix_(order, order)] * np.outer(scale, scale)


def point_fit(
    problem: Problem, composite: bool | None, shrink: bool | None, cores: int | None, client: Any
) -> PointFit:
    """The work of `Model.fit_two_step`."""
    check_workers(cores, client)
    correlated(problem)
    composite, shrink = chosen(problem, composite, shrink)
    if not (composite or shrink or isinstance(problem, Panel)):
        problem = replace(problem)
        return warned(PointFit(problem, reviewed(problem, two_step(problem.without_priors()))))
    panel = as_panel(problem)
    result = estimate(panel, composite, shrink, cores, client)
    covariance = _covariance(PanelFit(panel, result)) if problem.k <= _FEW_SERIES else None
    fit = PanelFit(panel, replace(result, influence=None, covariance=covariance))
    if not _takes_joint_engine(problem):
        return warned(fit)
    found = replace(fit._estimate, theta=whole_theta(problem, panel, result)[0])
    return warned(PointFit(replace(problem), found))


def refitted(fit: PointFit) -> PointFit:
    """A two-step fit on all of its data, with the options that made it."""
    return fit.model.fit_two_step(composite=fit._estimate.composite, shrink=fit._estimate.shrink)


def posterior(
    problem: Problem, settings: Settings, shrink: bool | None, cores: int | None, client: Any
) -> Posterior:
    """The work of `Model.sample_two_step`."""
    check_workers(cores, client)
    correlated(problem)
    panel = as_panel(problem)
    shrink = chosen(problem, True, shrink)[1]
    result = cut_posterior.sample(panel, settings, shrink, cores, client)
    for note in result.notes:
        warn(note)
    if not _takes_joint_engine(problem):
        return PanelPosterior(panel, result)
    theta = whole_theta(problem, panel, result).reshape(*result.theta.shape[:2], -1)
    return CutPosterior(replace(problem), two_step_draws(theta, result))


def at_given_values(panel: Panel, params: Any) -> PanelFit:
    """The work of `Model.fix`, for a model with no joint likelihood."""
    theta, target = at_given(panel, params)
    fit = PanelFit(replace(panel), Result("fixed", theta, target[None]))
    if not (fit.conditional_volatility.iloc[panel.skipped :] > 0).all(axis=None):
        raise ValueError("At these parameters some variance is not positive. Use other values.")
    return fit
