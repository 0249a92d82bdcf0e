"""A margin is estimated with its recursion running across its gaps."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain_loops import garch
from scipy import optimize, stats

import bayes_mgarch as bm
from bayes_mgarch.core.panel.options import at_given
from bayes_mgarch.inference.two_step.first_step import across_gaps
from studies.panels import TRUTH, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")
# The 32 equally likely normal innovations that stand in for a missing one.
POINTS = stats.norm.ppf((np.arange(32) + 0.5) / 32)
POINTS /= np.sqrt(np.mean(POINTS**2))


def with_gaps(y, share, seed=0):
    return y.mask(np.random.default_rng([seed, 2]).random(y.shape) < share)


def gjr_arma_in_mean(y, x, p):
    """Each return's log density. The first two returns must be there."""
    seen = np.flatnonzero(~np.isnan(y))
    plain = [0.0]
    for before, t in pairwise(seen):
        plain.append(y[t] - p["mu"] - p["ar"] * y[before] - p["ma"] * plain[-1] - p["slope"] * x[t])
    square = h = np.mean(np.square(plain[1:]))
    last_y, e, fall, found = y[0], 0.0, square / 2, []
    for t in range(1, len(y)):
        h = p["omega"] + p["alpha"] * square + p["gamma"] * fall + p["beta"] * h
        h += p["variance_slope"] * x[t]
        mean = p["mu"] + p["ar"] * last_y + p["ma"] * e + p["slope"] * x[t] + p["premium"] * h**0.5
        if np.isnan(y[t]):
            last_y, e, square, fall = mean, 0.0, h, h / 2
        else:
            last_y, e = y[t], y[t] - mean
            square, fall = e**2, min(e, 0) ** 2
            found.append(stats.norm.logpdf(e, scale=h**0.5))
    return found


def egarch(y, x, p):
    log_h, found = p["omega"] + p["beta"] * np.log(np.nanmean((y - p["mu"]) ** 2)), []
    for e in y - p["mu"]:
        z = POINTS if np.isnan(e) else e / np.exp(log_h / 2)
        if not np.isnan(e):
            found.append(stats.norm.logpdf(z) - log_h / 2)
        news = np.mean(p["alpha"] * (abs(z) - np.sqrt(2 / np.pi)) + p["gamma"] * z)
        log_h = p["omega"] + news + p["beta"] * log_h
    return found


def aparch(y, x, p):
    def news(e):
        return np.nanmean((abs(e) - p["gamma"] * e) ** p["power"])

    errors, found = y - p["mu"], []
    size, powered = news(errors), np.nanmean(errors**2) ** (p["power"] / 2)
    for e in errors:
        powered = p["omega"] + p["alpha"] * size + p["beta"] * powered
        sd = powered ** (1 / p["power"])
        if not np.isnan(e):
            found.append(stats.norm.logpdf(e, scale=sd))
        size = news(sd * POINTS if np.isnan(e) else e)
    return found


SHAPE = {"mu": 0.05, "omega": 0.05, "alpha": 0.08, "gamma": 0.06, "beta": 0.85}
OF_THE_MEAN = {"ar": 0.3, "ma": -0.1, "premium": 0.2, "slope": 0.3, "variance_slope": 0.1}
CASES = {
    gjr_arma_in_mean: (bm.VARMA(1, 1, True, in_mean="volatility"), bm.GJR(), SHAPE | OF_THE_MEAN),
    egarch: (None, bm.EGARCH(), SHAPE),
    aparch: (None, bm.APARCH(), SHAPE | {"power": 1.4}),
}


@pytest.mark.parametrize("loop", CASES)
def test_likelihood_and_scores_match_a_plain_loop_and_the_fitted_variances(loop):
    mean, margin, given = CASES[loop]
    y, x = simulated(240, 2, 0), np.random.default_rng(0).random(240)
    y[2:] = with_gaps(y[2:], 0.25)
    regressors = {"exog": x, "variance_exog": x} if mean else {}
    model = bm.Model(y, mean, bm.CCC(margin), missing="keep", **regressors)
    own = model._problem.margins[0]
    problem, theta = across_gaps(own), at_given(model._problem, given | {"corr": 0})[0][own.entries]
    names = [label.split("[")[0] for label in problem.labels]

    def plain(at):
        return np.array(loop(y["s0"].to_numpy(), x, dict(zip(names, at, strict=True))))

    assert_allclose(problem.likelihood.rows(theta), plain(theta))
    direction = np.random.default_rng(0).standard_normal(len(theta))
    slopes = (plain(theta + 1e-7 * direction) - plain(theta - 1e-7 * direction)) / 2e-7
    assert_allclose(problem.likelihood.scores(theta, direction[None])[0], slopes, atol=1e-5)
    gradient = problem.likelihood.value_and_gradient(theta)[1]
    assert_allclose(gradient @ direction, slopes.sum(), rtol=1e-5)
    afterwards = model.fix(given | {"corr": 0}).conditional_volatility["s0"].iloc[own.modelled]
    assert_allclose(afterwards**2, problem.likelihood.filtered(theta)[1].diagonal()[0])


def test_a_second_egarch_lag_remembers_the_size_of_a_missing_shock():
    y = simulated(200, 2, 0)
    y.iloc[100, 0] = np.nan
    given = {"omega": 0.0, "alpha": [[0.0], [0.2]] * np.ones(2), "gamma": 0.0, "corr": 0.0}
    model = bm.Model(y, bm.Zero(), bm.CCC(bm.EGARCH(arch=2, garch=0)), missing="keep")
    expected = 0.2 * (np.abs(POINTS).mean() - np.sqrt(2 / np.pi))
    assert_allclose(np.log(model.fix(given).conditional_volatility.iloc[102, 0] ** 2), expected)


def test_the_estimate_maximises_the_plain_loops_likelihood():
    y = with_gaps(simulated(600, 2, 0), 0.2)
    fit = bm.Model(y, volatility=bm.CCC(), missing="keep").fit_two_step(cores=1)
    own, found = y["s0"].to_numpy(), fit.params.filter(like="[s0]").to_numpy()

    def loss(p):
        return -np.nansum(stats.norm.logpdf(own, p[0], np.sqrt(garch(own, *p)[:-1])))

    assert_allclose(optimize.approx_fprime(found, loss, 1e-8), 0, atol=0.02)


def test_missing_returns_do_not_lower_the_persistence():
    """Cutting the gaps out lowers beta by 0.02. The rule leaves 0.006, which alpha takes up."""
    y = simulated(5000, 20, 0)
    whole, gappy = (
        bm.Model(x, volatility=bm.CCC(), missing="keep").fit_two_step(shrink=True, cores=1)
        for x in (y, with_gaps(y, 0.2))
    )
    change = gappy.estimates - whole.estimates
    assert abs(change["beta"].mean()) < 0.01
    assert abs((change["alpha"] + change["beta"]).mean()) < 0.004


def test_the_posterior_runs_across_gaps_too():
    """With two returns in three missing, cutting the gaps out would put beta far too low."""
    y = simulated(9000, 2, 0)
    y.iloc[np.arange(9000) % 3 > 0, 0] = np.nan
    model = bm.Model(y, volatility=bm.CCC(), fixed={"mu": TRUTH["mu"]}, missing="keep")
    beta = model.sample_two_step(100, chains=1, tune=100, seed=1, cores=1).draws["beta[s0]"]
    assert abs(beta.mean() - model.fit_two_step(cores=1).params["beta[s0]"]) < beta.std()
    assert abs(beta.mean() - TRUTH["beta"]) < 3 * beta.std()
