"""What every variant must do. A new one needs a row in variants.py, and nothing here."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from variants import BOUNDS, SHORT_RUN, VARIANTS, allowing

import bayes_mgarch as bm
from bayes_mgarch.core.simulation.ensemble import Ensemble

each_variant = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in VARIANTS]
)


@cache
def simulated(name):
    return VARIANTS[name].simulate(2000)


@cache
def fitted(name):
    with allowing(*BOUNDS):
        return VARIANTS[name].model(simulated(name)).fit_mle("hessian")


def at_truth(name, rows, **options):
    with allowing("sample is short"):
        fit = VARIANTS[name].model(simulated(name)[:rows], **options).fix(VARIANTS[name].values)
    return fit._problem, fit._estimate.theta


@each_variant
def test_value_and_gradient_equal_the_plain_script(name):
    problem, theta = at_truth(name, 40)
    rows, gradients = VARIANTS[name].plain(simulated(name)[:40])
    value, gradient = problem.likelihood.value_and_gradient(theta)
    np.testing.assert_allclose(problem.likelihood.rows(theta), rows, rtol=1e-10)
    assert value == pytest.approx(rows.sum(), rel=1e-12)
    layout = problem.layout
    expected = layout.join({n: g.reshape(layout.index[n].shape) for n, g in gradients.items()})
    # The two halves of a symmetric matrix move together.
    ours, theirs = (np.bincount(layout.twin, g, layout.size) for g in (gradient, expected))
    np.testing.assert_allclose(ours[problem.free], theirs[problem.free], rtol=1e-8, atol=1e-9)


@each_variant
@pytest.mark.parametrize("presample", ["sample", "first"])
def test_scores_equal_differences_and_sum_to_the_gradient(name, presample):
    problem, theta = at_truth(name, 40, presample=presample)
    likelihood = problem.likelihood
    directions = (problem.layout.twin == np.flatnonzero(problem.free)[:, None]).astype(float)
    scores, step = likelihood.scores(theta, directions), 1e-6 * directions
    differences = [(likelihood.rows(theta + h) - likelihood.rows(theta - h)) / 2e-6 for h in step]
    np.testing.assert_allclose(scores, differences, rtol=1e-5, atol=1e-6)
    gradient = likelihood.value_and_gradient(theta)[1]
    np.testing.assert_allclose(scores.sum(axis=1), directions @ gradient, rtol=1e-9, atol=1e-9)


@each_variant
@pytest.mark.parametrize("presample", ["sample", "first"])
def test_stepping_row_by_row_equals_filtering(name, presample):
    problem, theta = at_truth(name, 40, presample=presample)
    resid, covariance = problem.likelihood.filtered(theta)
    steps = list(Ensemble(problem, np.stack([theta, theta])).row_by_row())
    np.testing.assert_allclose(np.hstack([e[1] for e, _ in steps]), resid, atol=1e-12)
    np.testing.assert_allclose(np.hstack([H.packed()[1] for _, H in steps]), covariance.packed())


@each_variant
def test_known_parameters_are_recovered(name):
    fit = fitted(name)
    truth = VARIANTS[name].model(simulated(name)).fix(VARIANTS[name].values)
    assert fit.converged
    # The truth lies in the likelihood-ratio region of level 1 - 1e-4.
    assert 0 <= 2 * (fit.loglik - truth.loglik) < stats.chi2.isf(1e-4, len(fit.params))
    ratios = ((fit.params - truth.params) / fit.std_err).dropna()
    assert len(ratios) >= 2
    assert ratios.abs().max() < 4.5


@each_variant
def test_other_units_give_the_same_fit(name):
    fit, factors = fitted(name), np.array([1e-3, 50.0])[: VARIANTS[name].k]
    with allowing(*BOUNDS):
        other = VARIANTS[name].model(simulated(name) * factors).fit_mle("hessian")
    assert other.loglik == pytest.approx(fit.loglik - fit.nobs * np.log(factors).sum(), abs=1e-3)
    expected = fit.conditional_covariance * np.outer(factors, factors)
    scale = np.sqrt(np.einsum("tii,tjj->tij", expected, expected))
    np.testing.assert_allclose(other.conditional_covariance / scale, expected / scale, atol=2e-3)


MEANS = [bm.Zero(), bm.VARMA(1, 0), bm.VARMA(0, 1, diagonal=True), bm.Constant()]


@each_variant
def test_it_samples_and_forecasts_with_another_mean_and_innovation(name):
    variant, turn = VARIANTS[name], list(VARIANTS).index(name)
    y, x = simulated(name)[:400], np.random.default_rng(1).standard_normal(400)
    dist = bm.Normal() if "nu" in variant.values else bm.StudentT()
    exog = x if turn % 3 == 0 else None
    with allowing(*BOUNDS, *SHORT_RUN):
        model = bm.Model(y, MEANS[turn % 4], variant.volatility, dist, exog=exog)
        mode, post = model.fit_map(), model.sample(60, tune=100, chains=2, seed=1, cores=1)
    assert mode.converged
    assert list(post.draws) == list(mode.params.index)
    # Twice the fall in log likelihood from the mode to a draw is about χ².
    fall = mode.loglik - float(post.log_likelihood()["y"].sum("time").mean())
    assert -1 < fall < 1.5 * len(mode.params)
    future = None if exog is None else np.zeros(2)
    risks = [f.forecast(2, exog=future, paths=4000).value_at_risk(0.05) for f in (mode, post)]
    np.testing.assert_allclose(*(r["value_at_risk"] for r in risks), rtol=0.25)
