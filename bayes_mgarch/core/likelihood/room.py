"""Asymmetric DCC's constraint, which depends on the data, built into the coordinates.

Its intercept is positive definite while dcc_a + dcc_b + λ dcc_g < 1, where λ is an eigenvalue that
depends on the residuals. The transform does not see the data, and uses λ = 1/2. Its dcc_g is then
multiplied by the *room*, min(1, 1 / (2λ)), so that the true bound holds too.
"""

from functools import lru_cache

import pytensor.tensor as pt
from pytensor.graph import graph_replace

from bayes_mgarch.backend.ops.eigenvalue import LargestEigenvalue
from bayes_mgarch.backend.tape.tape import Tape
from bayes_mgarch.core.likelihood import graph
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.parameters import Parameter, Share
from bayes_mgarch.parts.specification import Specification


def weighed_by_data(spec: Specification) -> Parameter | None:
    """The declaration of the parameter whose bound depends on the data, if there is one."""
    for parameter in layout_of(spec).parameters:
        if isinstance(parameter.support, Share) and parameter.support.weighed_by_data:
            return None if spec.independent else parameter
    return None


def rows_and_room(spec: Specification, p: Values, data: graph.Inputs) -> tuple[Array, Array]:
    """Each observation's log likelihood with dcc_g multiplied by the room, and the room."""
    parameter, g = weighed_by_data(spec), pt.dscalar()
    assert parameter and isinstance(parameter.support, Share)
    built = graph.build(spec, p | {parameter.name: g}, data)
    intercept, declared = built.covariance.intercept, parameter.support.weight
    assert intercept
    weight = LargestEigenvalue(spec.sizes.series)(intercept.offset, intercept.target)[0][0]
    room = declared / pt.switch(weight > declared, weight, declared)
    return graph_replace(built.rows, {g: room * p[parameter.name]}), room


@lru_cache(maxsize=64)
def room_tape(spec: Specification) -> Tape:
    """The compiled function from theta to the room and its gradient."""
    data, layout = graph.Inputs.placeholders(), layout_of(spec)
    theta = pt.vector(shape=(layout.size,))
    room = rows_and_room(spec, layout.split(theta), data)[1]
    return Tape(data, [theta], [room, pt.grad(room, theta)])
