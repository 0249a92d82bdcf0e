"""Check a user's options for the many-series engine, and build its problem."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.core.likelihood import options
from bayes_mgarch.core.likelihood.prior_options import with_priors
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_values, completed
from bayes_mgarch.core.panel.asymmetry import with_sample
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.latent import latent
from bayes_mgarch.core.panel.limits import is_panel
from bayes_mgarch.core.panel.problem import Panel, PanelSpecification
from bayes_mgarch.data import validation
from bayes_mgarch.data.collinearity import warn_of_near_collinearity
from bayes_mgarch.data.labelled import in_order
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.copula import Copula
from bayes_mgarch.support.errors import UndefinedError

# With gaps or a copula, the full likelihood is the default up to this many series. It inverts a
# matrix for each date, which is slow for more.
_MOST_FOR_FULL_LIKELIHOOD = 25


def joint(problem: Problem) -> Problem:
    """The problem, if it has a joint likelihood."""
    if isinstance(problem, Panel):
        problem.refuse("Joint estimation")
    return problem


def chosen(problem: Problem, composite: bool | None, shrink: bool | None) -> tuple[bool, bool]:
    """`composite` and `shrink`, where None is settled by the model's size."""
    for name, value in (("composite", composite), ("shrink", shrink)):
        if value not in (None, False, True):
            raise ValueError(f"{name} must be True, False or None, not {value!r}.")
    many = isinstance(problem, Panel) and problem.k > _MOST_FOR_FULL_LIKELIHOOD
    if shrink is None:
        # Gaps alone do not switch it on, or one late listing would move every correlation.
        is_large = not validation.fits_jointly(len(problem.data), problem.k)
        shrink = many and (is_large or isinstance(problem.spec.dist, Copula))
    return many if composite is None else bool(composite), bool(shrink)


def target_labels(series: tuple[str, ...]) -> list[str]:
    """The labels of the entries of `corr` above its diagonal, row by row."""
    return [f"corr[{first}, {other}]" for first, other in combinations(series, 2)]


def _checked_target(target: np.ndarray, argument: str) -> np.ndarray | None:
    """The correlation matrix that the user gave in this `argument`, or None if it is all NaN."""
    k = len(target)
    if np.isnan(target[np.triu_indices(k, 1)]).all():
        return None
    if np.isnan(target).any():
        raise UndefinedError(f"In two steps, {argument} gives corr as a whole or not at all.")
    is_symmetric = np.allclose(target, target.T) and np.allclose(target.diagonal(), 1)
    if not is_symmetric or np.linalg.eigvalsh(target)[0] <= 0:
        raise ValueError(
            f"corr in {argument} must be symmetric and positive definite, with a unit diagonal."
        )
    return target


def read(panel: Panel, values: Any, argument: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Theta and the target from arrays by name, or entries by label. NaN where not given."""
    if not isinstance(values, Mapping | pd.Series):
        raise ValueError(f'{argument} takes values by name, such as {{"nu": 8}}.')
    given, series, k = dict(values.items()), panel.data.series, panel.k
    target = np.where(np.eye(k), 1.0, np.nan)
    if "corr" in given:
        coords = dict.fromkeys(("series", "other"), series)
        whole = in_order(given.pop("corr"), coords, f"corr in {argument}")
        if whole.shape not in ((), (k, k)):
            raise ValueError(f"{argument} gives corr the shape {whole.shape}, not {(k, k)}.")
        target = whole if whole.ndim else np.where(np.eye(k), 1.0, whole)
    elif any(str(name).startswith("corr[") for name in given):
        i, j = np.triu_indices(k, 1)
        target[i, j] = target[j, i] = [given.pop(name, np.nan) for name in target_labels(series)]
    # Single entries are placed here, as the layout's own search is slow for thousands of them.
    single = {name: given.pop(name) for name in panel.labels if "[" in name and name in given}
    theta = panel.layout.read(given, panel.data.coords, argument)
    places = pd.Index(panel.labels).get_indexer(list(single))
    theta[places] = in_order(list(single.values()), {}, argument)
    check_values(panel, theta, argument)
    return theta, _checked_target(target, argument)


def at_given(panel: Panel, params: Any) -> tuple[np.ndarray, np.ndarray]:
    """Theta and the target, from the given values and the fixed ones."""
    theta, target = read(panel, params, "fix")
    target = panel.target if target is None else target
    theta = completed(panel, theta, ["corr"] if target is None else [])
    assert target is not None
    if (p := panel.dynamics(theta)).dcc_g:
        x = latent(panel, Filtered(panel, theta[None]).scores(), p.nu)
        if (most := with_sample(p, panel, x, target).dcc_g) < p.dcc_g:
            raise ValueError(
                f"fix gives dcc_g = {p.dcc_g:g}, but on these data the intercept of Q is positive "
                f"definite only below {most:.3g}. Lower dcc_g, dcc_a or dcc_b."
            )
    return theta, target


def check_priors(panel: Panel) -> None:
    """Refuse priors that cannot be handed to each margin as they are."""
    for name, prior in panel.priors.items():
        is_alike = name in panel.layout.index and not any(map(np.ndim, prior.arguments.values()))
        if not (is_alike or (name == "corr" and prior.is_flat)):
            raise UndefinedError(
                f"sample_two_step takes no such prior for {name}. Give one prior for all series, "
                "by a parameter's name and with numbers for its arguments, and none for corr."
            )


def check_margins(panel: Panel) -> None:
    """Refuse a series whose margin cannot be estimated."""
    for margin in panel.margins:
        own = margin.problem
        own.spec.check()
        if len(own.data) < options.least_rows(own):
            raise ValueError(
                f"Column {own.data.series[0]!r} has {len(own.data)} returns, which are too few "
                "to fit its margin. Leave it out."
            )
        options.check_data(own)


def pose(
    data: Observations,
    mean: Any,
    volatility: Any,
    dist: Any,
    presample: Any,
    priors: Any,
    fixed: Any,
) -> Problem:
    """A `Panel` if the model has no joint likelihood, and else an ordinary problem."""
    if not is_panel(data, volatility, dist):
        return options.pose(data, mean, volatility, dist, presample, priors, fixed)
    validation.check_panel_size(len(data), len(data.series))
    spec, first = options.specified(PanelSpecification, data, mean, volatility, dist, presample)
    panel = Panel(spec, data, first_covariance=first)
    if fixed is not None:
        theta, target = read(panel, fixed, "fixed")
        panel = replace(panel, fixed=theta, target=target)
    check_margins(panel.without_priors())
    warn_of_near_collinearity(data)
    return with_priors(panel, priors)


def as_panel(problem: Problem) -> Panel:
    """The same model for the many-series engine, with nothing cached."""
    if isinstance(problem, Panel):
        return replace(problem)
    spec = PanelSpecification(**vars(problem.spec))
    spec.check()
    held = problem.layout.split(problem.held)
    panel = Panel(spec, problem.data, None, problem.priors, problem.first_covariance)
    target = _checked_target(held["corr"], "fixed")
    panel = replace(panel, fixed=panel.layout.join(held), target=target)
    saved = problem.earlier.items()
    earlier: Any = {(spec, *key[1:]): prior for key, prior in saved if key[0] == problem.spec}
    return replace(panel, earlier=earlier, has_uncentred_priors=problem.has_uncentred_priors)
