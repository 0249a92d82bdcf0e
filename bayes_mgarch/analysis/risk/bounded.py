"""Weights of least variance within bounds, for many covariance matrices at once.

It is the primal active-set method (Nocedal and Wright 2006, section 16.5). A general solver would
take the matrices one at a time, and there is one for each observation and draw.
"""

import numpy as np

from bayes_mgarch.support.errors import UndefinedError

# A move or a gain below this is rounding error, as the matrices are scaled to a mean variance of 1.
_TOLERANCE = 1e-11
# The method takes about one iteration for each weight that it moves to a bound or frees again.
_ITERATIONS_PER_SERIES = 20


def _feasible(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Weights within the bounds that sum to one, and are otherwise equal."""
    from scipy.optimize import brentq

    def surplus(level: float) -> float:
        return np.clip(level, lower, upper).sum() - 1

    ends = np.concatenate([lower, upper])
    reach = 1 + np.abs(ends[np.isfinite(ends)]).sum()
    if surplus(-reach) >= 0 or surplus(reach) <= 0:  # the bounds leave no choice
        return lower if surplus(-reach) >= 0 else upper
    return np.clip(brentq(surplus, -reach, reach, xtol=1e-15), lower, upper)


def _best_move(H: np.ndarray, w: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step to the least variance that moves the free weights alone and keeps their sum, and
    the marginal variance (Hw)_i that they then share."""
    among_free = np.where(free[:, :, None] & free[:, None, :], H, np.eye(H.shape[-1]))
    sides = np.stack([np.matvec(H, w) * free, free], axis=-1)
    undo, spread = np.moveaxis(np.linalg.solve(among_free, sides), -1, 0)
    shared = undo.sum(axis=-1, keepdims=True) / spread.sum(axis=-1, keepdims=True)
    return shared * spread - undo, shared


def minimum_variance(matrices: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The weights (..., k) that sum to one, lie within the bounds, and make w′Hw least."""
    k = matrices.shape[-1]
    scale = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / k
    scaled = (matrices / scale).reshape(-1, k, k)
    weights = np.tile(_feasible(lower, upper), (len(scaled), 1))
    # -1 for a weight that is held at its lower bound, 1 at its upper, and 0 for a free one.
    sides, left = np.zeros(weights.shape), np.arange(len(scaled))
    for _ in range(_ITERATIONS_PER_SERIES * k):
        H, w, side, each = scaled[left], weights[left], sides[left], np.arange(len(left))
        move, shared = _best_move(H, w, side == 0)
        # Go as far as the first bound in the way, and hold that weight there.
        bound = np.where(move < 0, lower, upper)
        moving = (np.abs(move) > _TOLERANCE) & ((side == 0).sum(axis=1, keepdims=True) > 1)
        room = np.divide(bound - w, move, np.full(w.shape, np.inf), where=moving)
        first = room.argmin(axis=1)
        blocked = room[each, first] < 1
        w += move * np.minimum(room[each, first], 1)[:, None]
        stopped = each[blocked], first[blocked]
        w[stopped], side[stopped] = bound[stopped], np.sign(move[stopped])
        # With nothing in the way, free the weight that gains most by leaving its bound.
        gain = side * (np.matvec(H, w) - shared)
        freed = ~blocked & (gain.max(axis=1) > _TOLERANCE)
        side[each[freed], gain.argmax(axis=1)[freed]] = 0
        weights[left], sides[left] = w, side
        left = left[blocked | freed]
        if not len(left):
            return np.clip(weights, lower, upper).reshape(matrices.shape[:-1])
    raise UndefinedError(
        "The search for bounded weights did not end, as a covariance is nearly singular. Leave "
        "out any series that the others determine."
    )
