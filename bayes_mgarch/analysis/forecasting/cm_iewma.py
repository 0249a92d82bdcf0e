"""CM-IEWMA: the covariance forecast of Johansson, Ogut, Pelger, Schmelzer and Boyd (2023).

An iterated EWMA (IEWMA) takes exponentially weighted variances, and then the exponentially weighted
correlation of the returns divided by those volatilities. CM-IEWMA averages the Cholesky factors of
several IEWMAs' precision matrices, with the weights that give the latest few observations their
highest normal likelihood. The mean is taken to be zero. As Cholesky factors depend on the order of
the series, so does the forecast, a little.

The authors' package calls a general convex solver for each day. Here one interior-point iteration
serves many days at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from bayes_mgarch.core.simulation.engine import CHUNK
from bayes_mgarch.support.algebra import unit_diagonal

type HalfLives = Sequence[tuple[float, float]]

# The authors' half-lives for daily stock returns: of the variances, and of the correlations.
STOCK_HALF_LIVES = ((10, 21), (21, 63), (63, 125), (125, 250), (250, 500))
# The weights are chosen on this number of latest observations, as in the paper.
LOOK_BACK = 10
# The fastest IEWMA is close to singular, so the paper raises its variances by this share.
DIAGONAL_LOADING = 0.05
# The search for the weights stops when the log likelihood is this close to its maximum.
LIKELIHOOD_TOLERANCE = 1e-9
# It takes about 20 iterations, so this limit is only a guard.
MAX_ITERATIONS = 100
# The usual settings of an interior-point method: each step aims at this share of the duality gap,
GAP_REDUCTION = 0.1
# and goes at most this share of the way to a bound.
STEP_TO_BOUND = 0.99


def ewma_variances(y: np.ndarray, half_life: float) -> np.ndarray:
    """The weighted mean of the squares of y (time, series) up to and including each observation."""
    denominator = [1, -(0.5 ** (1 / half_life))]
    total_weight = signal.lfilter([1], denominator, np.ones((len(y), 1)), axis=0)
    return signal.lfilter([1], denominator, y**2, axis=0) / total_weight


def _iterated_ewma(
    y: np.ndarray, half_lives: tuple[float, float], first: int, block: int
) -> Iterator[np.ndarray]:
    """Forecasts (time, k, k) of y[first], y[first + 1], ... and of the observation after y.

    They come `block` at a time, so that memory does not grow with the sample.
    """
    sd, decay = np.sqrt(ewma_variances(y, half_lives[0])), 0.5 ** (1 / half_lives[1])
    z = np.divide(y, sd, out=np.zeros_like(sd), where=sd > 0)
    past = z[: first - 1]
    products = (past.T * decay ** np.arange(len(past))[::-1]) @ past
    for begin in range(first - 1, len(y), block):
        new, scale = z[begin : begin + block], sd[begin : begin + block]
        path = new[:, :, None] * new[:, None]
        for latest in path:
            latest += decay * products
            products = latest
        yield unit_diagonal(path) * scale[:, :, None] * scale[:, None]


def best_weights(diagonals: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """For each day, the w on the simplex that maximises Σ ln(diagonals w) − w′ gram w / 2.

    `diagonals` is (day, term, expert) and `gram` is (day, expert, expert). The problem is concave,
    and this is the primal-dual method of Boyd and Vandenberghe (2004, section 11.7).
    """
    days, _, experts = diagonals.shape
    weights, multipliers = np.full((days, experts), 1 / experts), np.ones((days, experts))
    unsolved = np.arange(days)
    for _ in range(MAX_ITERATIONS):
        w, terms = weights[unsolved], diagonals[unsolved]
        shares = terms / np.matvec(terms, w)[..., None]
        gradient = shares.sum(axis=1) - np.matvec(gram[unsolved], w)
        # By concavity, no weights can gain more than this.
        is_open = gradient.max(axis=1) - np.vecdot(gradient, w) > LIKELIHOOD_TOLERANCE
        unsolved, w, shares, gradient = (x[is_open] for x in (unsolved, w, shares, gradient))
        if not len(unsolved):
            break
        dual = multipliers[unsolved]
        barrier = GAP_REDUCTION * (w * dual).mean(axis=1, keepdims=True) / w
        curvature = shares.mT @ shares + gram[unsolved] + np.eye(experts) * (dual / w)[:, None]
        sides = np.stack([gradient + barrier, np.ones_like(w)], axis=-1)
        free, correction = np.moveaxis(np.linalg.solve(curvature, sides), -1, 0)
        step = free - correction * (free.sum(axis=1) / correction.sum(axis=1))[:, None]
        dual_step = barrier - dual - dual * step / w
        fastest_fall = np.maximum(-step / w, -dual_step / dual).max(axis=1, keepdims=True)
        length = 1 / np.maximum(fastest_fall / STEP_TO_BOUND, 1)
        weights[unsolved], multipliers[unsolved] = w + length * step, dual + length * dual_step
    return weights


def forecasts(
    y: np.ndarray, first: int, half_lives: HalfLives = STOCK_HALF_LIVES
) -> Iterator[np.ndarray]:
    """Forecasts (k, k) of y[first], y[first + 1], ... and of the observation after y.

    y is (time, series), without gaps. Each forecast uses earlier observations alone.
    """
    k, start = y.shape[1], first - LOOK_BACK
    if start < k or not y[:start].any(axis=0).all():
        raise ValueError(
            f"CM-IEWMA of {k} series needs at least {k + LOOK_BACK} observations before its first "
            "forecast, in which every series moves. Use a longer window."
        )
    block = max(CHUNK // (len(half_lives) * k * max(k, LOOK_BACK)), LOOK_BACK + 1)
    outcomes = np.vstack([y[start:], np.zeros(k)])
    # By (time, expert, series): the factors' diagonals, and the returns that they whiten.
    diagonals = whitened = np.empty((0, len(half_lives), k))
    for each in zip(*(_iterated_ewma(y, pair, start, block) for pair in half_lives), strict=True):
        covariances = np.stack(each, axis=1)
        covariances[:, 0] *= 1 + DIAGONAL_LOADING * np.eye(k)
        try:
            factors = np.linalg.cholesky(np.linalg.inv(covariances))
        except np.linalg.LinAlgError:
            raise ValueError(
                "A moving average of CM-IEWMA is singular. Leave out any series that is a "
                "combination of others, or use fewer series."
            ) from None
        came, outcomes = outcomes[: len(factors), None], outcomes[len(factors) :]
        diagonals = np.concatenate([diagonals[-LOOK_BACK:], np.linalg.diagonal(factors)])
        whitened = np.concatenate([whitened[-LOOK_BACK:], np.vecmat(came, factors)])
        terms, errors = (
            sliding_window_view(x[:-1], LOOK_BACK, axis=0).reshape(-1, len(each), k * LOOK_BACK)
            for x in (diagonals, whitened)
        )
        weights = best_weights(terms.mT, errors @ errors.mT)
        combined = np.einsum("te,teij->tij", weights, factors[-len(weights) :])
        inverse = np.linalg.inv(combined)
        yield from inverse.mT @ inverse
