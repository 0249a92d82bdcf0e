"""PyMC's own functions on `to_pymc()`, and the likelihood inside a user's model."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from variants import VARIANTS, allowing, evaluate

import bayes_mgarch as bm
from bayes_mgarch.likelihood.density import log_density

PLAIN = {"mode": "FAST_COMPILE"}


def test_pm_sample_gives_the_librarys_posterior(rates):
    model = bm.Model(rates["JPY"])
    ours = model.sample(seed=1).draws
    with model.to_pymc():
        idata = pm.sample(
            1000, tune=500, chains=2, target_accept=0.9, random_seed=1, progressbar=False
        )
    for name, draws in ours.items():
        assert float(idata.posterior[name].mean()) == pytest.approx(
            draws.mean(), abs=0.2 * draws.std()
        )


def test_predictive_sampling_and_the_log_likelihood(rates):
    y = rates.iloc[:150, :2]
    priors = {
        "dcc_a": bm.Prior("Beta", alpha=2, beta=60),
        "dcc_b": bm.Prior("Uniform", lower=0, upper=0.5),
    }
    model = bm.Model(y, bm.VARMA(1, diagonal=True), dist=bm.StudentT(), priors=priors)
    with model.to_pymc():
        named = pm.sample_prior_predictive(
            200, var_names=["dcc_a", "corr"], random_seed=1, compile_kwargs=PLAIN
        )
        idata = pm.sample_prior_predictive(4, random_seed=1, compile_kwargs=PLAIN)
        idata["posterior"] = idata["prior"]
        options = {"progressbar": False, "compile_kwargs": PLAIN}
        again = pm.sample_posterior_predictive(idata, random_seed=2, **options)
        rows = pm.compute_log_likelihood(idata, **options).log_likelihood["y"]
    assert stats.kstest(named.prior["dcc_a"][0], stats.beta(2, 60).cdf).pvalue > 1e-3
    assert stats.kstest(named.prior["corr"][0, :, 0, 1], stats.uniform(-1, 2).cdf).pvalue > 1e-3
    for draws in (idata.prior_predictive["y"], again.posterior_predictive["y"]):
        assert draws.sizes == {"chain": 1, "draw": 4, "time": 149, "series": 2}
        assert np.isfinite(draws).all()
    values = idata.prior.to_dataset().isel(chain=0, draw=3).drop_vars("whitened")
    assert rows[0, 3].sum() == pytest.approx(model.fix(values).loglik)


def test_the_likelihood_serves_in_a_hierarchical_model(rates):
    variant, y = VARIANTS["garch"], rates[:60]
    with pm.Model() as hierarchy, allowing():
        typical = pm.Beta("typical", 2, 20)
        alpha = pm.Beta("alpha", mu=typical, nu=50, shape=3)
        for i, name in enumerate(y):
            rows = bm.Model(y[name]).log_likelihood(variant.values | {"alpha": alpha[i]})
            pm.Potential(name, rows.sum())
    value = hierarchy.potentiallogp
    inputs, point = hierarchy.value_vars, [0.0, np.full(3, stats.logistic.ppf(0.1))]
    found, gradient = evaluate(inputs, [value, pytensor.grad(value, inputs[1])], point)
    plain = [variant.plain(y[[name]]) for name in y]
    assert found == pytest.approx(sum(rows.sum() for rows, _ in plain))
    assert_allclose(gradient, [0.1 * 0.9 * slopes["alpha"][0] for _, slopes in plain])


def test_the_default_priors_are_pymcs_densities(rates):
    y = rates["JPY"] / rates["JPY"].std(ddof=0)  # so that standardised units are the data's
    default = bm.Model(y, dist=bm.StudentT())._problem
    same = {choice.parameter.name: choice.prior for choice in default.choices}
    assert {prior.family for prior in same.values()} == {"Normal", "LogNormal", "Gamma", "StudentT"}
    given = bm.Model(y, dist=bm.StudentT(), priors=same)._problem
    points = np.random.default_rng(0).uniform(0.1, 0.9, (2, 5)) + 3 * (
        default.transform.bounds[0] > 1
    )
    ours, theirs = (list(map(log_density(p, likelihood=False), points)) for p in (default, given))
    assert ours[0][0] - ours[1][0] == pytest.approx(theirs[0][0] - theirs[1][0], rel=1e-10)
    assert_allclose(ours[0][1], theirs[0][1], rtol=1e-10)
