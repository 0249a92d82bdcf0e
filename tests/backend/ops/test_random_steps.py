"""Generated loops against `scan` on random steps, and against closed forms where `scan` needs its
rewrites. The loops are run as plain Python, so that nothing has to be compiled."""

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special
from variants import evaluate

from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.steps import kernels
from bayes_mgarch.backend.ops.steps.scalars import on_arrays
from bayes_mgarch.backend.ops.steps.step import Step, placeholder

# Each takes two vectors (2,) of any real numbers, and gives one.
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b - b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: (0.1 + abs(a)) ** pt.tanh(b),
    lambda a, b: pt.sqrt(1 + a**2) * pt.sign(b),
    lambda a, b: pt.maximum(a, 0.9 * b) - pt.minimum(a, 0.3),
    lambda a, b: pt.clip(a, -0.5, 0.5) * b,
    lambda a, b: pt.switch(a > b, pt.sin(a), b * a),
    lambda a, b: ((a > 0) + (b > 0)) * a,
    lambda a, b: (a > 0).sum() * b + pt.dot(a > 0, b > 0) * a,
    lambda a, b: ((a < 0) & ~(b < 0) | (a > 1) ^ (b > 0.5)) * b + a,
    lambda a, b: (3 * a).astype("int64") * b + pt.floor(b) + a % 0.7,
    lambda a, b: b / (1 + pt.exp(-a)),
    lambda a, b: pt.log(1 + pt.exp(a)) - pt.log(pt.sigmoid(b)),
    lambda a, b: pt.log(pt.exp(a) + pt.exp(b)),
    lambda a, b: pt.special.softmax(a, axis=0) * pt.logsumexp(b),
    lambda a, b: pt.log1p(a**2) + pt.expm1(-(b**2)) + pt.arctan2(a, 1 + b**2),
    lambda a, b: pt.gammaln(1 + a**2) + pt.erf(b),
    lambda a, b: pt.psi(1 + a**2) + pt.polygamma(2, 1 + b**2) + pt.tri_gamma(1 + b**2),
    lambda a, b: pt.outer(a, b) @ a[::-1] / 4,
    lambda a, b: pt.stack([a.max(), b.prod()]) + a.mean(),
    lambda a, b: a[0].set(b[1])[[1, 1]].inc(b),
]


@pytest.fixture(autouse=True)
def functions_for_python(monkeypatch):
    """Numba's versions can be called from compiled code alone; test_steps.py runs those."""

    def function(op, arity):
        return kernels._polygamma.py_func if isinstance(op, ps.PolyGamma) else on_arrays(op)

    monkeypatch.setattr(kernels, "_compiled_operation", function)


def by_loops(step, u, theta, weights, d_u, d_theta):
    """The path; the gradient of its weighted sum in u and theta; and its tangent."""
    path, before, d_path = (np.empty(weights.shape) for _ in range(3))
    g_u, g_theta = np.empty(u.shape), np.empty(theta.shape)
    with np.errstate(all="ignore"):
        kernels.forward(step.program())(u, theta, path, before, np.empty((len(path), 1)), 0, 1)
        kernels.pullback(step.program())(u, theta, before, weights, g_u, g_theta, 0, 1)
        kernels.pushforward(step.program())(u, theta, before, d_u, d_theta, d_path, 0, 1)
    return path, g_u, g_theta, d_path


@pytest.mark.parametrize("seed", range(8))
def test_a_random_step_equals_its_scan(seed):
    rng, (constant, row, state) = np.random.default_rng(seed), (placeholder(2) for _ in range(3))
    # The seeds share out all of the operations, and each draws some more.
    chosen = [*OPERATIONS[seed::8], *rng.choice(OPERATIONS, 3)]
    values = [constant, row, state]
    for operation in rng.permutation(chosen):
        a, b = rng.choice(len(values), 2, replace=False)
        values.append(operation(values[a], values[b]))
    step = Step([constant], [row], [state], [constant / 2], [pt.sin(sum(values))])
    u, weights, d_u = rng.standard_normal((3, 2, 5))
    theta, d_theta = rng.standard_normal((2, 2, 1))

    inputs = [pt.dmatrix(), pt.dmatrix()]
    path = Feedback(step).definition(*inputs)[0]
    expected = evaluate(inputs, [path, *pt.grad((path * weights).sum(), inputs)], [u, theta])
    assert step.obstacle is None
    *found, d_path = by_loops(step, u, theta, weights, d_u, d_theta)
    for ours, theirs in zip(found, expected, strict=True):
        assert np.isfinite(theirs).all()
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    along = (expected[1] * d_u).sum() + (expected[2] * d_theta).sum()
    assert (d_path * weights).sum() == pytest.approx(along, rel=1e-7)


# Each is a function of x, its value, and its derivative.
EXTREMES = {
    "a branch that is not taken": (
        lambda x: pt.switch(x > 0, pt.sqrt(x) * pt.log(x), x),
        lambda x: np.where(x > 0, np.sqrt(abs(x)) * np.log(abs(x)), x),
        lambda x: np.where(x > 0, (np.log(abs(x)) / 2 + 1) / np.sqrt(abs(x)), 1),
    ),
    "a root of a floor": (
        lambda x: pt.sqrt(pt.maximum(x, 0)),
        lambda x: np.sqrt(np.maximum(x, 0)),
        lambda x: (x > 0) / 2 / np.sqrt(abs(x)),
    ),
    **{
        f"logistic {i}": (form, special.expit, lambda x: special.expit(x) * special.expit(-x))
        for i, form in enumerate(
            [
                lambda x: 1 / (1 + pt.exp(-x)),
                lambda x: pt.exp(x) / (1 + pt.exp(x)),
                lambda x: (1 + pt.exp(-x)) ** -1,
            ]
        )
    },
    "softplus": (lambda x: pt.log(1 + pt.exp(x)), lambda x: np.logaddexp(0, x), special.expit),
    "polygamma": (
        lambda x: pt.polygamma(1, x),
        lambda x: special.polygamma(1, x),
        lambda x: special.polygamma(2, x),
    ),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_arguments_give_finite_values_and_derivatives(name):
    function, value, slope = EXTREMES[name]
    constant, row, state = (placeholder() for _ in range(3))
    step = Step([constant], [row], [state], [constant], [function(row * constant)])
    x, one = np.array([[-900.3, -1.3, 0.01, 2.0, 900.0]]), np.ones((1, 1))
    path, g_x, g_constant, d_path = by_loops(step, x, one, 1 + 0 * x, 1 + 0 * x, 0 * one)
    assert_allclose(path, value(x), rtol=1e-10)
    assert_allclose(step.advance(1, one, x, one), value(x), rtol=1e-10)
    assert_allclose([g_x, d_path], [slope(x)] * 2, rtol=1e-10, atol=1e-300)
    assert g_constant.item() == pytest.approx((x * slope(x)).sum())
