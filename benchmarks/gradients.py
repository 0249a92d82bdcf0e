"""Value and gradient of the log likelihood, at 2,000 rows."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from benchmarks.common import Row, rates, side_by_side, versus


@numba.njit(fastmath=True, error_model="numpy")
def fused(theta: np.ndarray, squares: np.ndarray, presample: float) -> tuple[float, np.ndarray]:
    """Zero-mean normal GARCH(1,1) in one pass, with the derivatives carried forward."""
    omega, alpha, beta = theta
    h = last = presample
    d_omega = d_alpha = d_beta = g_omega = g_alpha = g_beta = total = 0.0
    for square in squares:
        d_omega, d_alpha, d_beta = 1 + beta * d_omega, last + beta * d_alpha, h + beta * d_beta
        h, last = omega + alpha * last + beta * h, square
        precision = 1 / h
        total += np.log(h) + square * precision
        slope = 0.5 * (square * precision - 1) * precision
        g_omega += slope * d_omega
        g_alpha += slope * d_alpha
        g_beta += slope * d_beta
    return -0.5 * (total + len(squares) * np.log(2 * np.pi)), np.array([g_omega, g_alpha, g_beta])


def ours(model: bm.Model) -> tuple[Callable[[], Any], np.ndarray]:
    problem = model._problem
    theta = problem.start(problem.guess)
    return lambda: problem.likelihood.value_and_gradient(theta), theta


def against_script(script: str, volatility: Any, k: int, target: float) -> Row:
    y = rates(k).to_numpy()
    model = bm.Model(y, volatility=volatility)
    (fast, theta), layout = ours(model), model._problem.layout
    values = {name: x.squeeze() for name, x in layout.split(theta).items()}
    if k == 1:
        y, values = y[:, 0], values | {name: values[name][None] for name in ("alpha", "beta")}
    tensors = {name: pt.tensor(name, shape=x.shape) for name, x in values.items()}
    total, inputs = import_module(script).loglik(y, **tensors).sum(), list(tensors.values())
    plain = pytensor.function(inputs, [total, *pt.grad(total, inputs)], trust_input=True)
    value, *gradients = plain(*values.values())
    assert_allclose(fast()[0], value, rtol=1e-10)
    gradients = (fast()[1], np.concatenate([g.ravel() for g in gradients]))
    assert_allclose(*(np.bincount(layout.twin, g) for g in gradients), rtol=1e-6, atol=1e-6)
    mine, theirs = side_by_side(fast, lambda: plain(*values.values()))
    return versus(f"{script.upper()}, {k} series", mine, "`models/`", theirs, target)


def rows() -> Iterator[Row]:
    y = rates(1).to_numpy()[:, 0]
    (fast, theta), squares, presample = ours(bm.Model(y, bm.Zero())), y**2, np.mean(y**2)
    for mine, theirs in zip(fast(), fused(theta, squares, presample), strict=True):
        assert_allclose(mine, theirs, rtol=1e-9)
    mine, theirs = side_by_side(fast, lambda: fused(theta, squares, presample))
    yield versus("GARCH(1,1), zero mean", mine, "a fused Numba loop", theirs, 1 / 1.5)
    yield against_script("garch", bm.GARCH(), 1, 10)
    for script, volatility in [("bekk", bm.BEKK()), ("dcc", bm.DCC())]:
        for k, target in [(2, 100), (3, 70), (5, 35)]:
            yield against_script(script, volatility, k, target)
