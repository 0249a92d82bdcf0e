"""Forecasts, simulation and appending, against arch, closed forms and plain loops."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from given import BEKK, CORR, GARCH, GJR, MARGINS, posterior_of, returns
from scipy import integrate, stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting.dates import future_dates

EGARCH = {"mu": 0.0, "omega": 0.01, "alpha": 0.2, "gamma": -0.1, "beta": 0.95}
VAR = {"ar": [[0.5, 0.2], [-0.1, 0.3]], "ma": [[0.3, 0.0], [0.1, -0.2]]}
DCC = MARGINS | {"corr": CORR, "dcc_a": 0.05, "dcc_b": 0.9}
SPILL = {"alpha": [[0.05, 0.03], [0.0, 0.08]], "beta": [[0.85, 0.0], [0.04, 0.8]], "corr": CORR}
MIXED = {"omega": [0.05, 0.01], "alpha": [0.08, 0.2], "gamma": [0, -0.1], "beta": [0.85, 0.95]}
VECH = {"omega": [0.05, 0.02, 0.06], "A": [0.08, 0.05, 0.07], "B": [0.85, 0.84, 0.86]}
FAMILIES = {
    "garch": (1, {}, GARCH),
    "gjr-skew": (1, {"volatility": bm.GJR(), "dist": bm.SkewT()}, GJR | {"nu": 12, "skew": -0.5}),
    "egarch": (1, {"volatility": bm.EGARCH()}, EGARCH),
    "egarch22": (
        1,
        {"volatility": bm.EGARCH(2, 2)},
        EGARCH | {"alpha": [0.2, 0.1], "gamma": [-0.1, 0.05], "beta": [0.6, 0.3]},
    ),
    "dcc-t": (2, {"dist": bm.StudentT()}, DCC | {"nu": 12}),
    "mixed": (2, {"volatility": bm.DCC([bm.GARCH(), bm.EGARCH()])}, DCC | MIXED),
    "spillover": (2, {"volatility": bm.CCC(spillover="variances")}, MARGINS | SPILL),
    "vech": (2, {"volatility": bm.VECH("diagonal")}, {"mu": 0.0} | VECH),
    "varma-bekk": (2, {"mean": bm.VARMA(1, 1), "volatility": bm.BEKK()}, BEKK | VAR),
    "asymmetric": (2, {"volatility": bm.BEKK(asymmetric=True)}, BEKK | {"G": 0.2 * np.eye(2)}),
}


def fixed(name, rows=300):
    k, parts, values = FAMILIES[name]
    return bm.Model(returns(k)[:rows], **parts).fix(values)


def agree(samples, expected):
    """Whether the mean over paths is within 4.5 standard errors of what is expected."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    return (np.abs(samples.mean(axis=0) - np.asarray(expected)) < 4.5 * error).all()


@pytest.mark.parametrize(("p", "o", "q"), [(1, 0, 1), (2, 0, 2), (3, 0, 0), (1, 1, 1)])
def test_forecasts_equal_those_of_arch(p, o, q):
    y = returns(1)["a"]
    values = {"mu": 0.03, "ar": 0.3, "omega": 0.05, "alpha": [0.04, 0.03, 0.02][:p]}
    values |= {"gamma": 0.1} if o else {}
    values |= {"beta": [0.5, 0.3][:q]} if q else {}
    theirs = arch_model(y, mean="AR", lags=1, p=p, o=o, q=q).fix(np.hstack(list(values.values())))
    theirs = theirs.forecast(horizon=12)
    model = bm.Model(y, bm.VARMA(1), (bm.GJR if o else bm.GARCH)(p, q), presample="backcast")
    ours = model.fix(values).forecast(12)
    for figure, table in [
        (ours.mean, theirs.mean),
        (ours.covariance, theirs.residual_variance),
        (ours.error_covariance, theirs.variance),
    ]:
        np.testing.assert_allclose(figure.to_numpy().ravel(), table.iloc[-1], rtol=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
def test_each_closed_form_is_the_mean_of_simulated_paths(name):
    fit = fixed(name)
    forecast, paths = fit.forecast(6), fit.forecast(6, paths=100_000, seed=1).paths.to_numpy()
    errors = paths - forecast.mean.to_numpy()
    assert agree(errors, 0.0)
    for e, expected in [
        (errors, forecast.error_covariance),
        (errors.cumsum(axis=1), forecast.cumulative_covariance),
    ]:
        assert agree(e[..., None] * e[..., None, :], expected)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_first_step_is_what_the_filter_gives_the_next_row(name):
    fit, row = fixed(name), returns(FAMILIES[name][0])[300:301]
    forecast, longer = fit.forecast(3), fit.append(row)
    np.testing.assert_allclose(forecast.covariance[0], longer.conditional_covariance[-1])
    np.testing.assert_allclose(forecast.mean[0], row.iloc[0] - longer.resid.iloc[-1], atol=1e-12)
    np.testing.assert_allclose(
        longer.conditional_covariance[:-1], fit.conditional_covariance, 1e-12
    )


def test_egarch_variances_are_exact_under_normal_innovations():
    def factor(weight):
        def news(z):
            return np.exp(weight * (0.2 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z) - z * z / 2)

        halves = (integrate.quad(news, *ends)[0] for ends in [(-30, 0), (0, 30)])
        return sum(halves) / np.sqrt(2 * np.pi)

    h = fixed("egarch").forecast(8).covariance.to_numpy().ravel()
    for steps in range(1, 8):
        weights = 0.95 ** np.arange(steps)
        expected = h[0] ** 0.95**steps * np.exp(0.01 * weights.sum())
        assert h[steps] == pytest.approx(expected * np.prod(list(map(factor, weights))), rel=1e-8)


def test_egarch_under_t_refuses_moments_but_gives_quantiles():
    model = bm.Model(returns(1), volatility=bm.EGARCH(), dist=bm.StudentT())
    fit = model.fix(EGARCH | {"nu": 6})
    forecast = fit.forecast(3)
    for figure in (lambda: forecast.covariance, forecast.expected_shortfall, forecast.bands):
        with pytest.raises(bm.UndefinedError, match="infinite"):
            figure()
    assert forecast.value_at_risk()["value_at_risk"].is_monotonic_increasing
    assert "Quantiles exist" in repr(forecast)
    assert fit.forecast(1).covariance.item() > 0


def test_ccc_covariances_are_not_the_product_of_expected_volatilities():
    values = {"mu": 0.0, "omega": 0.3, "alpha": 0.6, "corr": CORR}
    forecast = bm.Model(returns(2), volatility=bm.CCC(bm.GARCH(1, 0))).fix(values).forecast(2)
    z = np.random.default_rng(0).multivariate_normal([0, 0], CORR, 1_000_000)
    h = 0.3 + 0.6 * np.diag(forecast.covariance[0]) * z**2
    expected = 0.5 * np.sqrt(h.prod(axis=1)).mean()
    assert forecast.covariance[1, 0, 1] == pytest.approx(expected, rel=0.01)
    assert forecast.correlation[1, 0, 1] < 0.49


def test_a_posterior_mixes_over_its_draws():
    model = bm.Model(returns(2))
    values = [
        DCC | {"mu": mu, "dcc_b": b, "omega": w} for mu, b, w in [(-1, 0.5, 0.1), (1, 0.9, 0.3)]
    ]
    each = [model.fix(x).forecast(5) for x in values]
    mixed = posterior_of(model, values * 50).forecast(5)
    covariance = (each[0].covariance + each[1].covariance) / 2
    np.testing.assert_allclose(mixed.volatility**2, np.einsum("hii->hi", covariance))
    np.testing.assert_allclose(mixed.covariance, covariance, rtol=0.01)
    # Means of -1 and 1 have variance 1, and stay with their path.
    np.testing.assert_allclose(mixed.error_covariance - mixed.covariance, 1.0)
    extra = mixed.cumulative_covariance - mixed.covariance.cumsum("horizon")
    np.testing.assert_allclose(extra[:, 0, 1], np.arange(1, 6) ** 2)
    assert agree(
        mixed.paths.sum("horizon").to_numpy() ** 2, np.diag(mixed.cumulative_covariance[-1])
    )
    bands, ends = mixed.bands("covariance"), np.sort([x.covariance for x in each], axis=0)
    np.testing.assert_allclose([bands["lower"], bands["upper"]], ends, rtol=0.03)


def test_the_band_of_returns_is_exact_in_the_first_step():
    forecast = fixed("garch").forecast(3)
    expected = stats.norm(0.02, forecast.volatility[0, 0]).interval(0.8)
    bands = forecast.bands("returns", 0.8).isel(horizon=0, series=0)
    np.testing.assert_allclose([bands["lower"], bands["upper"]], expected)


def test_regressors_need_their_future_values():
    y, x = returns(1), returns(2)["b"]
    model = bm.Model(y, exog=x, variance_exog=(x**2).rename("v"))
    fit = model.fix(GARCH | {"slope": 0.5, "variance_slope": 0.1})
    forecast = fit.forecast(2, exog=[1, 2], variance_exog=[3, 4])
    np.testing.assert_allclose(forecast.mean[:, 0], [0.52, 1.02])
    first = (
        0.05 + 0.3 + 0.1 * fit.resid.iloc[-1] ** 2 + 0.85 * fit.conditional_volatility.iloc[-1] ** 2
    )
    np.testing.assert_allclose(forecast.covariance[:, 0, 0], [first, 0.45 + 0.95 * first])
    assert fit.forecast(exog={"b": 1.0}, variance_exog={"v": 3}).mean.item() == pytest.approx(0.52)
    for given, words in [
        ({}, "exog="),
        ({"exog": [1], "variance_exog": [3, 4]}, "2 complete rows"),
        ({"exog": [1, 2], "variance_exog": [3, -4]}, "negative"),
        ({"exog": {"c": [1, 2]}, "variance_exog": [3, 4]}, "lacks the column 'b'"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.forecast(2, **given)


def test_a_simulated_path_follows_the_recursion_and_its_seed():
    fit = fixed("garch")
    path = fit.simulate(50, seed=3)
    z = fit.append(path).std_resid.iloc[-50:]
    np.testing.assert_allclose(z, np.random.default_rng(3).standard_normal((1, 50))[0], atol=1e-10)
    assert not path.equals(fit.simulate(50, seed=4))
    np.testing.assert_array_equal(fit.simulate(5, burn=45, seed=3), path[45:])


def holidays(index):
    return index.delete([30, 41])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (holidays(pd.bdate_range(end="2024-03-29", periods=90)), ["2024-04-01", "2024-04-02"]),
        (holidays(pd.date_range(end="2024-03-29", periods=90)), ["2024-03-30", "2024-03-31"]),
        (
            holidays(pd.bdate_range(end="2024-03-28", periods=90, freq="C", weekmask="1111001")),
            ["2024-03-31", "2024-04-01"],
        ),
        (
            holidays(pd.date_range(end="2024-03-29", periods=90, freq="W-FRI", tz="Europe/Paris")),
            ["2024-04-05", "2024-04-12"],
        ),
        (
            holidays(pd.date_range(end="2024-03-29", periods=90, freq="BME")),
            ["2024-04-30", "2024-05-31"],
        ),
        (pd.period_range(end="2024Q1", periods=9, freq="Q"), ["2024Q2", "2024Q3"]),
    ],
)
def test_dates_go_on_at_the_usual_spacing(index, expected):
    found = future_dates(index, 2)
    assert [str(x).partition(" 00:00:00")[0] for x in found] == expected


def test_append_takes_rows_in_any_form_and_refuses_those_that_do_not_follow():
    fit, y = fixed("dcc-t"), returns(2)
    assert fit.forecast(1).mean["date"][0] == y.index[300]
    new = y[300:301]
    for rows in (new, new[["b", "a"]], new.iloc[0], new.to_numpy(), dict(new.iloc[0])):
        pd.testing.assert_frame_equal(fit.append(rows).data, y[:301], check_freq=False)
    for rows, words in [
        (y[:2].shift(-30, "D"), "before the fit"),
        (new[["a"]], "lacks the column 'b'"),
        (new.tz_localize("UTC"), "index of"),
        (new.set_axis(["2030-01-01"]), "index of"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.append(rows)
    with pytest.warns(bm.DataWarning, match="same units"):
        fit.append(new + 100)
    plain = bm.Model(y.reset_index(drop=True)).fix(DCC)
    with pytest.raises(ValueError, match="skip their last row"):
        plain.append(plain.data[-3:].rename({499: 500}))


def test_append_passes_over_the_rows_that_it_has_and_reports_changed_ones():
    y, x = returns(2), np.cos(np.arange(500))
    for data in (y, y.reset_index(drop=True)):
        fit = bm.Model(data[:300], exog=x[:300]).fix(DCC | {"slope": 0.1})
        expected = fit.append(data[300:310], exog=x[300:310]).conditional_covariance
        for first in (0, 290):
            assert fit.append(data[first:310], exog=x[first:310]).conditional_covariance.equals(
                expected
            )
        assert fit.append(data[290:300], exog=x[290:300]).nobs == 300
        revised = data[290:310].copy()
        revised.iloc[5, 1] = 9.0
        with pytest.warns(bm.DataWarning, match="1 value .* differs.*'b' in row .*: 9, where"):
            assert fit.append(revised, exog=x[290:310]).conditional_covariance.equals(expected)
    with pytest.warns(bm.DataWarning, match="lacks are left out: 2002-02-18"):
        bm.Model(y[:300].drop("2002-02-18")).fix(DCC).append(y[290:310])


def test_a_fit_gives_its_model_on_all_rows():
    y, options = returns(1), {"volatility": bm.GJR(), "fixed": {"mu": 0.0}, "presample": "backcast"}
    again = bm.Model(y[:400], **options).fit_mle().append(y).model.fit_mle()
    pd.testing.assert_series_equal(again.params, bm.Model(y, **options).fit_mle().params)


def test_a_forecast_prints_one_row_a_series_and_a_point_fit_no_interval():
    text = repr(fixed("dcc-t").forecast(250))
    assert len(text.splitlines()) < 10
    assert "2002-02-25 to" in text
    assert "00:00" not in text
    assert "lower" not in repr(fixed("garch").implied())


def test_a_posterior_says_when_new_rows_have_made_it_stale():
    means = np.random.default_rng(0).normal(0, 0.05, 100)
    post = posterior_of(bm.Model(returns(1)[:300]), [GARCH | {"mu": mu} for mu in means])
    assert not post.append(returns(1)[300:305]).stale
    with pytest.warns(bm.FitWarning, match="stale"):
        assert post.append(returns(1)[300:] + 1).stale


@pytest.mark.parametrize("given", [{"horizon": 0}, {"horizon": 1.5}, {"paths": 0}, {"seed": -1}])
def test_bad_counts_are_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        fixed("garch").forecast(**given)
