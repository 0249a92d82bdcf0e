"""A panel's answers, against those of the ordinary engine, and its posterior."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.api.model.two_step import at_given_values
from bayes_mgarch.core.panel.options import as_panel
from studies.panels import TRUTH, ragged, simulated, target, truths

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")


def test_answers_match_the_ordinary_fit():
    y, x = simulated(300, 3, 0), simulated(305, 1, 1).to_numpy()
    mean, volatility = (
        bm.VARMA(ar=0, ma=1, diagonal=True),
        bm.DCC([bm.GARCH(), bm.GJR(), bm.GARCH()]),
    )
    model = bm.Model(y, mean, volatility, bm.StudentT(), exog=x[:300])
    given = TRUTH | {"corr": target(3), "nu": 8, "ma": 0.3, "slope": 0.1, "gamma[s1]": 0.05}
    given |= {"dcc_a": 0.3, "dcc_b": 0.6}
    fits = at_given_values(as_panel(model._problem), given), model.fix(given)
    ahead = [fit.forecast(5, exog=x[300:]) for fit in fits]
    for answer in [
        lambda fit: fit.loglik,
        lambda fit: fit.conditional_covariance,
        lambda fit: fit.minimum_variance_weights(long_only=True)["mean"],
        lambda fit: fit.expected_shortfall(0.05, [1, -1, 2]),
    ]:
        assert_allclose(*map(answer, fits), atol=1e-9)
    for answer in [
        lambda f: f.mean,
        lambda f: f.volatility,
        lambda f: f.minimum_variance_weights()["mean"][0],
        lambda f: f.value_at_risk(0.01, "equal").iloc[0, 0],
        lambda f: f.risk_contributions(0.01, [1, -1, 2]).xs(1, level="horizon")[:2],
    ]:
        assert_allclose(*map(answer, ahead), atol=1e-9)
    # The spread between two series depends most on the correlations' own dynamics.
    ours, theirs = (f.expected_shortfall(0.025, [1, 0, -1], mc_error=True).iloc[-1] for f in ahead)
    assert abs(ours.iloc[0] - theirs.iloc[0]) < 4 * np.hypot(ours["mc_error"], theirs["mc_error"])


def test_past_the_limits_all_works_without_an_array_of_rows_by_pairs(tmp_path):
    rng, k = np.random.default_rng(0), 210
    y = pd.DataFrame(rng.standard_normal((420, k)) + rng.standard_normal((420, 1)))
    model = bm.Model(y[:400], fixed={"omega": 0.1, "alpha": 0.05, "beta": 0.9})
    tracemalloc.start()
    fit = model.fit_two_step(cores=1).append(y[400:])
    forecast = fit.forecast(3, paths=2000)
    risk, weights = forecast.value_at_risk(0.05, "equal"), forecast.minimum_variance_weights()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 420 * k * k / 2
    assert "composite likelihood, shrunk target" in repr(fit)
    assert_allclose(weights["mean"].sum("series"), 1)
    assert_allclose(risk["value_at_risk"], 1.645 * np.sqrt([1, 2, 3]), rtol=0.25)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(loaded.std_err, fit.std_err)
    assert_allclose(loaded.forecast().covariance[0], forecast.covariance[0])
    with pytest.raises(bm.UndefinedError, match=r"too many.*fit_two_step"):
        model.fit_mle()


def test_a_few_series_get_an_ordinary_fit_whose_bootstrap_keeps_its_options():
    # With three rows a series, the shrunk correlations are far from the sample's.
    y = np.random.default_rng(0).standard_normal((40, 12))
    with pytest.warns(bm.DataWarning, match="sample is short"):
        model = bm.Model(y, bm.Zero(), bm.CCC(), fixed={"alpha": 0.05, "beta": 0.5})
    plain, shrunk = model.fit_two_step(), model.fit_two_step(composite=True, shrink=True)
    assert isinstance(shrunk, bm.PointFit)
    assert_allclose(np.sqrt(np.diag(shrunk.param_cov)), shrunk.std_err)
    ends = [x.conf_int(0.8, "bootstrap", replications=20, cores=1) for x in (plain, shrunk)]
    widths = [(x["upper"] - x["lower"]).filter(like="corr").mean() for x in ends]
    assert widths[1] < 0.6 * widths[0]


def test_the_cut_posterior_of_two_series_is_near_the_joint_one(tmp_path):
    model = bm.Model(simulated(2000, 2, 0, nu=8), dist=bm.StudentT())
    joint, cut = model.sample(300, seed=1, cores=1), model.sample_two_step(300, seed=1, cores=1)
    assert (abs(cut.draws.mean() - joint.draws.mean()) < joint.draws.std()).all()
    assert (cut.draws.std() / joint.draws.std()).between(0.6, 1.6).all()
    cut.save(tmp_path / "cut.nc")
    loaded = bm.load(tmp_path / "cut.nc")
    assert "cut posterior" in repr(loaded)
    with pytest.raises(bm.UndefinedError, match="joint posterior"):
        loaded.prior_sensitivity()


def test_a_ragged_posterior_with_a_copula_and_a_prior(tmp_path):
    y, priors = ragged(simulated(1000, 3, 0, nu=8), 0), {"nu": bm.Prior("Uniform", 7, 9)}
    model = bm.Model(y, dist=bm.Copula(), priors=priors, missing="keep")
    post = model.sample_two_step(100, chains=2, seed=1, cores=1)
    draws = post.draws
    assert draws["nu"].between(7, 9).all()
    assert (abs(draws.mean() - truths(draws.columns, 3, 8)) < 4 * draws.std()).all()
    assert not post.converged
    assert "effective sample size" in " ".join(post.notes) or "R-hat" in " ".join(post.notes)
    bands = post.bands("volatility")
    assert (bands["lower"] < bands["upper"]).all()
    post.save(tmp_path / "post.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "post.nc").draws, draws)


def test_a_dask_client_gives_the_same_draws():
    distributed = pytest.importorskip("distributed")
    model = bm.Model(simulated(500, 2, 0), volatility=bm.CCC())
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client:
        there = model.sample_two_step(50, chains=2, seed=1, client=client)
    pd.testing.assert_frame_equal(there.draws, model.sample_two_step(50, chains=2, seed=1).draws)
