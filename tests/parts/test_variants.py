"""APARCH, GED, EWMA and a premium in the mean, against the package arch and against plain loops."""

import numpy as np
import pytest
from arch import univariate
from custom_steps import MyBEKK
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from variants import BEKK, BOUNDS, CORR, DYNAMIC, ONE, allowing

import bayes_mgarch as bm
from bayes_mgarch.cli import notation
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility


def in_mean(form):
    return lambda y, **parts: univariate.ARCHInMean(y, form=form, **parts)


# Ours, and arch's mean, volatility and distribution. Both list their parameters in one order.
IN_ARCH = {
    "aparch": ({"volatility": bm.APARCH()}, univariate.ConstantMean, univariate.APARCH(1, 1, 1)),
    "aparch-2-2": (
        {"volatility": bm.APARCH(2, 2)},
        univariate.ConstantMean,
        univariate.APARCH(2, 2, 2),
    ),
    "ged": ({"dist": bm.GED()}, univariate.ConstantMean, univariate.GARCH()),
    "ewma": ({"volatility": bm.EWMA()}, univariate.ConstantMean, univariate.EWMAVariance()),
    "ewma-estimated": (
        {"volatility": bm.EWMA(None)},
        univariate.ConstantMean,
        univariate.EWMAVariance(None),
    ),
    "in-volatility": (
        {"mean": bm.Constant(in_mean="volatility")},
        in_mean("vol"),
        univariate.GARCH(),
    ),
    "in-variance": ({"mean": bm.Constant(in_mean="variance")}, in_mean("var"), univariate.GARCH()),
}


@pytest.mark.parametrize("name", IN_ARCH)
def test_likelihood_and_optimum_equal_those_of_arch(rates, name):
    (ours, mean, volatility), y = IN_ARCH[name], rates["JPY"]
    dist = univariate.GeneralizedError() if name == "ged" else univariate.Normal()
    other = mean(y, volatility=volatility, distribution=dist, rescale=False)
    theirs = other.fit(disp="off", tol=1e-12, options={"maxiter": 500})
    model = bm.Model(y, **ours, presample="backcast")
    with allowing(*BOUNDS):
        fit = model.fit_mle()
    at_theirs = model.fix(dict(zip(fit.params.index, theirs.params, strict=True)))
    assert at_theirs.loglik == pytest.approx(theirs.loglikelihood, abs=1e-8)
    assert_allclose(at_theirs.conditional_volatility, theirs.conditional_volatility, rtol=1e-10)
    assert fit.loglik > theirs.loglikelihood - 1e-7
    if name != "aparch-2-2":
        assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=1e-4)
        assert_allclose((fit.params - at_theirs.params) / fit.std_err, 0, atol=0.02)


def test_aparch_meets_laurents_benchmark(reference):
    """Laurent (2004) on the Nikkei, as the R package tsgarch lists it."""
    fit = bm.Model(reference("nikkei.csv")["ret"], volatility=bm.APARCH()).fit_mle("hessian")
    assert_allclose(fit.params, [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403], atol=5e-5)
    # The likelihood has kinks in mu, so its second differences depend on their step.
    assert_allclose(fit.std_err[1:], [0.00558, 0.01188, 0.04969, 0.01096, 0.13814], rtol=2e-3)


APARCH = ONE | {"gamma": 0.3, "power": 1.4}


@pytest.mark.parametrize(
    ("dist", "values"),
    [
        (bm.Normal(), {}),
        (bm.StudentT(), {"nu": 4.0}),
        (bm.SkewT(), {"nu": 4.0, "skew": -0.3}),
        (bm.GED(), {"shape": 1.2}),
    ],
    ids=str,
)
def test_the_persistence_of_aparch_equals_an_integral_over_quantiles(rates, dist, values):
    def news(level):
        z = dist.quantile({name: np.array(x) for name, x in values.items()}, level)
        return (abs(z) - 0.3 * z) ** 1.4

    fit = bm.Model(rates["USD"], volatility=bm.APARCH(), dist=dist).fix(APARCH | values)
    expected = 0.1 * integrate.quad(news, 0, 1, limit=200)[0] + 0.82
    assert_allclose(fit.persistence, expected, rtol=1e-6)


def test_aparch_has_a_gradient_where_a_return_is_zero(rates):
    y = rates["USD"].copy()
    y.iloc[[0, 10]] = 0.0
    values = {name: APARCH[name] for name in APARCH.keys() - {"mu"}} | {"power": 0.7}
    model = bm.Model(y, bm.Zero(), bm.APARCH())
    theta, likelihood = model.fix(values)._engine.theta[0], model._problem.likelihood
    steps = 1e-6 * np.eye(len(theta))
    differences = [(likelihood.rows(theta + h) - likelihood.rows(theta - h)).sum() for h in steps]
    assert_allclose(likelihood.value_and_gradient(theta)[1], np.divide(differences, 2e-6), 1e-6)


@pytest.mark.parametrize("fixed", [None, {"power": 1.0}])
def test_aparchs_default_prior_and_errors_hold_in_any_units(rates, fixed):
    percent, decimal = (
        bm.Model(rates["JPY"] * unit, volatility=bm.APARCH(), fixed=fixed).fit_map("opg")
        for unit in (1, 0.01)
    )
    expected = percent.params.copy()
    expected[["mu", "omega"]] *= [0.01, 0.01 ** percent.params.get("power", 1.0)]
    assert_allclose(decimal.params, expected, rtol=1e-3)
    assert_allclose(decimal.std_err["alpha":], percent.std_err["alpha":], rtol=1e-3)
    if not fixed:
        # By the delta method, from omega 0.01^power.
        slopes = np.array([1 / percent.params["omega"], np.log(0.01)]) * expected["omega"]
        covariance = percent.param_cov.loc[["omega", "power"], ["omega", "power"]]
        assert decimal.std_err["omega"] ** 2 == pytest.approx(slopes @ covariance @ slopes, 1e-2)


@pytest.mark.parametrize("shape", [0.7, 1.3, 2.0, 5.0])
def test_the_ged_equals_scipys(shape):
    ged, p = bm.GED(), {"shape": np.array(shape)}
    theirs = stats.gennorm(shape, scale=1 / stats.gennorm(shape).std())
    levels = np.array([1e-6, 0.01, 0.4, 0.5, 0.9])
    assert_allclose(ged.quantile(p, levels), theirs.ppf(levels), atol=1e-9)
    for order in range(3):
        expected = [theirs.expect(lambda z, n=order: z**n, ub=x) for x in (-1.5, 0.7)]
        assert_allclose(ged.partial_moment(p, order, np.array([-1.5, 0.7])), expected, rtol=1e-6)
    assert ged.even_moment(p, 4) == pytest.approx(theirs.moment(4))
    draws = ged.draw(p, np.random.default_rng(0), (1, 20_000))[0]
    assert stats.kstest(draws, theirs.cdf).pvalue > 1e-3


def test_egarch_under_the_ged_has_nelsons_forecast_or_none(rates):
    values = {"mu": 0, "omega": -0.03, "alpha": 0.3, "gamma": -0.1, "beta": 0.9}
    model = bm.Model(rates["USD"], volatility=bm.EGARCH(), dist=bm.GED())
    h = model.fix(values | {"shape": 1.3}).forecast(2).volatility[:, 0].to_numpy() ** 2
    z = stats.gennorm(1.3, scale=1 / stats.gennorm(1.3).std())
    news = z.expect(lambda z: np.exp(0.3 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z), lb=-60, ub=60)
    assert h[1] == pytest.approx(np.exp(-0.03) * h[0] ** 0.9 * news)
    with pytest.raises(bm.UndefinedError):
        model.fix(values | {"shape": 0.8}).forecast(2).volatility.item()


def test_riskmetrics_needs_no_parameter_and_its_forecasts_are_flat(rates):
    y = rates.to_numpy()
    H = y.T @ y / len(y)
    for e in y:
        H = 0.94 * H + 0.06 * np.outer(e, e)
    fit = bm.Model(rates, bm.Zero(), bm.EWMA()).fix({})
    assert_allclose(fit.forecast(5).covariance, [H] * 5)
    risk = fit.forecast(2).value_at_risk(0.01, [1, 1, 1])["value_at_risk"].iloc[0]
    assert risk == pytest.approx(-special.ndtri(0.01) * np.sqrt(H.sum()))
    assert (fit.persistence, fit.half_life) == (1, np.inf)


@pytest.mark.parametrize("volatility", [bm.BEKK(), MyBEKK()], ids=str)
def test_bekk_in_mean_equals_a_plain_loop(rates, volatility):
    y, premium = rates.to_numpy()[:300, :2], np.array([0.3, -0.2])
    A, B, plain = np.array(BEKK["A"]), np.array(BEKK["B"]), y - BEKK["mu"]
    H, total = plain.T @ plain / len(y), 0.0
    for row in plain:
        e = row - premium * np.sqrt(H.diagonal())
        total += stats.multivariate_normal(cov=H).logpdf(e)
        H = BEKK["omega"] + A.T @ np.outer(e, e) @ A + B.T @ H @ B
    model = bm.Model(y, bm.Constant(in_mean="volatility"), volatility, presample="first")
    fit = model.fix(BEKK | {"premium": premium})
    assert fit.loglik == pytest.approx(total, abs=1e-9)
    assert_allclose(fit.forecast().mean[0], BEKK["mu"] + premium * np.sqrt(H.diagonal()))


def test_a_premium_with_lags_regressors_and_mixed_margins_equals_a_plain_loop(rates):
    y, x = rates.to_numpy()[:300, :2], np.random.default_rng(0).uniform(size=300)
    mu, premium, ar, ma, slope = np.random.default_rng(1).uniform(-0.3, 0.3, (5, 2))
    known = y[1:] - mu - ar * y[:-1] - slope * x[1:, None]
    plain = [np.zeros(2)]
    for row in known:
        plain.append(row - ma * plain[-1])
    S, e, resid = np.mean(np.square(plain[1:]), axis=0), np.zeros(2), []
    h = np.array([0.02 + 0.9 * S[0] + 0.03 * x[1], np.exp(-0.1 + 0.9 * np.log(S[1]) - 0.1 * x[1])])
    for row, x_next in zip(known, [*x[2:], 0], strict=True):
        e = row - ma * e - premium * h
        resid.append(e)
        news = 0.2 * (abs(e[1]) / np.sqrt(h[1]) - np.sqrt(2 / np.pi))
        log_h = -0.1 + news + 0.9 * np.log(h[1]) - 0.1 * x_next
        h = np.array([0.02 + 0.1 * e[0] ** 2 + 0.8 * h[0] + 0.03 * x_next, np.exp(log_h)])
    mean = bm.VARMA(1, 1, diagonal=True, in_mean="variance")
    model = bm.Model(y, mean, bm.CCC([bm.GARCH(), bm.EGARCH()]), exog=x, variance_exog=x)
    values = {"mu": mu, "premium": premium, "ar": ar, "ma": ma, "slope": slope, "corr": CORR}
    values |= {"omega": [0.02, -0.1], "alpha": [0.1, 0.2], "gamma": 0, "beta": [0.8, 0.9]}
    fit = model.fix(values | {"variance_slope": [0.03, -0.1]})
    assert_allclose(fit.resid[1:], resid)


@pytest.mark.parametrize("form", ["volatility", "variance"])
def test_forecasts_with_a_premium_equal_a_plain_simulation(rates, form):
    model = bm.Model(rates["USD"], bm.Constant(in_mean=form))
    forecast = model.fix(ONE | {"mu": -0.3, "premium": 0.8}).forecast(6)
    rng, h, returns = np.random.default_rng(1), forecast.volatility[0].item() ** 2, []
    for _ in range(6):
        e = np.sqrt(h) * rng.standard_normal(400_000)
        returns.append(-0.3 + 0.8 * (np.sqrt(h) if form == "volatility" else h) + e)
        h = 0.08 + 0.1 * e**2 + 0.82 * h
    assert_allclose(forecast.mean[:, 0], np.mean(returns, axis=1), atol=0.006)
    totals = np.cumsum(returns, axis=0)
    assert_allclose(forecast.cumulative_covariance[:, 0, 0], totals.var(axis=1), rtol=0.04)


def test_a_premium_for_an_infinite_variance_has_no_mean_but_has_quantiles(rates):
    model = bm.Model(rates["USD"], bm.Constant(in_mean="variance"), bm.EGARCH(), bm.StudentT())
    values = {"mu": 0, "premium": 0.1, "omega": -0.03, "alpha": 0.1, "gamma": 0, "beta": 0.97}
    forecast = model.fix(values | {"nu": 6}).forecast(2, paths=4000)
    assert np.isnan(forecast.mean[:, 0]).to_numpy().tolist() == [False, True]
    assert np.isfinite(forecast.value_at_risk()).all(axis=None)


@pytest.mark.parametrize(
    "make",
    [lambda: bm.EWMA(1.0), lambda: bm.EWMA("0.9"), lambda: bm.Constant(in_mean=True)],
)
def test_a_bad_option_is_refused(make):
    with pytest.raises(ValueError, match=r"decay must|in_mean must"):
        make()


def test_spillovers_with_leverage_nest_gjr_and_keep_alpha_plus_gamma_positive(rates):
    y, values = rates.iloc[:, :2], DYNAMIC | {"gamma": [0.08, -0.05]}
    diagonal = values | {name: np.diag(values[name]) for name in ("alpha", "beta")}
    model = bm.Model(y, volatility=bm.DCC(bm.GJR(), spillover="variances"))
    fit, simpler = model.fix(diagonal), bm.Model(y, volatility=bm.DCC(bm.GJR())).fix(values)
    assert fit.loglik == pytest.approx(simpler.loglik)
    assert_allclose(fit.persistence, 0.09 + 0.08 / 2 + 0.85)
    assert_allclose(fit.forecast(5).volatility, simpler.forecast(5).volatility)
    with pytest.raises(ValueError, match=r"gamma\[GBP\].*at least -alpha"):
        model.fix(diagonal | {"gamma": [0.08, -0.15]})


def test_regressors_in_a_covariance_keep_it_positive_definite(rates):
    y, x = rates.iloc[:, :2], np.random.default_rng(0).uniform(size=(len(rates), 2))
    slopes = np.array([[0.2, 0.1, 0.1], [0.0, 0.0, 0.3]])
    model = bm.Model(y, volatility=bm.BEKK(), variance_exog=x)
    fit = model.fix(BEKK | {"variance_slope": slopes})
    calm, crisis = (fit.forecast(variance_exog=[row]).covariance[0] for row in ([0, 0], [1, 2]))
    assert_allclose(crisis - calm, [[0.2, 0.1], [0.1, 0.7]])
    with pytest.raises(ValueError, match="semidefinite"):
        model.fix(BEKK | {"variance_slope": slopes + np.array([0, 0.1, 0])})
    with pytest.raises(ValueError, match="negative"):
        bm.Model(y, volatility=bm.BEKK(), variance_exog=x - 0.5)


def test_the_command_line_writes_each_variant():
    for kind, text, part in [
        (Mean, "varma(1, in_mean=variance)", bm.VARMA(1, in_mean="variance")),
        (Volatility, "dcc(gjr, spillover=variances)", bm.DCC(bm.GJR(), spillover="variances")),
        (Volatility, "ccc(aparch)", bm.CCC(bm.APARCH())),
        (Volatility, "ewma(None)", bm.EWMA(None)),
        (Innovation, "ged", bm.GED()),
    ]:
        assert notation.part(text, kind, "--flag", "example") == part
