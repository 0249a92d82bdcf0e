"""Variance slopes of either sign, bounded so that the intercept stays positive on the sample."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats
from variants import BOUNDS, SHORT_RUN, allowing

import bayes_mgarch as bm

ROWS = 1500
TIME = np.arange(ROWS)
REGRESSORS = {
    "dummies that never overlap": np.c_[TIME // 500 == 1, TIME // 500 == 2] * 1.0,
    "dummies that overlap": np.c_[TIME % 5 == 0, TIME >= 700] * 1.0,
    "both signs": np.random.default_rng(7).uniform(-1, 1, (ROWS, 1)),
    "two continuous": np.random.default_rng(7).uniform(0, 1, (ROWS, 2)),
}


def simulated(x, omega, slopes, alpha=0.08, beta=0.85):
    """The intercept may be negative, so that the constrained estimate lies on a bound."""
    h, e = 1.0, [1.0]
    for level, z in zip(
        omega + x @ slopes, np.random.default_rng(5).normal(size=ROWS), strict=True
    ):
        h = max(level + alpha * e[-1] ** 2 + beta * h, 0.01)
        e.append(h**0.5 * z)
    return pd.Series(e[1:])


def plain_maximum(y, x, start):
    """The maximum likelihood of a zero-mean GARCH(1,1), by SciPy under linear constraints."""
    squares = np.r_[np.mean(y**2), y[:-1] ** 2]

    def loss(p):
        driver = p[0] + x @ p[3:] + p[1] * squares
        h = signal.lfilter([1], [1, -p[2]], driver, zi=[p[2] * squares[0]])[0]
        return -stats.norm.logpdf(y, 0, np.sqrt(np.maximum(h, 1e-9))).mean()

    rows = np.unique(np.c_[np.ones(len(x)), np.zeros((len(x), 2)), x], axis=0)
    rows = np.r_[rows, np.eye(len(start))[:3]]
    inside = optimize.LinearConstraint(rows, 0)
    found = optimize.minimize(loss, start, method="SLSQP", constraints=inside, tol=1e-12)
    return -found.fun * len(y), found.x


@pytest.mark.parametrize(
    ("design", "slopes", "is_on_bound"),
    [
        ("dummies that never overlap", [-0.15, -0.12], False),
        ("dummies that overlap", [-0.25, -0.1], True),
        ("both signs", [0.45], True),
        ("both signs", [-0.45], True),
        ("two continuous", [-0.17, -0.17], True),
    ],
)
def test_the_mle_is_that_of_a_plain_constrained_search(design, slopes, is_on_bound):
    x = REGRESSORS[design]
    y = simulated(x, 0.2, slopes)
    with allowing(*BOUNDS):
        fit = bm.Model(y, bm.Zero(), variance_exog=x).fit_mle()
    loglik, params = plain_maximum(y.to_numpy(), x, np.r_[0.2, 0.08, 0.85, np.zeros(len(slopes))])
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(fit.params, params, atol=2e-3)
    assert any("On a bound" in note for note in fit.notes) == is_on_bound


@pytest.mark.parametrize("design", ["dummies that never overlap", "dummies that overlap"])
def test_the_posterior_finds_calmer_periods_and_keeps_the_intercept_positive(design):
    x, slopes = REGRESSORS[design], np.array([-0.06, -0.13])
    model = bm.Model(simulated(x, 0.2, slopes), variance_exog=x)
    with allowing(*BOUNDS, *SHORT_RUN):
        draws = model.sample(seed=1, chains=2, draws=500, cores=1).draws
    found = draws.filter(like="variance_slope")
    assert (abs(found.mean() - slopes) < 3 * found.std()).all()
    assert found.iloc[:, 1].quantile(0.99) < 0
    assert (draws[["omega"]].to_numpy() + found.to_numpy() @ x.T).min() > 0
    prior = model.sample_prior(200, seed=1, predictive=False)["prior"]
    assert (prior["omega"].to_numpy()[0, :, None] + prior["variance_slope"][0].data @ x.T).min() > 0


def test_the_prior_gives_way_to_the_large_slope_of_a_rare_event():
    x = 1.0 * (TIME % 63 == 0)[:, None]
    y = simulated(x, 0.6, [40.0], alpha=0, beta=0)
    model = bm.Model(y, bm.Zero(), bm.GARCH(1, 0), variance_exog=x, fixed={"alpha": 0})
    with allowing(*BOUNDS, "few observations decide"):
        mle, mode = (fit.params["variance_slope[x]"] for fit in (model.fit_mle(), model.fit_map()))
    # With m events, a tail like slope^-1.5 lowers the mode by the factor m / (m + 3).
    assert mode / mle == pytest.approx(24 / 27, abs=0.02)


def test_fixed_values_and_users_priors_bound_the_other_entries():
    x = REGRESSORS["dummies that never overlap"]
    y = simulated(x, 0.2, [-0.15, -0.12])
    with allowing(*BOUNDS):
        held = bm.Model(y, variance_exog=x, fixed={"variance_slope": [-3.0, np.nan]}).fit_mle()
        positive = {"variance_slope": bm.Prior("HalfNormal", sigma=1)}
        mode = bm.Model(y, variance_exog=x, priors=positive).fit_map()
    assert held.converged and held.params["omega"] >= 3
    assert mode.converged and mode.params.filter(like="variance_slope").min() >= 0


def test_regressors_that_make_a_variance_negative_are_refused():
    x = REGRESSORS["dummies that never overlap"][:, :1]
    model = bm.Model(simulated(x, 0.2, [-0.15]), variance_exog=x)
    values = {"mu": 0, "omega": 0.2, "alpha": 0.08, "beta": 0.85}
    with pytest.raises(ValueError, match=r"intercept of the variance is -0\.1 in"):
        model.fix(values | {"variance_slope": -0.3})
    fit = model.fix(values | {"variance_slope": -0.15})
    last = fit.conditional_volatility.iloc[-1] ** 2, fit.resid.iloc[-1] ** 2
    # A value past the sample's range is taken as long as the intercept stays positive.
    expected = 0.2 - 0.15 * 1.2 + 0.85 * last[0] + 0.08 * last[1]
    assert fit.forecast(1, variance_exog=[1.2]).covariance.item() == pytest.approx(expected)
    for use in (
        lambda: fit.forecast(2, variance_exog=[0.0, 100.0]),
        lambda: fit.append([0.1], variance_exog=[100.0]),
    ):
        with pytest.raises(ValueError, match="make the variance negative at x = 100"):
            use()
