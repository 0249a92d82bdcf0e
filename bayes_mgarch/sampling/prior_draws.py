"""Independent draws from the prior, constraint by constraint."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters.constraints import Constraint, Matrix
from bayes_mgarch.parameters.families import FAMILIES, is_built_in, learned_directions
from bayes_mgarch.parameters.log_prior import wishart_scale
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
    if choice.prior.family in ("Wishart", "WishartT"):
        V = wishart_scale(choice, found, problem.units)
        draws = wishart.rvs(float(arguments["nu"]), V, count, rng).reshape(-1, k, k)
        if choice.prior.family == "WishartT":
            directions, df = learned_directions(V), arguments["df"]
            scales = np.sqrt(df / rng.chisquare(df, (count, len(directions))))
            S = np.tensordot(scales, directions, 1)
            draws = S @ draws @ S
        return vech.pack(draws, k)
    # The correlations of a Wishart matrix are LKJ.
    eta = float(arguments["eta"]) if choice.prior.family == "LKJ" else 1.0
    draws = wishart.rvs(2 * eta + k - 1, np.eye(k), count, rng).reshape(-1, k, k)
    sd, (rows, columns) = np.sqrt(draws.diagonal(axis1=1, axis2=2)), np.tril_indices(k, -1)
    if choice.prior.family == "LKJ":
        return draws[:, rows, columns] / (sd[:, rows] * sd[:, columns])
    # What is left is a default prior on the diagonal.
    spread = np.sqrt(rng.lognormal(arguments["mu"], arguments["sigma"], (count, k))) / sd
    return vech.pack(draws * spread[:, :, None] * spread[:, None, :], k)


def _unconstrained(problem: Problem, entry: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standardised draws from an entry's prior, before any constraint cuts it off."""
    alone = np.arange(problem.layout.size) == entry
    choice, piece = next((c, x) for c in problem.choices for x in c.pieces(problem.layout, alone))
    arguments = {name: x[0] for name, x in piece.arguments.items()}
    if choice.standardised and is_built_in(piece.prior.family, arguments):
        return FAMILIES[piece.prior.family].draw(rng, size, **arguments)
    import pymc as pm

    variable = piece.prior.distribution(**arguments, size=size)
    values = pm.draw(variable, random_seed=rng, mode="FAST_COMPILE")
    lower, upper = arguments.get("lower", -np.inf), arguments.get("upper", np.inf)
    values = np.where((values < lower) | (values > upper), np.nan, values)
    return values if choice.standardised else values / problem.units.scale[entry]


def _entrywise(
    problem: Problem, constraint: Constraint, count: int, rng: np.random.Generator
) -> np.ndarray:
    among = np.isin(np.arange(problem.layout.size), constraint.entries)
    pieces = [(c, x) for c in problem.choices for x in c.pieces(problem.layout, among)]
    simplex = isinstance(constraint.transform, Simplex)

    def from_simplex(n: int) -> np.ndarray:
        # Wide normal priors would seldom land in a simplex of many lags.
        points = rng.dirichlet(np.ones(constraint.transform.order + 1), n)[:, 1:]
        theta, distance = np.zeros((n, len(among))), np.zeros(n)
        theta[:, constraint.entries] = constraint.base + points @ constraint.columns.T
        for _, piece in pieces:
            gaps = (theta[:, piece.entries] - piece.arguments["mu"]) / piece.arguments["sigma"]
            distance += np.square(gaps).sum(axis=1)
        return points[rng.random(n) < np.exp(-0.5 * distance)]

    def from_priors(n: int) -> np.ndarray:
        values = np.transpose([_unconstrained(problem, i, n, rng) for i in constraint.entries])
        points = np.linalg.solve(constraint.columns, (values - constraint.base).T).T
        lower = np.maximum(constraint.transform.bounds()[0], constraint.lower)
        inside = ((points > lower) & (points < constraint.upper)).all(axis=1)
        return points[inside & (points.sum(axis=1) < 1 if simplex else True)]

    normal = all(choice.standardised and x.prior.family == "Normal" for choice, x in pieces)
    accepted = from_simplex if simplex and normal else from_priors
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
        for piece in choice.pieces(layout, problem.free):
            # These were drawn as sums: take away what was added.
            entries, added = piece.entries[piece.added >= 0], piece.added[piece.added >= 0]
            if len(entries):
                drawn = transform.base + transform.points(v) @ transform.matrix.T
                v -= drawn[:, added] @ transform.matrix[entries]
        if choice.parameter.log_memory and not choice.standardised:
            # These were drawn in the data's units: take out the level of the variance.
            entries = layout.entries(choice.parameter)
            drawn = transform.base + transform.points(v) @ transform.matrix.T
            v += (drawn - problem.theta(v))[:, entries] @ transform.matrix[entries]
    return v
