"""The log likelihood plus the log prior as a function of the coordinates, with its gradient."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.tape.tape import Run, Tape
from bayes_mgarch.core.likelihood import egarch_limit, graph
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.room import rows_and_room
from bayes_mgarch.core.parameters import joint_transform, log_prior
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.core.parameters.stretch import Stretch
from bayes_mgarch.core.parameters.units import with_true_unit
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.specification import Specification


class Shear(NamedTuple):
    """A change of the sampler's coordinates that straightens a curved ridge in the posterior.

    It moves v along `directions` by a quadratic function of its projections on `reader`. The
    directions do not change those projections, so the map keeps volume and is easily undone.
    """

    centre: Array
    reader: Array  # (coordinate, projection)
    quadratic: Array  # (projection × projection, direction)
    directions: Array

    def _shift(self, v: Array) -> Array:
        projections = (v - self.centre) @ self.reader
        products = projections[..., :, None] * projections[..., None, :]
        lead = (v.shape[0],) if v.ndim == 2 else ()
        return products.reshape((*lead, -1)) @ self.quadratic @ self.directions

    def __call__(self, v: Array) -> Array:
        return v + self._shift(v)

    def undone(self, v: Array) -> Array:
        return v - self._shift(v)


@lru_cache(maxsize=256)
def _tape(
    spec: Specification | None,
    transforms: joint_transform.Structure,
    terms: log_prior.Structure,
    size: int,
    *,
    volume: bool,
    sheared: bool,
    stretched: tuple[bool, ...],
    squeezed: bool,
    limits_egarch: bool,
) -> Tape:
    """Compile the density. Every number is an input, so problems of one form share the result.

    A `spec` of None leaves out the likelihood. The flags say which optional terms are present, and
    `log_density` supplies their inputs in the order in which they are added here.
    """
    x, base, matrix = pt.vector(shape=(size,)), pt.dvector(), pt.dmatrix()
    data, vector = graph.Inputs.placeholders(), pt.dvector
    inputs, v, value, log_volume = [*data, base, matrix], x, 0.0, 0.0
    if sheared:
        shear = Shear(vector(), pt.dmatrix(), pt.dmatrix(), pt.dmatrix())
        inputs, v = [*inputs, *shear], shear(x)

    def stretch(ratios: Array) -> tuple[Array, Array]:
        own = Stretch(vector(), pt.dmatrix(), vector(), pt.dmatrix(), pt.dmatrix(), vector())
        inputs.extend(own)
        return own(ratios), log_volume + own.log_factors(ratios).sum()

    if stretched[0]:
        v, log_volume = stretch(v)
    points = joint_transform.points(transforms, v)
    if stretched[1]:
        points, log_volume = stretch(points)
    if spec is not None:
        layout = layout_of(spec)
        p = layout.split(pt.specify_shape(base + matrix @ points, layout.size))
        log_sd, is_flat = vector(), pt.vector(shape=(1,))
        p, log_factors = with_true_unit(layout, p, log_sd)
        # A flat prior is flat in the data's units, and a default one is on standardised values.
        log_volume += is_flat[0] * log_factors if layout.powered_intercept else 0.0
        inputs += [log_sd, is_flat]
        built = graph.build(spec, p, data)
        rows = built.rows
        if squeezed:
            rows, room = rows_and_room(spec, p, data)
            inputs.append(is_squeezed := vector())
            points = points * (1 + is_squeezed * (room - 1))
            log_volume += pt.log(room)
        value = rows.sum()
        if limits_egarch:
            value -= egarch_limit.penalty(spec, p, built)
    arguments, prior, of_prior = log_prior.log_density(terms, points)
    value += prior
    if volume:
        value += log_volume + of_prior + joint_transform.log_jacobian(transforms, v)
    gradient = pt.grad(value, x, disconnected_inputs="ignore")
    return Tape([*inputs, *arguments], [x], [value, gradient])


def log_density(
    problem: Problem, volume: bool = False, likelihood: bool = True, shear: Shear | None = None
) -> Run:
    """The compiled function from the coordinates v to the log density and its gradient.

    With `volume` it includes the Jacobians, and so is the density of v that a sampler needs.
    Without, its maximum is the mode in theta. If `likelihood` is false it is the prior alone, which
    does not see the data and so takes the `room` to be 1.
    """
    transform, squeezed = problem.transform, likelihood and problem.squeezed is not None
    tape = _tape(
        problem.spec if likelihood else None,
        transform.structure,
        problem.log_prior.structure,
        transform.size,
        volume=volume,
        sheared=shear is not None,
        stretched=tuple(stretch is not None for stretch in problem.stretches),
        squeezed=squeezed,
        limits_egarch=egarch_limit.applies(problem),
    )
    inputs = [*problem.inputs, *problem.affine, *(shear or ())]
    inputs += [array for stretch in problem.stretches for array in stretch or ()]
    if likelihood:
        is_flat = any(c.parameter.unit_power and c.prior.is_flat for c in problem.choices)
        inputs += [problem.units.log_sd, np.array([float(is_flat)])]
    if squeezed:
        inputs.append(1.0 * (transform.matrix[problem.squeezed] != 0))
    return tape.load(*inputs, *problem.log_prior.inputs)
