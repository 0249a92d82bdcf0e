"""Check a user's parts, `presample=` and `fixed=`, and build the problem."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.prior_options import in_series_order, with_priors
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_values
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.data import validation
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.innovations import Innovation, Normal
from bayes_mgarch.parts.mean import Constant, Mean
from bayes_mgarch.parts.specification import RULES, Specification
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.support.errors import DataWarning, warn

# With fewer returns than this for each free parameter, a fit would all but interpolate them.
_LEAST_VALUES_PER_PARAMETER = 2
# With fewer than this, asymptotic standard errors are poor, and the model warns.
_ADVISED_VALUES_PER_PARAMETER = 15


def _part(value: Any, default: Any, kind: type, argument: str, examples: str) -> Any:
    """The user's part for this `argument`, which must be of this `kind`, or else the default."""
    if value is not None and not isinstance(value, kind):
        brackets = " Add the brackets." if isinstance(value, type) else ""
        raise ValueError(f"{argument} must be a part such as {examples}, not {value!r}.{brackets}")
    return default if value is None else value


def _presample(presample: Any, data: Observations) -> tuple[str, np.ndarray | None]:
    """The name of the presample rule, and the first covariance if the user gave one."""
    if isinstance(presample, str) and presample in RULES:
        return presample, None
    k, presample = len(data.series), in_series_order(presample, data, "presample")
    try:
        matrix = np.asarray(presample, dtype=float)
        matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, k))
        is_square = matrix.shape == (k, k) and np.isfinite(matrix).all()
        if is_square and np.allclose(matrix, matrix.T, atol=0):
            np.linalg.cholesky(matrix)
            return "given", matrix
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"presample must be one of {', '.join(map(repr, RULES))}, a positive variance, or a "
        f"positive definite {k} × {k} matrix, not {presample!r}."
    )


def least_rows(problem: Problem) -> int:
    """The fewest observations on which this model can be fitted."""
    values = _LEAST_VALUES_PER_PARAMETER * int(problem.free.sum())
    return problem.skipped + max(ceil(values / problem.k), problem.k + 1)


def check_data(problem: Problem) -> None:
    """Refuse data on which this model cannot be estimated, and warn where it barely can."""
    data, rows, count = problem.data, problem.nobs, int(problem.free.sum())
    sizes = f"{max(rows, 0)} observations of {problem.k} series for {count} parameters"
    if len(data) < least_rows(problem):
        raise ValueError(f"The sample is too short: {sizes}. Use more data or a simpler model.")
    validation.check_values(data, problem.spec.mean.has_intercept)
    if data.variance_regressors and problem.spec.needs_positive_regressors:
        validation.check_positive_regressors(
            data.variance_exog, data.variance_regressors, data.index
        )
    if rows * problem.k < _ADVISED_VALUES_PER_PARAMETER * count:
        warn(
            f"The sample is short: {sizes}. Standard errors are unreliable, and priors matter.",
            DataWarning,
        )


def specified[S: Specification](
    kind: type[S], data: Observations, mean: Any, volatility: Any, dist: Any, presample: Any
) -> tuple[S, np.ndarray | None]:
    """The user's parts or the defaults, checked, and the first covariance if that was given."""
    rule, first = _presample(presample, data)
    usual = GARCH() if len(data.series) == 1 else DCC()
    spec = kind(
        _part(mean, Constant(), Mean, "mean", "Zero(), Constant() or VARMA(ar=1)"),
        _part(volatility, usual, Volatility, "volatility", "GARCH(), DCC() or BEKK()"),
        _part(dist, Normal(), Innovation, "dist", "Normal() or StudentT()"),
        data.sizes,
        rule,
    )
    spec.check()
    return spec, first


def pose(
    data: Observations,
    mean: Any,
    volatility: Any,
    dist: Any,
    presample: Any,
    priors: Any,
    fixed: Any,
) -> Problem:
    """The problem that `Model`'s arguments describe, once they have passed every check."""
    validation.check_shape(data)
    spec, first = specified(Specification, data, mean, volatility, dist, presample)
    layout = layout_of(spec)
    problem = Problem(spec, data, first_covariance=first)
    if fixed is not None:
        problem = replace(problem, fixed=layout.read(fixed, data.coords, "fixed"))
    check_data(problem)
    if fixed is not None:
        check_values(problem, problem.held, "fixed")
    return with_priors(problem, priors)
