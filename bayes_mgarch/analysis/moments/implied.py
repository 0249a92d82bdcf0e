"""What the parameters imply: persistence, long-run levels, moments and autocorrelations.

A posterior gives each result for every draw, or for an evenly spaced `sample` of them where it has
to be simulated. Variance regressors are held at their means.
"""

import numpy as np
import xarray as xr

from bayes_mgarch.analysis import history, labels
from bayes_mgarch.analysis.moments import mean_level
from bayes_mgarch.analysis.moments.closed_forms import Squares
from bayes_mgarch.analysis.moments.long_run import LongRun
from bayes_mgarch.core.simulation.engine import Engine, remembered
from bayes_mgarch.statistics.description import describe
from bayes_mgarch.support import polynomials
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.errors import UndefinedError

# Higher moments of the normal are near the largest floating-point number.
MAX_ORDER = 100


@remembered
def long_run(engine: Engine) -> LongRun:
    return LongRun(engine)


def by_series(engine: Engine, values: np.ndarray) -> xr.DataArray:
    """A labelled copy of (draw,), (draw, series) or (draw, series, other)."""
    return labels.by_draw(engine, values.copy(), *("series", "other")[: values.ndim - 1])


def probability(engine: Engine, holds: np.ndarray) -> xr.DataArray:
    """The share of the draws in which a condition holds."""
    labelled = by_series(engine, holds)
    return labelled.mean([dim for dim in labelled.dims if dim != "series"]).astype(float)


def correlation_persistence(engine: Engine) -> np.ndarray:
    if (persistence := long_run(engine).correlation_persistence) is None:
        raise UndefinedError(
            f"The correlations of {engine.problem.spec.volatility} have no dynamics of their "
            "own, as those of DCC() have. See persistence."
        )
    return persistence


def unconditional_mean(engine: Engine) -> np.ndarray:
    if engine.problem.spec.mean.in_mean:
        raise UndefinedError("The mean of a risk premium has no formula.", "Use simulate().")
    return mean_level.unconditional_mean(engine.problem, engine.theta)


def roots(engine: Engine) -> dict[str, np.ndarray]:
    """The inverse roots (draw, root) of the mean's "ar" and "ma" polynomials, if it has them."""
    sides = engine.problem.spec.mean.polynomials(engine.p)
    return {name: polynomials.inverse_roots(c) for name, c in sides.items()}


def inverse_roots(engine: Engine) -> xr.Dataset:
    """The `roots`, with labels."""
    arrays = {}
    for name, x in roots(engine).items():
        dim = f"{name}_root"
        arrays[name] = labels.by_draw(engine, x, dim, **{dim: 1 + np.arange(x.shape[1])})
    return xr.Dataset(arrays)


def moment(engine: Engine, order: int) -> np.ndarray:
    """E e^order (draw, series), which is inf where it does not exist."""
    if check_count("order", order, MAX_ORDER, least=2) % 2:
        raise ValueError(f"order must be even, such as 2 or 4, not {order}.")
    if order == 2:
        return long_run(engine).variances
    standardised = Squares.of(engine).standardised_moment(order)
    with np.errstate(over="ignore"):
        return standardised * long_run(engine).variances ** (order // 2)


def _by_lag(engine: Engine, values: np.ndarray) -> xr.DataArray:
    return labels.by_draw(engine, values.mT, "lag", "series", lag=1 + np.arange(values.shape[-1]))


def squared_arma(engine: Engine) -> xr.Dataset:
    squares = Squares.of(engine)
    return xr.Dataset({"ar": _by_lag(engine, squares.ar), "ma": _by_lag(engine, squares.ma)})


def squared_autocorrelations(engine: Engine, lags: int) -> xr.Dataset:
    """The autocorrelations of e² that the model implies, and those of the residuals."""
    each = (describe(e[~np.isnan(e)], lags) for e in history.mean(engine, "resid").T)
    observed = np.hstack([x.squared_autocorrelations.to_numpy() for x in each])
    implied = _by_lag(engine, Squares.of(engine).autocorrelations(lags))
    dims = [dim for dim in implied.dims if dim not in engine.lead]
    observed = observed.reshape(implied.shape[-len(dims) :])
    return xr.Dataset({"implied": implied, "observed": (dims, observed)})
