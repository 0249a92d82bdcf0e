"""The composite likelihood: a sum of bivariate DCCs (Pakel, Shephard, Sheppard and Engle 2021)."""

import math
from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import run_kernel
from bayes_mgarch.core.panel.full import log_constant
from bayes_mgarch.core.panel.problem import Shared

# All pairs are used up to about so many. Past that, each series has at least twice _REACH partners.
_PAIRS, _REACH = 1250, 5
# A logarithm costs more than the rest of a row, so one is taken for so many pairs at once.
_TOGETHER = 8


def choose_pairs(x: np.ndarray) -> np.ndarray:
    """(pair, 2). The choice follows from the data, and not from the order of their columns."""
    k = x.shape[1]
    reach = max(_PAIRS // k, _REACH)
    if 2 * reach >= k - 1:
        return np.transpose(np.triu_indices(k, 1))
    # Any statistic would give an order. Shuffling it parts the series that are alike.
    ring = np.argsort(np.nanmean(x**3, axis=0))[np.random.default_rng(0).permutation(k)]
    return np.vstack([np.column_stack([ring, np.roll(ring, -j)]) for j in range(1, reach + 1)])


def _kernel(x: Any, pairs: Any, p: Any, rows: Any, dx: Any, dtarget: Any) -> None:
    """Add each pair's log density, but for its constant, to `rows`.

    x is (series, row), and each of `pairs` is i, j and their target. If `dtarget` has room, it and
    `dx` get the slopes of the sum. Those take what stands in for a gap as given.
    """
    a, b, nu, n = p[0], p[1], p[2], x.shape[1]
    is_normal, with_slopes, tail_scale = math.isinf(nu), dtarget.size > 0, 1 / (nu - 2)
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
        if (pair + 1) % _TOGETHER == 0 or pair + 1 == len(pairs):
            for t in range(n):
                rows[t] -= math.log(determinants[t]) / 2
                if not is_normal:
                    rows[t] -= (nu + 2) / 2 * math.log(tails[t])
                determinants[t] = tails[t] = 1.0
        # The slopes in the next row's Q, through all the rows that follow.
        d11 = d22 = d12 = 0.0
        for t in range(n - 1 if with_slopes else -1, -1, -1):
            x1, x2 = x[i, t], x[j, t]
            if not math.isnan(x1 * x2):
                dx[i, t] += a * (2 * d11 * x1 + d12 * x2)
                dx[j, t] += a * (2 * d22 * x2 + d12 * x1)
            d11, d22, d12 = dQ[t, 0] + b * d11, dQ[t, 1] + b * d22, dQ[t, 2] + b * d12
            dtarget[pair] += (1 - a - b if t else 1.0) * d12
            dQ[t, 0] = dQ[t, 1] = dQ[t, 2] = 0.0


class Composite:
    """A pair is scored in the rows that have both of its series."""

    def __init__(self, x: np.ndarray, pairs: np.ndarray) -> None:
        self.pairs, seen = pairs, ~np.isnan(x)
        # How many times each value is scored.
        self.counts = np.zeros(x.shape, order="F")
        for i, j in pairs:
            both = seen[:, i] & seen[:, j]
            self.counts[:, i] += both
            self.counts[:, j] += both
        self._scored = self.counts.sum(axis=1) / 2

    def _run(self, x: np.ndarray, target: np.ndarray, p: Shared, *slopes: np.ndarray) -> np.ndarray:
        pairs, rows = np.c_[self.pairs, target[*self.pairs.T]], np.zeros(len(x))
        given = map(np.ascontiguousarray, (x.T, pairs, [p.dcc_a, p.dcc_b, p.nu]))
        run_kernel(_kernel, *given, rows, *slopes)
        return rows

    def rows(self, x: np.ndarray, target: np.ndarray, p: Shared) -> np.ndarray:
        rows = self._run(x, target, p, np.zeros((0, 0)), np.zeros(0))
        return rows + self._scored * log_constant(p.nu, 2)

    def slopes(self, x: np.ndarray, target: np.ndarray, p: Shared) -> tuple[np.ndarray, np.ndarray]:
        """Of the sum of the rows, in x and in each entry of the target."""
        dx, of_pairs = np.zeros(x.T.shape), np.zeros(len(self.pairs))
        self._run(x, target, p, dx, of_pairs)
        dtarget = np.zeros_like(target)
        dtarget[*self.pairs.T] = of_pairs
        return dx.T, (dtarget + dtarget.T) / 2
