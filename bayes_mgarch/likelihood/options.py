"""Check a user's `presample=`, `fixed=` and `priors=`, and build the problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.data import validation
from bayes_mgarch.data.labelled import in_order
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters.layout import Layout, layout_of
from bayes_mgarch.parts.innovations import Innovation, Normal
from bayes_mgarch.parts.mean import Constant, Mean
from bayes_mgarch.parts.parameters import Correlation, Parameter, Semidefinite
from bayes_mgarch.parts.priors import FLAT, Prior, as_prior
from bayes_mgarch.parts.specification import RULES, Specification
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import DataWarning, warn

# Data values for each free parameter.
_TOO_FEW, _FEW = 2, 15


def _part(value: Any, default: Any, kind: type, argument: str, examples: str) -> Any:
    if value is not None and not isinstance(value, kind):
        brackets = " Add the brackets." * isinstance(value, type)
        raise ValueError(f"{argument} must be a part such as {examples}, not {value!r}.{brackets}")
    return default if value is None else value


def _in_series_order(value: Any, data: Observations, what: str) -> Any:
    """A labelled vector or matrix over the series, in their order."""
    if not hasattr(value, "to_numpy"):
        return value
    return in_order(value, dict.fromkeys(("series", "other")[: value.ndim], data.series), what)


def _presample(presample: Any, data: Observations) -> tuple[str, np.ndarray | None]:
    if isinstance(presample, str) and presample in RULES:
        return presample, None
    k, presample = len(data.series), _in_series_order(presample, data, "presample")
    try:
        matrix = np.asarray(presample, dtype=float)
        matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, k))
        if (
            matrix.shape == (k, k)
            and np.isfinite(matrix).all()
            and np.allclose(matrix, matrix.T, atol=0)
        ):
            np.linalg.cholesky(matrix)
            return "given", matrix
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"presample must be one of {', '.join(map(repr, RULES))}, a positive variance, or a "
        f"positive definite {k} × {k} matrix, not {presample!r}."
    )


def _matrix_prior(parameter: Parameter, prior: Prior, data: Observations) -> Prior:
    family = "LKJ" if isinstance(parameter.support, Correlation) else "Wishart"
    if prior.family != family:
        raise ValueError(
            f'{parameter.name} is a constrained matrix: its prior must be "{family}" or '
            f"flat, not {prior}."
        )
    order = len(data.series)
    if isinstance(parameter.support, Semidefinite):
        order = vech.order(parameter.support.entries(order).shape[-1])
    for name, value in prior.arguments.items():
        if value.shape not in ((), (order, order) * (name == "V")) or (
            name == "nu" and value <= order - 1
        ):
            raise ValueError(
                f"The prior of {parameter.name} is on matrices of order {order}: nu must exceed "
                f"{order - 1}, and V be one number or such a matrix. Got {prior}."
            )
    what = f"V in the prior of {parameter.name}"
    return Prior(family, **{n: _in_series_order(x, data, what) for n, x in prior._given.items()})


def _prior(layout: Layout, name: str, prior: Any, data: Observations) -> Prior:
    prior = as_prior(prior, f"The prior of {name}")
    if prior.is_flat:
        return FLAT
    prior.check()
    parameter = next(p for p in layout.parameters if p.name == name)
    if isinstance(parameter.support, Correlation | Semidefinite):
        return _matrix_prior(parameter, prior, data)
    if prior.is_for_matrices:
        raise ValueError(f"{name} is not a constrained matrix: give it a prior for single entries.")
    shaped, coords = {}, layout.coords_of(name, data.coords)
    for argument, value in prior._given.items():
        x = in_order(value, coords, f"{argument} in the prior of {name}")
        shaped[argument] = layout.shaped(name, x, f"The prior's {argument}") if x.ndim else x
    return Prior(prior.family, **shaped)


def _priors(priors: Any, layout: Layout, data: Observations) -> dict[str, Prior]:
    if isinstance(priors, str) and priors == "flat":
        return dict.fromkeys(layout.index, FLAT)
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError(f'priors must be "flat" or a dict of Priors by name, not {priors!r}.')
    layout.check_names(priors or {}, "priors")
    return {name: _prior(layout, name, prior, data) for name, prior in (priors or {}).items()}


def least_rows(problem: Problem) -> int:
    """Fewer rows of data than this cannot be fitted."""
    count = int(problem.free.sum())
    return problem.skipped + max(-(-_TOO_FEW * count // problem.k), problem.k + 1)


def check_data(problem: Problem) -> None:
    """Refuse data on which this model cannot be estimated, and warn where it barely can."""
    data, rows, count = problem.data, problem.nobs, int(problem.free.sum())
    sizes = f"{max(rows, 0)} modelled rows of {problem.k} series for {count} parameters"
    if len(data) < least_rows(problem):
        raise ValueError(f"There are too few rows: {sizes}. Use more data or a simpler model.")
    validation.check_values(data, problem.spec.mean.has_intercept)
    if problem.spec.needs_positive_regressors:
        validation.check_positive_regressors(
            data.variance_exog, data.variance_regressors, data.index
        )
    if rows * problem.k < _FEW * count:
        warn(
            f"There are few rows: {sizes}. Standard errors are unreliable, and priors matter.",
            DataWarning,
        )


def pose(
    data: Observations,
    mean: Any,
    volatility: Any,
    dist: Any,
    presample: Any,
    priors: Any,
    fixed: Any,
) -> Problem:
    validation.check_shape(data)
    k = len(data.series)
    rule, first = _presample(presample, data)
    spec = Specification(
        _part(mean, Constant(), Mean, "mean", "Zero(), Constant() or VARMA(ar=1)"),
        _part(
            volatility,
            GARCH() if k == 1 else DCC(),
            Volatility,
            "volatility",
            "GARCH(), DCC() or BEKK()",
        ),
        _part(dist, Normal(), Innovation, "dist", "Normal() or StudentT()"),
        data.sizes,
        rule,
    )
    spec.check()
    layout = layout_of(spec)
    problem = Problem(spec, data, None, _priors(priors, layout, data), first)
    if fixed is not None:
        problem = replace(problem, fixed=layout.read(fixed, data.coords, "fixed"))
    check_data(problem)
    if fixed is not None:
        problem.check_values(problem.held, "fixed")
    return problem
