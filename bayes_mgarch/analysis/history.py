"""Residuals, volatilities, covariances and correlations through the sample."""

import numpy as np
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.core.simulation.engine import Engine, Quantity, remembered
from bayes_mgarch.support import vech

_QUANTITIES: dict[str, Quantity] = {
    "resid": lambda e, H: e,
    "std_resid": lambda e, H: e / np.sqrt(H.diagonal()),
    "volatility": lambda e, H: np.sqrt(H.diagonal()),
    "covariance": lambda e, H: H.packed(),
    "correlation": lambda e, H: H.correlations(),
}
OF_PAIRS = ("covariance", "correlation")
# Matrices through time may hold this many numbers (4 GB).
_MOST_VALUES = 500_000_000
# A mean over draws is kept for the next use if it has no more numbers than this (80 MB).
_MOST_KEPT = 10_000_000


def _check_room(engine: Engine, quantity: str, arrays: int) -> None:
    values = arrays * len(engine.problem.data) * engine.problem.k**2
    if quantity in OF_PAIRS and values > _MOST_VALUES:
        raise ValueError(
            f"The {quantity} of {engine.problem.k} series through time would take "
            f"{8e-9 * values:.0f} GB. Take it from subset(series), or the next one from forecast()."
        )


def _by_time(engine: Engine, quantity: str, values: np.ndarray) -> np.ndarray:
    values = labels.padded(engine.problem, values)
    return vech.unpack(values) if quantity in OF_PAIRS else values


def _mean(engine: Engine, quantity: str) -> np.ndarray:
    return engine.affordable.mean_of(_QUANTITIES[quantity], quantity not in OF_PAIRS)


_remembered_mean = remembered(_mean)


def mean(engine: Engine, quantity: str) -> np.ndarray:
    """The mean over draws: (time, series), or (time, series, other)."""
    _check_room(engine, quantity, 1)
    is_large = quantity in OF_PAIRS and engine.returns.size * engine.problem.k > _MOST_KEPT
    return _by_time(engine, quantity, (_mean if is_large else _remembered_mean)(engine, quantity))


def matrices(engine: Engine, quantity: str) -> xr.DataArray:
    """The `mean` of the "covariance" or the "correlation", with labels."""
    dims = "time", "series", "other"
    return xr.DataArray(mean(engine, quantity), labels.coords(engine.problem, *dims), dims)


def bands(engine: Engine, quantity: str, prob: float) -> xr.Dataset:
    """The mean over draws, and the ends of its interval."""
    if quantity not in _QUANTITIES:
        raise ValueError(f"quantity must be one of {', '.join(_QUANTITIES)}, not {quantity!r}.")
    _check_room(engine, quantity, 3)
    dims = ("time", "series", "other") if quantity in OF_PAIRS else ("time", "series")
    values = engine.affordable.bands(_QUANTITIES[quantity], prob, quantity not in OF_PAIRS)
    arrays = (_by_time(engine, quantity, x) for x in values)
    return labels.banded(arrays, dims, labels.coords(engine.problem, *dims))
