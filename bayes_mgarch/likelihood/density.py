"""Log likelihood plus log prior over the coordinates: what optimiser and sampler see."""

from functools import lru_cache
from typing import NamedTuple

import pytensor.tensor as pt

from bayes_mgarch.likelihood import graph
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters import joint_transform, log_prior
from bayes_mgarch.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.tape.tape import Run, Tape


class Shear(NamedTuple):
    """A map of the coordinates that keeps volume: those that it moves do not enter its formula."""

    keep: Array
    anchor: Array
    on_points: Array
    on_coordinates: Array
    offset: Array

    def __call__(self, transforms: joint_transform.Structure, v: Array) -> Array:
        points = joint_transform.points(transforms, self.keep * v + self.anchor)
        return v + points @ self.on_points + v @ self.on_coordinates + self.offset


@lru_cache(maxsize=256)
def _tape(
    spec: Specification | None,
    transforms: joint_transform.Structure,
    terms: log_prior.Structure,
    size: int,
    volume: bool,
    sheared: bool,
) -> Tape:
    x, base, matrix = pt.vector(shape=(size,)), pt.dvector(), pt.dmatrix()
    shear = Shear(pt.dvector(), pt.dvector(), pt.dmatrix(), pt.dmatrix(), pt.dvector())
    v = shear(transforms, x) if sheared else x
    points, data = joint_transform.points(transforms, v), graph.Inputs.placeholders()
    inputs, value = log_prior.log_density(terms, points)
    if spec is not None:
        layout = layout_of(spec)
        theta = pt.specify_shape(base + matrix @ points, layout.size)
        value += graph.build(spec, layout.split(theta), data).rows.sum()
    if volume:
        value += joint_transform.log_jacobian(transforms, v)
    gradient = pt.grad(value, x, disconnected_inputs="ignore")
    return Tape([*data, base, matrix, *inputs, *shear * sheared], [x], [value, gradient])


def log_density(
    problem: Problem, volume: bool = False, likelihood: bool = True, shear: Shear | None = None
) -> Run:
    """v ↦ (value, gradient). With `volume` it is a density of v, and without, of theta."""
    spec, log_prior, own = (
        problem.spec if likelihood else None,
        problem.log_prior,
        problem.transform,
    )
    tape = _tape(spec, own.structure, log_prior.structure, own.size, volume, shear is not None)
    return tape.load(*problem.inputs, *problem.affine, *log_prior.inputs, *shear or ())
