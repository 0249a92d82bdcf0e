"""Say where a user's step fails on the data, when a search finds nowhere to start."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.data.tables import row_name


def check_custom_start(problem: Problem) -> None:
    """Refuse starting values at which such a step gives no likelihood, or no gradient."""
    if not problem.spec.steps:
        return
    theta = np.where(np.isnan(problem.held), problem.start(problem.guess), problem.held)
    where = f"At the starting values, {problem.spec.volatility} gives"
    undefined = ~np.isfinite(problem.likelihood.rows(theta))
    if undefined.any():
        t = int(undefined.argmax())
        lowest = problem.likelihood.filtered(theta)[1].diagonal()[:, t].min()
        fault = "a covariance that is not finite and positive definite"
        if lowest <= 0:
            fault = f"a {'negative' if lowest else 'zero'} variance, {lowest:.3g},"
        raise ValueError(
            f"{where} {fault} in {row_name(problem.data.index, t + problem.skipped)}. Check the "
            "equation, each Param's start= and unit=, and any fixed values or presample=."
        )
    lost = ~np.isfinite(problem.likelihood.value_and_gradient(theta)[1]) & problem.free
    if lost.any():
        raise ValueError(
            f"{where} no finite derivative for {problem.labels[lost][0]}. Look for a root, a power "
            "or a logarithm at 0 or below, also in a branch of pt.switch that is not taken."
        )
