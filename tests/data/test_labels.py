"""What a user passes with labels is matched by them, never by its order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from given import BEKK, CORR, GARCH, MARGINS, returns

import bayes_mgarch as bm

Y = returns(2)
NAMES = list(Y)


def reversed_frame(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES).iloc[::-1, ::-1]


@pytest.mark.parametrize(
    "alpha",
    [
        pd.Series({"b": 0.05, "a": 0.1}),
        pd.Series([0.1, 0.05]),
        xr.DataArray([0.05, 0.1], {"series": ["b", "a"]}),
    ],
)
def test_fixed_values_go_to_the_series_that_they_name(alpha):
    model, values = bm.Model(Y, volatility=bm.CCC()), MARGINS | {"corr": CORR}
    pd.testing.assert_series_equal(
        model.fix(values | {"alpha": alpha}).params, model.fix(values).params
    )


def test_a_matrix_is_matched_by_rows_and_columns():
    model = bm.Model(Y, volatility=bm.BEKK())
    given = BEKK | {name: reversed_frame(BEKK[name]) for name in ("omega", "A", "B")}
    pd.testing.assert_series_equal(model.fix(given).params, model.fix(BEKK).params)


def test_the_presample_is_matched():
    first = np.array([[1.0, 0.3], [0.3, 9.0]])
    plain, labelled = (
        bm.Model(Y, volatility=bm.BEKK(), presample=x).fix(BEKK).conditional_covariance
        for x in (first, reversed_frame(first))
    )
    xr.testing.assert_equal(plain, labelled)


def test_a_priors_arguments_are_matched():
    prior = bm.Prior("Normal", mu=pd.Series({"b": -1.0, "a": 2.0}), sigma=1e-4)
    fit = bm.Model(Y, volatility=bm.ConstantCovariance(), priors={"mu": prior}).fit_map()
    np.testing.assert_allclose(fit.params[["mu[a]", "mu[b]"]], [2, -1], atol=1e-3)


OTHER = pd.Series({"a": 1.0, "c": 2.0})


@pytest.mark.parametrize(
    "options",
    [
        {"fixed": {"mu": OTHER}},
        {"presample": OTHER},
        {"priors": {"mu": bm.Prior("Normal", mu=0, sigma=OTHER)}},
    ],
)
def test_other_labels_are_refused(options):
    with pytest.raises(ValueError, match=r"is labelled a.* c, where the model has a.* b"):
        bm.Model(Y, **options)


def test_new_rows_are_matched_also_by_whole_numbers():
    y = Y.set_axis([7203, 7201], axis=1)
    fit = bm.Model(y[:400], volatility=bm.BEKK()).fix(BEKK)
    np.testing.assert_array_equal(fit.append(y.iloc[400:, ::-1]).data, y)


def test_a_series_of_another_name_is_not_appended():
    with pytest.raises(ValueError, match="lacks the column 'a'"):
        bm.Model(Y["a"][:400]).fix(GARCH).append(Y["b"][400:])


def test_a_dummy_may_be_boolean():
    mondays = pd.Series(Y.index.day_of_week == 0, Y.index)
    fit = bm.Model(Y["a"], exog=mondays).fix(GARCH | {"slope": 0.5})
    np.testing.assert_allclose(fit.resid, Y["a"] - 0.02 - 0.5 * mondays, atol=1e-12)
    np.testing.assert_allclose(fit.forecast(2, exog=[True, False]).mean[:, 0], [0.52, 0.02])


def test_future_regressors_with_past_dates_are_warned_of():
    fit = bm.Model(Y["a"], exog=Y["b"]).fix(GARCH | {"slope": 0.5})
    with pytest.warns(bm.DataWarning, match="within the fit's data"):
        fit.forecast(2, exog=Y["b"][-2:])


def test_forecast_dates_keep_to_the_markets_clock():
    forecast = bm.Model(Y["a"].tz_localize("Asia/Tokyo")).fix(GARCH).forecast(1)
    assert forecast.mean["date"].to_index()[0] == Y.index[-1] + pd.offsets.BDay()


def test_results_turn_into_tables_under_their_own_names():
    fit = bm.Model(Y, volatility=bm.BEKK()).fix(BEKK)
    for owner, name in [(fit, "conditional_correlation"), (fit.forecast(2), "volatility")]:
        assert name in getattr(owner, name).to_dataframe()
