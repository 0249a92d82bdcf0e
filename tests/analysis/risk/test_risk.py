"""Value at risk, shortfall, hedges and weights."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from given import BEKK, CORR, GARCH, MARGINS, posterior_of, returns
from scipy import integrate, optimize, stats

import bayes_mgarch as bm

W = np.array([0.7, -0.3])


def test_one_step_figures_are_those_of_the_unit_variance_t():
    model = bm.Model(returns(2), volatility=bm.BEKK(), dist=bm.StudentT())
    forecast = model.fix(BEKK | {"mu": [0.1, 0.3], "nu": 5}).forecast()
    sd = np.sqrt(W @ forecast.covariance[0].to_numpy() @ W)
    t = stats.t(5, W @ [0.1, 0.3], sd * np.sqrt(3 / 5))
    assert forecast.value_at_risk(0.01, W).iloc[0, 0] == pytest.approx(-t.ppf(0.01))
    shortfall = forecast.expected_shortfall(0.01, {"b": -0.3, "a": 0.7}).iloc[0, 0]
    assert shortfall == pytest.approx(-t.expect(ub=t.ppf(0.01), conditional=True))


@pytest.mark.parametrize("position", [1, -2])
def test_a_short_position_meets_the_other_tail_of_a_skewed_t(position):
    model = bm.Model(returns(1), dist=bm.SkewT())
    forecast = model.fix(GARCH | {"nu": 6, "skew": -0.4}).forecast()

    def loss(u):
        z = SkewStudent().ppf(u if position > 0 else 1 - u, [6, -0.4])
        return -position * (0.02 + forecast.volatility.item() * z)

    assert forecast.value_at_risk(0.05, position).iloc[0, 0] == pytest.approx(loss(0.05))
    expected = integrate.quad(loss, 0, 0.05)[0] / 0.05
    assert forecast.expected_shortfall(0.05, position).iloc[0, 0] == pytest.approx(expected, 1e-5)


def test_several_days_scale_by_the_square_root_when_nothing_moves():
    model = bm.Model(returns(2), volatility=bm.ConstantCovariance())
    forecast = model.fix({"mu": 0.1, "omega": CORR}).forecast(10, paths=200_000)
    days, z = np.arange(1, 11), stats.norm.ppf(0.05)
    mean, sd = 0.1 * W.sum() * days, np.sqrt(W @ CORR @ W * days)
    # The standard error of either is about 0.3% of it.
    np.testing.assert_allclose(forecast.value_at_risk(0.05, W).iloc[:, 0], -mean - z * sd, 0.015)
    expected = -mean + sd * stats.norm.pdf(z) / 0.05
    np.testing.assert_allclose(forecast.expected_shortfall(0.05, W).iloc[:, 0], expected, 0.015)


def test_a_posterior_gives_the_quantile_of_the_mixture_and_an_interval():
    model = bm.Model(returns(1), bm.Zero(), bm.ConstantCovariance())
    sd = np.linspace(0.5, 2, 101)
    post = posterior_of(model, [{"omega": x * x} for x in sd])
    x = optimize.brentq(lambda x: stats.norm.cdf(x / sd).mean() - 0.05, -9, 0)
    ends = -stats.norm.ppf(0.05) * np.quantile(sd, [0.05, 0.95])
    forecast = post.forecast(4, paths=200_000)
    table = forecast.value_at_risk(0.05)
    np.testing.assert_allclose(table.loc[1], [-x, *ends])
    np.testing.assert_allclose(table.loc[4], 2 * np.array([-x, *ends]), rtol=0.07)
    shortfall = (sd * stats.norm.pdf(x / sd)).mean() / 0.05
    assert forecast.expected_shortfall(0.05).iloc[0, 0] == pytest.approx(shortfall)
    np.testing.assert_allclose(post.value_at_risk(0.05).iloc[:, :3], [[-x, *ends]] * 500)
    np.testing.assert_allclose(post.expected_shortfall(0.05)["expected_shortfall"], shortfall)


@pytest.mark.filterwarnings("ignore:Column .* moves by")  # so long a sample has its outliers
@pytest.mark.parametrize(("level", "weights"), [(0.01, [1, 0]), (0.05, W)])
def test_breaches_match_the_nominal_rate(level, weights):
    model = bm.Model(returns(2, 40_000, nu=6), volatility=bm.CCC(), dist=bm.StudentT())
    fit = model.fix(GARCH | {"corr": CORR, "nu": 6})
    table = fit.value_at_risk(level, weights)
    assert stats.binomtest(table["breach"].sum(), len(table), level).pvalue > 0.001
    excess = (-table["return"] / fit.expected_shortfall(level, weights).iloc[:, 0])[table["breach"]]
    assert stats.ttest_1samp(excess, 1).pvalue > 0.001


def test_value_at_risk_through_time_is_each_days_forecast():
    y, model = returns(2), bm.Model(returns(2)[:400], bm.VARMA(1, diagonal=True), bm.CCC())
    values = [MARGINS | {"corr": CORR, "ar": ar} for ar in (0.1, 0.2, 0.3)]
    for fit in (model.fix(values[0]), posterior_of(model, values)):
        expected = fit.forecast().value_at_risk().xs(1, level="horizon")
        found = fit.append(y[400:401]).value_at_risk().xs(y.index[400], level=1)
        pd.testing.assert_frame_equal(found[expected.columns], expected)


@pytest.fixture(scope="module")
def three(rates):
    model = bm.Model(rates[-300:], volatility=bm.BEKK("scalar"))
    values = [{"mu": 0, "omega": rates.cov() / 20, "A": a, "B": 0.93} for a in (0.1, 0.2, 0.3)]
    return [model.fix(x) for x in values], posterior_of(model, values)


def test_hedges_and_weights_minimise_the_variance(three):
    fit = three[0][2]
    H = fit.conditional_covariance[100].to_numpy()

    def least(position):
        return optimize.minimize(lambda x: position(x) @ H @ position(x), [0, 0], tol=1e-10).x

    expected = least(lambda x: np.array([-x[0], 1, -x[1]]))
    np.testing.assert_allclose(fit.hedge_ratios("GBP")["mean"][100], expected, atol=1e-5)
    expected = least(lambda x: np.array([*x, 1 - x.sum()]))
    np.testing.assert_allclose(fit.minimum_variance_weights()["mean"][100, :2], expected, atol=1e-5)
    assert fit.hedge_ratios("GBP", "JPY")["mean"][100].item() == pytest.approx(H[1, 2] / H[2, 2])
    np.testing.assert_allclose(fit.betas("USD")["mean"][100], H[0] / H[0, 0])
    np.testing.assert_allclose(fit.betas([0.5, 0.3, 0.2])["mean"].to_numpy() @ [0.5, 0.3, 0.2], 1)


def test_bands_are_quantiles_over_the_draws(three):
    fits, post = three
    each, bands = (
        [x.minimum_variance_weights()["mean"] for x in fits],
        post.minimum_variance_weights(),
    )
    np.testing.assert_allclose(bands["mean"], np.mean(each, axis=0))
    np.testing.assert_allclose([bands["lower"], bands["upper"]], np.quantile(each, [0.05, 0.95], 0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.value_at_risk(0.99), "pass 0.01"),
        (lambda fit: fit.value_at_risk("1%"), "pass 0.01"),
        (lambda fit: fit.value_at_risk(weights=[1, 2]), "one finite number for each"),
        (lambda fit: fit.value_at_risk(weights="half"), "one finite number for each"),
        (lambda fit: fit.value_at_risk(weights={"EUR": 1}), "'EUR'"),
        (lambda fit: fit.value_at_risk(weights=[0, 0, 0]), "zero"),
        (lambda fit: fit.forecast().value_at_risk(prob=90), "prob"),
        (lambda fit: fit.hedge_ratios("USD", ["USD"]), "not among"),
        (lambda fit: fit.hedge_ratios("EUR"), "USD, GBP, JPY"),
        (lambda fit: fit.betas("EUR"), "market"),
        (lambda _: bm.Model(returns(1)).fix(GARCH).betas("a"), "two or more"),
    ],
)
def test_bad_input_is_refused(three, call, words):
    with pytest.raises(ValueError, match=words):
        call(three[0][0])
