"""Plain loops that simulate each model. They share no code with the library, which they check."""

import numpy as np

type Values = dict[str, np.ndarray]


def garch(p: Values, rows: int, first: float, rng: np.random.Generator) -> np.ndarray:
    """GARCH(1,1) from h = `first`, with t innovations if `p` has `nu`."""
    z = rng.standard_normal(rows)
    if "nu" in p:
        z = rng.standard_t(p["nu"], rows) * np.sqrt((p["nu"] - 2) / p["nu"])
    e, h = np.empty(rows), first
    for t in range(rows):
        e[t] = np.sqrt(h) * z[t]
        h = p["omega"] + p["alpha"] * e[t] ** 2 + p["beta"] * h
    return p["mu"] + e


def dcc(p: Values, rows: int, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    e, h, Q = np.empty((rows, len(first))), first.diagonal(), p["corr"]
    a, b = p["dcc_a"], p["dcc_b"]
    for t in range(rows):
        R = Q / np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))
        z = np.linalg.cholesky(R) @ rng.standard_normal(len(h))
        e[t] = np.sqrt(h) * z
        h = p["omega"] + p["alpha"] * e[t] ** 2 + p["beta"] * h
        Q = (1 - a - b) * p["corr"] + a * np.outer(z, z) + b * Q
    return p["mu"] + e


def bekk(p: Values, rows: int, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    e, H = np.empty((rows, len(first))), first
    for t in range(rows):
        e[t] = np.linalg.cholesky(H) @ rng.standard_normal(len(H))
        H = p["omega"] + p["A"].T @ np.outer(e[t], e[t]) @ p["A"] + p["B"].T @ H @ p["B"]
    return p["mu"] + e


def _noise(p: Values, k: int, rng: np.random.Generator) -> np.ndarray:
    z = rng.standard_normal(k)
    return z * np.sqrt((p["nu"] - 2) / rng.chisquare(p["nu"])) if "nu" in p else z


def _vech(X: np.ndarray) -> np.ndarray:
    return X[np.triu_indices(len(X))]


def ccc(p: Values, rows: int, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`alpha` and `beta` are matrices: on the variances or, if wider, on every pair."""
    e, h = np.empty((rows, len(first))), first.diagonal()
    lagged = np.diagonal if p["alpha"].shape[1] == len(h) else _vech
    for t in range(rows):
        H = p["corr"] * np.sqrt(np.outer(h, h))
        e[t] = np.linalg.cholesky(H) @ _noise(p, len(h), rng)
        h = p["omega"] + p["alpha"] @ lagged(np.outer(e[t], e[t])) + p["beta"] @ lagged(H)
    return p["mu"] + e


def vech(p: Values, rows: int, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of two series."""
    e, H = np.empty((rows, 2)), first
    for t in range(rows):
        e[t] = np.linalg.cholesky(H) @ _noise(p, 2, rng)
        h11, h21, h22 = p["omega"] + p["A"] @ _vech(np.outer(e[t], e[t])) + p["B"] @ _vech(H)
        H = np.array([[h11, h21], [h21, h22]])
    return p["mu"] + e
