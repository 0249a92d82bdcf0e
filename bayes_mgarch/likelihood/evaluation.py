"""The likelihood in numbers: value, gradient, per-row scores and filtered series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.likelihood import graph
from bayes_mgarch.likelihood.layout import layout_of
from bayes_mgarch.likelihood.specification import Specification
from bayes_mgarch.ops.base import push_through
from bayes_mgarch.ops.program import program
from bayes_mgarch.parts.volatility.base import Covariance


@dataclass(frozen=True)
class State:
    """What a `Stepper` needs, for the mean and for the volatility, to go on from the last row."""

    averages: list[np.ndarray]
    mean_histories: list[np.ndarray]
    volatility_histories: list[np.ndarray]


@lru_cache(maxsize=256)
def _symbolic(spec: Specification) -> tuple[graph.Inputs, list[Any], graph.Graph]:
    data = graph.Inputs.placeholders()
    p = {n: pt.tensor(n, shape=index.shape) for n, index in layout_of(spec).index.items()}
    return data, list(p.values()), graph.build(spec, p, data)


@lru_cache(maxsize=1024)
def _program(spec: Specification, what: str) -> Callable[..., Any]:
    data, p, built = _symbolic(spec)
    if what == "gradient":
        total = built.rows.sum()
        return program(data, p, [total, *pt.grad(total, p, disconnected_inputs="ignore")])
    if what == "scores":
        tangents = {x: x.type() for x in p}
        return program(data, p, [], list(tangents.values()), push_through(built.rows, tangents))
    moments = (built.covariance.variances, built.covariance.core)
    time = built.volatility_time
    outputs = {
        "rows": [built.rows],
        "filtered": [built.resid, *(x for x in moments if x is not None)],
        "state": [*time.averages, *built.mean_time.histories, *time.histories],
    }
    return program(data, p, outputs[what])


class Likelihood:
    """A specification on given data, as functions of theta."""

    def __init__(self, spec: Specification, inputs: graph.Inputs) -> None:
        self.spec, self.inputs, self.layout = spec, inputs, layout_of(spec)
        self._bound: dict[str, Callable[..., list[Any]]] = {}

    def _run(self, what: str, theta: np.ndarray, *more: Any) -> list[Any]:
        # Trial values may leave the model's domain; that shows in the result, as -inf.
        with np.errstate(all="ignore"):
            if what not in self._bound:
                self._bound[what] = _program(self.spec, what)(*self.inputs)
            return self._bound[what](*self.layout.split(theta).values(), *more)

    def rows(self, theta: np.ndarray) -> np.ndarray:
        """The log likelihood of each modelled row."""
        return self._run("rows", theta)[0]

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradients = self._run("gradient", theta)
        return float(value), np.concatenate([g.ravel() for g in gradients])

    def scores(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The derivative of each row along each direction (direction, entry): (direction, row)."""
        each = zip(*self.layout.split(directions).values(), strict=True)
        return np.array(self._run("scores", theta, each)[0])

    def filtered(self, theta: np.ndarray) -> tuple[np.ndarray, Covariance]:
        """The residuals (series, row) and their covariances."""
        resid, *moments = self._run("filtered", theta)
        if _symbolic(self.spec)[2].covariance.variances is None:
            return resid, Covariance(core=np.broadcast_to(moments[0], (len(moments[0]), resid.shape[1])))
        return resid, Covariance(*moments)

    def state(self, thetas: np.ndarray) -> State:
        """At the end of the data, for each of (draw, entry), with the draws leading."""
        built = _symbolic(self.spec)[2]
        # Copies, as a slice would keep its whole series alive.
        each = [[x.copy() for x in self._run("state", theta)] for theta in thetas]
        stacked = [np.stack(x) for x in zip(*each, strict=True)]
        first = len(built.volatility_time.averages)
        second = first + len(built.mean_time.histories)
        return State(stacked[:first], stacked[first:second], stacked[second:])
