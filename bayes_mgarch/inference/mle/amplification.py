"""Invertibility of a recursion whose slope depends on its state, as under spillover="all".

Such a recursion can forget its start on average, and still magnify an error ten thousand times
over a few weeks in which one variance outgrows the others. The likelihood gains from balancing on
those episodes, along a ridge that has no maximum. Two conditions rule them out:

- A series' weight on its own variance is below 1. That weight is the slope of a variance that has
  outgrown the others, which otherwise would never come back.
- The variances respond about evenly through the sample to a nudge of their intercepts.
"""

from functools import cached_property, lru_cache

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.tape.tape import Run, Tape
from bayes_mgarch.core.likelihood import graph
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support import vech

# The nudge to an intercept, as a share of its series' variance.
_NUDGE = 1e-5
# Each penalty is ((x - onset) / width)³ past its onset. This pair stops a series' weight on its own
# variance just short of 1.
_OWN_WEIGHT = 0.998, 0.001
# The onset and width for `_unevenness`, which is near 0 unless a few episodes dominate it.
_UNEVENNESS = 0.2, 0.1
# No regular maximum is this uneven, so even a search that is not strict stops here.
_HOPELESS = 1.0


@lru_cache(maxsize=64)
def _unevenness(spec: Specification, with_gradient: bool) -> Tape:
    """How unevenly the variances respond to a nudge of the intercepts: ln(mean / geometric mean) of
    the squared response, which is 0 if every observation responds alike."""
    layout, data, k = layout_of(spec), graph.Inputs.placeholders(), spec.sizes.series
    theta, units = pt.vector(shape=(layout.size,)), pt.vector(shape=(k,))
    p = layout.split(theta)

    def variances(nudge: np.ndarray) -> Array:
        nudged = p | {"omega": p["omega"] + nudge * units}
        return graph.build(spec, nudged, data).covariance.variances / units[:, None]

    usual = variances(np.zeros(k))
    responses = [(variances(nudge) - usual) / _NUDGE for nudge in _NUDGE * np.eye(k)]
    size = 1 + pt.square(pt.concatenate(responses)).sum(axis=0)
    nobs = pt.ones_like(size).sum()
    unevenness = pt.log(size.sum() / nobs) - pt.log(size).sum() / nobs
    outputs = [unevenness, pt.grad(unevenness, theta)] if with_gradient else [unevenness]
    return Tape([*data, units], [theta], outputs)


def _cubic(x: np.ndarray, onset: float, width: float) -> tuple[float, np.ndarray]:
    """The penalty, and its slope in x."""
    excess = np.maximum(x - onset, 0) / width
    return float(np.sum(excess**3)), 3 * excess**2 / width


class Amplification:
    """The penalties on the two conditions.

    With `strict` they are smooth, and a maximum exists within them. Without it there is only a hard
    limit well past them, which ends a run that has lost its way.
    """

    def __init__(self, problem: Problem, strict: bool) -> None:
        self.problem, self.strict = problem, strict
        layout, k, self.applies = problem.layout, problem.k, False
        self._weights, self._own = np.zeros(layout.size, bool), np.zeros(layout.size, bool)
        if layout.dims.get("beta") == ("series", "pair") and k > 1:
            self._weights[layout.index["beta"]] = True
            self._own[layout.index["beta"][np.arange(k), vech.diagonal(k)]] = True
            self._own &= problem.free
            self.applies = bool((self._weights & problem.free).any())

    @cached_property
    def _runs(self) -> list[Run]:
        """The unevenness as a function of theta: first without its gradient, and then with it."""
        problem = self.problem
        units = problem.resid_sd**2
        return [_unevenness(problem.spec, x).load(*problem.inputs, units) for x in (False, True)]

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray] | None:
        """The penalty and its gradient in theta, or None if it is zero."""
        unevenness, gradient = self._runs[0](theta)[0], np.zeros_like(theta)
        if not self.strict or not np.isfinite(unevenness):
            return None if unevenness < _HOPELESS else (np.inf, gradient)
        value, gradient[self._own] = _cubic(theta[self._own], *_OWN_WEIGHT)
        added, slope = _cubic(unevenness, *_UNEVENNESS)
        if added:
            gradient += slope * self._runs[1](theta)[1]
        return (value + added, gradient) if value + added else None

    def on_edge(self, theta: np.ndarray) -> np.ndarray:
        """A mask of the weights on lagged covariances, if the penalty holds them back."""
        return self._weights & (self.applies and self.penalty(theta) is not None)
