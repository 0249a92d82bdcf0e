"""The model as PyMC sees it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace

import bayes_mgarch.ops.lowering  # noqa: F401 (PyMC's compiled functions then call the kernels)
from bayes_mgarch.likelihood import graph
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.parameters import joint_transform, log_prior
from bayes_mgarch.parameters.units import with_true_unit
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.sampling.geometry import Geometry
from bayes_mgarch.sampling.modes import interior_mode
from bayes_mgarch.sampling.prior_draws import draw_coordinates
from bayes_mgarch.simulation.ensemble import Ensemble
from bayes_mgarch.simulation.paths import walk


def _constants(problem: Problem) -> graph.Inputs:
    return graph.Inputs(*map(pt.as_tensor, problem.inputs))


def rows_at(problem: Problem, params: Values) -> Array:
    """The per-row log likelihood at a user's tensors. Entries in `fixed=` override them."""
    layout, p = problem.layout, {}
    layout.check_names(params, "params")
    for name, held in layout.split(problem.held).items():
        if name not in params and np.isnan(held).any():
            raise ValueError(
                f"params lacks {name}. The model's parameters are {', '.join(layout.index)}."
            )
        given = layout.shaped(name, pt.as_tensor(params.get(name, 0.0)).astype(float), "params")
        p[name] = (
            given if np.isnan(held).all() else pt.switch(np.isnan(held), given, np.nan_to_num(held))
        )
    return graph.build(problem.spec, p, _constants(problem)).rows


def _replicate(problem: Problem, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    one, inputs = Ensemble(problem, theta.reshape(1, -1)), problem.inputs
    noise = iter(one.noise(rng, problem.nobs).T)
    future = list(zip(inputs.exog.T, inputs.variance_exog.T, strict=True))
    steps = walk(one.dynamics(at_end=False), future, lambda: next(noise)[None])
    return np.array([y[0, :, 0] for y, _ in steps])


class _PriorDraws:
    """Draws one at a time, from batches: the work of a batch is mostly set-up."""

    def __init__(self, problem: Problem, geometry: Geometry) -> None:
        self.problem, self.geometry = problem, geometry
        self._batch: list[np.ndarray] = []
        self._left_at: Any = None

    def __call__(self, _: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        # A batch belongs to the stream that made it, so that a seed settles the draws.
        if rng.bit_generator.state != self._left_at:
            self._batch = []
        for _ in range(10):
            if self._batch:
                rng.random()
                self._left_at = rng.bit_generator.state
                return self.geometry.positions(self._batch.pop()[None])[0]
            # Part of some models' support is that the covariances of the sample are definite.
            rows, theta = self.problem.likelihood.rows, self.problem.theta
            drawn = draw_coordinates(self.problem, 200, rng)
            self._batch = [v for v in drawn if np.isfinite(rows(theta(v)).sum())]
        raise ValueError(
            "The likelihood is undefined at nearly every prior draw. Narrow the priors."
        )


def build(problem: Problem) -> pm.Model:
    objective, layout, data = Objective(problem, interior=True), problem.layout, problem.data
    g, structure = Geometry.at(objective, interior_mode(objective)), problem.transform.structure

    def prior_density(x: Array, _: Array) -> Array:
        v, slope = g.at_once(x)
        inputs, value = log_prior.log_density(
            problem.log_prior.structure, joint_transform.points(structure, v)
        )
        numbers = {
            a: a.type.filter_variable(pt.as_tensor(b))
            for a, b in zip(inputs, problem.log_prior.inputs, strict=True)
        }
        return (
            graph_replace(value, numbers, strict=False)
            + joint_transform.log_jacobian(structure, v)
            + pt.log(slope).sum()
        )

    def log_likelihood(y: Array, theta: Array, _: Array) -> Array:
        inputs = _constants(problem)._replace(y=y.T)
        return graph.build(problem.spec, layout.split(theta.ravel()), inputs).rows

    coords = {"time": data.index[problem.skipped :].to_flat_index(), "series": data.series}
    for name in layout.index:
        coords |= layout.coords_of(name, data.coords)
    with pm.Model(coords=coords) as model:
        x = pm.CustomDist(
            "whitened",
            np.zeros(problem.transform.size),
            logp=prior_density,
            random=_PriorDraws(problem, g),
            support_point=lambda _, __, zeros: zeros,
            signature="(n)->(n)",
        )
        theta = problem.affine[0] + problem.affine[1] @ joint_transform.points(
            structure, g.at_once(x)[0]
        )
        signless, named = {entries[0] for entries in problem.signless}, []
        for name, value in with_true_unit(layout, layout.split(theta), problem.units.log_sd)[
            0
        ].items():
            if (first := layout.index[name].flat[0]) in signless:
                value = value * pt.switch(theta[first] < 0, -1.0, 1.0)
            value = value.reshape(layout.shown_shape(name))
            named.append(
                pm.Deterministic(name, value, dims=layout.axis_names(name) or None).ravel()
            )
        pm.CustomDist(
            "y",
            pt.concatenate(named),
            np.zeros(problem.k),
            logp=log_likelihood,
            random=lambda theta, _, rng, size: _replicate(problem, theta, rng),
            signature="(p),(k)->(k)",
            observed=problem.inputs.y.T,
            dims=("time", "series"),
        )
    return model
