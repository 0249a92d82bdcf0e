"""Locality: in two steps, shortening one series hardly changes the results for two others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.inference.two_step.target import estimate_target, sample_correlation
from studies.panels import simulated, target

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_mgarch.FitWarning", "ignore::bayes_mgarch.DataWarning"
)
Y = simulated(800, 12, 0, nu=8)
MODELS = {
    "ccc": {"volatility": bm.CCC()},
    "dcc, t": {"volatility": bm.DCC(), "dist": bm.StudentT()},
    "gjr, t copula": {"volatility": bm.DCC(bm.GJR()), "dist": bm.Copula()},
    "egarch, normal copula": {
        "volatility": bm.CCC(bm.EGARCH()),
        "dist": bm.Copula(bm.Normal(), "normal"),
    },
}


def shortened(y):
    """All returns, and then just the last 25 of the first series. In those it is the spread
    between two others, which contradicts the correlations of the whole sample."""
    y = y.copy()
    y.iloc[-25:, 0] = y.iloc[-25:, 3] - y.iloc[-25:, 4]
    late = y.copy()
    late.iloc[:-25, 0] = np.nan
    return y, late


@pytest.mark.parametrize("shrink", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_short_series_leaves_the_estimates_of_the_others(name, shrink):
    fits = [
        bm.Model(y, missing="keep", **MODELS[name]).fit_two_step(
            composite=True, shrink=shrink, cores=1
        )
        for y in shortened(Y)
    ]
    others = [label for label in fits[0].params.index if "[" in label and "s0" not in label]
    change = (fits[1].params - fits[0].params)[others].abs()
    assert change.filter(like="corr").max() < 0.01
    assert change.filter(regex="^(?!corr)").max() == 0
    assert_allclose(*(fit.forecast().correlation[0, 1:, 1:] for fit in fits), atol=0.02)


def test_a_gap_does_not_switch_shrinkage_on():
    held = {"mu": 0.05, "omega": 0.05, "alpha": 0.08, "beta": 0.87}
    whole, late = (
        bm.Model(y, volatility=bm.CCC(), fixed=held, missing="keep").fit_two_step(cores=1)
        for y in shortened(simulated(200, 26, 0))
    )
    assert_allclose(late.estimates["corr"][1:, 1:], whole.estimates["corr"][1:, 1:])


def test_a_short_series_leaves_the_posterior_of_the_others():
    held = {"mu": 0.05, "alpha": 0.08, "beta": 0.87}
    options = {"chains": 1, "tune": 50, "seed": 1, "cores": 1}
    whole, late = (
        bm.Model(y, volatility=bm.CCC(), fixed=held, missing="keep").sample_two_step(100, **options)
        for y in shortened(Y)
    )
    draws = late.corr_draws.to_numpy()
    assert np.linalg.eigvalsh(draws).min() > 0
    # The same seed gives the observations the same weights, so each draw can be compared.
    expected = whole.idata.posterior["corr"].to_numpy()[0]
    assert_allclose(draws[:, 1:, 1:], expected[:, 1:, 1:], atol=0.005)


@pytest.mark.parametrize("shrink", [False, True])
@pytest.mark.parametrize(("k", "short"), [(3, 1), (30, 1), (30, 20), (200, 80)])
def test_the_target_of_the_long_series_ignores_the_short_ones(k, short, shrink):
    rng = np.random.default_rng(k + short)
    x = rng.multivariate_normal(np.zeros(k), target(k), 600)
    for i in range(short):
        length = rng.integers(12, 400) if i else 15
        begin = rng.integers(600 - length)
        x[:begin, i] = x[begin + length :, i] = np.nan
    x[rng.random(x.shape) < 0.02] = np.nan
    for weights in (None, rng.exponential(size=600)):
        found = estimate_target(x, shrink, weights)
        assert np.linalg.eigvalsh(found)[0] > 0.005
        alone = estimate_target(x[:, short:], shrink, weights)
        assert_allclose(found[short:, short:], alone, atol=1e-6)
        order = rng.permutation(k)
        permuted = estimate_target(x[:, order], shrink, weights)
        assert_allclose(permuted, found[np.ix_(order, order)], atol=1e-6)
    # The short series' own entries are about as near the truth as their sample correlations.
    ours, plain = (
        (c - target(k))[:short] for c in (estimate_target(x, shrink), sample_correlation(x))
    )
    assert np.mean(ours[~np.isnan(plain)] ** 2) < 1.1 * np.nanmean(plain**2)


def test_sample_correlations_that_agree_are_kept():
    x = Y.to_numpy(copy=True)[:, :4] - 0.05
    assert_allclose(estimate_target(x, False), x.T @ x / np.outer(*[np.linalg.norm(x, axis=0)] * 2))
    x[:400, 0] = np.nan
    own, other = x[400:, 0], x[400:, 1]
    expected = own @ other / np.sqrt((own @ own) * (other @ other))
    assert_allclose(estimate_target(x, False)[0, 1], expected)
