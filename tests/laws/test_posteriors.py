"""The laws for posteriors. The priors' part in them is tested over every variant through the
posterior mode, in test_invariance.py, so only a few cases are sampled."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from given import returns
from variants import BOUNDS, SHORT_RUN, VARIANTS, allowing

import bayes_mgarch as bm

RUN = {"chains": 2, "draws": 600, "tune": 300, "cores": 1}


def sampled(model, seed=1):
    with allowing(*SHORT_RUN):
        return model.sample(seed=seed, **RUN)


def check_agreement(first, second, labels):
    """Means and standard deviations, within four Monte Carlo errors."""
    one, other = (az.summary(x.idata, round_to="none").loc[labels] for x in (first, second))
    for moment in ("mean", "sd"):
        error = np.hypot(one[f"mcse_{moment}"], other[f"mcse_{moment}"])
        assert (abs(one[moment] - other[moment]) < 4 * error).all(), moment


@cache
def autoregression(level=0.0):
    y = returns(1, 400)["a"].to_numpy().copy()
    for t in range(1, len(y)):
        y[t] += 0.5 * y[t - 1]
    return pd.Series(y + level)


def test_a_calendar_trend_and_a_large_signal_change_the_intercept_and_the_slope_alone():
    e = returns(1, 500)["a"]
    years = pd.Series(np.arange(500) / 50 - 5, e.index, name="year")
    near, far = (
        sampled(bm.Model(e + slope * years, exog=years + origin), seed)
        for slope, origin, seed in [(0, 0, 1), (20, 2015, 2)]
    )
    check_agreement(near, far, ["omega", "alpha", "beta"])
    slopes = near.draws["slope[year]"], far.draws["slope[year]"] - 20
    assert slopes[1].mean() == pytest.approx(slopes[0].mean(), abs=0.2 * slopes[0].std())
    assert slopes[1].std() == pytest.approx(slopes[0].std(), rel=0.15)
    # mu is still the intercept, which is the mean in the year 0.
    at_centre = far.draws["mu"] + 2015 * far.draws["slope[year]"]
    assert at_centre.mean() == pytest.approx(near.draws["mu"].mean(), abs=0.01)


@pytest.mark.parametrize("mean", [bm.VARMA(1), bm.VARMA(1, 1)], ids=str)
@pytest.mark.filterwarnings("ignore:.*looks like prices:bayes_mgarch.DataWarning")
def test_the_level_of_a_series_changes_neither_its_dynamics_nor_the_evidence(mean):
    near, far = (sampled(bm.Model(autoregression(x), mean), 1 + x) for x in (0, 30))
    check_agreement(near, far, near.draws.columns.drop("mu"))
    one, other = near.log_evidence, far.log_evidence
    assert abs(one - other) < 4 * np.hypot(one.error, other.error)


def test_the_connectedness_of_log_variances_does_not_depend_on_the_unit_of_the_returns(reference):
    y = reference("dy2012.csv").iloc[-200:, 1:].reset_index(drop=True)
    models = (bm.Model(y + x, bm.VARMA(4), bm.ConstantCovariance()) for x in (0, np.log(1e4)))
    with allowing("sample is short", "few observations"):
        totals = [np.squeeze(model.fit_map().connectedness(10).total) for model in models]
    assert totals[0] == pytest.approx(totals[1], abs=0.01)


@pytest.mark.parametrize("name", ["gjr-t", "ccc"])
def test_in_large_samples_the_posterior_agrees_with_the_mle_and_its_errors(name):
    y = VARIANTS[name].simulate(8000)
    trend = pd.Series(2000 + np.arange(len(y)) / 250, y.index, name="year")
    model = VARIANTS[name].model(y + 5, exog=trend)
    with allowing(*BOUNDS):
        mle, draws = model.fit_mle(cov="hessian"), sampled(model).draws
    assert (abs(draws.mean() - mle.params) < 0.5 * mle.std_err).all()
    np.testing.assert_allclose(draws.std(), mle.std_err, rtol=0.2)


@pytest.mark.parametrize("name", ["garch-skewt", "dcc-t", "bekk-diagonal"])
def test_seeds_differ_by_no_more_than_the_monte_carlo_error(name):
    model = VARIANTS[name].model(VARIANTS[name].simulate(800))
    first, second = sampled(model, 1), sampled(model, 2)
    check_agreement(first, second, first.draws.columns)


def test_bekk_takes_its_sign_from_an_entry_that_the_data_determine():
    A, B, omega = np.diag([0.0, 0.3]), np.diag([0.9, 0.93]), np.array([[0.1, 0.02], [0.02, 0.03]])
    rng, H, rows = np.random.default_rng(1), np.eye(2), []
    for _ in range(1500):
        rows.append(e := np.linalg.cholesky(H) @ rng.standard_normal(2))
        H = omega + A.T @ np.outer(e, e) @ A + B.T @ H @ B
    y = pd.DataFrame(rows, columns=["calm", "lively"])
    for order in (y, y.iloc[:, ::-1]):
        model = bm.Model(order, bm.Zero(), bm.BEKK("diagonal"))
        # Nothing identifies the calm series' B, so the sampler may find it hard.
        with allowing(*BOUNDS, *SHORT_RUN, "modes", "tree depth"):
            mle, post = model.fit_mle(), model.sample(seed=1, **RUN)
        assert abs(mle.params["A[lively]"] - 0.3) < 3 * mle.std_err["A[lively]"] < 0.15
        assert post.draws["A[lively]"].between(0.15, 0.45).all()
