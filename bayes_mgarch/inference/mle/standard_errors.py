"""The covariance of an estimate, and which of its entries have none that is valid."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.bhhh import (
    TINY,
    OptimizeResult,
    negative_hessian,
    objective_hessian,
    positive,
)
from bayes_mgarch.inference.mle.bounds import full_sums, pinned
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.support import vech
from bayes_mgarch.support.algebra import eigh, within
from bayes_mgarch.support.errors import UndefinedError

KINDS = ("robust", "hessian", "opg", "information")
# An eigenvalue of the unit-diagonal Hessian below this is lost in the error of the differences.
_SINGULAR_HESSIAN = 3e-7
# A curvature below this, per observation, is not scaled up to one: it may be nothing but rounding.
_LEAST_CURVATURE = 2e-3
# The scores are exact, so a singular value of theirs is lost in rounding only below this.
_SINGULAR_SCORES = 1e-10
# An entry is not identified if more than this share of its movement is along flat directions.
_FLAT_SHARE = 1e-2
# A shorter direction, in standardised units, leads out of a semidefinite matrix's boundary.
_VANISHED_LENGTH = 1e-4
# The step of the central differences in the information matrix, in standard errors.
_STEP = 1e-6


def check_kind(kind: str, problem: Problem) -> None:
    """Refuse a `cov=` that is unknown, or not for this model."""
    if kind not in KINDS:
        raise ValueError(f"cov must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
    if kind == "information" and not problem.spec.dist.is_normal:
        raise UndefinedError('cov="information" is for Normal() innovations. Use cov="robust".')


def _moved(jacobian: np.ndarray, directions: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """A mask of the entries that move along the `flat` ones among these directions."""
    movement = np.abs(jacobian @ directions)
    return movement[:, flat].sum(axis=1) > _FLAT_SHARE * np.linalg.norm(movement, axis=1)


def invert(matrix: np.ndarray, jacobian: np.ndarray, nobs: int) -> tuple[np.ndarray, np.ndarray]:
    """Invert a curvature that may be singular, from a sample of `nobs` observations.

    Returns the inverse over the directions in which the matrix is positive, and a mask of the
    entries (rows of the Jacobian) that move along the other directions and so are not identified.
    """
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), _LEAST_CURVATURE * nobs))
    values, vectors = eigh(matrix / (scale[:, None] * scale))
    good, directions = values > _SINGULAR_HESSIAN, vectors / scale[:, None]
    unidentified = _moved(jacobian, directions, ~good)
    return (directions[:, good] / values[good]) @ directions[:, good].T, unidentified


def hessian_at(objective: Objective, optimum: OptimizeResult) -> np.ndarray:
    """Minus the Hessian where a run ended. It is computed unless the run's last step did so."""
    if optimum.hessian is not None:
        return optimum.hessian
    return objective_hessian(objective, optimum.v, objective.outer_product(optimum.v))


def undriven(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """A mask of the entries that are not identified because nothing moves their recursion: no
    shock, no regressor and no other series. An example is beta where alpha is 0."""
    layout, unidentified = problem.layout, np.zeros(len(theta), dtype=bool)
    if theta.all():
        return unidentified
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
            unidentified[layout.entries(parameter)] = ~is_driven
    return unidentified


def widening(objective: Objective, v: np.ndarray) -> np.ndarray:
    """The factor by which each free entry's error grows if the estimate's bounds are released.

    An estimate on a bound does not show that the truth is on it. With a second GARCH lag stuck at
    zero, say, the first would seem known far better than it is. In large samples the estimate is
    the unconstrained one projected onto the constraints (Andrews 1999), so it gets that error.
    """
    problem, (at_bound, on_bound) = objective.problem, objective.problem.transform.on_bound(v)
    if not on_bound.any():
        return np.ones(problem.free.sum())
    theta, jacobian = objective.linearised(v)
    directions = problem.layout.twin == np.flatnonzero(problem.free)[:, None]
    scale = problem.units.scale[problem.free]
    scores = problem.likelihood.scores(theta, directions * scale[:, None])
    information, tangent = scores @ scores.T, jacobian[problem.free][:, ~at_bound] / scale[:, None]
    basis, lengths, _ = np.linalg.svd(tangent, full_matrices=False)
    basis = basis[:, lengths > _VANISHED_LENGTH]
    restricted = basis @ invert(basis.T @ information @ basis, basis, problem.nobs)[0] @ basis.T
    released = invert(information, np.eye(len(scale)), problem.nobs)[0]
    ratios = np.ones(len(theta))
    ratios[problem.free] = released.diagonal() / (restricted.diagonal() + TINY)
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

    whiten, slopes = np.linalg.inv(np.linalg.cholesky(moments(theta)[1])), []
    for move in moves:
        above, below = moments(theta + _STEP * move), moments(theta - _STEP * move)
        de, dH = ((a - b) / (2 * _STEP) for a, b in zip(above, below, strict=True))
        slopes.append(np.append(whiten @ de, whiten @ dH @ whiten.mT / np.sqrt(2)))
    return np.array(slopes) @ np.transpose(slopes)


def _expected_hessian(objective: Objective, v: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """The information matrix in the optimiser's coordinates. `hessian` only sizes the steps."""
    problem, (theta, jacobian) = objective.problem, objective.linearised(v)
    widths = np.minimum(np.abs(hessian.diagonal() + TINY) ** -0.5, 1.0)
    information = _information(problem, theta, (jacobian * widths).T) / np.outer(widths, widths)
    if problem.spec.response is not Response.SYMMETRIC:
        return information
    # With a symmetric response, the block between mean and variance is zero in expectation.
    in_mean = sum(problem.layout.index[p.name].size for p in problem.layout.mean_parameters)
    of_mean = jacobian[:in_mean].any(axis=0)
    return information * (of_mean[:, None] == of_mean)


def prior_precision(objective: Objective, optimum: OptimizeResult) -> np.ndarray | None:
    """The curvature (entry, entry) of minus the log prior in theta, for `leverage.correction`."""
    problem, sizes = objective.problem, objective.problem.spec.sizes
    if not problem.log_prior.structure or not (sizes.regressors or sizes.variance_regressors):
        return None
    curvature = np.abs(hessian_at(objective, optimum))
    of_prior = negative_hessian(objective.log_prior, objective, optimum.v, curvature)
    in_coordinates = positive(of_prior)
    scale = problem.units.scale
    to_coordinates = np.linalg.pinv(objective.linearised(optimum.v)[1] / scale[:, None]) / scale
    return to_coordinates.T @ in_coordinates @ to_coordinates


def _has_collinear_variances(objective: Objective, v: np.ndarray) -> bool:
    """Whether the edge of invertibility holds back the weights on lagged variances."""
    edge = objective.on_edge(v)
    edge[objective.problem.layout.index.get("ma", [])] = False
    return bool(edge.any())


def _beside_ridge(
    objective: Objective, v: np.ndarray, moving: np.ndarray, jacobian: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the `moving` coordinates, and a mask of the unidentified entries, where
    lagged variances are nearly collinear.

    Differences of the gradient then resolve only the directions of highest curvature, so this
    takes the exact scores and, for normal innovations, the information matrix.
    """
    problem, scores = objective.problem, objective.scores(v)[moving]
    scale = np.linalg.norm(scores, axis=1) + TINY
    vectors, sizes, _ = np.linalg.svd(scores / scale[:, None], full_matrices=False)
    good, directions = sizes > _SINGULAR_SCORES, vectors / scale[:, None]
    # Along these, the outer product of the scores is the identity.
    axes = directions[:, good] / sizes[good]
    inner = np.eye(good.sum())
    if kind != "opg" and problem.spec.dist.is_normal:
        theta, slopes = objective.linearised(v)
        with np.errstate(invalid="ignore"):  # a move that makes a variance negative gives no errors
            inner = np.linalg.inv(_information(problem, theta, (slopes[:, moving] @ axes).T))
        inner = inner @ inner if kind == "robust" else inner
    return axes @ inner @ axes.T, _moved(jacobian, directions, ~good)


def covariance(
    objective: Objective, optimum: OptimizeResult, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the free entries, of this `kind`, and a mask of the unidentified ones."""
    problem, hessian = objective.problem, hessian_at(objective, optimum)
    theta, jacobian = objective.linearised(optimum.v)
    # An array whose sign was turned after the search has its derivatives turned too.
    jacobian = jacobian * np.where(theta * objective.theta(optimum.v) < 0, -1.0, 1.0)[:, None]
    moving = ~problem.transform.on_bound(optimum.v)[0]
    jacobian = jacobian[problem.free][:, moving]
    if not np.isfinite(hessian).all():
        return np.full((len(jacobian),) * 2, np.nan), np.ones(len(jacobian), dtype=bool)
    result, unidentified = invert(within(hessian, moving), jacobian, problem.nobs)
    if kind != "hessian":
        if kind == "information":
            information = _expected_hessian(objective, optimum.v, hessian)
        else:
            information = objective.outer_product(optimum.v)
        if problem.log_prior.structure:
            # The prior counts as information, or a ridge that it alone bounds would look exact.
            of_prior = negative_hessian(objective.log_prior, objective, optimum.v, np.abs(hessian))
            information = information + of_prior
        if kind == "robust":
            result = result @ within(information, moving) @ result
        else:
            result, also_flat = invert(within(information, moving), jacobian, problem.nobs)
            unidentified |= also_flat
    if unidentified.any() and problem.is_flat and _has_collinear_variances(objective, optimum.v):
        result, unidentified = _beside_ridge(objective, optimum.v, moving, jacobian, kind)
    jacobian = widening(objective, optimum.v)[:, None] * jacobian
    return jacobian @ result @ jacobian.T, unidentified | undriven(problem, theta)[problem.free]
