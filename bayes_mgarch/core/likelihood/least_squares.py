"""The least-squares fit of the mean, which gives starting values and the backcast."""

import numpy as np

from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.parameters import Guess

# The backcast of the package arch: these weights on the first squared residuals.
_WEIGHTS = 0.94 ** np.arange(75)


def _regress(y: np.ndarray, common: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    n = y.shape[1]
    if not (lags or len(common)):
        return np.empty((len(y), 0)), y
    x = np.concatenate([common, *(y[:, lags - j : n - j] for j in range(1, lags + 1))])
    norms = np.sqrt(np.einsum("it,it->i", x, x))[:, None] + 1e-300
    x = x / norms
    weights = np.linalg.lstsq(x @ x.T, x @ y[:, lags:].T)[0]
    return (weights / norms).T, y[:, lags:] - weights.T @ x


def least_squares(mean: Mean, data: Observations) -> tuple[Guess, np.ndarray]:
    """A guess, and the residuals (series, row), on the estimation sample."""
    n, lags, k = data.estimation_rows, mean.conditioned_rows, len(data.series)
    y, first = data.y[:, :n], int(mean.has_intercept)
    common = np.concatenate([np.ones((first, n - lags)), data.exog[:, lags:n]])
    if mean.couples_series or not lags:
        weights, resid = _regress(y, common, lags)
        ar = weights[:, len(common) :].reshape(k, lags, k).swapaxes(0, 1)
    else:
        fits = [_regress(row[None], common, lags) for row in y]
        weights, resid = (np.vstack(x) for x in zip(*fits, strict=True))
        ar = weights[:, len(common) :].T[..., None] * np.eye(k)
    intercept, slope = weights[:, :first].sum(axis=1), weights[:, first : len(common)]
    covariance, scales = resid @ resid.T / resid.shape[1], data.scales[k + len(data.exog) :]
    return Guess(intercept, ar, slope, covariance, variance_regressor_scales=scales), resid


def backcast(resid: np.ndarray) -> np.ndarray:
    """The weighted mean of the first e e′."""
    first, weights = resid[:, : len(_WEIGHTS)], _WEIGHTS[: resid.shape[1]]
    return (first * weights) @ first.T / weights.sum()
