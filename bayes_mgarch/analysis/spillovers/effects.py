"""Whether, and by how much, the past of one series enters the variance of another."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.support.errors import UndefinedError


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


def effects(engine: Engine, masks: np.ndarray) -> np.ndarray:
    """(draw, source, target): how far the source moves the target's variance, as a share of it.

    The source's part is what the variance loses when its entries are set to zero. Its size is its
    mean absolute deviation over the sample: a steady part moves nothing, and stands in for omega.
    """
    filtered = engine.problem.likelihood.filtered
    shares = np.zeros((len(engine), *masks.shape[:2]))
    for share, theta in zip(shares, engine.theta, strict=True):
        whole = filtered(theta)[1].diagonal()
        for source, target in np.argwhere(masks.any(axis=-1)):
            h, cut = whole[target], filtered(theta * ~masks[source, target])[1].diagonal()[target]
            share[source, target] = np.abs(h - cut - np.median(h - cut)).sum() / h.sum()
    # A recursion that does not survive the cut depends on it as much as it can.
    return np.where(np.isfinite(shares), shares, 1.0)
