"""The covariance of an estimate, and which of its entries have none that is valid."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, negative_hessian, positive
from bayes_mgarch.inference.mle.bounds import full_sums, pinned
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.support import vech
from bayes_mgarch.support.algebra import eigh, within
from bayes_mgarch.support.errors import UndefinedError

KINDS = ("robust", "hessian", "opg", "information")
# An eigenvalue of the unit-diagonal Hessian below this is lost in the error of the differences.
_SINGULAR = 3e-7
# A curvature below this, for each row, is not scaled up to one: it may be nothing but rounding.
_WEAK = 2e-3
# The same as _SINGULAR, for a singular value of the exact scores.
_SINGULAR_SCORES = 1e-10
_STEP = 1e-6


def check_kind(kind: str, problem: Problem) -> None:
    """Refuse a `cov=` that is unknown, or not for this model."""
    if kind not in KINDS:
        raise ValueError(f"cov must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
    if kind == "information" and not isinstance(problem.spec.dist, Normal):
        raise UndefinedError('cov="information" is for Normal() innovations. Use cov="robust".')


def _moved(jacobian: np.ndarray, directions: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """A mask of the entries that move along the `flat` ones among these directions."""
    movement = np.abs(jacobian @ directions)
    return movement[:, flat].sum(axis=1) > 1e-2 * np.linalg.norm(movement, axis=1)


def invert(matrix: np.ndarray, jacobian: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse on the directions where the matrix is positive, and a mask of the entries (rows
    of the Jacobian) that move along the others."""
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), _WEAK * rows))
    values, vectors = eigh(matrix / (scale[:, None] * scale))
    good, directions = values > _SINGULAR, vectors / scale[:, None]
    if good.all():
        return (directions / values) @ directions.T, np.zeros(len(jacobian), dtype=bool)
    lost = _moved(jacobian, directions, ~good)
    return (directions[:, good] / values[good]) @ directions[:, good].T, lost


def hessian_at(objective: Objective, top: OptimizeResult) -> np.ndarray:
    """Minus the Hessian where a climb ended: its own, if it has one."""
    if top.hessian is not None:
        return top.hessian
    return negative_hessian(objective, objective, top.v, objective.outer_product(top.v))


def undriven(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Entries that are not identified because nothing moves their recursion: no shock, no
    regressor and no other series."""
    layout, lost = problem.layout, np.zeros(len(theta), dtype=bool)
    if theta.all():
        return lost
    moved = np.zeros(problem.k, dtype=bool)
    for p in layout.parameters:
        if "variance_regressor" in p.dims:
            moved[layout.series_of(p)[theta[layout.entries(p)] != 0]] = True
    for name, masks in problem.spec.volatility.spillovers(problem.k).items():
        carried = masks & (theta[layout.index[name]] != 0)
        moved |= carried.reshape(problem.k, problem.k, -1).any(axis=(0, 2))
    for parameter in layout.parameters:
        drivers = [p for p in layout.parameters if p.name in parameter.driven_by]
        if drivers:
            driven = [layout.series_of(p)[theta[layout.entries(p)] != 0] for p in drivers]
            if "series" in parameter.dims:
                driven.append(np.flatnonzero(moved))
            is_driven = np.isin(layout.series_of(parameter), np.concatenate(driven))
            lost[layout.entries(parameter)] = ~is_driven
    return lost


def widening(objective: Objective, v: np.ndarray) -> np.ndarray:
    """By how much each free entry's error grows if the bounds that the estimate is on are let go.

    An estimate on a bound does not show that the truth is on it. With a second GARCH lag held at
    zero, say, the first would seem known far better than it is. In large samples the estimate is
    the unconstrained one projected onto the constraints (Andrews 1999), so it gets that error.
    """
    problem, (held, on_bound) = objective.problem, objective.problem.transform.on_bound(v)
    if not on_bound.any():
        return np.ones(problem.free.sum())
    theta, jacobian = objective.linearised(v)
    directions = problem.layout.twin == np.flatnonzero(problem.free)[:, None]
    scale = problem.units.scale[problem.free]
    scores = problem.likelihood.scores(theta, directions * scale[:, None])
    information, tangent = scores @ scores.T, jacobian[problem.free][:, ~held] / scale[:, None]
    # Directions that have all but vanished are those out of a semidefinite matrix's boundary.
    basis, lengths, _ = np.linalg.svd(tangent, full_matrices=False)
    basis = basis[:, lengths > 1e-4]
    restricted = basis @ invert(basis.T @ information @ basis, basis, problem.nobs)[0] @ basis.T
    released = invert(information, np.eye(len(scale)), problem.nobs)[0]
    ratios = np.ones(len(theta))
    ratios[problem.free] = released.diagonal() / (restricted.diagonal() + 1e-300)
    keeps_error = problem.free & ~pinned(problem, v)
    ratios = np.where(keeps_error, np.maximum(ratios, 1.0), 1.0)
    # The terms of a full sum move one for one, so each is as uncertain as the least certain.
    for entries in full_sums(problem, theta):
        ratios[entries[keeps_error[entries]]] = ratios[entries].max()
    return np.sqrt(ratios[problem.free])


def _information(problem: Problem, theta: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Σ de′ H⁻¹ de + ½ tr(H⁻¹ dH H⁻¹ dH): the expected Hessian under normality, along `moves`
    (move, entry) of about one standard error."""

    def moments(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        resid, covariance = problem.likelihood.filtered(at)
        return resid.T[..., None], vech.unpack(covariance.packed().T)

    whiten, rows = np.linalg.inv(np.linalg.cholesky(moments(theta)[1])), []
    for move in moves:
        above, below = moments(theta + _STEP * move), moments(theta - _STEP * move)
        de, dH = ((a - b) / (2 * _STEP) for a, b in zip(above, below, strict=True))
        rows.append(np.append(whiten @ de, whiten @ dH @ whiten.mT / np.sqrt(2)))
    return np.array(rows) @ np.transpose(rows)


def _expected_hessian(objective: Objective, v: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """`_information` in the coordinates."""
    problem, (theta, jacobian) = objective.problem, objective.linearised(v)
    widths = np.minimum(np.abs(hessian.diagonal() + 1e-300) ** -0.5, 1.0)
    information = _information(problem, theta, (jacobian * widths).T) / np.outer(widths, widths)
    if problem.spec.response is not Response.SYMMETRIC:
        return information
    # With a symmetric response, the block between mean and variance is zero in expectation.
    in_mean = sum(
        problem.layout.index[p.name].size for p in problem.spec.mean.parameters(problem.spec.sizes)
    )
    of_mean = jacobian[:in_mean].any(axis=0)
    return information * (of_mean[:, None] == of_mean)


def prior_precision(objective: Objective, top: OptimizeResult) -> np.ndarray | None:
    """The curvature (entry, entry) of minus the log prior in theta, for `leverage.correction`."""
    problem, sizes = objective.problem, objective.problem.spec.sizes
    if not problem.log_prior.structure or not (sizes.regressors or sizes.variance_regressors):
        return None
    curvature = np.abs(hessian_at(objective, top))
    in_coordinates = positive(negative_hessian(objective.log_prior, objective, top.v, curvature))
    scale = problem.units.scale
    to_coordinates = np.linalg.pinv(objective.linearised(top.v)[1] / scale[:, None]) / scale
    return to_coordinates.T @ in_coordinates @ to_coordinates


def _has_collinear_variances(objective: Objective, v: np.ndarray) -> bool:
    """Whether the edge of invertibility holds back the weights on lagged variances."""
    edge = objective.on_edge(v)
    edge[objective.problem.layout.index.get("ma", [])] = False
    return bool(edge.any())


def _beside_ridge(
    objective: Objective, v: np.ndarray, moving: np.ndarray, jacobian: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """As `invert`, where lagged variances are so collinear that differences of the gradient drown
    all but the stiffest directions. The exact scores still tell the others apart."""
    problem, scores = objective.problem, objective.scores(v)[moving]
    scale = np.linalg.norm(scores, axis=1) + 1e-300
    vectors, sizes, _ = np.linalg.svd(scores / scale[:, None], full_matrices=False)
    good, directions = sizes > _SINGULAR_SCORES, vectors / scale[:, None]
    # Along these, the outer product of the scores is the identity.
    axes = directions[:, good] / sizes[good]
    inner = np.eye(good.sum())
    if kind != "opg" and isinstance(problem.spec.dist, Normal):
        theta, slopes = objective.linearised(v)
        with np.errstate(invalid="ignore"):  # a move that makes a variance negative gives no errors
            inner = np.linalg.inv(_information(problem, theta, (slopes[:, moving] @ axes).T))
        inner = inner @ inner if kind == "robust" else inner
    return axes @ inner @ axes.T, _moved(jacobian, directions, ~good)


def covariance(
    objective: Objective, top: OptimizeResult, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the free entries, and which are not identified."""
    problem, hessian = objective.problem, hessian_at(objective, top)
    theta, jacobian = objective.linearised(top.v)
    # An array whose sign was turned after the search has its derivatives turned too.
    jacobian = jacobian * np.where(theta * objective.theta(top.v) < 0, -1.0, 1.0)[:, None]
    moving = ~problem.transform.on_bound(top.v)[0]
    jacobian = jacobian[problem.free][:, moving]
    if not np.isfinite(hessian).all():
        return np.full((len(jacobian),) * 2, np.nan), np.ones(len(jacobian), dtype=bool)
    result, lost = invert(within(hessian, moving), jacobian, problem.nobs)
    if kind != "hessian":
        if kind == "information":
            spread = _expected_hessian(objective, top.v, hessian)
        else:
            spread = objective.outer_product(top.v)
        if problem.log_prior.structure:
            # The prior counts as information, or a ridge that it alone bounds would look exact.
            spread = spread + negative_hessian(
                objective.log_prior, objective, top.v, np.abs(hessian)
            )
        if kind == "robust":
            result = result @ within(spread, moving) @ result
        else:
            result, also_lost = invert(within(spread, moving), jacobian, problem.nobs)
            lost |= also_lost
    if lost.any() and problem.is_flat and _has_collinear_variances(objective, top.v):
        result, lost = _beside_ridge(objective, top.v, moving, jacobian, kind)
    jacobian = widening(objective, top.v)[:, None] * jacobian
    return jacobian @ result @ jacobian.T, lost | undriven(problem, theta)[problem.free]
