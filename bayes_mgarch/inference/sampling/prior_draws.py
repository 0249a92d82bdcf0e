"""Independent draws from the prior, constraint by constraint."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.choice import Choice, Piece, gap_rows
from bayes_mgarch.core.parameters.constraints import Constraint, Matrix
from bayes_mgarch.core.parameters.families import FAMILIES, is_built_in, learned_directions
from bayes_mgarch.core.parameters.log_prior import wishart_scale
from bayes_mgarch.core.parameters.persistence import Persistence
from bayes_mgarch.core.parameters.transforms import Simplex
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import listed

# Rejection sampling gives up when it accepts fewer than about one proposal in this many.
MAX_TRIES_PER_DRAW = 3000
# One round proposes at most this many draws, to bound its memory.
MAX_TRIES_PER_ROUND = 200_000


def _by_rejection(
    count: int, accepted: Callable[[int], np.ndarray], labels: np.ndarray
) -> np.ndarray:
    """`count` draws, where `accepted(n)` makes n proposals and returns those that it accepts.

    The `labels` name the parameters in the error, if hardly any proposal is accepted.
    """
    found, kept, tried = [], 0, 0
    while tried < MAX_TRIES_PER_DRAW * (kept + 100):
        # Propose a fifth more than the rate so far asks for, so that one round usually suffices.
        tries = min(int(1.2 * (count - kept) * (tried + 1) / (kept + 1)) + 100, MAX_TRIES_PER_ROUND)
        found.append(accepted(tries))
        kept, tried = kept + len(found[-1]), tried + tries
        if kept >= count:
            return np.concatenate(found)[:count]
    raise ValueError(
        f"The priors of {listed(labels)} hardly ever meet the constraints. Narrow them."
    )


def _wishart(nu: float, V: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Wishart matrices by Bartlett's decomposition, all at once. SciPy would loop over them."""
    k = len(V)
    triangle = np.tril(rng.standard_normal((count, k, k)), -1)
    triangle[:, np.arange(k), np.arange(k)] = np.sqrt(rng.chisquare(nu - np.arange(k), (count, k)))
    root = np.linalg.cholesky(V) @ triangle
    return root @ root.mT


def _matrices(problem: Problem, found: Matrix, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the points of one correlation matrix or semidefinite matrix."""
    choice = next(c for c in problem.choices if c.parameter is found.parameter)
    k, arguments = vech.order(found.weights.shape[1]), choice.prior.arguments
    if choice.prior.family in ("Wishart", "WishartT"):
        V = wishart_scale(choice, found, problem.units)
        draws = _wishart(float(arguments["nu"]), V, count, rng)
        if choice.prior.family == "WishartT":
            directions, df = learned_directions(V), arguments["df"]
            scales = np.sqrt(df / rng.chisquare(df, (count, len(directions))))
            S = np.tensordot(scales, directions, 1)
            draws = S @ draws @ S
        return vech.pack(draws, k)
    # The correlations of a Wishart matrix are LKJ.
    eta = float(arguments["eta"]) if choice.prior.family == "LKJ" else 1.0
    draws = _wishart(2 * eta + k - 1, np.eye(k), count, rng)
    sd, (rows, columns) = np.sqrt(draws.diagonal(axis1=1, axis2=2)), np.tril_indices(k, -1)
    if choice.prior.family == "LKJ":
        return draws[:, rows, columns] / (sd[:, rows] * sd[:, columns])
    # What is left is a default prior on the diagonal.
    spread = np.sqrt(_values(choice.prior, arguments, (count, k), rng)) / sd
    return vech.pack(draws * spread[:, :, None] * spread[:, None, :], k)


def _values(
    prior: Prior, arguments: dict[str, np.ndarray], size: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Draws from a prior before any constraint cuts it off; NaN outside its own truncation."""
    if is_built_in(prior.family, arguments):
        return FAMILIES[prior.family].draw(rng, size, **arguments)
    import pymc as pm

    variable = prior.distribution(**arguments, size=size)
    values = pm.draw(variable, random_seed=rng, mode="FAST_COMPILE")
    lower, upper = arguments.get("lower", -np.inf), arguments.get("upper", np.inf)
    return np.where((values < lower) | (values > upper), np.nan, values)


def _shared_out(
    problem: Problem,
    persistence: Persistence,
    place: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The points, with a drawn persistence shared out among the terms that have no prior."""
    transform, prior, n = problem.transform, persistence.prior, len(points)
    weights = persistence.rest(transform)[place]
    sharing = weights > 0
    points = np.where(sharing, 0.0, points)
    taken = persistence.weights @ transform.base
    taken = taken + points @ (persistence.weights @ transform.matrix[:, place])
    rest = _values(prior, prior.arguments, (n, 1), rng) - taken[:, None]
    points[:, sharing] = rest * rng.dirichlet(np.ones(sharing.sum()), n) / weights[sharing]
    return points


def _entrywise(
    problem: Problem, constraint: Constraint, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of one constraint's points, where each entry has a prior of its own."""
    among = np.isin(np.arange(problem.layout.size), constraint.entries)
    pieces = [(c, x) for c in problem.choices for x in c.pieces(problem.layout, among)]
    persistence = next((x for x in problem.persistences if x.sharing[among].any()), None)
    simplex = isinstance(constraint.transform, Simplex)

    def positions(piece: Piece) -> np.ndarray:
        return (piece.entries[:, None] == constraint.entries).argmax(axis=1)

    def from_simplex(n: int) -> np.ndarray:
        # Wide normal priors would seldom land in a simplex of many lags.
        points = rng.dirichlet(np.ones(constraint.transform.order + 1), n)[:, 1:]
        values, distance = constraint.base + points @ constraint.columns.T, np.zeros(n)
        for _, piece in pieces:
            gaps = (values[:, positions(piece)] - piece.arguments["mu"]) / piece.arguments["sigma"]
            distance += np.square(gaps).sum(axis=1)
        return points[rng.random(n) < np.exp(-0.5 * distance)]

    def from_priors(n: int) -> np.ndarray:
        values = np.zeros((n, len(constraint.entries)))
        for choice, piece in pieces:
            scale = 1.0 if choice.standardised else problem.units.scale[piece.entries]
            drawn = _values(piece.prior, piece.arguments, (n, len(piece.entries)), rng)
            values[:, positions(piece)] = drawn / scale
        points = (values - constraint.base) @ np.linalg.inv(constraint.columns).T
        if persistence:
            place = problem.transform.places[constraint]
            points = _shared_out(problem, persistence, place, points, rng)
        lower = np.maximum(constraint.transform.bounds()[0], constraint.lower)
        inside = ((points > lower) & (points < constraint.upper)).all(axis=1)
        if len(walls := constraint.walls):
            inside &= (walls[:, 0] + points @ walls[:, 1:].T > 0).all(axis=1)
        return points[inside & (points.sum(axis=1) < 1 if simplex else True)]

    normal = not persistence and all(_is_default_normal(*each) for each in pieces)
    accepted = from_simplex if simplex and normal else from_priors
    return _by_rejection(count, accepted, problem.labels[constraint.entries])


def _is_default_normal(choice: Choice, piece: Piece) -> bool:
    family = piece.prior.family
    return choice.standardised and family == "Normal" and is_built_in(family, piece.arguments)


def _check_proper(problem: Problem) -> None:
    """Refuse a prior that cannot be drawn from."""
    layout = problem.layout
    priors = {x.label: x.prior for x in problem.persistences}
    for choice in problem.choices:
        if problem.free[choice.covers(layout)].any():
            priors[choice.label or choice.parameter.name] = choice.prior
    for name, prior in priors.items():
        if prior.family.endswith("Flat"):
            raise UndefinedError(f"The prior of {name} is flat: it has no draws.")
    if any(found.constraint is None for found in problem.transform.matrices):
        raise UndefinedError("There are no prior draws of a matrix with single entries fixed.")


def draw_points(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws (draw, coordinate) of the transform's points.

    A matrix whose sign is open has the sign for which its prior is stated.
    """
    _check_proper(problem)
    transform, layout = problem.transform, problem.layout
    matrices = {found.constraint: found for found in transform.matrices}
    points = np.empty((count, transform.size))
    for constraint, place in transform.places.items():
        if constraint in matrices:
            points[:, place] = _matrices(problem, matrices[constraint], count, rng)
        else:
            points[:, place] = _entrywise(problem, constraint, count, rng)

    def standardised(entries: np.ndarray) -> np.ndarray:
        return transform.base[entries] + points @ transform.matrix[entries].T

    for choice in problem.choices:
        for piece in choice.pieces(layout, problem.free):
            # These were drawn as sums: take away what was added.
            summed = piece.added >= 0
            points -= standardised(piece.added[summed]) @ transform.matrix[piece.entries[summed]]
            if choice.parameter.log_memory and not choice.standardised:
                # These were drawn in the data's units: take out the level of the variance.
                base, matrix = (x[piece.entries] for x in problem.affine)
                level = base + points @ matrix.T - standardised(piece.entries)
                points -= level @ transform.matrix[piece.entries]
    for choice in problem.choices:
        for piece in choice.pieces(layout, problem.free) if choice.prior._over else ():
            # These were drawn as means: multiply by the gaps.
            base, slopes = gap_rows(layout, piece)
            rows = base + np.inner(standardised(np.arange(layout.size)), slopes)
            columns = transform.matrix[piece.entries].argmax(axis=1)
            points[:, columns] *= np.linalg.norm(rows, axis=2)
    return points


def draw_coordinates(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws (draw, coordinate) of v from the prior, without the constraints that the data set."""
    return problem.transform.coordinates_of(draw_points(problem, count, rng))


def theta_at(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Theta from points (draw, coordinate), without rescaling to a bound that the data set."""
    theta = problem.affine[0] + points @ problem.affine[1].T
    problem.settle_signs(theta)
    return theta * problem.units.factors(theta)


def defined_points(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    """`draw_points`, cut off at the constraints that depend on the data too."""
    if not (problem.has_free_variances or problem.squeezed is not None):
        return draw_points(problem, count, rng)

    def defined(n: int) -> np.ndarray:
        points = draw_points(problem, n, rng)
        rows = map(problem.likelihood.rows, theta_at(problem, points))
        return points[[np.isfinite(each).all() for each in rows]]

    return _by_rejection(count, defined, problem.labels[problem.free])
