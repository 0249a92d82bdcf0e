"""Carry the many-series engine's estimates over to the joint model of a few complete series."""

from functools import partial

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.options import as_panel
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.mle.bootstrap import TwoStep, plain_two_step
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.two_step.estimate import Result, estimate


def whole_theta(problem: Problem, panel: Panel, result: Result) -> np.ndarray:
    """The result as theta (draw, entry) of the joint `problem`, which includes `corr`."""
    draws = result.theta.reshape(-1, panel.layout.size)
    theta = np.empty((len(draws), problem.layout.size))
    corr = result.targets[np.arange(len(draws)) % len(result.targets)]
    for name, values in (panel.layout.split(draws) | {"corr": corr}).items():
        theta[:, problem.layout.index[name]] = values
    return theta


def _theta(composite: bool, shrink: bool, problem: Problem) -> np.ndarray | None:
    panel = as_panel(problem)
    result = estimate(panel, composite, shrink, cores=1)
    return whole_theta(problem, panel, result)[0] if result.converged else None


def two_step_estimator(found: Estimate) -> TwoStep:
    """The estimator that gave this estimate, to be run on a bootstrap's samples."""
    if found.composite or found.shrink:
        return partial(_theta, found.composite, found.shrink)
    return plain_two_step
