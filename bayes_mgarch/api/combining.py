"""`combine`: a mixture of several backtests, or of several forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_mgarch.analysis.forecasting.losses import Losses
from bayes_mgarch.analysis.forecasting.mixed import MixedLosses
from bayes_mgarch.api.backtesting.combined import CombinedBacktest, learned_weights
from bayes_mgarch.api.backtesting.results import Backtest
from bayes_mgarch.api.fits.forecast import Forecast
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.wording import quoted

# Given weights may miss a sum of one by this much, as 0.333, 0.333 and 0.333 do.
_ROUNDING = 0.005


class _CombinedForecast(Forecast):
    """A forecast whose members are other forecasts."""

    def __init__(self, members: Mapping[str, Forecast], weights: np.ndarray) -> None:
        self._members, self._weights = dict(members), weights
        parts, shares = list[Losses](), list[float]()
        for member, weight in zip(members.values(), weights, strict=True):
            if isinstance(losses := member._losses, MixedLosses):
                parts += losses.members
                shares += list(weight * losses.weights)
            else:
                parts.append(losses)
                shares.append(weight)
        super().__init__(MixedLosses.of(parts, np.array(shares)), self._heaviest._given_dates)

    @property
    def _heaviest(self) -> Forecast:
        return list(self._members.values())[self._weights.argmax()]

    def _past_volatility(self) -> np.ndarray:
        each = [member._past_volatility() for member in self._members.values()]
        shortest = min(x.shape[1] for x in each)
        return np.sqrt(np.average([x[:, -shortest:] ** 2 for x in each], 0, self._weights))

    def _facts(self) -> dict[str, str]:
        each = zip(self._members, self._weights, strict=True)
        shares = ", ".join(f"{name} ({weight:.3g})" for name, weight in each)
        return super()._facts() | {"Model": f"A mixture of {shares}"}


def _given_weights(weights: Any, names: list[str]) -> np.ndarray:
    """The user's weights in the order of `names`, checked."""
    if weights is None or (isinstance(weights, str) and weights == "equal"):
        return np.full(len(names), 1 / len(names))
    try:
        if hasattr(weights, "keys"):  # a dict, or a Series
            by_name = {str(name): weight for name, weight in weights.items()}
            weights = [by_name[name] for name in names] if len(by_name) == len(names) else []
        values = np.asarray(weights, dtype=float)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),):
        raise ValueError(
            f'weights must be "equal", "learned", or one number for each of {quoted(names)}, as a '
            "list or a dict."
        )
    if not ((values >= 0).all() and abs(values.sum() - 1) <= _ROUNDING):
        raise ValueError(
            "The weights are probabilities, so none may be negative and they must add up to 1. "
            f"These are {values.tolist()}."
        )
    return values / values.sum()


def _check_alike(forecasts: Mapping[str, Forecast]) -> None:
    """Refuse forecasts that are not of the same returns."""
    (first, one), *others = forecasts.items()
    for name, other in others:
        a, b = one._data, other._data
        is_same = {
            "series, or their order": a.series == b.series,
            "horizon": one.horizon == other.horizon,
            "last observation": a.series == b.series
            and np.allclose(a.y[:, -1], b.y[:, -1], rtol=1e-9, atol=0, equal_nan=True),
        }
        for what, holds in is_same.items():
            if not holds:
                raise ValueError(
                    f"{first!r} and {name!r} differ in their {what}, so they cannot be combined. "
                    "Forecast the same series, in the same units, from the same date."
                )


def _combined_forecast(forecasts: Mapping[str, Forecast], weights: Any) -> Forecast:
    _check_alike(forecasts)
    if isinstance(weights, str) and weights == "learned":
        raise ValueError(
            "Forecasts have no past scores to learn weights from. Backtest each model, and pass "
            "the backtests by the same names: weights={name: backtest, ...}."
        )
    if isinstance(weights, Mapping) and all(isinstance(x, Backtest) for x in weights.values()):
        backtests = {str(name): backtest for name, backtest in weights.items()}
        if set(backtests) != set(forecasts):
            raise ValueError(f"weights must hold one backtest for each of {quoted(forecasts)}.")
        latest = next(iter(forecasts.values()))._data
        weights = dict(zip(backtests, learned_weights(backtests, latest), strict=True))
    values = _given_weights(weights, list(forecasts))
    used = {name: x for (name, x), weight in zip(forecasts.items(), values, strict=True) if weight}
    return _CombinedForecast(used, values[values > 0])


def combine(results: Mapping[str, Any], weights: Any = "equal") -> Any:
    """Mix the forecasts of several models, each of which is taken to hold with its weight.

    The value at risk and the expected shortfall are those of the mixture, not a mean of the
    models' own. The models may be point fits, posteriors and, in a backtest, baselines.

    Parameters
    ----------
    results
        Backtests by name, or forecasts by name. Backtests must share their returns, horizon, level
        and portfolio, and are combined from the first date that all of them forecast.
    weights
        "equal", or probabilities as a list or a dict. For backtests, "learned" sets each date's
        weights from the log scores of earlier dates alone. For forecasts, a dict of the models'
        backtests gives the weights that were learned up to the forecasts' last observation.

    Returns
    -------
    Backtest or Forecast
        The backtest also has `model_weights`, by date. The forecast has no credible intervals.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-530:]
    >>> result = bm.backtest(bm.Model(y), 500, refit_every=30)
    >>> both = bm.combine({"GARCH": result, "EWMA": result.baseline("ewma")}, weights="learned")
    >>> both.model_weights.iloc[0].tolist()
    [0.5, 0.5]
    """
    if not isinstance(results, Mapping) or not results:
        raise ValueError('combine takes a dict by name, such as {"DCC": first, "BEKK": second}.')
    named = {str(name): result for name, result in results.items()}
    if all(isinstance(result, Forecast) for result in named.values()):
        return _combined_forecast(named, weights)
    if not all(isinstance(result, Backtest) for result in named.values()):
        kinds = sorted({type(result).__name__ for result in named.values()})
        raise ValueError(
            f"combine takes backtests alone or forecasts alone, not {' and '.join(kinds)}. For a "
            "fit, pass fit.forecast(horizon)."
        )
    is_learned = isinstance(weights, str) and weights == "learned"
    result = CombinedBacktest(named, None if is_learned else _given_weights(weights, list(named)))
    for note in result.notes:
        warn(note)
    return result
