"""Filters that are not linear must forget their start, or the fit must say that they do not."""

import numpy as np
import pytest
from custom_steps import MyEGARCH
from variants import BOUNDS, SHORT_RUN, allowing

import bayes_mgarch as bm
from bayes_mgarch.core.likelihood import egarch_limit
from bayes_mgarch.inference.mle import cautions

NAMES = ["mu", "omega", "alpha", "gamma", "beta"]


@pytest.fixture(scope="module")
def year():
    return bm.to_returns(bm.datasets.ecb_rates()[["GBP", "USD"]])["2021-04-13":][:250]


def exponent(y, mu, omega, alpha, gamma, beta):
    """The Lyapunov exponent of EGARCH(1, 1) on the sample, by a plain loop."""
    e, total = np.asarray(y) - mu, 0.0
    log_h = omega + beta * np.log(np.mean(e**2, axis=0))
    for shock in e:
        z = shock * np.exp(-log_h / 2)
        total += np.log(abs(beta - (alpha * abs(z) + gamma * z) / 2))
        log_h = omega + alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z + beta * log_h
    return total / len(e)


@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
def test_an_egarch_estimate_stops_inside_the_edge_and_says_so(year, method):
    with allowing(*BOUNDS), pytest.warns(bm.FitWarning, match="bound of invertibility"):
        fit = getattr(bm.Model(year["GBP"], volatility=bm.EGARCH()), method)()
    assert -0.01 < exponent(year["GBP"], **fit.params) < 0
    assert fit.std_err.isna().tolist() == [False, True, True, True, True]


def test_so_does_a_margin_of_two_steps(year):
    model = bm.Model(year, volatility=bm.CCC([bm.EGARCH(), bm.GARCH()]))
    with allowing(*BOUNDS), pytest.warns(bm.FitWarning, match="filter of GBP barely"):
        fit = model.fit_two_step()
    margin = [fit.params[f"{name}[GBP]"] for name in NAMES]
    assert -0.01 < exponent(year["GBP"], *margin) < 0


def test_no_draw_is_past_the_edge(year):
    model = bm.Model(year["GBP"], volatility=bm.EGARCH())
    with allowing(*SHORT_RUN, "presses on the edge of invertibility", "prior", "mode"):
        post = model.sample(200, chains=2, cores=1, seed=0)
    draws = post.idata.posterior.to_dataset()[NAMES].to_dataframe().to_numpy()
    assert (exponent(year["GBP"].to_numpy()[:, None], *draws.T) < 0).all()


def test_the_error_of_a_higher_order_grows_as_a_change_of_the_start_does(year):
    values = {"mu": 0, "omega": -0.02, "alpha": [0.2, -0.15], "gamma": [0.05, 0], "beta": 0.99}
    model = bm.Model(year["USD"], volatility=bm.EGARCH(2, 1))
    fit, problem = model.fix(values), model._problem
    error, z = np.ones(2), np.r_[0, fit.std_resid]
    for t in range(1, len(z)):
        news = np.array(values["alpha"]) * abs(z[[t, t - 1]]) + values["gamma"] * z[[t, t - 1]]
        error = np.array([0.99 * error[0] - news @ error / 2, error[0]])
    found = egarch_limit._growth_tape(problem.spec).load(*problem.inputs)(fit._estimate.theta)[0]
    assert found == pytest.approx(np.log(np.linalg.norm(error)))


@pytest.mark.parametrize("volatility", [bm.EGARCH(), MyEGARCH()])
def test_given_values_past_the_edge_are_kept_with_a_warning(volatility):
    # Shocks of one size keep z bounded, and their negative weight magnifies each error.
    y = np.tile([1.0, -1.0], 100)
    values = {"mu": 0, "alpha": -0.3, "gamma": 0, "beta": 0.9}
    values["omega"] = 0.3 * (1 - np.sqrt(2 / np.pi))
    model = bm.Model(y, volatility=volatility, presample=1.0)
    with pytest.warns(bm.FitWarning, match="not invertible"):
        assert model.fix(values).loglik == pytest.approx(-100 * np.log(2 * np.pi * np.e))
    with allowing():
        model.fix(values | {"alpha": 0.3, "omega": -values["omega"]})


def test_draws_on_the_edge_are_counted_in_a_note(year):
    model = bm.Model(year["GBP"], volatility=bm.EGARCH())
    with allowing(*BOUNDS):
        on_edge = model.fit_mle().params.to_numpy()
    inside = [0.0, -0.1, 0.1, 0.0, 0.9]
    (note,) = cautions.on_draws(model._problem, np.array([on_edge, *[inside] * 9]))
    assert "presses on the edge of invertibility: in 10% of the draws" in note
    assert not cautions.on_draws(model._problem, np.array([inside] * 10))
