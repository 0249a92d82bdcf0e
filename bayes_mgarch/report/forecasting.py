"""A forecast as tables, for the page and for the command line."""

from typing import Any

import pandas as pd

from bayes_mgarch.api.fits.forecast import Forecast
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.summary import Summary

_AXES = ["series", "horizon"]
ON_DATES = "Dates follow the data's usual spacing, and do not know of holidays."


def _is_posterior(forecast: Forecast) -> bool:
    return len(forecast._engine) > 1


def _interval_note(forecast: Forecast, prob: float) -> list[str]:
    note = f"Intervals are {prob * 100:g}%, and show the uncertainty in the parameters."
    return [note] if _is_posterior(forecast) else []


def moments(forecast: Forecast, prob: float) -> Summary:
    """The mean and the volatility of each series at each step."""
    table = forecast.mean.to_dataframe("mean", _AXES)
    try:
        table["volatility"] = forecast.volatility.to_series().swaplevel()
        if _is_posterior(forecast):
            bands = forecast.bands("volatility", prob).to_dataframe(_AXES)
            table = table.join(bands[["lower", "upper"]].add_prefix("volatility_"))
        notes = _interval_note(forecast, prob)
    except UndefinedError as error:
        notes = [as_note(error)]
    if "date" in table:
        table["date"] = table["date"].astype(str)
        notes.append(ON_DATES)
    return Summary("Forecast", table, {"Model": str(forecast._engine.problem.spec)}, notes)


def covariances(forecast: Forecast) -> pd.DataFrame | None:
    """The covariance and correlation of each pair at each step. None if they do not exist."""
    try:
        columns = {"covariance": forecast.covariance, "correlation": forecast.correlation}
    except UndefinedError:
        return None
    return pd.DataFrame({name: x.to_series() for name, x in columns.items()})


def risk(forecast: Forecast, level: float, weights: Any, prob: float) -> Summary:
    """Value at risk and expected shortfall, of each series or of one portfolio."""
    tables = {"VaR": forecast.value_at_risk(level, weights, prob, mc_error=True)}
    notes = [
        f"VaR is the loss from now to each step that is exceeded with probability {level:g}, and "
        "ES the mean loss beyond it. Both are in the units of the returns."
    ]
    try:
        tables["ES"] = forecast.expected_shortfall(level, weights, prob, mc_error=True)
    except UndefinedError as error:
        notes.append(as_note(error))
    named = [
        x.set_axis([name, *(f"{name}_{end}" for end in x.columns[1:])], axis=1)
        for name, x in tables.items()
    ]
    table = pd.concat(named, axis=1)
    # The errors go last, and only if there are any, so that every other column keeps its place.
    errors = table.filter(like="mc_error")
    table = table.drop(columns=errors.columns)
    table = table.join(errors) if errors.to_numpy().any() else table
    if table.index.nlevels == 1:
        name = forecast._data.series[0] if weights is None else "portfolio"
        table = pd.concat({name: table}, names=["series"])
    return Summary("Risk", table, notes=notes + _interval_note(forecast, prob))
