"""Independent draws from the prior, constraint by constraint."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters.constraints import Constraint, Matrix
from bayes_mgarch.parameters.log_prior import Choice, wishart_scale
from bayes_mgarch.parameters.transforms import Simplex
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

_ROUNDS = 300


def _until(count: int, accepted: Callable[[int], np.ndarray], labels: np.ndarray) -> np.ndarray:
    found: list[np.ndarray] = []
    for _ in range(_ROUNDS):
        found += list(accepted(10 * count + 100))
        if len(found) >= count:
            return np.array(found[:count])
    raise ValueError(
        f"The priors of {', '.join(labels)} hardly ever meet the constraints. Narrow them."
    )


def _matrices(problem: Problem, found: Matrix, count: int, rng: np.random.Generator) -> np.ndarray:
    from scipy.stats import wishart

    choice = next(c for c in problem.choices if c.parameter is found.parameter)
    k, arguments = vech.order(found.weights.shape[1]), choice.prior.arguments
    if choice.prior.family == "Wishart":
        scale = wishart_scale(choice, found, problem.units)
        return vech.pack(
            wishart.rvs(float(arguments["nu"]), scale, count, rng).reshape(-1, k, k), k
        )
    # The correlations of a Wishart matrix are LKJ.
    eta = float(arguments["eta"]) if choice.prior.family == "LKJ" else 1.0
    draws = wishart.rvs(2 * eta + k - 1, np.eye(k), count, rng).reshape(-1, k, k)
    sd, (rows, columns) = np.sqrt(draws.diagonal(axis1=1, axis2=2)), np.tril_indices(k, -1)
    if choice.prior.family == "LKJ":
        return draws[:, rows, columns] / (sd[:, rows] * sd[:, columns])
    # What is left is a default prior on the diagonal.
    spread = np.sqrt(rng.lognormal(arguments["mu"], arguments["sigma"], (count, k))) / sd
    return vech.pack(draws * spread[:, :, None] * spread[:, None, :], k)


def _entrywise(
    problem: Problem, constraint: Constraint, count: int, rng: np.random.Generator
) -> np.ndarray:
    owners: dict[int, tuple[Choice, dict[str, float]]] = {}
    for choice in problem.choices:
        entries = problem.layout.entries(choice.parameter)
        for i in np.flatnonzero(np.isin(entries, constraint.entries)):
            own = {
                n: np.broadcast_to(x, entries.shape).flat[i]
                for n, x in choice.prior.arguments.items()
            }
            owners[entries.flat[i]] = choice, own
    chosen = [owners[entry] for entry in constraint.entries]
    simplex = isinstance(constraint.transform, Simplex)

    def from_simplex(n: int) -> np.ndarray:
        # Wide normal priors would seldom land in a simplex of many lags.
        points = rng.dirichlet(np.ones(constraint.transform.order + 1), n)[:, 1:]
        mu, sigma = (np.array([own[name] for _, own in chosen]) for name in ("mu", "sigma"))
        distance = (((constraint.base + points @ constraint.columns.T) - mu) / sigma) ** 2
        return points[rng.random(n) < np.exp(-0.5 * distance.sum(axis=1))]

    def from_priors(n: int) -> np.ndarray:
        import pymc as pm

        variables = [choice.prior.distribution(**own, size=n) for choice, own in chosen]
        values = np.transpose(pm.draw(variables, random_seed=rng, mode="FAST_COMPILE"))
        units = np.where(
            [c.standardised for c, _ in chosen], 1, problem.units.scale[constraint.entries]
        )
        points = np.linalg.solve(constraint.columns, (values / units - constraint.base).T).T
        lower = np.maximum(constraint.transform.bounds()[0], constraint.lower)
        inside = ((points > lower) & (points < constraint.upper)).all(axis=1)
        return points[inside & (points.sum(axis=1) < 1 if simplex else True)]

    accepted = (
        from_simplex
        if simplex and all(c.standardised and c.prior.family == "Normal" for c, _ in chosen)
        else from_priors
    )
    return _until(count, accepted, problem.labels[constraint.entries])


def draw_coordinates(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, coordinate)."""
    transform, layout = problem.transform, problem.layout
    for choice in problem.choices:
        if choice.prior.is_flat and problem.free[layout.entries(choice.parameter)].any():
            raise UndefinedError(f"The prior of {choice.parameter.name} is flat: it has no draws.")
    if any(found.constraint is None for found in transform.matrices):
        raise UndefinedError("There are no prior draws of a matrix with single entries fixed.")
    matrices, v = (
        {found.constraint: found for found in transform.matrices},
        np.empty((count, transform.size)),
    )
    for constraint, place in transform.places.items():
        if constraint in matrices:
            points = _matrices(problem, matrices[constraint], count, rng)
        else:
            points = _entrywise(problem, constraint, count, rng)
        v[:, place] = [constraint.transform.inverse(point, 0.0) for point in points]
    for choice in problem.choices:
        if choice.parameter.log_memory and not choice.standardised:
            # These were drawn in the data's units: take out the level of the variance.
            entries = layout.entries(choice.parameter)
            drawn = transform.base + transform.points(v) @ transform.matrix.T
            v += (drawn - problem.theta(v))[:, entries] @ transform.matrix[entries]
    return v
