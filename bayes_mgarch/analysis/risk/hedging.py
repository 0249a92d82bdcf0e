"""Positions that follow from a covariance. Each is a rule from matrices (..., k, k) to (..., n)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.risk import bounded
from bayes_mgarch.core.simulation.engine import CHUNK, Quantity
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support.checks import by_series, positions

type Rule = Callable[[np.ndarray], np.ndarray]
type Bounds = tuple[np.ndarray, np.ndarray]


def through_time(rule: Rule) -> Quantity:
    """The rule as a quantity (..., n, time). It gets a block of observations at a time."""

    def quantity(resid: np.ndarray, covariance: Covariance) -> np.ndarray:
        *lead, k, rows = resid.shape
        length, parts = max(CHUNK // (k * k * int(np.prod(lead))), 1), []
        for begin in range(0, rows, length):
            parts.append(rule(covariance.in_rows(slice(begin, begin + length)).matrices()).mT)
        return np.concatenate(parts, axis=-1)

    return quantity


def asset_and_hedges(asset: Any, hedges: Any, series: tuple[str, ...]) -> tuple[int, list[int]]:
    """The positions of the asset and its hedges, which by default are all the other series."""
    own, *more = positions(asset, series, "asset")
    others = [i for i in range(len(series)) if i != own]
    used = others if hedges is None else positions(hedges, series, "hedges")
    if more or own in used:
        raise ValueError("asset must be one series, and not among the hedges.")
    return own, used


def hedge_ratios(asset: int, hedges: list[int]) -> Rule:
    """The slopes of the asset's return on those of the hedges."""

    def slopes(H: np.ndarray) -> np.ndarray:
        rows = H[..., hedges, :]
        return np.linalg.solve(rows[..., hedges], rows[..., [asset]])[..., 0]

    return slopes


def betas(market: np.ndarray) -> Rule:
    """The slope of each return on that of the portfolio with these weights."""
    return lambda H: (H @ market) / (H @ market @ market)[..., None]


def minimum_variance(among: list[int], bounds: Bounds | None = None) -> Rule:
    """The weights of least variance among these series. Without bounds they are H⁻¹ 1, scaled."""

    def weights(H: np.ndarray) -> np.ndarray:
        if among != list(range(H.shape[-1])):
            H = H[..., among, :][..., among]
        if bounds is not None:
            return bounded.minimum_variance(H, *bounds)
        raw = np.linalg.solve(H, np.ones(len(among)))
        return raw / raw.sum(axis=-1, keepdims=True)

    return weights


def _one_side(given: Any, open_end: float, names: tuple[str, ...]) -> np.ndarray:
    if given is None or (np.isscalar(given) and given == open_end):
        return np.full(len(names), open_end)
    values = by_series([given] * len(names) if np.isscalar(given) else given, names, "bounds")
    if isinstance(given, Mapping | pd.Series):
        return np.where(np.isin(names, [*map(str, dict(given))]), values, open_end)
    return values


def checked_bounds(long_only: bool, bounds: Any, names: tuple[str, ...]) -> Bounds | None:
    """The least and the greatest weight of each series; None if there are no limits."""
    if long_only not in (False, True):
        raise ValueError(f"long_only must be True or False, not {long_only!r}.")
    if bounds is None and not long_only:
        return None
    bounds = (None, None) if bounds is None else bounds
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be (lower, upper), such as (0, 0.1), not {bounds!r}.")
    lower, upper = _one_side(bounds[0], -np.inf, names), _one_side(bounds[1], np.inf, names)
    lower = np.maximum(lower, 0.0) if long_only else lower
    if (lower > upper).any() or lower.sum() > 1 + 1e-12 or upper.sum() < 1 - 1e-12:
        raise ValueError(
            f"No weights within these bounds sum to one: the lower bounds sum to {lower.sum():g} "
            f"and the upper to {upper.sum():g}, and each lower must be below its upper. Widen them."
        )
    return lower, upper
