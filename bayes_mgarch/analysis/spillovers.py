"""Whether, and by how much, the past of one series enters the variance of another."""

import numpy as np

from bayes_mgarch import vech
from bayes_mgarch.analysis.ensemble import Ensemble
from bayes_mgarch.errors import UndefinedError
from bayes_mgarch.likelihood.problem import Problem

# In standardised units.
_STEP = 1e-6


def channels(problem: Problem) -> np.ndarray:
    """A mask (source, target, entry) of the entries of theta that carry a source into a target."""
    k, volatility = problem.k, problem.spec.volatility
    masks = np.zeros((k, k, problem.layout.size), dtype=bool)
    for name, mask in volatility.spillovers(k).items():
        masks[:, :, problem.layout.index[name].ravel()] = mask.reshape(k, k, -1)
    if not masks.any():
        raise UndefinedError(
            f"Under {volatility} for {k} series, no series enters the variance of another. For "
            'spillovers, fit two or more with BEKK(), VECH() or CCC(spillover="variances").'
        )
    return masks


def effects(ensemble: Ensemble, masks: np.ndarray) -> np.ndarray:
    """(draw, source, target): how far the source moves the target's variance, as a share of it.

    The source's part is what the variance loses when its entries are set to zero. Its size is its
    mean absolute deviation over the rows: a steady part moves nothing, and stands in for omega.
    """
    filtered = ensemble.problem.likelihood.filtered
    shares = np.zeros((len(ensemble), *masks.shape[:2]))
    for share, theta in zip(shares, ensemble.theta, strict=True):
        whole = filtered(theta)[1].diagonal()
        for source, target in np.argwhere(masks.any(axis=-1)):
            h, cut = whole[target], filtered(theta * ~masks[source, target])[1].diagonal()[target]
            share[source, target] = np.abs(h - cut - np.median(h - cut)).sum() / h.sum()
    # A recursion that does not survive the cut depends on it as much as it can.
    return np.where(np.isfinite(shares), shares, 1.0)


def _information(problem: Problem, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The expected Hessian of the normal likelihood, which holds whatever the shocks' tails."""

    def moments(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        resid, covariance = problem.likelihood.filtered(at)
        return resid.T[..., None], vech.unpack(covariance.packed().T)

    centre, (rows, columns) = moments(theta), vech.indices(problem.k)
    whiten, once = np.linalg.inv(np.linalg.cholesky(centre[1])), np.sqrt(1 - (rows == columns) / 2)
    slopes = np.empty((len(directions), len(whiten) * (problem.k + len(rows))))
    for slope, direction in zip(slopes, directions, strict=True):
        moved = moments(theta + _STEP * direction)
        de, dH = ((a - b) / _STEP for a, b in zip(moved, centre, strict=True))
        slope[:] = np.append(whiten @ de, (whiten @ dH @ whiten.mT)[:, rows, columns] * once)
    return slopes @ slopes.T


def _effective(
    problem: Problem, theta: np.ndarray, tested: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The tested entries' scores and information, less all that the other parameters explain."""
    entries = np.flatnonzero(problem.free | tested)
    directions = (problem.layout.twin == entries[:, None]) * problem.units.scale
    scores, own = problem.likelihood.scores(theta, directions), tested[entries]
    if not np.isfinite(scores).all():
        raise UndefinedError(
            "Without this spillover, the likelihood is not defined at the estimates. Test it in a "
            'simpler model, such as BEKK() or CCC(spillover="variances").'
        )
    # Under a normal likelihood, fat tails make the scores' outer product reject far too often.
    light = problem.spec.dist.has_light_tails
    information = _information(problem, theta, directions) if light else scores @ scores.T
    size = np.sqrt(information.diagonal()) + 1e-300
    information, scores = information / size / size[:, None], scores / size[:, None]
    others, cross = information[np.ix_(~own, ~own)], information[np.ix_(~own, own)]
    slopes = np.linalg.lstsq(others, cross, rcond=1e-10)[0].T
    return scores[own] - slopes @ scores[~own], information[np.ix_(own, own)] - slopes @ cross


def score_statistic(problem: Problem, theta: np.ndarray, tested: np.ndarray) -> float:
    """Neyman's C(α) statistic, χ² with a degree for each tested entry, at estimates under the null.

    No parameter need be inside its bounds, and the estimates need only be consistent.
    """
    scores = _effective(problem, theta, tested)[0]
    explained = np.linalg.lstsq(scores.T, np.ones(scores.shape[1]))[0] @ scores
    return float(explained @ explained)


def enters_squared(problem: Problem, tested: np.ndarray) -> bool:
    """Whether the entries are roots, as in BEKK. Zero is then no bound, but a score at zero is
    blind to their squares, which carry the source's variance: a likelihood ratio sees more."""
    layout = problem.layout
    return any(p.signless and tested[layout.entries(p)].any() for p in layout.parameters)


def ratio_statistic(
    problem: Problem, theta: np.ndarray, unrestricted: np.ndarray, tested: np.ndarray
) -> float:
    """The likelihood ratio, over the factor by which fat tails inflate it under a normal fit."""
    scores, information = _effective(problem, theta, tested)
    inflation = np.trace(np.linalg.lstsq(information, scores @ scores.T)[0]) / tested.sum()
    rows = problem.likelihood.rows
    return float(2 * (rows(unrestricted) - rows(theta)).sum() / inflation)
