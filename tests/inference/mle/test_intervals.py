"""Standard errors and intervals: on bounds, on the ARMA ridge, and by the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from given import GARCH, ccc_paths, returns
from numpy.testing import assert_allclose
from scipy import signal, stats
from variants import BOUNDS, allowing

import bayes_mgarch as bm
from bayes_mgarch.inference.mle.target_errors import shock_gains
from studies import placebo_days


def test_wald_intervals_and_pvalues_are_the_benchmarks(reference):
    fit = bm.Model(reference("dem2gbp.csv")["ret"]).fit_mle("hessian")
    ends = stats.norm.interval(0.9, 0.153134, 0.0265228)
    assert_allclose(fit.conf_int(0.9).loc["alpha", ["lower", "upper"]], ends, rtol=1e-4)
    assert fit.tvalues["mu"] == pytest.approx(-0.00619041 / 0.00846212, rel=1e-3)
    assert fit.pvalues["mu"] == pytest.approx(2 * stats.norm.sf(0.00619041 / 0.00846212), rel=1e-3)


def test_the_bootstrap_gives_the_closed_forms_even_under_fat_tails():
    y = np.random.default_rng(0).laplace(size=1000)
    fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
    ends = fit.conf_int(0.9, "bootstrap", cores=1)
    errors = np.array([y.std(), np.std((y - y.mean()) ** 2)]) / np.sqrt(len(y))
    # The wider of two 5% quantiles of 399 draws: each has a relative error of 6%.
    assert_allclose((ends["upper"] - ends["lower"]) / 2, 1.645 * errors, rtol=0.2)


def test_the_bootstrap_fills_what_a_bound_withholds():
    with pytest.warns(bm.FitWarning, match=r'conf_int\(method="bootstrap"\)'):
        fit = bm.Model(returns(2, 1000), volatility=bm.VECH()).fit_mle()
    ends = fit.conf_int(0.9, "bootstrap", replications=20, cores=1)
    assert fit.conf_int()["lower"].isna().sum() >= 9
    assert ((ends["lower"] <= fit.params) & (fit.params <= ends["upper"])).all()
    assert (ends["lower"] < ends["upper"]).all()
    assert ends.loc["A[a:a, b:b]", "lower"] >= 0


def test_a_bootstrap_interval_is_cut_by_the_constraints_and_by_nothing_else(rates):
    with allowing(*BOUNDS):
        fit = bm.Model(rates["USD"], volatility=bm.GARCH(2, 1)).fit_mle()
    ends = fit.conf_int(0.9, "bootstrap", replications=20, cores=1)
    reach = np.maximum(ends["upper"] - fit.params, fit.params - ends["lower"])
    lower, upper = [-np.inf, 0, 0, 0, 0], [np.inf, np.inf, 1, 1, 1]
    assert_allclose(ends["lower"], np.maximum(fit.params - reach, lower), atol=1e-12)
    assert_allclose(ends["upper"], np.minimum(fit.params + reach, upper), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model: model.fit_mle().conf_int(95), "between 0 and 1"),
        (lambda model: model.fit_mle().conf_int(0.9, "profile"), "wald"),
        (lambda model: model.fit_mle().conf_int(0.99, "bootstrap", replications=50), "2000 or"),
        (lambda model: model.fix(GARCH).conf_int(), "no intervals"),
    ],
)
def test_bad_requests_for_intervals_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call(bm.Model(returns(1)))


def test_at_a_persistence_of_one_alpha_keeps_its_error_and_there_is_no_long_run(reference):
    y, t = reference("dem2gbp.csv")["ret"], bm.StudentT()
    with allowing(*BOUNDS):
        fit, free = (
            bm.Model(y, volatility=bm.GARCH(constraints=x), dist=t).fit_mle()
            for x in ("stationary", "positive")
        )
    assert any("is 1, so there is no long-run level" in note for note in fit.notes)
    assert fit.std_err["alpha"] == pytest.approx(free.std_err["alpha"], rel=0.25)
    assert (fit.persistence, fit.stationary_probability) == (1, 0)
    assert fit.unconditional_volatility == fit.half_life == np.inf


def test_lagged_squares_as_a_regressor_give_the_errors_of_garch():
    y = ccc_paths(2000)[0, :, 0]
    lagged = np.append(np.mean(y**2), y[:-1] ** 2)
    garch = bm.Model(y, bm.Zero()).fit_mle()
    fit = bm.Model(y, bm.Zero(), variance_exog=lagged, fixed={"alpha": 0}).fit_mle()
    assert_allclose(fit.std_err, garch.std_err[["omega", "beta", "alpha"]], rtol=1e-4)


def test_on_the_ridge_mu_has_no_error_and_the_unconditional_mean_has():
    y = 1 + np.random.default_rng(0).standard_normal(2000)
    with allowing("nearly cancel", "different maxima"):
        fit = bm.Model(y, bm.VARMA(1, 1), bm.ConstantCovariance()).fit_mle()
    assert fit.std_err.isna().tolist() == [True, True, True, False]
    assert fit.conf_int(0.9, "bootstrap", replications=20)["lower"].isna().sum() == 3
    assert float(fit.unconditional_mean) == pytest.approx(y.mean(), abs=0.01)
    assert "mean is identified" in fit.notes[-1]
    error = float(fit.notes[-1].split("standard error ")[1].split(")")[0])
    assert error == pytest.approx(y.std() / np.sqrt(len(y)), rel=0.5)


@pytest.mark.parametrize("diagonal", [False, True])
def test_close_roots_are_no_ridge_if_the_likelihood_tells_them_apart(diagonal):
    e = ccc_paths(1500)[0] - 0.02
    arma = signal.lfilter([1, -0.85], [1, -0.95], e, axis=0)
    mean, volatility = bm.VARMA(1, 1, diagonal), bm.ConstantCovariance()
    expected = "nearly cancel", "different maxima", "invertibility"
    with allowing(*expected):
        both = bm.Model(arma, mean, volatility).fit_mle()
    # With one white series, a full VARMA is not identified along its ridge.
    with allowing(*expected, *["singular along mu"] * (not diagonal)):
        one = bm.Model(np.c_[arma[:, 0], e[:, 1]], mean, volatility).fit_mle()
    assert both.std_err.notna().all()
    assert one.std_err[["mu[y1]", "mu[y2]"]].isna().tolist() == [not diagonal, True]


def test_the_unconditional_mean_is_where_forecasts_settle():
    ar = np.array([[0.5, 0.2], [-0.1, 0.3]])
    values = {"mu": [1, 2], "ar": ar, "omega": np.eye(2)}
    model = bm.Model(returns(2), bm.VARMA(1), bm.ConstantCovariance())
    level = np.zeros(2)
    for _ in range(100):
        level = [1, 2] + ar @ level
    assert_allclose(model.fix(values).unconditional_mean, level)
    assert model.fix(values | {"ar": 2 * np.eye(2)}).unconditional_mean.isnull().all()


def test_a_shock_to_the_target_echoes_for_the_rows_that_are_left():
    problem = bm.Model(returns(2))._problem
    gains = shock_gains(problem, problem.layout.join({"dcc_a": 0.05, "dcc_b": 0.9}))
    assert_allclose(gains[[0, -2, -1]], [(1 - 0.9) / (1 - 0.95), 1.05, 1])


def test_two_step_intervals_of_corr_cover_at_high_persistence():
    rng, count, corr = np.random.default_rng(0), 150, np.array([[1, 0.5], [0.5, 1]])
    Q, rows = np.tile(corr, (count, 1, 1)), []
    for _ in range(1500):
        sd = np.sqrt(Q.diagonal(axis1=1, axis2=2))
        root = np.linalg.cholesky(Q / (sd[:, :, None] * sd[:, None]))
        rows.append(z := np.matvec(root, rng.standard_normal((count, 2))))
        Q = 0.005 * corr + 0.025 * z[:, :, None] * z[:, None] + 0.97 * Q
    unit = {"omega": 1, "alpha": 0, "beta": 0}
    with allowing(*BOUNDS):
        fits = [bm.Model(z, bm.Zero(), fixed=unit).fit_two_step() for z in np.stack(rows[500:], 1)]
    ends = pd.DataFrame([fit.conf_int().loc["corr[y1, y2]"] for fit in fits])
    assert ((ends["lower"] < 0.5) & (ends["upper"] > 0.5)).mean() > 0.9


def test_fixed_lags_that_hold_a_shared_root_in_place_leave_no_ridge():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    e, weekly = np.random.default_rng(0).standard_normal(1000), [0] * 6 + [np.nan]
    # The real root of 1 - 0.5 L⁷ is 0.906, next to that of the autoregression.
    y = signal.lfilter([1, 0, 0, 0, 0, 0, 0, -0.5], [1, -0.9], e)
    with allowing():
        model = bm.Model(y, bm.VARMA(1, 7), bm.ConstantCovariance(), fixed={"ma": weekly})
        fit = model.fit_mle()
    theirs = SARIMAX(y, order=(1, 0, [7]), trend="c").fit(disp=False).bse
    assert_allclose(fit.std_err[["ar", "ma[7]"]], theirs[1:3], rtol=0.15)
    # With the weekly lag free on both sides, all seven roots can move together.
    seasonal = {"ar": weekly, "ma": weekly}
    with allowing("nearly cancel", "different maxima", "invertibility"):
        fit = bm.Model(e, bm.VARMA(7, 7), bm.ConstantCovariance(), fixed=seasonal).fit_mle()
    assert "nearly cancel" in fit.notes[-1]


@pytest.mark.parametrize("method", ["fit_mle", "fit_map", "fit_two_step"])
def test_a_dummy_for_one_day_has_the_covariance_of_that_day(method):
    y, event = ccc_paths(1000, nu=6)[0], 1.0 * (np.arange(1000) == 600)
    model = bm.Model(y, volatility=bm.CCC(), dist=bm.StudentT(), exog=event)
    with allowing("prior"), pytest.warns(bm.FitWarning, match="few observations decide slope"):
        fit = getattr(model, method)()
    slopes = fit.params.filter(like="slope").index
    day = np.asarray(fit.conditional_covariance)[600]
    assert_allclose(fit.param_cov.loc[slopes, slopes], day, rtol=0.25)


def test_in_least_squares_the_model_supplies_the_weight_that_hc3_would_divide_by():
    import statsmodels.api as sm

    y, x = np.random.default_rng(0).standard_normal(400), 1.0 * (np.arange(400) % 20 == 0)
    with allowing():
        fit = bm.Model(y, volatility=bm.ConstantCovariance(), exog=x).fit_mle()
    ols = sm.OLS(y, sm.add_constant(x)).fit()
    kept = (1 - ols.get_influence().hat_matrix_diag) ** 2
    noise = ols.resid**2 + (1 - kept) * np.mean(ols.resid**2)
    assert_allclose(fit.std_err[:2], np.sqrt(ols.model.pinv_wexog**2 @ noise), rtol=1e-4)


@pytest.mark.parametrize(
    ("design", "samples"), [("mean, t", 60), ("mean, 3 series in two steps", 20)]
)
def test_placebo_days_in_the_mean_are_seldom_significant(design, samples):
    with allowing(*BOUNDS, "few observations"):
        assert (placebo_days.p_values(design, samples) < 0.05).mean() <= 0.1


@pytest.mark.parametrize("volatility", [bm.GARCH(1, 0), bm.EGARCH(1, 0)])
def test_one_calm_day_is_no_significant_fall_in_the_variance(volatility):
    # One day in six is this calm. The Hessian alone gives t-ratios of -17 and -2.3.
    y, event = np.random.default_rng(0).standard_normal(500), 1.0 * (np.arange(500) == 300)
    y[300], weights = 0.2, {"alpha": 0} | ({"gamma": 0} if volatility == bm.EGARCH(1, 0) else {})
    model = bm.Model(y, bm.Zero(), volatility, variance_exog=event, fixed=weights)
    with pytest.warns(bm.FitWarning, match="few observations decide variance_slope"):
        assert -1.96 < model.fit_mle().tvalues.iloc[-1] < 0
