"""Go on from the middle of a run of the model's equations."""

from copy import copy

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.parts.timeline import Stepper


def copied(dynamics: Dynamics, draws: np.ndarray | None = None) -> Dynamics:
    """Dynamics that go on independently from the same state, under all draws or only these."""

    def kept(x: np.ndarray) -> np.ndarray:
        is_shared = draws is None or x.ndim < 3 or len(x) == 1
        return x if is_shared else x[draws]

    twin = copy(dynamics)
    twin.mean_time, twin.time = copy(dynamics.mean_time), copy(dynamics.time)
    for time in (twin.mean_time, twin.time):
        time.histories = [list(map(kept, history)) for history in time.histories]
        time._averages, time._steady = list(map(kept, time._averages)), {}
    if draws is not None:
        twin.p, twin._draws = {name: x[draws] for name, x in dynamics.p.items()}, len(draws)
    return twin


def resumed(ensemble: Ensemble, dynamics: Dynamics, problem: Problem | None = None) -> Ensemble:
    """The ensemble, going on from where these dynamics are and not from the end of the data.

    A `problem` gives it other data, to label what follows.
    """

    def histories(time: Stepper) -> list[np.ndarray]:
        none = np.empty((len(ensemble), 1, 0))
        wide = ([x + np.zeros((len(ensemble), 1, 1)) for x in h] for h in time.histories)
        return [np.concatenate(np.broadcast_arrays(*h), axis=-1) if h else none for h in wide]

    later = Ensemble(problem or ensemble.problem, ensemble.theta)
    past = histories(dynamics.mean_time), histories(dynamics.time)
    vars(later)["state"] = State(ensemble.state.averages, *past)
    return later
