"""Log likelihood plus log prior over the chart's coordinates: what optimiser and sampler see."""

from functools import lru_cache

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.likelihood import chart, graph, prior
from bayes_mgarch.likelihood.layout import layout_of
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.likelihood.specification import Specification
from bayes_mgarch.tape.tape import Run, Tape


@lru_cache(maxsize=256)
def _tape(
    spec: Specification | None,
    shapes: chart.Structure,
    terms: prior.Structure,
    size: int,
    volume: bool,
) -> Tape:
    v, base, matrix = pt.vector(shape=(size,)), pt.dvector(), pt.dmatrix()
    points, data = chart.points(shapes, v), graph.Inputs.placeholders()
    inputs, value = prior.log_density(terms, points)
    if spec is not None:
        layout = layout_of(spec)
        theta = pt.specify_shape(base + matrix @ points, layout.size)
        value += graph.build(spec, layout.split(theta), data).rows.sum()
    if volume:
        value += chart.log_jacobian(shapes, v)
    gradient = pt.grad(value, v, disconnected_inputs="ignore")
    return Tape([*data, base, matrix, *inputs], [v], [value, gradient])


def log_density(problem: Problem, volume: bool = False, likelihood: bool = True) -> Run:
    """v ↦ (value, gradient). With `volume` it is a density of v, and without, of theta."""
    spec, log_prior = problem.spec if likelihood else None, problem.log_prior
    tape = _tape(spec, problem.chart.structure, log_prior.structure, problem.chart.size, volume)
    arrays: list[np.ndarray] = [*problem.inputs, *problem.affine, *log_prior.inputs]
    return tape.load(*arrays)
