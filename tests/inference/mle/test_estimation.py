"""Point fits: invariances, fixed values, two steps, and what is said when something is wrong."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from variants import BOUNDS, ONE, VARIANTS, allowing

import bayes_mgarch as bm
from bayes_mgarch.core.parameters import joint_transform
from bayes_mgarch.core.parameters.transforms import Cone, Correlations, Simplex


@pytest.fixture
def pair(rates):
    return rates[["USD", "JPY"]]


@pytest.mark.parametrize("factor", [1e-4, 1e-2, 1e4])
@pytest.mark.parametrize("method", ["fit_mle", "fit_map", "fit_two_step"])
def test_rescaled_returns_give_the_same_fit_rescaled(pair, factor, method):
    with allowing():
        base, other = (
            getattr(bm.Model(y, dist=bm.StudentT()), method)() for y in (pair, pair * factor)
        )
    names = base.params.index
    units = factor ** (names.str.startswith("mu") + 2.0 * names.str.startswith("omega"))
    assert_allclose(other.params / units, base.params, rtol=1e-5)
    assert_allclose(other.std_err / units, base.std_err, rtol=1e-4)


@pytest.mark.parametrize("volatility", [bm.DCC(), bm.BEKK()], ids=str)
@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
def test_reordered_columns_give_the_same_fit(rates, volatility, method):
    order = ["JPY", "USD", "GBP"]
    with allowing(*BOUNDS):
        base, other = (
            getattr(bm.Model(y, volatility=volatility), method)() for y in (rates, rates[order])
        )
    assert other.loglik == pytest.approx(base.loglik, abs=1e-4)
    for name, expected in base.estimates.items():
        assert_allclose(other.estimates[name].reindex_like(expected), expected, atol=1e-5)


def test_map_with_flat_priors_is_the_mle(pair):
    model = bm.Model(pair, dist=bm.StudentT(), priors="flat")
    assert_allclose(model.fit_map().params, model.fit_mle().params, rtol=1e-9)


def test_map_maximises_likelihood_times_prior_without_a_jacobian(rates):
    priors = {
        "alpha": bm.Prior("Beta", alpha=20, beta=80),
        "omega": bm.Prior("LogNormal", mu=-3, sigma=0.5),
    }
    model = bm.Model(rates["JPY"], bm.Zero(), priors=priors, fixed={"beta": 0.8})

    def height(x):
        prior = stats.beta.logpdf(x[1], 20, 80) + stats.lognorm.logpdf(x[0], 0.5, scale=np.exp(-3))
        return model.fix({"omega": x[0], "alpha": x[1]}).loglik + prior

    options = {"method": "Nelder-Mead", "tol": 1e-9, "bounds": [(1e-3, 1), (0.01, 0.2)]}
    expected = optimize.minimize(lambda x: -height(x), [0.05, 0.1], **options).x
    assert_allclose(model.fit_map().params, expected, rtol=1e-5)


def test_a_bounded_prior_bounds_the_estimate(rates):
    model = bm.Model(
        rates["USD"], dist=bm.StudentT(), priors={"nu": bm.Prior("Uniform", lower=20, upper=30)}
    )
    with pytest.warns(bm.FitWarning, match="On a bound of the constraints: nu"):
        assert model.fit_map().params["nu"] == 20


@pytest.mark.parametrize(
    ("volatility", "label"),
    [
        (bm.CCC(), "alpha[USD]"),
        (bm.CCC(), "corr[USD, GBP]"),
        (bm.CCC(bm.GJR()), "gamma[JPY]"),
        (bm.CCC(bm.GJR()), "alpha[JPY]"),
        (bm.CCC(bm.EGARCH()), "omega[JPY]"),
        (bm.ConstantCovariance(), "omega[USD, JPY]"),
    ],
    ids=str,
)
def test_fixing_an_entry_at_its_estimate_leaves_the_others(rates, volatility, label):
    with allowing():
        free = bm.Model(rates, volatility=volatility).fit_mle()
        held = bm.Model(rates, volatility=volatility, fixed={label: free.params[label]}).fit_mle()
    assert list(held.params.index) == list(free.params.drop(label).index)
    assert (abs(held.params - free.params) / free.std_err).max() < 0.01


def test_nan_leaves_an_entry_free_and_the_rest_of_the_room(pair):
    with pytest.warns(bm.FitWarning, match=r"On a bound of the constraints: beta\[USD\]\."):
        fit = bm.Model(
            pair, volatility=bm.CCC(), fixed={"alpha": [0.2, np.nan], "omega": [1e-9, np.nan]}
        ).fit_mle()
    assert fit.estimates["alpha"][0] == 0.2
    assert fit.params["beta[USD]"] == pytest.approx(0.8)
    assert "alpha[JPY]" in fit.params


def test_fix_takes_estimates_by_their_labels(pair):
    fit = bm.Model(pair).fit_mle()
    assert bm.Model(pair[["JPY", "USD"]]).fix(fit.estimates).loglik == pytest.approx(fit.loglik)
    assert bm.Model(pair).fix(fit.params).loglik == pytest.approx(fit.loglik)


def test_a_fit_that_did_not_converge_says_so_and_gives_no_errors(pair):
    with pytest.warns(bm.FitWarning, match="did not converge"):
        fit = bm.Model(pair).fit_mle(max_iterations=1)
    assert not fit.converged
    assert fit.std_err.isna().all()
    assert "DID NOT CONVERGE" in str(fit.summary())


@pytest.mark.parametrize("copies", [1, 100])
@pytest.mark.parametrize("name", ["USD", "GBP", "JPY"])
def test_a_singular_hessian_withholds_the_errors_that_it_voids(rates, name, copies):
    # One series has no correlation to move, so the curvature in dcc_a and dcc_b is rounding alone.
    with pytest.warns(bm.FitWarning, match="singular along dcc_a, dcc_b"):
        fit = bm.Model(np.tile(rates[name], copies), volatility=bm.DCC()).fit_mle()
    assert fit.std_err.isna().tolist() == [False] * 4 + [True] * 2
    assert "not identified" in str(fit.summary())


def test_without_arch_effects_beta_has_no_error(rates):
    with pytest.warns(bm.FitWarning) as caught:
        fit = bm.Model(rates["USD"], fixed={"alpha": 0}).fit_mle()
    assert "beta" in str(caught[0].message)
    assert fit.std_err[["omega", "beta"]].isna().all()


def test_cancelling_ar_and_ma_are_reported_and_distinct_ones_are_not():
    e = VARIANTS["garch"].simulate(2000)
    with pytest.warns(bm.FitWarning, match="nearly cancel"):
        assert bm.Model(e, bm.VARMA(1, 1)).fit_mle().std_err[["ar", "ma"]].isna().all()
    y = bm.Model(e, bm.VARMA(1, 1)).fix(ONE | {"ar": 0.6, "ma": 0.2}).simulate(2000, seed=0)
    with allowing():
        assert bm.Model(y, bm.VARMA(1, 1)).fit_mle().std_err.notna().all()


def test_restarts_report_different_maxima_and_repeat_with_their_seed(rates):
    with pytest.warns(bm.FitWarning) as caught:
        model = bm.Model(rates[["USD", "JPY"]][:800], bm.VARMA(1, 1, diagonal=True), bm.BEKK())
        once, first, second = model.fit_mle(), *(model.fit_mle(restarts=8, seed=1) for _ in "12")
    assert any("different maxima" in str(w.message) for w in caught)
    assert first.loglik == second.loglik >= once.loglik - 1e-6
    with allowing():
        bm.Model(rates["USD"]).fit_mle(restarts=3)


def test_an_explosive_optimum_is_reported(reference):
    model = bm.Model(
        reference("dem2gbp.csv")["ret"],
        volatility=bm.GARCH(constraints="positive"),
        dist=bm.StudentT(),
    )
    with pytest.warns(bm.FitWarning, match="not covariance stationary"):
        fit = model.fit_mle()
    assert fit.params["alpha"] + fit.params["beta"] > 1


def test_step_one_is_each_margin_alone_and_corr_is_the_target(pair):
    fit = bm.Model(pair, bm.VARMA(1, diagonal=True), bm.DCC([bm.GARCH(), bm.GJR()])).fit_two_step()
    alone = bm.Model(pair["JPY"], bm.VARMA(1), bm.GJR()).fit_mle()
    assert_allclose(fit.params[alone.params.index + "[JPY]"], alone.params, rtol=1e-5)
    assert_allclose(fit.std_err[alone.params.index + "[JPY]"], alone.std_err, rtol=1e-4)
    a, b = fit.std_resid.dropna().to_numpy().T
    assert fit.params["corr[USD, JPY]"] == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))


@pytest.mark.parametrize("name", ["varma-ccc", "ccc-variances-t", "ccc-all", "dcc-smoothing"])
def test_two_steps_recover_other_correlation_models(name):
    variant = VARIANTS[name]
    with allowing(*BOUNDS):
        model = variant.model(variant.simulate(2000))
        fit = model.fit_two_step()
    assert fit.converged
    assert ((fit.params - model.fix(variant.values).params) / fit.std_err).abs().max() < 4.5


def test_two_step_errors_match_the_spread_over_replications():
    variant, count = VARIANTS["dcc-t"], 200
    truth = variant.model(variant.simulate(500)).fix(variant.values | {"nu": 12})
    paths = truth.forecast(3000, paths=count, seed=1).paths.to_numpy()
    with allowing(*BOUNDS):
        fits = [variant.model(y).fit_two_step() for y in paths]
    spread = pd.DataFrame([fit.params for fit in fits]).std()
    typical = (pd.DataFrame([fit.std_err for fit in fits]) ** 2).mean() ** 0.5
    # An sd from 200 replications has a relative error of 5%.
    assert_allclose(typical, spread, rtol=0.2)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    kind=st.sampled_from([Simplex, Cone, Correlations]),
    order=st.integers(2, 5),
    seed=st.integers(0, 999),
)
def test_each_shape_is_one_to_one_with_the_stated_jacobian(kind, order, seed):
    shape, rng, offsets = kind(order), np.random.default_rng(seed), []
    lower, upper = shape.bounds()
    for _ in range(2):
        v = rng.uniform(np.maximum(lower + 0.1, -1), np.minimum(upper - 0.1, 1))
        point = joint_transform.points(((shape, 1),), v)
        assert shape.slack(point) > 0
        assert_allclose(shape.inverse(point, 0.0), v, atol=1e-6)
        steps = 1e-6 * np.eye(len(v))
        jacobian = (
            joint_transform.points(((shape, 1),), v + steps)
            - joint_transform.points(((shape, 1),), v - steps)
        ) / 2e-6
        offsets.append(
            np.linalg.slogdet(jacobian)[1] - joint_transform.log_jacobian(((shape, 1),), v)
        )
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-5)
