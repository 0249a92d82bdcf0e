"""How DCC's dynamics widen the error of a target `corr` that is a sample mean of z z′."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem

# A root near 1 is estimated too low by (1 + 3 root) / T, about 4 / T, if the mean is estimated too.
_BIAS = 4.0


def shock_gains(
    problem: Problem, theta: np.ndarray, influence: np.ndarray | None = None
) -> np.ndarray:
    """For each date, the total effect on Σ z z′ of a unit shock to its own z z′.

    The shock returns j dates later with weight dcc_a (dcc_a + dcc_b)^(j-1), until the sample
    ends. The sum goes as 1 / gap, with gap = 1 - dcc_a - dcc_b, and the gap is often known to no
    better than half of itself. So, given each date's `influence` on the free entries, the gap is
    narrowed by its variance over itself, which gives the mean of 1 / gap to second order. Before
    that it loses the bias that a root near 1 has when the mean is estimated too.
    """
    index, rows = problem.layout.index, problem.nobs
    if "dcc_a" not in index:
        return np.ones(rows)
    entries = np.array([index["dcc_a"], index["dcc_b"]])
    a, b = theta[entries]
    gap = 1 - a - b
    if influence is not None:
        of_sum = influence[np.isin(np.flatnonzero(problem.free), entries)].sum(axis=0)
        gap = narrowed(gap - _BIAS / rows, float(of_sum @ of_sum))
    return gains(a, gap, rows)


def narrowed(gap: float, variance: float) -> float:
    """The gap whose inverse is, to second order, the mean of 1 / gap."""
    return max(gap - variance / gap, 0.0) if gap > 0 else 0.0


def gains(a: float, gap: float, rows: int) -> np.ndarray:
    """`shock_gains`, at dcc_a = a and 1 - dcc_a - dcc_b = gap."""
    echoes = a * (1 - gap) ** np.arange(rows - 1)
    return 1 + np.append(0.0, echoes.cumsum())[::-1]


def effects(z: np.ndarray, corr: np.ndarray) -> np.ndarray:
    """Each date's direct effect (pair, date) on the sample correlations above the diagonal, from z
    (series, date) and their correlations (pair, date or 1)."""
    i, j = np.triu_indices(len(z), 1)
    return (z[i] * z[j] - corr * (z[i] ** 2 + z[j] ** 2) / 2) / z.shape[1]
