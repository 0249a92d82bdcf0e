"""The posterior's modes, as far as searches from the likely starting points find them."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.race import race
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.inference.mle.starts import alternatives
from bayes_mgarch.inference.sampling.geometry import Geometry

# A mode only centres the chains, so a hundredth of a standard deviation (squared) is close enough.
TOLERANCE = 1e-4
# These bound the search's cost to a small part of the chains'.
MAX_STARTS = 12
MAX_ITERATIONS = 150
MAX_MODES = 4
# A normal approximation is rough, so modes are kept down to a tenth of the mass that counts.
MIN_LOG_MASS_RATIO = np.log(1e-3)
# No width makes up for a log density this far below the highest.
MAX_HEIGHT_DEFICIT = 15.0
# Two maxima are one mode if no coordinate differs by this many standard deviations.
SAME_MODE_SDS = 0.75


class PosteriorMode(NamedTuple):
    """A local maximum of the posterior density, at the coordinates `v`."""

    v: np.ndarray
    # The objective's value there.
    height: float
    geometry: Geometry
    # By Laplace's approximation, up to a constant.
    log_mass: float

    @classmethod
    def at(cls, objective: Objective, optimum: OptimizeResult) -> Self:
        geometry = Geometry.at(objective, optimum)
        log_mass = objective.density(optimum.v)[0] + np.linalg.slogdet(geometry.covariance)[1] / 2
        return cls(optimum.v, optimum.value, geometry, float(log_mass))


def interior_mode(objective: Objective) -> OptimizeResult:
    """The posterior's mode with each coordinate on a log scale from its bounds, so never on one."""
    return Search(interior=True, options={"tolerance": TOLERANCE}).best(objective.problem)


def with_modes_from(
    objective: Objective, modes: list[PosteriorMode], starts: Iterable[np.ndarray]
) -> list[PosteriorMode]:
    """The known `modes`, and any others that a search from these coordinates reaches.

    Only those that may hold some mass are returned, the heaviest first.
    """
    problem, found = objective.problem, list(modes)
    search = partial(maximise, objective, max_iterations=MAX_ITERATIONS)

    def is_new(v: np.ndarray) -> bool:
        gaps = (np.abs(problem.folded(v, mode.v) - mode.v) / mode.geometry.sd for mode in found)
        return not any(gap.max() < SAME_MODE_SDS for gap in gaps)

    for v in starts:
        rough = search(v, verify=False, tolerance=10 * TOLERANCE)
        if rough.value > max(x.height for x in found) - MAX_HEIGHT_DEFICIT and is_new(rough.v):
            optimum = search(rough.v, tolerance=TOLERANCE, curvature=rough.curvature)
            # A search that is still a standard deviation short is on a spike, which has no mass.
            if optimum.gain < 1 and is_new(optimum.v):
                found.append(PosteriorMode.at(objective, optimum))
    found.sort(key=lambda mode: -mode.log_mass)
    return [x for x in found[:MAX_MODES] if x.log_mass > found[0].log_mass + MIN_LOG_MASS_RATIO]


def find_modes(objective: Objective) -> list[PosteriorMode]:
    """The modes that may hold some mass, the heaviest first."""
    problem, first = objective.problem, interior_mode(objective)
    thetas = alternatives(problem, problem.theta(first.v), most=MAX_STARTS)
    starts = [problem.coordinates(theta, 1e-3) for theta in thetas]
    # Nearly all starts lead back to the first mode, and rough searches show that soonest.
    survivors = race(objective, starts, first.value, first.v, MAX_HEIGHT_DEFICIT) if starts else []
    known = [PosteriorMode.at(objective, first)]
    return with_modes_from(objective, known, (v for _, v in survivors))
