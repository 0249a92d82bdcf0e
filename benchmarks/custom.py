"""A user's step at 2,000 rows: against `scan` over the same step, and against built-in models."""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from benchmarks.common import ROOT, Row, rates, side_by_side, versus
from benchmarks.gradients import ours

sys.path.insert(0, str(ROOT / "tests"))

import common as scripts
from custom_steps import Component, MyBEKK, MyGARCH


def by_scan(model: bm.Model, y: np.ndarray) -> Callable[[], Any]:
    """Value and gradient by `scan` over the class's own methods, compiled by PyTensor's default."""
    problem, custom = model._problem, model.volatility
    values = problem.layout.split(problem.start(problem.guess))
    values = {name: x.squeeze() for name, x in values.items()}
    p = {name: pt.tensor(name, shape=x.shape) for name, x in values.items()}
    excess = y.squeeze() - p["mu"]
    first = custom.first(p, excess.T @ excess / len(y))

    def step(row: Any, *rest: Any) -> list[Any]:
        state = dict(zip(first, rest[: len(first)], strict=True))
        inner = dict(zip(p, rest[len(first) :], strict=True))
        e = row - inner["premium"] * pt.sqrt(pt.diag(state["H"])) if "premium" in p else row
        following = custom.step(inner, state, e)
        return [following[name] for name in first]

    later = pytensor.scan(
        step, [excess[:-1]], list(first.values()), list(p.values()), return_updates=False
    )
    H = pt.concatenate([next(iter(first.values()))[None], later[0] if len(first) > 1 else later])
    if "premium" in p:
        e = excess - p["premium"] * pt.sqrt(pt.diagonal(H, axis1=1, axis2=2))
        total = scripts.multivariate_density(e, H, None).sum()
    else:
        total = scripts.univariate_density(excess, H, None).sum()
    inputs = list(p.values())
    function = pytensor.function(inputs, [total, *pt.grad(total, inputs)], trust_input=True)
    return lambda: function(*values.values())


def against_scan(work: str, k: int, volatility: bm.Custom, in_mean: str | None = None) -> Row:
    y = rates(k).to_numpy()
    model = bm.Model(y, bm.Constant(in_mean=in_mean), volatility)
    (fast, _), plain = ours(model), by_scan(model, y)
    value, *gradients = plain()
    assert_allclose(fast()[0], value, rtol=1e-10)
    both = (fast()[1], np.concatenate([g.ravel() for g in gradients]))
    assert_allclose(*(np.bincount(model._problem.layout.twin, g) for g in both), rtol=1e-6)
    mine, theirs = side_by_side(fast, plain)
    return versus(work, mine, "`scan` over its step", theirs, 20)


def against_built_in() -> Row:
    models = (bm.Model(rates(1), volatility=x, presample="first") for x in (MyGARCH(), bm.GARCH()))
    mine, theirs = side_by_side(*(ours(model)[0] for model in models))
    return versus("GARCH as `Custom`", mine, "`GARCH()`", theirs, 1 / 3)


def new_step() -> Row:
    """Numba and PyTensor have started, but neither has compiled this step before."""
    novelty, y = 1 + 1e-6 * np.random.default_rng().random(), rates(1).to_numpy()

    class New(Component):
        def step(self, p: Any, state: Any, e: Any) -> Any:
            return super().step(p, state, novelty * e)

    begin = time.perf_counter()
    model = bm.Model(y, volatility=New())
    gradient, theta = ours(model)
    gradient()
    model._problem.likelihood.scores(theta, np.eye(len(theta)))
    ready = time.perf_counter()
    by_scan(model, y)()
    compiled = time.perf_counter()
    work = "a new step of one series, to its first gradient and scores"
    return versus(work, ready - begin, "`scan`, to its first gradient", compiled - ready, 1)


def rows() -> Iterator[Row]:
    yield against_scan("component model", 1, Component())
    for k in (2, 3):
        yield against_scan(f"BEKK as `Custom` in mean, {k} series", k, MyBEKK(), "volatility")
    yield against_built_in()
    yield new_step()
