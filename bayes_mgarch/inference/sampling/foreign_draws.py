"""Draws that another sampler made, checked against the model and put in its order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_defined, check_values
from bayes_mgarch.core.parameters import signs
from bayes_mgarch.data.labelled import in_order
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.support.wording import listed

_LEAD = ("chain", "draw")
# The sample statistics that are checked, by their names in PyMC and in nutpie.
_STATISTICS = {
    "diverging": "diverging",
    "reached_max_treedepth": "reached_max_treedepth",
    "maxdepth_reached": "reached_max_treedepth",
}
# Draws may have been kept in single precision.
_TOLERANCE = 1e-5
# It takes a search to find whether a full VECH is positive, so only this many draws are checked.
DRAWS_CHECKED_BY_SEARCH = 10


def _groups(draws: Any) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """The parameters and the sample statistics, each by name, from any form of draws."""
    if isinstance(draws, xr.DataTree):
        if draws.children and "posterior" not in draws.children:
            raise ValueError(
                f"draws has no group posterior, but {listed(draws.children)}. Pass the group that "
                "holds the parameters."
            )
        draws = draws["posterior"] if draws.children else draws
        beside = draws.siblings if draws.name == "posterior" else {}
        return draws.data_vars, beside["sample_stats"].data_vars if "sample_stats" in beside else {}
    if not isinstance(draws, Mapping):
        raise ValueError(
            "draws must be a DataTree, a Dataset, or a dict of (chain, draw, ...) arrays by name, "
            f"not a {type(draws).__name__}."
        )
    return draws, {}


def _array(problem: Problem, name: str, value: Any) -> np.ndarray:
    """One parameter's draws as (chain, draw, entry), in the model's order."""
    layout = problem.layout
    coords = layout.coords_of(name, problem.data.coords)
    if isinstance(value, xr.DataArray):
        if not set(_LEAD) <= set(value.dims):
            raise ValueError(
                f"{name} in draws has the dimensions {value.dims}. It needs chain and draw."
            )
        value = value.transpose(*_LEAD, ...).drop_vars(_LEAD, errors="ignore")
        coords = {dim: list(range(value.sizes[dim])) for dim in _LEAD} | coords
    array = in_order(value, coords, f"{name} in draws")
    wanted = np.squeeze(layout.index[name]).shape
    if array.ndim < 2 or tuple(n for n in array.shape[2:] if n != 1) != wanted or not array.size:
        needed = ", ".join([*_LEAD, *map(str, layout.shown_shape(name))])
        raise ValueError(
            f"{name} in draws has the shape {array.shape}, but it needs ({needed}). For one "
            "chain, add an axis in front; for one series of many, select it first."
        )
    return array.reshape(*array.shape[:2], -1)


def _theta(problem: Problem, values: Mapping[Any, Any]) -> np.ndarray:
    """Theta (chain, draw, entry) from arrays by name, with the fixed entries filled in."""
    layout = problem.layout
    needed = [name for name, entries in layout.index.items() if problem.free[entries].any()]
    if not needed:
        raise ValueError("Every parameter is fixed, so there is no posterior. Use fix({}).")
    if absent := [name for name in needed if name not in values]:
        raise ValueError(
            f"draws lacks {listed(absent)}. Add each under that name, in PyMC as a Deterministic; "
            "or hold it with fixed=."
        )
    arrays = {name: _array(problem, name, values[name]) for name in layout.index if name in values}
    if len(leads := {x.shape[:2] for x in arrays.values()}) > 1:
        raise ValueError(f"The arrays in draws differ in their (chain, draw): {sorted(leads)}.")
    theta = np.tile(problem.held, (*leads.pop(), 1))
    for name, array in arrays.items():
        theta[..., layout.index[name].ravel()] = array
    return theta


def _settled(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Theta with fixed entries exact, matrices symmetric, and open signs as results show them."""
    if (undefined := ~np.isfinite(theta).all(axis=(0, 1))).any():
        raise ValueError(f"Some draws of {listed(problem.labels[undefined])} are not finite.")
    settled = np.where(np.isnan(problem.held), theta[..., problem.layout.twin], problem.held)
    gaps = np.abs(theta - settled) > _TOLERANCE * (np.abs(settled) + 1e-3 * problem.units.scale)
    if (wrong := gaps.any(axis=(0, 1))).any():
        raise ValueError(
            f"Draws of {listed(problem.labels[wrong])} do not fit the model. They must agree with "
            "fixed=, matrices must be symmetric (not Cholesky factors), and a correlation matrix "
            "must have a unit diagonal."
        )
    rows = settled.reshape(-1, settled.shape[-1])
    signs.orient_draws(problem.layout, problem.without_priors().signless, rows)
    return rows.reshape(settled.shape)


def _check(problem: Problem, theta: np.ndarray) -> None:
    """Refuse a draw that breaks the constraints or has no likelihood."""
    searched = problem.transform.has_hidden_points
    step = max(theta[..., 0].size // DRAWS_CHECKED_BY_SEARCH, 1) if searched else 1
    for i, (chain, draw) in enumerate(np.ndindex(theta.shape[:2])):
        where = f"Draw {draw} of chain {chain}"
        if i % step == 0:
            check_values(problem, theta[chain, draw], where)
        try:
            check_defined(problem, theta[chain, draw])
        except ValueError as error:
            raise ValueError(f"{where} has no likelihood. {error}") from None


def read_draws(problem: Problem, draws: Any) -> Draws:
    """Read a DataTree, a Dataset or a dict of draws. Names that the model lacks are ignored."""
    values, reported = _groups(draws)
    theta = _settled(problem, _theta(problem, values))
    _check(problem, theta)
    chains, each = theta.shape[:2]
    foreign = {
        ours: reported[name].transpose(*_LEAD).to_numpy().astype(bool)
        for name, ours in _STATISTICS.items()
        if name in reported and dict(reported[name].sizes) == {"chain": chains, "draw": each}
    }
    return Draws(theta, {}, Settings(each, chains=chains), foreign=foreign)
