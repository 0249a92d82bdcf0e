"""Check a user's `priors=` against the model, and list a model's priors for the user."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import persistence
from bayes_mgarch.data.labelled import in_order
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.parameters import Correlation, Parameter, Semidefinite
from bayes_mgarch.parts.priors import FLAT, Prior, as_prior
from bayes_mgarch.support import vech
from bayes_mgarch.support.wording import listed

ON_PRIORS = (
    "Standardised priors apply to the parameters of the centred and scaled data: mu and slope are "
    "measured from least squares, and each series in standard deviations of its residuals. "
    "Every prior is cut off at the model's constraints."
)


def in_series_order(value: Any, data: Observations, what: str) -> Any:
    """A labelled vector or matrix over the series, in their order."""
    if not hasattr(value, "to_numpy"):
        return value
    return in_order(value, dict.fromkeys(("series", "other")[: value.ndim], data.series), what)


def _of_matrix(parameter: Parameter, prior: Prior, data: Observations) -> Prior:
    """Check the prior of a constrained matrix, and put its V in the order of the series."""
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
        has_shape = value.ndim == 0 or (name == "V" and value.shape == (order, order))
        if not has_shape or (name == "nu" and value <= order - 1):
            raise ValueError(
                f"The prior of {parameter.name} is on matrices of order {order}: nu must exceed "
                f"{order - 1}, and V be one number or such a matrix. Got {prior}."
            )
    what = f"V in the prior of {parameter.name}"
    return Prior(family, **{n: in_series_order(x, data, what) for n, x in prior._given.items()})


def _is_matrix(parameter: Parameter) -> bool:
    return isinstance(parameter.support, Correlation | Semidefinite)


def _check_entrywise(name: str, prior: Prior) -> None:
    if prior.is_for_matrices:
        raise ValueError(f"{name} is not a constrained matrix: give it a prior for single entries.")


def _of_parameter(problem: Problem, name: str, prior: Prior) -> Prior:
    """Check the prior of a whole parameter, and give its arguments the parameter's shape."""
    layout, data = problem.layout, problem.data
    parameter = next(p for p in layout.parameters if p.name == name)
    if _is_matrix(parameter) and not prior.is_flat:
        return _of_matrix(parameter, prior, data)
    _check_entrywise(name, prior)
    shaped, coords = {}, layout.coords_of(name, data.coords)
    for argument, value in prior._given.items():
        x = in_order(value, coords, f"{argument} in the prior of {name}")
        shaped[argument] = layout.shaped(name, x, f"The prior's {argument}") if x.ndim else x
    return Prior(prior.family, **shaped)


def _of_numbers(name: str, prior: Prior, series: tuple[str, ...] = ()) -> Prior:
    """Check a prior whose arguments must be single numbers, or one for each of `series`."""
    _check_entrywise(name, prior)
    shaped = {}
    for argument, value in prior._given.items():
        what = f"{argument} in the prior of {name}"
        x = shaped[argument] = np.squeeze(in_order(value, {"series": series}, what))
        if x.shape not in ((), (len(series),)):
            each = f", or one for each of the {len(series)} series" if len(series) > 1 else ""
            raise ValueError(f"{what} must be one number{each}, not {value!r}.")
    return Prior(prior.family, **shaped)


def _of_entry(problem: Problem, label: str, prior: Prior) -> Prior:
    """Check the prior of a single entry, which the user named by its label."""
    layout, name = problem.layout, label.partition("[")[0]
    if label not in problem.labels[layout.distinct]:
        known = layout.index[name][layout.distinct[layout.index[name]]]
        raise ValueError(
            f"priors names {label!r}, which is not an entry that this model estimates. Those of "
            f"{name} are {listed(problem.labels[known])}."
        )
    parameter = next(p for p in layout.parameters if p.name == name)
    if _is_matrix(parameter):
        raise ValueError(
            f"{name} is a constrained matrix, whose entries bound each other. Give one prior to "
            f"all of it, not to {label}."
        )
    if parameter.unit_power:
        raise ValueError(
            f"The unit of {name} depends on {parameter.unit_power}, so its entries cannot mix "
            f"default priors with yours. Give one prior to all of it, not to {label}."
        )
    if prior.is_flat and parameter.needs_prior:
        raise ValueError(f"A flat prior on {label} has no proper posterior. Give it another.")
    return _of_numbers(label, prior)


def _check_is_sum(problem: Problem, found: persistence.Persistence) -> None:
    """Refuse a prior on a persistence that is not the plain sum of its weights.

    The two are compared just off the starting values, so that no term is zero.
    """
    theta = problem.start(problem.guess) + 0.001
    implied = problem.spec.volatility.implied(problem.layout.split(theta[None]), Normal())
    own = getattr(implied, found.label.partition("[")[0])
    exists = own is not None and own.size > found.series
    if not (exists and np.isclose(own.flat[found.series], found.weights @ theta)):
        raise ValueError(
            f"Under {problem.spec.volatility}, {found.label} is not a sum of non-negative "
            "weights, so a prior on it cannot be shared out among them. Give priors to the "
            "parameters, or use Model.log_likelihood inside a PyMC model of your own."
        )


def _read(problem: Problem, name: str, value: Any) -> Prior:
    """Check one item of `priors=`, which names a parameter, an entry or a persistence."""
    series = problem.data.series
    is_sum = name not in problem.layout.index and name in persistence.names_of(series)
    if not is_sum:
        problem.layout.check_names([str(name).partition("[")[0]], "priors")
    prior = as_prior(value, f"The prior of {name}")
    if prior.is_flat:
        prior = FLAT
    else:
        prior.check()
    if is_sum:
        return _of_numbers(name, prior, series if name == "persistence" else ())
    return (_of_parameter if name in problem.layout.index else _of_entry)(problem, name, prior)


def with_priors(problem: Problem, priors: Any) -> Problem:
    """The problem under a user's `priors=`. Its fixed values must be set already."""
    if priors is None:
        return problem
    if isinstance(priors, str) and priors == "flat":
        return problem.without_priors()
    if not isinstance(priors, Mapping):
        raise ValueError(f'priors must be "flat" or a dict of Priors by name, not {priors!r}.')
    problem = replace(problem, priors={name: _read(problem, name, x) for name, x in priors.items()})
    for found in problem.persistences:
        _check_is_sum(problem, found)
        persistence.check_terms(problem.layout, found, problem.free)
    return problem


def prior_table(problem: Problem) -> pd.DataFrame:
    """The table of `Model.priors`, with a row for each prior that has a free entry."""
    rows = {}
    for choice in problem.choices:
        name, series = choice.parameter.name, choice.parameter.series
        if problem.free[choice.covers(problem.layout)].any():
            name += f"[{', '.join(problem.data.series[i] for i in series)}]" if series else ""
            if choice.only is not None:
                name = choice.label or f"{name}, the rest"
            rows[name] = repr(choice.prior), "standardised" if choice.standardised else "data"
    for found in problem.persistences:
        terms = listed(problem.labels[found.sharing])
        rows[found.label] = f"{found.prior}, shared out among {terms}", "data"
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "units"])
