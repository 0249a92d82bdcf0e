"""A fit's residual tests, Wald tests, predictive checks and prior sensitivity."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates
from studies import calibration, simulators

GARCH = {"mu": 0.05, "omega": 0.1, "alpha": 0.15, "beta": 0.75}
DCC = GARCH | {"corr": np.array([[1, 0.4], [0.4, 1]]), "dcc_a": 0.1, "dcc_b": 0.85}


@pytest.fixture(scope="module")
def y():
    return simulators.garch(GARCH | {"nu": 5}, 1500, 1.0, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(y):
    return bm.Model(y, bm.VARMA(2), dist=bm.StudentT()).fit_mle()


def test_residual_tests_match_statsmodels_after_an_ar_fit(fit):
    z, nu, table = fit.std_resid.dropna(), fit.params["nu"], fit.diagnostics(8).table
    scores = stats.norm.ppf(stats.t.cdf(z * np.sqrt(nu / (nu - 2)), nu))
    ranks = stats.norm.ppf(stats.rankdata(z) / (len(z) + 1))
    expected = {
        "Ljung-Box": acorr_ljungbox(z, [8], model_df=2)["lb_pvalue"].item(),
        "Ljung-Box of squares": acorr_ljungbox(ranks**2, [8], model_df=1)["lb_pvalue"].item(),
        "ARCH-LM": stats.chi2.sf(het_arch(ranks, nlags=8, result_object=False)[0], 7),
        "Jarque-Bera": stats.chi2.sf(stats.jarque_bera(scores).statistic, 1),
    }
    assert table.loc[list(expected), "p"].to_dict() == pytest.approx(expected)


def test_rank_scores_hold_the_size_of_multivariate_arch_lm_under_fat_tails():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((200, 1000, 3)) / np.sqrt(rng.chisquare(5, (200, 1000, 1)))
    plain, ranked = (
        sum(bm.statistics.arch_lm(x, 5, ranks=ranks).pvalue < 0.05 for x in samples)
        for ranks in (False, True)
    )
    assert stats.binomtest(plain, 200, 0.05).pvalue < 0.01
    assert stats.binomtest(ranked, 200, 0.05).pvalue > 0.01


def test_the_true_dcc_is_rejected_at_the_nominal_rate_and_constant_correlation_far_more():
    rng, true, wrong = np.random.default_rng(1), [], []
    for run in range(40):
        model = bm.Model(simulators.dcc(DCC, 500, np.eye(2), rng), presample=np.eye(2))
        true.append(model.fix(DCC).diagnostics(5).table["p"] < 0.05)
        if run < 10:
            wrong.append(model.fix(DCC | {"dcc_a": 0}).diagnostics(5).table["p"] < 0.05)
    assert pd.DataFrame(true).sum().max() <= stats.binom.ppf(0.9999, 40, 0.05)
    assert pd.DataFrame(wrong)["Constant correlation"].mean() > 0.5


def test_a_test_that_needs_more_rows_is_left_out_with_a_note():
    y = simulators.dcc(DCC, 100, np.eye(2), np.random.default_rng(2))
    summary = bm.Model(y).fix(DCC).diagnostics(30)
    assert "Portmanteau" in summary.table.index
    assert summary.notes[-1].startswith("Multivariate ARCH-LM is left out")


def test_wald_matches_least_squares_with_whites_errors(y):
    x = pd.DataFrame(np.random.default_rng(3).normal(size=(len(y), 2)), columns=["a b", "c=d"])
    fit = bm.Model(y, volatility=bm.ConstantCovariance(), exog=x).fit_mle()
    ols = sm.OLS(y, sm.add_constant(x.to_numpy())).fit(cov_type="HC0")
    for ours, theirs in [
        (["slope = 0"], "x1 = 0, x2 = 0"),
        (["slope = 0", "slope[a b] == slope[c=d]"], "x1 = 0, x2 = 0"),
        (["2 * slope[a b] - slope[c=d] / 4 = -0.1", "mu = 0"], "2 * x1 - x2 / 4 = -0.1, const = 0"),
    ]:
        result, expected = fit.wald_test(*ours), ols.wald_test(theirs, use_f=False, scalar=True)
        assert (result.statistic, result.df, result.note) == (
            pytest.approx(expected.statistic, rel=1e-4),
            2,
            "",
        )


@pytest.mark.parametrize(
    ("null", "reason"),
    [("alpha + beta = 1", "bound"), ("beta = 0", "bound"), ("alpha = 0", "beta is not identified")],
)
def test_wald_says_where_chi_squared_fails(fit, null, reason):
    with pytest.warns(bm.FitWarning, match=reason):
        assert reason in fit.wald_test(null).note


@pytest.mark.parametrize("null", ["beta = 0.97", "alpha + beta = 0.99", "ar = 0", "nu = 5"])
def test_wald_has_no_caveat_inside_the_constraints(fit, null):
    assert not fit.wald_test(null).note


def test_a_null_that_a_small_alpha_can_meet_is_not_on_a_bound():
    y = bm.to_returns(bm.datasets.ecb_rates()["USD"])["2005":"2015"]
    fit = bm.Model(y).fit_mle()
    # Halving the gap between the two would take alpha below zero.
    assert fit.params["beta"] - 0.9 > fit.params["alpha"]
    assert not fit.wald_test("alpha + beta = 0.9").note


@pytest.mark.parametrize(
    ("nulls", "message"),
    [
        (["gamma = 0"], "They are mu, ar"),
        (["ar[3] = 0"], "not a linear equation"),
        (["alpha * beta = 0"], "not a linear equation"),
        (["alpha"], "not a linear equation"),
        (["mu = 0", "mu = 1"], "contradict"),
        (["1 = 1"], "no free parameter"),
        ([], "as a string"),
    ],
)
def test_bad_restrictions_are_refused(fit, nulls, message):
    with pytest.raises(ValueError, match=message):
        fit.wald_test(*nulls)


def test_predictive_check_matches_a_plain_simulation(y):
    y, rng = y[:300], np.random.default_rng(4)
    table = bm.Model(y, presample=1.0).fix(GARCH).predictive_check(2000).table

    def statistics(x):
        acf = sm.tsa.acf((x - x.mean()) ** 2, nlags=10)[1:]
        return [x.std(), stats.kurtosis(x, fisher=False), acf[0], acf.mean(), x.min(), x.max()]

    samples = np.array([statistics(simulators.garch(GARCH, 300, 1.0, rng)) for _ in range(1000)])
    assert table["observed"].to_numpy() == pytest.approx(statistics(y))
    # Four standard errors of a difference between two shares.
    error = 4 * np.sqrt(0.25 / 1000 + 0.25 / 2000)
    assert table["p"].to_numpy() == pytest.approx((samples > statistics(y)).mean(0), abs=error)
    assert (samples < table["median"].to_numpy()).mean(0) == pytest.approx(0.5, abs=error)


def test_a_constant_normal_variance_fails_the_predictive_check(y):
    post = bm.Model(y, volatility=bm.ConstantCovariance()).sample(chains=2, seed=0, cores=1)
    flags = post.predictive_check(100).table["flag"]
    assert flags[["sd", "kurtosis", "squared_acf_1_to_10"]].tolist() == ["", "*", "*"]


@pytest.mark.parametrize(
    ("prior", "flag"), [(bm.Prior("Normal", mu=0.3, sigma=0.05), "conflict"), ("flat", "")]
)
def test_prior_sensitivity_matches_power_scaling_of_plain_densities(y, prior, flag):
    from arviz_stats.base import array_stats

    options = {"priors": {"mu": prior}, "fixed": {"omega": 1}}
    model = bm.Model(y[:200], volatility=bm.ConstantCovariance(), **options)
    post = model.sample(1500, chains=2, seed=0, cores=1)
    mu, row = post.draws["mu"].to_numpy(), post.prior_sensitivity().table.loc["mu"]

    def sensitivity(log_density):
        weights = [np.exp(power * log_density) for power in (-0.01, 0.01)]
        return array_stats.power_scale_sense(
            mu[None], *(w[None] / w.sum() for w in weights), 0.99, 1.01
        )

    likelihood = stats.norm.logpdf(y[:200, None], mu).sum(axis=0)
    assert row["likelihood"] == pytest.approx(sensitivity(likelihood), rel=0.02)
    expected = sensitivity(stats.norm.logpdf(mu, 0.3, 0.05)) if flag else 0
    assert (row["prior"], row["flag"]) == (pytest.approx(expected, rel=0.02), flag)


@pytest.mark.parametrize("name", calibration.CASES)
def test_prior_draws_match_rejection_sampling(name):
    case, rng = calibration.CASES[name], np.random.default_rng(5)
    y = 3 * rng.normal(size=(200, len(np.atleast_1d(case.first))))
    problem = bm.Model(y, priors=case.priors, **case.parts)._problem
    ours = problem.theta(draw_coordinates(problem, 1000, rng))[:, problem.free]
    plain = np.array([problem.layout.join(case.truth(rng)) for _ in range(1000)])[:, problem.free]
    assert stats.ks_2samp(ours, plain).pvalue.min() > 1e-4


def test_default_prior_draws_are_the_stated_ones_cut_off_at_the_constraints(y):
    problem, rng = bm.Model(3 * y / y.std())._problem, np.random.default_rng(6)
    ours = problem.theta(draw_coordinates(problem, 2000, rng))
    plain = rng.normal([3 * y.mean() / y.std(), 0, 0, 0], [3 * 2.5, 1, 1, 1], (50_000, 4))
    plain[:, 1] = 9 * rng.lognormal(-3, 2, 50_000)
    plain[:, 3] = 0.97 + 0.1 * rng.standard_t(0.25, 50_000)
    plain = plain[(plain[:, 1:] > 0).all(axis=1) & (plain[:, 2:].sum(axis=1) < 1)]
    assert stats.ks_2samp(ours, plain).pvalue.min() > 1e-4


def test_only_estimated_coefficients_within_the_tested_lags_cost_degrees_of_freedom():
    y = np.random.default_rng(0).standard_normal((300, 2))
    ar = np.zeros((12, 2, 2))
    ar[0, 0], ar[11] = np.nan, np.nan
    fixed = {"ar": ar, "alpha": [np.nan, 0.1], "beta": [np.nan, 0.7], "dcc_a": 0.1, "dcc_b": 0.8}
    model = bm.Model(pd.DataFrame(y, columns=["a", "b"]), bm.VARMA(12), bm.DCC(), fixed=fixed)
    fit = model.fix(DCC | {"ar": 0, "alpha": 0.1, "beta": 0.7, "dcc_b": 0.8})
    expected = {
        "Ljung-Box[a]": (10 - 1, 12 - 2),
        "Ljung-Box[b]": (10, 12 - 1),
        "Portmanteau": (40 - 2, 48 - 6),
        "Ljung-Box of squares[a]": (10 - 1, 12 - 1),
        "Ljung-Box of squares[b]": (10, 12),
        "Portmanteau of squares": (40 - 1, 48 - 1),
        "Constant correlation": (10, 12),
    }
    near, far = (fit.diagnostics(lags).table["df"] for lags in (10, 12))
    assert {name: (near[name], far[name]) for name in expected} == expected
