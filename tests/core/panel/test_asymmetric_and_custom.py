"""Asymmetric DCC and Custom margins on the many-series engine."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from custom_steps import MyGARCH
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.api.model.two_step import at_given_values
from bayes_mgarch.core.panel.options import as_panel
from studies.panels import TRUTH, ragged, simulated, target

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")
Y = simulated(300, 3, 0)
ASYMMETRIC = TRUTH | {"corr": target(3), "dcc_a": 0.05, "dcc_g": 0.3, "dcc_b": 0.6}


def test_at_equal_parameters_the_engines_agree():
    volatility = bm.DCC(MyGARCH(), asymmetric=True)
    model, given = (
        bm.Model(Y[:290], bm.VARMA(1, diagonal=True), volatility),
        ASYMMETRIC | {"ar": 0.1},
    )
    fits = at_given_values(as_panel(model._problem), given), model.fix(given)
    for answer in [
        lambda fit: fit.loglik,
        lambda fit: fit.conditional_covariance,
        lambda fit: fit.append(Y[290:]).forecast().covariance,
        lambda fit: fit.subset(["s2", "s0"]).conditional_correlation,
        lambda fit: fit.scenario({"s0": -3.0, "s1": -3.0, "s2": 1.0}).afterwards.covariance[0],
        lambda fit: fit.simulate(5, seed=1),
    ]:
        assert_allclose(*map(answer, fits), atol=1e-9)
    # A spread's risk depends most on how the correlations move along each path.
    ours, theirs = (
        fit.forecast(5, paths=100_000).expected_shortfall(0.025, [1, 0, -1], mc_error=True).iloc[-1]
        for fit in fits
    )
    assert abs(ours.iloc[0] - theirs.iloc[0]) < 4 * np.hypot(ours["mc_error"], theirs["mc_error"])


def test_asymmetry_is_recovered_from_data_with_gaps(tmp_path):
    volatility = bm.DCC(asymmetric=True)
    y = bm.Model(Y, volatility=volatility).fix(ASYMMETRIC).simulate(3000, seed=0)
    model = bm.Model(ragged(y, 0), volatility=volatility, missing="keep")
    names = ["dcc_a", "dcc_g", "dcc_b"]
    truth, fit = pd.Series(ASYMMETRIC)[names], model.fit_two_step(composite=True, cores=1)
    assert (abs(fit.params[names] - truth) < 3 * fit.std_err[names]).all()
    post = model.sample_two_step(50, chains=2, tune=100, seed=1, cores=1)
    assert (abs(post.draws[names].mean() - fit.params[names]) < fit.std_err[names]).all()
    post.save(tmp_path / "post.nc")
    covariance = bm.load(tmp_path / "post.nc").forecast().covariance
    assert_allclose(covariance, post.forecast().covariance)
    assert_allclose(covariance, fit.forecast().covariance, rtol=0.15)


def test_a_custom_margin_is_estimated_across_gaps_and_saved(tmp_path):
    y = ragged(simulated(1000, 2, 0), 0)
    ours, built_in = (
        bm.Model(y, volatility=bm.DCC(margin), presample=1.0, missing="keep").fit_two_step(cores=1)
        for margin in (MyGARCH(), bm.GARCH())
    )
    assert_allclose(ours.params, built_in.params, rtol=1e-3)
    assert_allclose(ours.std_err, built_in.std_err, rtol=1e-2)
    ours.save(path := tmp_path / "fit.nc")
    assert_allclose(bm.load(path, MyGARCH).forecast(3).volatility, ours.forecast(3).volatility)

    def step(self, p, state, e):
        return {"h": p["omega"] + p["alpha"] * e**2 / 2 + p["beta"] * state["h"]}

    with pytest.raises(ValueError, match="has changed"):
        bm.load(path, type("MyGARCH", (MyGARCH,), {"step": step}))


def test_a_step_that_reads_nu_needs_a_nu_of_its_own():
    class Robust(MyGARCH):
        def step(self, p, state, e):
            shock = pt.minimum(e**2, p["nu"] * state["h"])
            return {"h": p["omega"] + p["alpha"] * shock + p["beta"] * state["h"]}

    volatility, given = bm.DCC(Robust()), TRUTH | {"corr": target(3), "nu": 5}
    joint = bm.Model(Y, volatility=volatility, dist=bm.StudentT())
    with pytest.raises(bm.UndefinedError, match=r"reads nu.*Copula"):
        joint.fit_two_step(composite=True)
    copula = bm.Model(Y, volatility=volatility, dist=bm.Copula([bm.StudentT()] * 3))
    assert_allclose(copula.fix(given | {"margin_nu": 5}).loglik, joint.fix(given).loglik, atol=1e-5)
