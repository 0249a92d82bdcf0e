"""Dates are the same dates in any container, and go on into the future on the local clock."""

import numpy as np
import pandas as pd
import pytest
from given import GARCH, returns

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting.dates import future_dates

Y = returns(2)[:310]
CONTAINERS = {
    "seconds": lambda dates: dates.as_unit("s"),
    "nanoseconds": lambda dates: dates.as_unit("ns"),
    "arrow": lambda dates: dates.astype("timestamp[us][pyarrow]"),
    "date32": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "dates": lambda dates: pd.Index(dates.date),
    "timestamps": lambda dates: dates.astype(object),
    "categories": pd.CategoricalIndex,
}


def held_in(name, table):
    return table.set_axis(CONTAINERS[name](table.index))


@pytest.mark.parametrize("old", CONTAINERS)
def test_dates_are_recognised_in_any_container(old):
    fit = bm.Model(held_in(old, Y["a"][:300]), exog=Y["b"]).fix(GARCH | {"slope": 0.5})
    assert fit.forecast(1, exog=[0.0]).mean["date"][0] == Y.index[300]
    for new in CONTAINERS:
        longer = fit.append(held_in(new, Y["a"][295:]), exog=held_in(old, Y["b"]))
        assert [*map(pd.Timestamp, longer.data.index)] == list(Y.index)
        np.testing.assert_array_equal(np.ravel(longer.data), Y["a"])


def test_labels_that_spell_dates_are_not_counted_twice():
    text = Y["a"].set_axis(Y.index.strftime("%Y-%m-%d").astype(object))
    numbers = Y["a"].set_axis(Y.index.strftime("%Y%m%d").astype("int32"))
    for y, other_dtype in [(text, "string[pyarrow]"), (numbers, "int64")]:
        fit = bm.Model(y[5:300]).fix(GARCH)
        assert fit.append(y.set_axis(y.index.astype(other_dtype))[295:]).nobs == 305
        with pytest.raises(ValueError, match="has an index of datetime64"):
            fit.append(Y["a"][295:])
        with pytest.raises(ValueError, match="not sorted by date"):
            fit.append(y[:3])


@pytest.mark.parametrize(
    ("zone", "last", "expected"),
    [
        ("Africa/Cairo", "2024-04-25", ["2024-04-26 01:00+03:00", "2024-04-27 00:00+03:00"]),
        ("Africa/Cairo", "2024-04-26", ["2024-04-27 00:00+03:00", "2024-04-28 00:00+03:00"]),
        ("America/Havana", "2023-11-04", ["2023-11-05 00:00-04:00", "2023-11-06 00:00-05:00"]),
    ],
    ids=["skipped", "after-a-skipped-one", "twice"],
)
def test_a_midnight_may_be_skipped_or_occur_twice(zone, last, expected):
    days = pd.date_range(end=last, periods=100).tz_localize(zone, nonexistent="shift_forward")
    fit = bm.Model(Y["a"][:100].set_axis(days)).fix(GARCH)
    expected = [*map(pd.Timestamp, expected)]
    assert list(fit.simulate(2).index) == list(fit.append([0.1, 0.2]).data.index[-2:]) == expected
    assert list(fit.forecast(2).mean["date"].to_index().date) == [x.date() for x in expected]
    assert repr(fit.append([0.1]))


def test_hours_go_on_through_the_hour_that_occurs_twice():
    hours = pd.date_range(end="2023-10-29 00:00", periods=50, freq="h", tz="UTC")
    found = future_dates(hours.delete(9).tz_convert("Europe/Paris"), 2)
    assert list(found) == [hours[-1] + pd.Timedelta(hours=n) for n in (1, 2)]


def test_dated_regressors_give_their_dates_to_what_follows():
    model = bm.Model(Y["a"][:300], exog=Y["b"], variance_exog=Y["b"] ** 2)
    fit = model.fix(GARCH | {"slope": 0.5, "variance_slope": 0.1})
    x = Y["b"].iloc[[300, 302, 303]]
    future = {"exog": x, "variance_exog": x.to_numpy() ** 2}
    assert list(fit.forecast(3, **future).mean["date"].to_index()) == list(x.index)
    assert fit.simulate(3, **future).index.equals(x.index)
    assert fit.append(np.ones(3), **future).data.index[-3:].equals(x.index)
    afterwards = fit.scenario({"a": -1.0}, horizon=2, **future).afterwards
    assert list(afterwards.mean["date"].to_index()) == list(x.index[1:])
    with pytest.raises(ValueError, match="different dates"):
        fit.forecast(3, exog=x, variance_exog=Y["b"][300:303] ** 2)
    with pytest.warns(bm.DataWarning, match="each counts as one step"):
        fit.forecast(3, **future | {"exog": x.shift(90, "D")})
