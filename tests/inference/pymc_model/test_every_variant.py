"""`to_pymc` and `posterior_from`, for each row of the table of variants."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from graphs import UNCOMPILED, check_density, draws_near_the_mode, in_pymc, small_model
from numpy.testing import assert_allclose
from pytensor.graph.traversal import toposort
from variants import SHORT_RUN, VARIANTS, allowing, evaluate

from bayes_mgarch.backend.ops.base import KernelOp
from bayes_mgarch.inference.pymc_model import rows_at

each_variant = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in VARIANTS]
)


def posterior(name):
    with allowing(*SHORT_RUN):
        return small_model(name).posterior_from(draws_near_the_mode(name))


@each_variant
def test_the_log_density_is_the_engines(name):
    check_density(small_model(name)._problem, in_pymc(name))


@each_variant
def test_a_posterior_comes_back_from_its_idata(name):
    post = posterior(name)
    with allowing(*SHORT_RUN):
        again = small_model(name).posterior_from(post.idata)
    future = VARIANTS[name].regressors(2)
    first, second = (each.forecast(2, paths=120, **future) for each in (post, again))
    xr.testing.assert_identical(first.paths, second.paths)
    xr.testing.assert_identical(first.covariance, second.covariance)


@each_variant
@pytest.mark.filterwarnings("ignore:The following trace variables were implicitly frozen")
def test_pymcs_replicates_come_from_the_posterior(name):
    """The prior's mu has a standard deviation of 2.5 times the data's."""
    post = posterior(name)
    few = post.idata.isel(chain=[0], draw=slice(4))
    found = pm.sample_posterior_predictive(
        few, in_pymc(name), random_seed=1, progressbar=False, **UNCOMPILED
    )
    y = found.posterior_predictive["y"][0]
    assert y.dims == ("draw", "time", "series")
    shifts = (y.median("time") - post.data.median().to_numpy()) / post.data.std().to_numpy()
    assert abs(shifts).max() < 1


def by_definitions(output):
    """The graph with each kernel's op replaced by its definition."""
    known = {}
    for node in toposort([output]):
        inputs = [known.get(x, x) for x in node.inputs]
        if isinstance(node.op, KernelOp):
            found = node.op.definition(*inputs)
            found = [y.type.filter_variable(x) for x, y in zip(found, node.outputs, strict=True)]
        else:
            found = node.clone_with_new_inputs(inputs).outputs
        known |= dict(zip(node.outputs, found, strict=True))
    left = any(isinstance(node.op, KernelOp) for node in toposort([known[output]]))
    return by_definitions(known[output]) if left else known[output]


def on_a_few_rows(name):
    """The problem, the true theta, a tensor for it, and the log likelihood at that tensor."""
    problem = small_model(name)._problem.window(0, 10)
    at = problem.layout.read(VARIANTS[name].values, problem.data.coords, "values")
    theta = pt.vector(shape=at.shape)
    return problem, at, theta, rows_at(problem, problem.layout.split(theta)).sum()


@each_variant
def test_the_definitions_serve_in_the_whole_model(name):
    problem, at, theta, value = on_a_few_rows(name)
    (plain,) = evaluate([theta], [by_definitions(value)], [at])
    assert plain == pytest.approx(problem.likelihood.rows(at).sum(), rel=1e-10)


# Between them, these have every op.
@pytest.mark.parametrize("name", ["garch", "egarch-2-1", "ccc", "bekk-scalar"])
def test_second_derivatives_equal_differences_of_the_gradient(name):
    problem, at, theta, value = on_a_few_rows(name)
    twin, free = problem.layout.twin, problem.free
    direction = (np.random.default_rng(0).standard_normal(len(at)) * free)[twin]
    (found,) = evaluate([theta], [pt.grad(pt.grad(value, theta) @ direction, theta)], [at])
    up, down = (problem.likelihood.value_and_gradient(at + h * direction)[1] for h in (1e-6, -1e-6))
    # The two halves of a symmetric matrix move together.
    ours, expected = (np.bincount(twin, x, len(at))[free] for x in (found, (up - down) / 2e-6))
    assert_allclose(ours, expected, rtol=1e-5, atol=1e-4)
