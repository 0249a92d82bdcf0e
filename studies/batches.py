"""A plain loop that simulates many samples side by side. It shares no code with the library."""

from typing import Any

import numpy as np

BURN = 500


def many_dcc(p: dict[str, Any], rows: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """(sample, row, series) from DCC with GARCH(1,1) margins, under a t if `p` has `nu`."""
    corr, a, b = np.atleast_2d(p["corr"]), p["dcc_a"], p["dcc_b"]
    Q, h, returns = np.tile(corr, (count, 1, 1)), np.ones((count, len(corr))), []
    for _ in range(BURN + rows):
        sd = np.sqrt(Q.diagonal(axis1=1, axis2=2))
        R = Q / (sd[:, :, None] * sd[:, None])
        z = np.matvec(np.linalg.cholesky(R), rng.standard_normal(h.shape))
        if "nu" in p:
            z *= np.sqrt((p["nu"] - 2) / rng.chisquare(p["nu"], (count, 1)))
        returns.append(e := np.sqrt(h) * z)
        h = p["omega"] + p["alpha"] * e**2 + p["beta"] * h
        Q = (1 - a - b) * corr + a * z[:, :, None] * z[:, None] + b * Q
    return np.stack(returns[BURN:], axis=1)
