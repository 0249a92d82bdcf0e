"""The sampler that halves its steps, against closed forms and quadrature."""

from threading import Event

import numba
import numpy as np
import pytest
from arviz_stats.base import array_stats
from given import returns
from numba import types
from scipy import special, stats
from variants import allowing

import bayes_mgarch as bm
from bayes_mgarch.backend.ops.jit import DOUBLES, WORDS
from bayes_mgarch.inference.sampling.compiled_density import CompiledDensity
from bayes_mgarch.inference.sampling.walnuts import WalnutsJob, metric_root

FUNNEL, CUSP = 0, 1


@numba.cfunc(types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, WORDS), error_model="numpy")
def density(n, x, gradient, value, table):
    """x[0] is normal, with sd 2 or 20, and is the log variance of the others."""
    variance = 4.0 if table[0] == FUNNEL else 400.0
    value[0], gradient[0] = -(x[0] ** 2) / variance / 2, -x[0] / variance
    for i in range(1, n):
        gradient[i] = -x[i] * np.exp(-x[0])
        value[0] += (x[i] * gradient[i] - x[0]) / 2
        gradient[0] -= (x[i] * gradient[i] + 1) / 2
    return not np.isfinite(value[0])


def chain(shape, start, steps, tune=200):
    target = CompiledDensity(density, np.array([shape]))
    options = {"seed": 1, "tune": tune, "length": steps, "max_depth": 8}
    job = WalnutsJob(density=target, start=np.array(start), root=np.eye(len(start)), **options)
    return job.run(Event(), False)


def assert_mean(values, exact):
    error = array_stats.mcse(np.atleast_2d(values).astype(float))
    assert values.mean() == pytest.approx(exact, abs=4 * error)


def test_neals_funnel_is_sampled_down_its_neck():
    steps = chain(FUNNEL, [0.0, 0.5, -0.5], 12_000)
    log_variance, other = steps["x"][:, 0], steps["x"][:, 1]
    assert not steps["diverging"].any()
    assert steps["halvings"].max() >= 4
    assert array_stats.ess(log_variance[None]) > 300
    for score in (-2, -1, 0, 1):
        assert_mean(log_variance < 2 * score, special.ndtr(score))
    assert_mean(other**2 * np.exp(-log_variance), 1)


def test_a_neck_that_the_finest_step_cannot_follow_is_a_divergence():
    assert chain(CUSP, [-22.0, 1e-5, 1e-5], 20, tune=0)["diverging"].any()


def test_the_metric_of_a_normal_is_its_covariance():
    covariance = np.array([[4.0, 1.9], [1.9, 1.0]])
    x = np.random.default_rng(0).normal(size=(4000, 2)) @ np.linalg.cholesky(covariance).T
    root = metric_root(lambda x: (0.0, -np.linalg.solve(covariance, x)), x)
    assert np.allclose(root @ root.T, covariance, rtol=0.1)


def test_a_users_bound_that_cuts_through_the_posterior_is_no_divergence():
    """Two upper bounds in one simplex: the coordinates can take but one."""
    y, omega = returns(1, 500).to_numpy()[:, 0], 0.05
    highest = {"alpha": 0.1, "beta": 0.86}
    priors = {name: bm.Prior("Uniform", lower=0, upper=x) for name, x in highest.items()}
    model = bm.Model(y, priors=priors, fixed={"mu": 0, "omega": omega}, presample=1.0)
    with allowing("conflicts"):
        post = model.sample(seed=1)
    assert post.converged
    assert post.idata["sample_stats"]["halvings"].max() > 0

    middles = (np.arange(400) + 0.5) / 400
    alpha, beta = highest["alpha"] * middles[:, None], highest["beta"] * middles
    h, log_density = np.ones((400, 400)), 0.0
    for e in y:
        log_density = log_density + stats.norm.logpdf(e, 0, np.sqrt(h))
        h = omega + alpha * e**2 + beta * h
    weights = special.softmax(log_density)
    for name, values in {"alpha": alpha, "beta": beta}.items():
        assert_mean(post.draws[name].to_numpy().reshape(4, -1), (weights * values).sum())
