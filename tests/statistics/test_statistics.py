"""Each statistic against another implementation, or else by its size and power."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch import statistics as st
from bayes_mgarch.datasets import ecb_rates
from bayes_mgarch.support.errors import FitWarning

CORR = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])


@pytest.fixture(scope="module")
def returns():
    return 100 * np.log(ecb_rates()[["USD", "GBP", "JPY"]]).diff().iloc[1:801]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_description_matches_scipy_and_statsmodels(returns):
    look = bm.describe(returns, lags=7)
    assert_allclose(look.moments["sd"], returns.std())
    assert_allclose(look.moments["skewness"], stats.skew(returns))
    assert_allclose(look.moments["kurtosis"], stats.kurtosis(returns, fisher=False))
    assert look.band == pytest.approx(2 / np.sqrt(800))
    for name, y in returns.items():
        assert_allclose(look.autocorrelations[name], sm.tsa.acf(y, nlags=7)[1:])
        squares = (y - y.mean()) ** 2
        assert_allclose(look.squared_autocorrelations[name], sm.tsa.acf(squares, nlags=7)[1:])


def test_description_marks_large_autocorrelations_and_escapes_names(returns):
    look = bm.describe(returns.rename(columns={"USD": "<i>S&P</i>"}))
    both = pd.concat([look.autocorrelations, look.squared_autocorrelations])
    assert str(look).count("*") - 2 == (both.abs() > look.band).sum().sum() > 0
    assert "<i>S&P</i>" in str(look)
    assert "<i>" not in look._repr_html_()
    assert "&lt;i&gt;S&amp;P" in look._repr_html_()


def test_least_squares_arch():
    y = pd.read_csv(Path(__file__).parents[1] / "samples" / "arch1_short.csv")
    expected = {"omega": 0.862169, "alpha[1]": 0.442549}
    assert st.arch_least_squares(y).to_dict() == pytest.approx(expected, abs=1e-6)
    with pytest.warns(FitWarning, match="negative"):
        estimates = st.arch_least_squares(y, lags=4)
    assert_allclose(estimates, sm.tsa.AutoReg(y["y"].to_numpy() ** 2, 4).fit().params)


def test_arch_lm_matches_statsmodels_and_arch(returns):
    fit = arch_model(returns["USD"], vol="Constant", rescale=False).fit(disp="off")
    ours = st.arch_lm(fit.resid, 4)
    theirs = sm.stats.het_arch(fit.resid, nlags=4, result_object=False)
    assert_allclose([ours.statistic, ours.pvalue], theirs[:2])
    # arch multiplies R² by all the rows, the four that are lost to lags included.
    assert_allclose(ours.statistic * 800 / 796, fit.arch_lm_test(4).stat)


def test_multivariate_arch_lm_matches_a_var_of_the_products(returns):
    e = returns.to_numpy()
    products = np.column_stack([e[:, i] * e[:, j] for i in range(3) for j in range(i + 1)])
    unexplained = sm.tsa.VAR(products).fit(2).sigma_u_mle
    total = np.cov(products[2:].T, ddof=0)
    result = st.arch_lm(returns, 2)
    assert_allclose(result.statistic, 798 * (6 - np.trace(np.linalg.solve(total, unexplained))))
    assert result.df == 72


@pytest.mark.parametrize("power", [1, 2])
def test_ljung_box_matches_statsmodels(returns, power):
    ours = st.ljung_box(returns["GBP"], 8, squares=power == 2, fitted=2)
    theirs = sm.stats.acorr_ljungbox(returns["GBP"] ** power, lags=[8], model_df=2)
    assert_allclose([ours.statistic, ours.pvalue], theirs.iloc[0])


def test_portmanteau_matches_statsmodels(returns):
    var = sm.tsa.VAR(returns.to_numpy()).fit(1)
    ours, theirs = st.portmanteau(var.resid, 6, fitted=9), var.test_whiteness(6, adjusted=True)
    assert_allclose(
        [ours.statistic, ours.pvalue, ours.df], [theirs.test_statistic, theirs.pvalue, theirs.df]
    )
    assert st.portmanteau(returns, squares=True).statistic == st.portmanteau(returns**2).statistic


def test_normality_matches_statsmodels(returns):
    ours = st.normality(returns["JPY"])
    assert_allclose([ours.statistic, ours.pvalue], sm.stats.jarque_bera(returns["JPY"])[:2])


def test_sign_bias_matches_its_regressions(returns):
    e = returns["USD"].to_numpy()
    z = e / np.linspace(1, 2, len(e))
    news = np.column_stack([e < 0, np.minimum(e, 0), np.maximum(e, 0)])[:-1]
    fits = [sm.OLS(z[1:] ** 2, sm.add_constant(x)).fit() for x in [*news.T, news]]
    results = st.sign_bias(z, e)
    assert_allclose([r.statistic for r in results], [f.nobs * f.rsquared for f in fits])
    assert [r.df for r in results] == [1, 1, 1, 3]


RESIDUAL_TESTS = {
    "arch_lm": st.arch_lm,
    "ljung_box": lambda x: st.ljung_box(x["USD"]),
    "portmanteau": lambda x: st.portmanteau(x, squares=True),
    "normality": st.normality,
    "sign_bias": lambda x: st.sign_bias(x["USD"], x["USD"])[-1],
    "constant_correlation": st.constant_correlation,
}


@pytest.mark.parametrize("name", RESIDUAL_TESTS)
def test_empty_first_rows_units_and_order_change_nothing(returns, name):
    test = RESIDUAL_TESTS[name]
    changed = (returns * [1e-6, 1, 1e4])[["JPY", "USD", "GBP"]]
    changed.iloc[:2] = np.nan
    assert test(changed).statistic == pytest.approx(test(returns.iloc[2:]).statistic)


# Each simulator draws from the null when its effect is 0.
def clustered(rng, effect):
    z = rng.multivariate_normal([0, 0], CORR[:2, :2], 1001)
    return z[1:] * np.sqrt(1 + effect * z[:-1] ** 2)


def leveraged(rng, effect):
    z = rng.normal(size=1001)
    return z[1:] * np.sqrt(1 + effect * np.minimum(z[:-1], 0) ** 2)


def drifting(rng, effect):
    z = rng.multivariate_normal(np.zeros(3), CORR, 1000)
    z[:, 0] += effect * np.sin(np.arange(1000) / 30) * z[:, 1]
    return z


def fat_tailed(rng, effect):
    z = rng.multivariate_normal(np.zeros(3), CORR, 2000)
    return z * np.exp(effect * rng.normal(size=(2000, 1)))


def repeating(rng, effect):
    hits = rng.random(2001) < 0.1
    return np.where(rng.random(2000) < effect, hits[:-1], hits[1:])


def understated(rng, effect):
    return stats.norm.cdf(rng.normal(scale=1 + effect, size=2000))


EXPERIMENTS = {
    "arch_lm": (clustered, 0.4, lambda x: st.arch_lm(x, 2)),
    "portmanteau": (clustered, 0.4, lambda x: st.portmanteau(x, 5, squares=True)),
    "normality": (fat_tailed, 0.3, st.normality),
    "sign_bias": (leveraged, 0.6, lambda x: st.sign_bias(x)[-1]),
    "constant_correlation": (drifting, 0.8, st.constant_correlation),
    "kupiec": (understated, 0.2, lambda u: st.kupiec(u < 0.05, 0.05)),
    "independence": (repeating, 0.3, lambda x: st.christoffersen(x, 0.1)[0]),
    "conditional_coverage": (repeating, 0.3, lambda x: st.christoffersen(x, 0.1)[1]),
    "shortfall": (understated, 0.2, lambda u: st.shortfall_test(u, 0.05)),
}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_size_and_power(rng, name):
    simulate, effect, test = EXPERIMENTS[name]

    def rejections(effect, runs):
        return sum(test(simulate(rng, effect)).pvalue < 0.05 for _ in range(runs))

    # A test of exactly the right size falls outside this interval for one seed in a thousand.
    low, high = stats.binom.interval(0.999, 600, 0.05)
    assert low <= rejections(0, 600) <= high
    assert rejections(effect, 50) >= 40


def test_coverage_statistics_match_their_likelihoods(rng):
    hits = repeating(rng, 0.1)
    loglik = stats.bernoulli.logpmf
    rate = 2 * np.sum(loglik(hits, hits.mean()) - loglik(hits, 0.08))
    before, now = hits[:-1], hits[1:]
    markov = np.where(before, now[before].mean(), now[~before].mean())
    clustering = 2 * np.sum(loglik(now, markov) - loglik(now, now.mean()))
    results = [st.kupiec(hits, 0.08), *st.christoffersen(hits, 0.08)]
    assert_allclose([r.statistic for r in results], [rate, clustering, rate + clustering])


@pytest.mark.parametrize(("breached", "chance"), [(False, 0.99), (True, 0.01)])
def test_no_breaches_or_nothing_else(breached, chance):
    independence, conditional = st.christoffersen([breached] * 250, 0.01)
    assert independence.pvalue == 1
    assert "Too few" in independence.note
    assert conditional.statistic == pytest.approx(-500 * np.log(chance))
    assert "rough" in conditional.note


def test_rows_without_a_forecast_are_skipped():
    hits = pd.Series([None, False, True, None, True, False, False], dtype="boolean")
    assert st.kupiec(hits, 0.1) == st.kupiec(hits.dropna(), 0.1)
    # The two breaches are not neighbours: the transitions are 01, 10 and 00.
    assert st.christoffersen(hits, 0.1)[0].statistic == pytest.approx(
        st.christoffersen([0, 0, 1, 0], 0.1)[0].statistic
    )
    assert st.shortfall_test([0.01, np.nan, 0.7], 0.1) == st.shortfall_test([0.01, 0.7], 0.1)


def test_shortfall_sees_deep_breaches_at_the_right_rate():
    pit = np.r_[np.full(50, 0.001), np.full(950, 0.5)]
    assert st.kupiec(pit < 0.05, 0.05).pvalue == pytest.approx(1)
    assert st.shortfall_test(pit, 0.05).statistic > 3


def test_qlike_is_the_normal_deviance(rng):
    e, H = rng.normal(size=(6, 3)), rng.uniform(1, 2, (6, 1, 1)) * CORR
    logpdf = [stats.multivariate_normal(cov=h).logpdf(x) for x, h in zip(e, H, strict=True)]
    expected = -2 * np.array(logpdf) - 3 * np.log(2 * np.pi)
    e[0] = H[3] = expected[[0, 3]] = np.nan
    assert_allclose(st.qlike(e, H), expected)
    assert_allclose(st.qlike([1, 2], [2, 4]), np.log([2, 4]) + np.array([0.5, 1]))


def test_results_print_and_tabulate():
    first = st.TestResult("One", "nothing happens", 3.84146, 0.05, df=1, note="Take care.")
    second = st.TestResult("Two", "all is well", -1.0, 0.3173)
    assert (
        str(first)
        == "One: statistic 3.841, df 1, p-value 0.05\n  Null: nothing happens.\n  Take care."
    )
    assert repr(second) == "Two: statistic -1, p-value 0.317\n  Null: all is well."
    frame = st.table([first, second])
    assert frame["pvalue"].to_dict() == {"One": 0.05, "Two": 0.3173}
    assert frame["df"].isna().tolist() == [False, True]
    assert st.table([]).empty


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: bm.describe(y, lags=0), "1 or more"),
        (lambda y: bm.describe(y.assign(peg=0.0)), "'peg'.*never changes"),
        (lambda y: st.arch_lm(y[:30], 5), "at least 37 rows"),
        (lambda y: st.ljung_box(y), "portmanteau"),
        (lambda y: st.ljung_box(y["USD"], 2, fitted=2), "more lags"),
        (lambda y: st.portmanteau(y, fitted=-1), "0 or more"),
        (lambda y: st.portmanteau(y.assign(cross=y["USD"] - y["GBP"])), "linearly dependent"),
        (lambda y: st.normality([1, 2, np.nan, 4]), "missing value in row 2. Drop that row"),
        (lambda y: st.sign_bias(y["USD"].abs()), "negative"),
        (lambda y: st.sign_bias(y["USD"], y["USD"][1:]), "same rows"),
        (lambda y: st.constant_correlation(y["USD"]), "two or more"),
        (lambda y: st.kupiec([0, 1], 0.99), "pass 0.01"),
        (lambda y: st.kupiec(y["USD"], 0.01), "true or false"),
        (lambda y: st.kupiec(y < 0, 0.01), "one series"),
        (lambda y: st.christoffersen([], 0.01), "no values"),
        (lambda y: st.shortfall_test(y["USD"], 0.01), "between 0 and 1"),
        (lambda y: st.qlike(y, y), "shapes"),
        (lambda y: st.qlike([1, 1], [1, -1]), "row 1 is not positive definite"),
    ],
)
def test_bad_input_is_refused(returns, call, message):
    with pytest.raises(ValueError, match=message):
        call(returns)
