"""NUTS, and the model as PyMC and ArviZ see it."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from given import returns
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from variants import BOUNDS, SHORT_RUN, allowing

import bayes_mgarch as bm
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling.compiled_density import compiled_density
from bayes_mgarch.inference.sampling.geometry import Geometry, bend
from bayes_mgarch.inference.sampling.modes import interior_mode


def test_the_main_job_converges_and_works_in_arviz(rates):
    import arviz as az

    with allowing():
        post = bm.Model(rates, dist=bm.StudentT()).sample(seed=1)
    idata, labels = post.idata, post.draws.columns
    with np.errstate(invalid="ignore", divide="ignore"):  # the diagonal of corr is constant
        table = az.summary(idata, round_to="none").loc[labels]
    assert post.converged
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert idata.sample_stats["diverging"].sum() == 0
    assert_allclose(post.summary().table[["mean", "r_hat"]], table[["mean", "r_hat"]])
    assert idata.posterior["corr"].sizes == {"chain": 4, "draw": 1000, "series": 3, "other": 3}
    assert_array_equal(idata.observed_data["y"], rates)
    one = bm.Model(rates, dist=bm.StudentT()).fix(
        idata.posterior.to_dataset().isel(chain=2, draw=7)
    )
    assert idata.log_likelihood["y"][2, 7].sum() == pytest.approx(one.loglik)
    assert 10 < az.loo(idata.isel(draw=slice(100))).p < 30


def test_a_seed_settles_the_draws_on_any_number_of_cores_and_in_any_units(rates):
    def draws(y, **options):
        return bm.Model(y).sample(**options).draws

    y = rates["JPY"]
    first, other = draws(y, seed=3, cores=1), draws(y, seed=4)
    assert_array_equal(first, draws(y, seed=3, cores=2))
    assert (first != other).all().all()
    rescaled = draws(y * 1e-4, seed=4) / [1e-4, 1e-8, 1, 1]
    assert (abs(rescaled.mean() - first.mean()) < 0.15 * first.std()).all()


def test_a_conjugate_posterior_is_the_inverse_wishart(rates):
    y = rates.to_numpy()[:40]
    post = bm.Model(y, bm.Zero(), bm.ConstantCovariance(), priors="flat").sample(2000, seed=1)
    exact = stats.invwishart(40 - 3 - 1, y.T @ y)
    omega, sd = post.idata.posterior["omega"], np.sqrt(exact.var())
    assert (abs(omega.mean(("chain", "draw")) - exact.mean()) < 4 * sd / np.sqrt(2000)).all()
    assert_allclose(omega.std(("chain", "draw")), sd, rtol=0.08)


def test_a_posterior_of_one_correlation_equals_quadrature(rates):
    y, grid = rates.to_numpy()[:25, :2], np.linspace(-0.999, 0.999, 400)
    fixed = {"omega": (y**2).mean(axis=0), "alpha": 0, "beta": 0}
    model = bm.Model(y, bm.Zero(), bm.CCC(), fixed=fixed, priors={"corr": bm.Prior("LKJ", eta=3)})
    z = y / np.sqrt(fixed["omega"])
    heights = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).logpdf(z).sum() for r in grid]
    weights = np.exp(heights - np.max(heights)) * (1 - grid**2) ** 2
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    draws = model.sample(2000, seed=1).draws.iloc[:, 0]
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(2000))
    assert draws.std() == pytest.approx(sd, rel=0.06)


def test_every_draw_of_bekk_has_the_stated_signs():
    # White noise identifies nothing, so the draws range over both signs, and sample badly.
    y = np.random.default_rng(0).standard_normal((300, 2))
    with allowing(*SHORT_RUN, "tree depth"):
        draws = bm.Model(y, bm.Zero(), bm.BEKK("diagonal")).sample(200, chains=2, seed=1).draws
    for name in "AB":
        diagonal = draws[[f"{name}[y1]", f"{name}[y2]"]]
        assert ((diagonal > 0).all() | (diagonal < 0).all()).any()
        assert (diagonal.mean() > 0).any()
    assert (draws["A[y1]"] * draws["A[y2]"] < 0).any()


def test_each_failed_check_is_warned_of_and_shown(rates):
    model = bm.Model(rates["USD"])
    with pytest.warns(bm.FitWarning) as caught:
        shallow = model.sample(30, tune=30, max_depth=1, seed=1)
        model.sample(100, target_accept=0.01, seed=1)
    messages = " ".join(str(w.message) for w in caught)
    for cause in ("R-hat", "effective sample size", "tree depth", "divergence"):
        assert cause in messages
    assert not shallow.converged
    assert "DID NOT PASS" in str(shallow.summary())


def test_a_flat_prior_on_nu_is_put_back(rates):
    with pytest.warns(bm.FitWarning, match="flat prior on nu"):
        post = bm.Model(rates["USD"], dist=bm.StudentT(), priors="flat").sample(seed=1)
    assert post._problem.priors.keys() == {"mu", "omega", "alpha", "beta"}


def test_new_data_length_units_and_prior_arguments_compile_nothing(rates):
    def work(y, rate):
        model = bm.Model(y, dist=bm.StudentT(), priors={"nu": bm.Prior("Exponential", lam=rate)})
        with allowing(*BOUNDS, *SHORT_RUN):
            return model.fit_mle().loglik, model.sample(20, tune=20, seed=1).forecast(2).covariance

    work(rates.iloc[:300, :2], 0.1)
    with event.install_recorder("numba:compile") as dispatchers:  # noqa: SIM117
        with event.install_recorder("numba:run_pass") as passes:
            work(rates.iloc[500:977] * 1e-2, 0.3)
    assert not dispatchers.buffer
    assert not passes.buffer


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    script = """
import signal, nutpie, bayes_mgarch as bm
signal.signal(signal.SIGINT, signal.default_int_handler)
start = nutpie.sample
def announce(*args, **kwargs):
    sampler = start(*args, **kwargs)
    print("sampling", flush=True)
    return sampler
nutpie.sample = announce
bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"])).sample(tune=10**8, cores=1)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    z=st.floats(-4, 5),
    bounds=st.sampled_from([(0, 1), (0, 1e30), (-1e30, 1), (-1e30, 1e30)]),
    width=st.floats(0.4, 1),
)
def test_the_map_onto_a_box_has_the_stated_derivatives(z, bounds, width):
    (below, v, above), slope, curve = bend(z + np.array([-1e-4, 0, 1e-4]), *bounds, width)
    assert bounds[0] < v < bounds[1]
    assert slope[1] == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert curve[1] == pytest.approx(np.log(slope[2] / slope[0]) / 2e-4, abs=1e-6)


def test_the_samplers_density_is_the_posteriors_times_the_jacobian_of_its_geometry():
    model = bm.Model(returns(2), bm.VARMA(1, 1), dist=bm.StudentT())
    objective = Objective(replace(model._problem, stretched=True), interior=True)
    geometry = Geometry.at(objective, interior_mode(objective))
    target, density = (
        compiled_density(objective.problem, geometry, None),
        log_density(objective.problem, True),
    )
    x = 1.5 * np.random.default_rng(0).standard_normal(len(geometry.origin))
    steps = 1e-5 * np.eye(len(x))
    jacobian = (geometry.coordinates(x + steps) - geometry.coordinates(x - steps)) / 2e-5
    expected = density(geometry.coordinates(x))[0] + np.linalg.slogdet(jacobian / geometry.scale)[1]
    value, gradient = target(x)
    assert value == pytest.approx(expected, abs=1e-5)
    slopes = [(target(x + step)[0] - target(x - step)[0]) / 2e-5 for step in steps]
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_a_nutpie_whose_class_has_changed_gives_way_to_walnuts(rates, monkeypatch):
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", lambda other_field: None)
    y = rates["USD"].to_numpy()[:40]
    with pytest.warns(bm.FitWarning, match="nutpie does not fit.*WALNUTS"):
        post = bm.Model(y, bm.Zero(), bm.ConstantCovariance(), priors="flat").sample(seed=1)
    exact = stats.invgamma(40 / 2 - 1, scale=y @ y / 2)
    assert post.converged
    assert post.draws.iloc[:, 0].mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / 20)
