"""The posterior's modes, as far as climbs from the likely places find them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.race import race
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.inference.mle.starts import alternatives
from bayes_mgarch.inference.sampling.geometry import Geometry

_TOLERANCE = 1e-4
_STARTS, _ITERATIONS, _MODES = 12, 150, 4
# A normal approximation is rough, so modes are visited down to a tenth of the mass that counts.
_SLIGHT = np.log(1e-3)
# No width makes up for a log density this far below the highest.
_HOPELESS = 15.0
# In standard deviations of some coordinate.
_APART = 0.75


@dataclass(frozen=True)
class Mode:
    top: OptimizeResult
    geometry: Geometry
    # By Laplace's approximation, up to a constant.
    log_mass: float

    @classmethod
    def at(cls, objective: Objective, top: OptimizeResult) -> "Mode":
        geometry = Geometry.at(objective, top)
        log_volume = np.linalg.slogdet(geometry.covariance)[1] / 2
        return cls(top, geometry, float(objective.density(top.v)[0] + log_volume))


def interior_mode(objective: Objective, start: np.ndarray | None = None) -> OptimizeResult:
    """The mode on a log scale from each bound. `start` is a theta near it, if one is known."""
    if start is not None:
        mode = maximise(objective, objective.problem.coordinates(start, 1e-4), tolerance=_TOLERANCE)
        if mode.converged:
            return mode
    return Search(interior=True, options={"tolerance": _TOLERANCE}).best(objective.problem)


def with_more(objective: Objective, modes: list[Mode], starts: Iterable[np.ndarray]) -> list[Mode]:
    """These modes and the others that climbs from the starts reach, if they may hold any mass.
    The heaviest is first."""
    problem, found = objective.problem, list(modes)

    def is_known(top: OptimizeResult) -> bool:
        gaps = (np.abs(problem.folded(top.v, x.top.v) - x.top.v) / x.geometry.sd for x in found)
        return any(gap.max() < _APART for gap in gaps)

    for v in starts:
        top = maximise(objective, v, verify=False, tolerance=1e-3, max_iterations=_ITERATIONS)
        if top.value > max(mode.top.value for mode in found) - _HOPELESS and not is_known(top):
            top = maximise(
                objective,
                top.v,
                tolerance=_TOLERANCE,
                curvature=top.curvature,
                max_iterations=_ITERATIONS,
            )
            # A climb that is still far from its top has met a knife's edge, which holds no mass.
            if top.gain < 1 and not is_known(top):
                found.append(Mode.at(objective, top))
    found.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in found[:_MODES] if mode.log_mass > found[0].log_mass + _SLIGHT]


def find_modes(objective: Objective, start: np.ndarray | None = None) -> list[Mode]:
    """The heaviest first."""
    problem, top = objective.problem, interior_mode(objective, start)
    thetas = alternatives(problem, problem.theta(top.v), most=_STARTS)
    starts = [problem.coordinates(theta, 1e-3) for theta in thetas]
    if starts:
        # Nearly all will join the known mode, and rough climbs show that soonest.
        starts = [v for _, v in race(objective, starts, top.value, top.v, _HOPELESS)]
    return with_more(objective, [Mode.at(objective, top)], starts)
