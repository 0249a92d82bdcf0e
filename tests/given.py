"""Returns from a plain loop, and fits at given values, for tests of what follows from a fit."""

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling.draws import Draws, Settings

CORR = [[1.0, 0.5], [0.5, 1.0]]
GARCH = {"mu": 0.02, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
GJR = GARCH | {"alpha": 0.02, "gamma": 0.2, "beta": 0.8}
MARGINS = {"mu": 0.02, "omega": 0.05, "alpha": [0.1, 0.05], "beta": [0.85, 0.9]}
BEKK = {
    "mu": 0.0,
    "omega": np.array([[0.05, 0.02], [0.02, 0.06]]),
    "A": np.array([[0.3, 0.15], [0.0, 0.25]]),
    "B": np.array([[0.9, -0.03], [0.0, 0.92]]),
}


def ccc_paths(rows, count=1, nu=None, spillover=0.0, seed=0):
    """(path, row, 2) from `GARCH` margins, where the first series may spill into the second."""
    rng, h, paths = np.random.default_rng(seed), np.ones((count, 2)), []
    alpha = np.array([[0.1, 0.0], [spillover, 0.1]])
    for _ in range(rows):
        z = rng.standard_normal((count, 2)) @ np.linalg.cholesky(CORR).T
        e = np.sqrt(h) * z * (np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1))) if nu else 1)
        h = 0.05 + e**2 @ alpha.T + 0.85 * h
        paths.append(0.02 + e)
    return np.stack(paths, axis=1)


def returns(k, rows=500, **options):
    index = pd.bdate_range("2001-01-01", periods=rows)
    return pd.DataFrame(ccc_paths(rows, **options)[0], index, ["a", "b"]).iloc[:, :k]


def posterior_of(model, values):
    """A posterior whose draws are these, so that each figure is known from the point fits."""
    fits = {id(x): x for x in values}
    theta = {key: model.fix(x)._engine.theta[0] for key, x in fits.items()}
    draws = np.array([[theta[id(x)] for x in values]])
    return bm.Posterior(model._problem, Draws(draws, {}, Settings(len(values), chains=1)))
