"""The model of some of the series alone, at the same parameter values."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.limits import is_panel
from bayes_mgarch.core.panel.problem import Panel, PanelSpecification
from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support.checks import positions
from bayes_mgarch.support.errors import UndefinedError


def _with_margins(part: Any, kept: list[int]) -> Any:
    """A volatility or an innovation, without the margins of the other series if it lists them."""
    margins = getattr(part, "margins", None)
    return replace(part, margins=[margins[i] for i in kept]) if type(margins) is tuple else part


def _cut(whole: Layout, smaller: Layout, theta: np.ndarray, kept: list[int]) -> np.ndarray:
    """Theta (..., entry) in the smaller layout. A `corr` that only the smaller has is left NaN."""
    values = np.broadcast_to(smaller.structural, (*theta.shape[:-1], smaller.size)).copy()
    for name in smaller.index.keys() & whole.index.keys():
        axes = zip(smaller.dims[name], smaller.index[name].shape, strict=True)
        places = [kept if dim in ("series", "other") else range(n) for dim, n in axes]
        values[..., smaller.index[name]] = theta[..., whole.index[name][np.ix_(*places)]]
    return values


def of_series(engine: Engine, series: Any) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The smaller problem, its theta with the engine's axes of draws, and a panel's `targets`.

    It is a `Panel` only if these series alone would make one.
    """
    whole, spec = engine.problem, engine.problem.spec
    if not engine.has_separate_variances or spec.mean.couples_series:
        raise UndefinedError(
            f"Under {spec}, some series have no model without the others. A subset is defined for "
            "CCC and DCC without spillovers, and with no VARMA but a diagonal one."
        )
    if len(kept := positions(series, whole.data.series, "series")) < 2:
        raise ValueError("A subset needs two or more series. For one, fit a Model to its column.")
    data, square = whole.data.select(kept), np.ix_(kept, kept)
    volatility, dist = (_with_margins(part, kept) for part in (spec.volatility, spec.dist))
    has_no_joint = is_panel(data, volatility, dist)
    fields: Any = vars(spec) | {"volatility": volatility, "dist": dist, "sizes": data.sizes}
    own: Any = (PanelSpecification if has_no_joint else Specification)(**fields)
    first = None if whole.first_covariance is None else whole.first_covariance[square]
    problem = (Panel if has_no_joint else Problem)(own, data, first_covariance=first)
    priors = {
        name: prior
        for name, prior in whole.priors.items()
        if name in problem.layout.index and not any(map(np.ndim, prior.arguments.values()))
    }
    theta, fixed = (_cut(whole.layout, problem.layout, x, kept) for x in (engine.theta, whole.held))
    corr = np.empty(0)
    if isinstance(engine, PanelEngine):
        corr, is_fixed = engine.targets[:, *square], engine.problem.target is not None
        if isinstance(problem, Panel):
            problem = replace(problem, target=corr[0] if is_fixed else None)
        else:
            theta[:, problem.layout.index["corr"]] = corr[engine.target_of]
            if is_fixed:
                fixed[problem.layout.index["corr"]] = corr[0]
    return replace(problem, fixed=fixed, priors=priors), theta.reshape(*engine.chains, -1), corr
