"""Positions that follow from a covariance. Each function gives a `Quantity` (..., series, time)."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.risk.measures import in_rows
from bayes_mgarch.simulation.ensemble import CHUNK, Quantity
from bayes_mgarch.support import vech


def _of_matrices(function: Callable[[np.ndarray], np.ndarray]) -> Quantity:
    """From a function of whole matrices (..., k, k), which gets a stretch of rows at a time."""

    def quantity(resid: np.ndarray, covariance: Covariance) -> np.ndarray:
        *lead, k, rows = resid.shape
        length, parts = max(CHUNK // (k * k * int(np.prod(lead))), 1), []
        for begin in range(0, rows, length):
            packed = in_rows(covariance, slice(begin, begin + length))
            parts.append(function(vech.unpack(packed.mT)).mT)
        return np.concatenate(parts, axis=-1)

    return quantity


def hedge_ratios(asset: int, hedges: list[int]) -> Quantity:
    """The slopes of the asset's return on those of the hedges."""

    def slopes(H: np.ndarray) -> np.ndarray:
        rows = H[..., hedges, :]
        return np.linalg.solve(rows[..., hedges], rows[..., [asset]])[..., 0]

    return _of_matrices(slopes)


def betas(market: np.ndarray) -> Quantity:
    """The slope of each return on that of the portfolio with these weights."""
    return _of_matrices(lambda H: (H @ market) / (H @ market @ market)[..., None])


def minimum_variance() -> Quantity:
    """H⁻¹ 1, scaled to sum to one."""

    def weights(H: np.ndarray) -> np.ndarray:
        raw = np.linalg.solve(H, np.ones(H.shape[-1]))
        return raw / raw.sum(axis=-1, keepdims=True)

    return _of_matrices(weights)
