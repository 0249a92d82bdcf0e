"""Go on from the middle of a run of the model's equations."""

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.parts.timeline import Stepper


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
