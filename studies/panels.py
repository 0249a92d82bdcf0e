"""Returns from a DCC of known parameters, by a plain loop."""

import numpy as np
import pandas as pd

TRUTH = {"mu": 0.05, "omega": 0.05, "alpha": 0.08, "beta": 0.87, "dcc_a": 0.03, "dcc_b": 0.94}


def target(k: int) -> np.ndarray:
    """Of one factor, on which the series load by more and less."""
    loadings = np.linspace(0.5, 0.8, k)
    return np.where(np.eye(k), 1.0, np.outer(loadings, loadings))


def simulated(rows: int, k: int, seed: int, nu: float | None = None) -> pd.DataFrame:
    rng, p, corr = np.random.default_rng(seed), TRUTH, target(k)
    h, Q, y = np.ones(k), corr, np.empty((rows, k))
    for t in range(rows):
        z = np.linalg.cholesky(Q) @ rng.standard_normal(k) / np.sqrt(Q.diagonal())
        z *= 1.0 if nu is None else np.sqrt((nu - 2) / rng.chisquare(nu))
        y[t] = p["mu"] + np.sqrt(h) * z
        h = p["omega"] + p["alpha"] * h * z**2 + p["beta"] * h
        Q = (1 - p["dcc_a"] - p["dcc_b"]) * corr + p["dcc_a"] * np.outer(z, z) + p["dcc_b"] * Q
    return pd.DataFrame(y, columns=[f"s{i}" for i in range(k)])


def ragged(y: pd.DataFrame, seed: int) -> pd.DataFrame:
    """With 4% gaps, a second series that lists late, and a last that ends early."""
    y = y.mask(np.random.default_rng([seed, 1]).random(y.shape) < 0.04)
    y.iloc[: len(y) // 3, 1] = y.iloc[-len(y) // 5 :, -1] = np.nan
    return y


def truths(labels: pd.Index, k: int, nu: float | None = None) -> pd.Series:
    """The true value under each label."""
    corr = {f"corr[s{i}, s{j}]": value for (i, j), value in np.ndenumerate(target(k))}
    known = TRUTH | corr | {"nu": nu, "margin_nu": nu}
    return pd.Series([known.get(x, known.get(x.split("[")[0])) for x in labels], labels)
