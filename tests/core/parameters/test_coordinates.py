"""The sampler's coordinates: another map of the same posterior."""

from dataclasses import replace

import numpy as np
import pytest
from given import returns
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates

CASES = {
    "arma-gjr": (1, bm.VARMA(1, 2), bm.GJR(constraints="positive")),
    "varma-all": (2, bm.VARMA(1, 1), bm.CCC(spillover="all")),
    "dcc-asymmetric": (2, None, bm.DCC(asymmetric=True)),
    "vech-diagonal": (2, None, bm.VECH("diagonal")),
}


@pytest.mark.parametrize("case", CASES)
def test_density_and_volume_are_those_of_theta(case):
    k, mean, volatility = CASES[case]
    plain = bm.Model(returns(k) + 0.5, mean, volatility)._problem
    problem, offsets = replace(plain, stretched=True), []
    start = problem.coordinates(problem.start(problem.guess), 1e-2)
    for v in start * np.random.default_rng(0).uniform(0.95, 1, (2, len(start))):
        theta, steps = problem.theta(v), 1e-6 * np.eye(len(v))
        assert_allclose(problem.coordinates(theta), v, atol=1e-8)
        jacobian = (problem.theta(v + steps) - problem.theta(v - steps)).T / 2e-6
        assert_allclose(problem.linearised(v)[1], jacobian, atol=1e-7)
        of_theta = log_density(plain)(plain.coordinates(theta))[0]
        if case == "vech-diagonal":
            # The prior of omega is stated on its diagonal and its correlation.
            of_theta = of_theta - 0.5 * np.log(problem.layout.split(theta)["omega"][[0, 2]]).sum()
        of_v = log_density(problem, volume=True)(v)[0]
        offsets.append(of_v - of_theta - np.linalg.slogdet(jacobian[problem.free])[1])
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-5)


def test_asymmetric_dccs_bound_is_where_its_intercept_turns_singular(rates):
    model = bm.Model(rates, volatility=bm.DCC(asymmetric=True))
    problem = model._problem
    v = problem.coordinates(problem.start(problem.guess))
    v[problem.transform.matrix[problem.layout.index["dcc_b"]].argmax()] = 1 - 1e-8
    p = problem.layout.split(problem.theta(v))
    m = np.minimum(model.fix(p).std_resid.to_numpy(), 0)
    intercept = (1 - p["dcc_a"] - p["dcc_b"]) * p["corr"] - p["dcc_g"] * m.T @ m / len(m)
    assert 0 < np.linalg.eigvalsh(intercept)[0] < 1e-7
    assert p["dcc_a"] + p["dcc_b"] + p["dcc_g"] / 2 < 1 - 1e-5


def test_the_matrix_prior_has_f_diagonals_and_a_uniform_correlation():
    problem = bm.Model(returns(2), volatility=bm.CCC(spillover="all"))._problem
    v = draw_coordinates(problem, 2000, np.random.default_rng(0))
    forms = problem.layout.split(problem.theta(v) / problem.units.scale)["beta"]
    own, both, other = forms[:, 0].T
    parts = stats.f(3, 3), stats.f(3, 3, scale=0.02), stats.uniform(-1, 2)
    values = own, other, both / 2 / np.sqrt(own * other)
    assert min(stats.kstest(x, f.cdf).pvalue for x, f in zip(values, parts, strict=True)) > 1e-3

    moved = problem.theta(v[0])
    moved[problem.layout.index["beta"][0]] = problem.theta(v[1])[problem.layout.index["beta"][0]]
    heights = [
        log_density(problem, likelihood=False)(x)[0] for x in (v[0], problem.coordinates(moved))
    ]
    exact = sum(f.logpdf(x[:2]) for x, f in zip(values, parts, strict=True))
    exact -= 0.5 * np.log(own * other)[:2]
    assert heights[1] - heights[0] == pytest.approx(exact[1] - exact[0])
