"""The evidence, and the probability of a spillover, against closed forms and quadrature."""

from itertools import pairwise, product

import numpy as np
import pytest
from given import CORR, returns
from scipy import special, stats
from variants import allowing

import bayes_mgarch as bm
from bayes_mgarch.analysis.spillovers.presence import averaged


def assert_agrees(evidence, exact):
    assert 0 < evidence.error < 0.05
    assert abs(evidence - exact) < 4 * evidence.error


def midpoints(lower, upper, count):
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def test_a_normal_regression_has_its_closed_form():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 2))
    y = 0.3 + x @ [0.5, 0] + 2 * rng.standard_normal(60)
    priors = {name: bm.Prior("Normal", mu=0.1, sigma=0.7) for name in ("mu", "slope")}
    model = bm.Model(y, None, bm.ConstantCovariance(), exog=x, priors=priors, fixed={"omega": 4})
    X = np.column_stack([np.ones(60), x])
    exact = stats.multivariate_normal(0.1 * X.sum(axis=1), 4 * np.eye(60) + 0.49 * X @ X.T)
    assert_agrees(model.sample(seed=1).log_evidence, exact.logpdf(y))


def test_an_unknown_variance_has_its_closed_form_and_survives_saving(tmp_path):
    y = 0.02 * np.random.default_rng(1).standard_normal(40)
    prior = {"omega": bm.Prior("InverseGamma", alpha=3, beta=1e-3)}
    post = bm.Model(y, bm.Zero(), bm.GARCH(1, 0), priors=prior, fixed={"alpha": 0}).sample(seed=1)
    exact = stats.multivariate_t(np.zeros(40), 1e-3 / 3 * np.eye(40), df=6).logpdf(y)
    assert_agrees(post.log_evidence, exact)
    post.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").log_evidence == pytest.approx(post.log_evidence)


def test_garch_under_its_default_priors_equals_quadrature():
    y = returns(1, 80).to_numpy()[:, 0]
    y, unit = y / np.sqrt(np.mean(y**2)), midpoints(0, 1, 50)
    log_omega, share, beta = np.meshgrid(midpoints(-14, 7, 150), unit, 1 - unit**2, sparse=True)
    omega, alpha = np.exp(log_omega), share * (1 - beta)
    volume = (1 - beta) * np.sqrt(1 - beta)
    prior = stats.norm.pdf(log_omega, -3, 2) * stats.norm.pdf(alpha, 0, 1) * volume
    prior = prior * stats.t.pdf(beta, 0.25, 0.97, 0.1)
    h, loglik = 1.0, 0.0
    for e in y:
        loglik = loglik - 0.5 * (np.log(2 * np.pi * h) + e**2 / h)
        h = omega + alpha * e**2 + beta * h
    exact = special.logsumexp(loglik, b=prior / prior.sum())
    assert_agrees(bm.Model(y, bm.Zero(), presample=1.0).sample(seed=1).log_evidence, exact)


@pytest.mark.parametrize("spillover", [0.0, 0.015])
def test_the_probability_of_a_spillover_equals_quadrature(spillover):
    y = returns(2, 600, spillover=spillover)
    held = {"mu": 0.02, "omega": [0.05, np.nan], "beta": 0.85 * np.eye(2), "corr": CORR}
    held["alpha"] = [[0.1, 0], [np.nan, 0.1]]
    priors = {name: bm.Prior("HalfNormal", sigma=0.1) for name in ("alpha", "omega")}
    volatility = bm.CCC(spillover="variances")
    post = bm.Model(y, None, volatility, presample=1.0, fixed=held, priors=priors).sample(seed=1)

    weight, omega = np.append(0, midpoints(0, 0.4, 400))[:, None], midpoints(0, 0.3, 150)
    a, b, loglik = 1.0, 1.0, stats.halfnorm.logpdf(omega, scale=0.1)
    for u, v in y.to_numpy() - 0.02:
        loglik = loglik + stats.norm.logpdf(v, 0.5 * u * np.sqrt(b / a), np.sqrt(0.75 * b))
        a, b = 0.05 + 0.1 * u**2 + 0.85 * a, omega + weight * u**2 + 0.1 * v**2 + 0.85 * b
    prior = stats.halfnorm.pdf(weight[1:], scale=0.1) * 0.001
    exact = special.logsumexp(loglik[1:], b=prior) - special.logsumexp(loglik[0])
    summary = post.spillovers()
    assert special.logit(summary.table.loc[("a", "b"), "present"]) == pytest.approx(exact, abs=0.1)
    assert summary.table.loc[("b", "a"), "present"] == 0
    assert summary.notes[0].startswith("The past of a moves the variance of b with probability")


def test_a_flat_prior_has_no_evidence():
    post = bm.Model(returns(1), priors={"mu": "flat"}).sample(seed=1)
    with pytest.raises(bm.UndefinedError, match="prior of mu is flat"):
        _ = post.log_evidence


def test_arma_under_its_default_priors_equals_quadrature():
    y = returns(1, 60).to_numpy()[:, 0] + 0.5
    y = y / y.std()
    total, ma, mu = np.meshgrid(
        midpoints(-1, 1, 80), midpoints(-1, 1, 80), midpoints(-1.5, 2.5, 200), sparse=True
    )
    ar, e, loglik = total - ma, 0.0, 0.0
    for before, now in pairwise(y):
        e = now - mu - ar * before - ma * e
        loglik = loglik - 0.5 * (np.log(2 * np.pi) + e**2)
    prior = (
        0.5 * stats.t.pdf(total, 3, 0, 0.2) * stats.t.pdf(mu, 3, 0, 2.5 * np.hypot(1 - ar, 0.01))
    )
    exact = special.logsumexp(loglik, b=prior * 0.025 * 0.025 * 0.02)
    model = bm.Model(y, bm.VARMA(1, 1), bm.ConstantCovariance(), fixed={"omega": 1})
    assert_agrees(model.sample(seed=1).log_evidence, exact)


def test_bekk_claims_no_spillover_that_only_serves_a_constant_correlation():
    rng, h, rows = np.random.default_rng(0), np.ones(2), []
    for z in rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000):
        rows.append(np.sqrt(h) * z)
        h = 0.05 + 0.12 * rows[-1] ** 2 + 0.83 * h
    model = bm.Model(np.array(rows), bm.Zero(), bm.BEKK())
    with allowing("R-hat", "effective", "divergence", "modes", "not mixed"):
        summary = model.sample(350, seed=1).spillovers()
    assert (summary.table["present"] < 0.5).all()
    assert "BEKK has 0% of the weight" in summary.notes[-1]


def test_averaging_over_directions_equals_the_sum_over_every_model():
    rng = np.random.default_rng(0)
    log_evidence, log_factors = rng.normal(0, 2, 2), rng.normal(0, 2, (2, 3))
    weights, present = np.zeros(2), np.zeros(3)
    for model, *kept in product(range(2), repeat=4):
        mass = np.exp(log_evidence[model] - log_factors[model] @ (1 - np.array(kept)))
        weights[model] += mass
        present += mass * np.array(kept)
    found = averaged(log_evidence, log_factors)
    assert found[0] == pytest.approx(weights / weights.sum())
    assert found[1] == pytest.approx(present / weights.sum())
