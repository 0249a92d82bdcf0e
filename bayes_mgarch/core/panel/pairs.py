"""The composite likelihood: a sum of bivariate DCCs (Pakel, Shephard, Sheppard and Engle 2021)."""

import math
from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import helper, run_kernel
from bayes_mgarch.core.panel.latent import log_constant
from bayes_mgarch.core.panel.problem import Shared

# All pairs are used up to about this many, which is 51 series. More add little precision.
_MOST_PAIRS = 1250
# Past that the series stand in a ring, and each is paired with at least this many on either side.
_LEAST_NEIGHBOURS = 5
# A logarithm costs more than the rest of a step, so one is taken of the product of this many pairs.
_PAIRS_PER_LOGARITHM = 8


def choose_pairs(x: np.ndarray) -> np.ndarray:
    """The pairs of series (pair, 2). They follow from the data, not from the columns' order."""
    k = x.shape[1]
    reach = max(_MOST_PAIRS // k, _LEAST_NEIGHBOURS)
    if 2 * reach >= k - 1:
        return np.transpose(np.triu_indices(k, 1))
    # Any statistic would give an order. Shuffling it parts the series that are alike.
    ring = np.argsort(np.nanmean(x**3, axis=0))[np.random.default_rng(0).permutation(k)]
    return np.vstack([np.column_stack([ring, np.roll(ring, -j)]) for j in range(1, reach + 1)])


@helper
def negative_moments(mean: float, variance: float) -> tuple[float, float, float]:
    """P(x < 0), E min(x, 0) and E min(x, 0)², for a normal x."""
    chance = math.erfc(mean / math.sqrt(2 * variance)) / 2
    first = mean * chance - math.sqrt(variance / (2 * math.pi)) * math.exp(
        -(mean**2) / variance / 2
    )
    return chance, first, mean * first + variance * chance


@helper
def _negative_products(x1: float, x2: float, rho: float) -> tuple[float, float, float]:
    """m1², m2² and m1 m2, for m = min(x, 0). If one x is missing, their means given the other."""
    m1, m2 = min(x1, 0.0), min(x2, 0.0)
    square1, square2 = m1 * m1, m2 * m2
    if math.isnan(x1):
        _, m1, square1 = negative_moments(rho * x2, 1 - rho * rho)
    elif math.isnan(x2):
        _, m2, square2 = negative_moments(rho * x1, 1 - rho * rho)
    return square1, square2, m1 * m2


def _kernel(x: Any, pairs: Any, p: Any, rows: Any, dx: Any, dpairs: Any) -> None:
    """Add each pair's log density, without its constant, to each date's entry of `rows`.

    x is (series, date). A row of `pairs` holds i, j, their target, and the means of m_i², m_j² and
    m_i m_j. Unless they are empty, `dx` gets the derivatives of the total in x, and `dpairs` those
    in the target's entries ii, jj and ij. The derivatives take what stands in for a gap as given.
    """
    a, b, g, nu, n = p[0], p[1], p[2], p[3], x.shape[1]
    is_normal, with_slopes, tail_scale = math.isinf(nu), dpairs.size > 0, 1 / (nu - 2)
    determinants, tails, dQ = np.ones(n), np.ones(n), np.zeros((n, 3))
    for pair in range(len(pairs)):
        i, j, target = int(pairs[pair, 0]), int(pairs[pair, 1]), pairs[pair, 2]
        q11, q22, q12 = 1.0, 1.0, target
        for t in range(n):
            x1, x2, scale = x[i, t], x[j, t], 1 / math.sqrt(q11 * q22)
            rho = q12 * scale
            determinant = 1 - rho * rho
            s11, s22, s12 = x1 * x1, x2 * x2, x1 * x2
            if not math.isnan(s12):
                quad = (s11 + s22 - 2 * rho * s12) / determinant
                determinants[t] *= determinant
                if is_normal:
                    rows[t] -= quad / 2
                else:
                    tails[t] *= 1 + quad * tail_scale
                if with_slopes:
                    weight = (1.0 if is_normal else (nu + 2) / (nu - 2 + quad)) / determinant
                    dx[i, t] -= weight * (x1 - rho * x2)
                    dx[j, t] -= weight * (x2 - rho * x1)
                    drho = rho / determinant + weight * (s12 - rho * quad)
                    dQ[t, 0], dQ[t, 1] = -drho * rho / (2 * q11), -drho * rho / (2 * q22)
                    dQ[t, 2] = drho * scale
            elif not math.isnan(x1):
                s12, s22 = rho * s11, determinant + rho * rho * s11
            elif not math.isnan(x2):
                s12, s11 = rho * s22, determinant + rho * rho * s22
            else:
                s11, s22, s12 = 1.0, 1.0, rho
            q11 = 1 - a - b + a * s11 + b * q11
            q22 = 1 - a - b + a * s22 + b * q22
            q12 = (1 - a - b) * target + a * s12 + b * q12
            if g and not (math.isnan(x1) and math.isnan(x2)):
                s11, s22, s12 = _negative_products(x1, x2, rho)
                q11 += g * (s11 - pairs[pair, 3])
                q22 += g * (s22 - pairs[pair, 4])
                q12 += g * (s12 - pairs[pair, 5])
        if (pair + 1) % _PAIRS_PER_LOGARITHM == 0 or pair + 1 == len(pairs):
            for t in range(n):
                rows[t] -= math.log(determinants[t]) / 2
                if not is_normal:
                    rows[t] -= (nu + 2) / 2 * math.log(tails[t])
                determinants[t] = tails[t] = 1.0
        # Backwards: the derivatives in the next date's Q, through all the dates that follow.
        d11 = d22 = d12 = 0.0
        for t in range(n - 1 if with_slopes else -1, -1, -1):
            x1, x2 = x[i, t], x[j, t]
            if not math.isnan(x1 * x2):
                m1, m2 = min(x1, 0.0), min(x2, 0.0)
                dx[i, t] += 2 * d11 * (a * x1 + g * m1) + d12 * (a * x2 + g * m2 * (x1 < 0))
                dx[j, t] += 2 * d22 * (a * x2 + g * m2) + d12 * (a * x1 + g * m1 * (x2 < 0))
            d11, d22, d12 = dQ[t, 0] + b * d11, dQ[t, 1] + b * d22, dQ[t, 2] + b * d12
            share = 1 - a - b if t else 1.0
            dpairs[pair, 0] += share * d11
            dpairs[pair, 1] += share * d22
            dpairs[pair, 2] += share * d12
            dQ[t, 0] = dQ[t, 1] = dQ[t, 2] = 0.0


class Composite:
    """The composite likelihood of x (date, series). A pair counts on the dates that have both."""

    def __init__(self, x: np.ndarray, pairs: np.ndarray) -> None:
        self.pairs, seen = pairs, ~np.isnan(x)
        # In how many pairs each value counts.
        self.counts = np.zeros(x.shape, order="F")
        for i, j in pairs:
            both = seen[:, i] & seen[:, j]
            self.counts[:, i] += both
            self.counts[:, j] += both
        self._pairs_by_date = self.counts.sum(axis=1) / 2

    def _run(self, x: np.ndarray, target: np.ndarray, p: Shared, *slopes: np.ndarray) -> np.ndarray:
        (i, j), mean = self.pairs.T, np.broadcast_to(p.negative_mean, target.shape)
        pairs = np.c_[i, j, target[i, j], mean[i, i], mean[j, j], mean[i, j]]
        rows = np.zeros(len(x))
        given = map(np.ascontiguousarray, (x.T, pairs, [p.dcc_a, p.dcc_b, p.dcc_g, p.nu]))
        run_kernel(_kernel, *given, rows, *slopes)
        return rows

    def rows(self, x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
        """Each date's log likelihood."""
        rows = self._run(x, target, p, np.zeros((0, 0)), np.zeros((0, 0)))
        return rows + self._pairs_by_date * log_constant(p.nu, 2)

    def slopes(self, x: np.ndarray, target: np.ndarray, p: Shared) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the total log likelihood, in x and in each entry of the target."""
        dx, dpairs = np.zeros(x.T.shape), np.zeros((len(self.pairs), 3))
        self._run(x, target, p, dx, dpairs)
        dtarget = np.diag(np.bincount(self.pairs.ravel(), dpairs[:, :2].ravel(), len(target)))
        dtarget[*self.pairs.T] = dpairs[:, 2]
        return dx.T, (dtarget + dtarget.T) / 2
