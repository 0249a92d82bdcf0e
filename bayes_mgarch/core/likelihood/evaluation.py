"""The likelihood in numbers: value, gradient, each observation's scores and filtered series."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.base import push_through
from bayes_mgarch.backend.tape.tape import Run, Tape
from bayes_mgarch.core.likelihood import graph
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.base import Covariance

# A program whose working memory passes this many bytes, 64 MB, is dropped when another is loaded.
_MOST_BYTES_KEPT = 2**26


@dataclass(frozen=True)
class State:
    """What a `Stepper` needs, for the mean and for the volatility, to go on after the sample."""

    averages: list[np.ndarray]
    mean_histories: list[np.ndarray]
    volatility_histories: list[np.ndarray]

    def __getitem__(self, draws: Any) -> "State":
        return State(*([x[draws] for x in arrays] for arrays in vars(self).values()))


@lru_cache(maxsize=256)
def _symbolic(spec: Specification) -> tuple[graph.Inputs, Any, graph.Graph]:
    data, layout = graph.Inputs.placeholders(), layout_of(spec)
    theta = pt.vector("theta", shape=(layout.size,))
    return data, theta, graph.build(spec, layout.split(theta), data)


@lru_cache(maxsize=1024)
def _tape(spec: Specification, what: str) -> Tape:
    """The program for "gradient", "scores", "rows", "filtered" or "state"."""
    data, theta, built = _symbolic(spec)
    if what == "gradient":
        total = built.rows.sum()
        return Tape(data, [theta], [total, pt.grad(total, theta)])
    if what == "scores":
        tangent = theta.type()
        return Tape(data, [theta, tangent], [push_through(built.rows, {theta: tangent})])
    moments = (built.covariance.variances, built.covariance.core)
    time = built.volatility_time
    outputs = {
        "rows": [built.rows],
        "filtered": [built.resid, *(x for x in moments if x is not None)],
        "state": [*time.averages, *built.mean_time.histories, *time.histories],
    }
    return Tape(data, [theta], outputs[what])


class Likelihood:
    """A specification on given data, as functions of theta."""

    def __init__(self, spec: Specification, inputs: graph.Inputs) -> None:
        self.spec, self.inputs = spec, inputs
        self._runs: dict[str, Run] = {}

    def _run(self, what: str) -> Run:
        if what not in self._runs:
            self._runs = {k: x for k, x in self._runs.items() if x.memory.nbytes < _MOST_BYTES_KEPT}
            self._runs[what] = _tape(self.spec, what).load(*self.inputs)
        return self._runs[what]

    def rows(self, theta: np.ndarray) -> np.ndarray:
        """The log likelihood of each modelled observation."""
        return self._run("rows")(theta)[0]

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The total log likelihood and its gradient."""
        value, gradient = self._run("gradient")(theta)
        return float(value), gradient

    def scores(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The derivatives (direction, observation) of `rows`, along each of (direction, entry)."""
        return self._run("scores").along(theta, directions)

    def filtered(self, theta: np.ndarray) -> tuple[np.ndarray, Covariance]:
        """The residuals (series, observation) and their covariances."""
        resid, *moments = self._run("filtered")(theta)
        if _symbolic(self.spec)[2].covariance.variances is None:
            shape = len(moments[0]), resid.shape[1]
            return resid, Covariance(core=np.broadcast_to(moments[0], shape))
        return resid, Covariance(moments[0], moments[1] if len(moments) > 1 else None)

    def state(self, thetas: np.ndarray) -> State:
        """The state at the end of the data, for each of thetas (draw, entry)."""
        built = _symbolic(self.spec)[2]
        each = map(self._run("state"), thetas)
        stacked = [np.stack(x) for x in zip(*each, strict=True)]
        first = len(built.volatility_time.averages)
        second = first + len(built.mean_time.histories)
        return State(stacked[:first], stacked[first:second], stacked[second:])
