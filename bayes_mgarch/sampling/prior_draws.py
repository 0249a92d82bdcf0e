"""Independent draws from the prior, region by region."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters.constraints import Matrix, Region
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
    problem: Problem, region: Region, count: int, rng: np.random.Generator
) -> np.ndarray:
    owners: dict[int, tuple[Choice, dict[str, float]]] = {}
    for choice in problem.choices:
        entries = problem.layout.entries(choice.parameter)
        for i in np.flatnonzero(np.isin(entries, region.entries)):
            own = {
                n: np.broadcast_to(x, entries.shape).flat[i]
                for n, x in choice.prior.arguments.items()
            }
            owners[entries.flat[i]] = choice, own
    chosen = [owners[entry] for entry in region.entries]
    simplex = isinstance(region.shape, Simplex)

    def from_simplex(n: int) -> np.ndarray:
        # Wide normal priors would seldom land in a simplex of many lags.
        points = rng.dirichlet(np.ones(region.shape.order + 1), n)[:, 1:]
        mu, sigma = (np.array([own[name] for _, own in chosen]) for name in ("mu", "sigma"))
        distance = (((region.base + points @ region.columns.T) - mu) / sigma) ** 2
        return points[rng.random(n) < np.exp(-0.5 * distance.sum(axis=1))]

    def from_priors(n: int) -> np.ndarray:
        import pymc as pm

        variables = [choice.prior.distribution(**own, size=n) for choice, own in chosen]
        values = np.transpose(pm.draw(variables, random_seed=rng, mode="FAST_COMPILE"))
        units = np.where(
            [c.standardised for c, _ in chosen], 1, problem.units.scale[region.entries]
        )
        points = np.linalg.solve(region.columns, (values / units - region.base).T).T
        lower = np.maximum(region.shape.bounds()[0], region.lower)
        inside = ((points > lower) & (points < region.upper)).all(axis=1)
        return points[inside & (points.sum(axis=1) < 1 if simplex else True)]

    accepted = (
        from_simplex
        if simplex and all(c.standardised and c.prior.family == "Normal" for c, _ in chosen)
        else from_priors
    )
    return _until(count, accepted, problem.labels[region.entries])


def draw_coordinates(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, coordinate)."""
    chart, layout = problem.chart, problem.layout
    for choice in problem.choices:
        if choice.prior.is_flat and problem.free[layout.entries(choice.parameter)].any():
            raise UndefinedError(f"The prior of {choice.parameter.name} is flat: it has no draws.")
    if any(found.region is None for found in chart.matrices):
        raise UndefinedError("There are no prior draws of a matrix with single entries fixed.")
    matrices, v = {found.region: found for found in chart.matrices}, np.empty((count, chart.size))
    for region, place in chart.places.items():
        if region in matrices:
            points = _matrices(problem, matrices[region], count, rng)
        else:
            points = _entrywise(problem, region, count, rng)
        v[:, place] = [region.shape.inverse(point, 0.0) for point in points]
    for choice in problem.choices:
        if choice.parameter.log_memory and not choice.standardised:
            # These were drawn in the data's units: take out the level of the variance.
            entries = layout.entries(choice.parameter)
            drawn = chart.base + chart.points(v) @ chart.matrix.T
            v += (drawn - problem.theta(v))[:, entries] @ chart.matrix[entries]
    return v
