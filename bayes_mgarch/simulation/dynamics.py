"""The model's equations run one row at a time, for many draws and paths at once.

Arrays are (draw, row, path), and any axis of length one broadcasts.
"""

from contextlib import suppress

import numpy as np

from bayes_mgarch.likelihood.evaluation import State
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.timeline import Shocks, Stepper
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech

# Up to so many series, a loop over columns for all paths at once is quicker than LAPACK for each.
_FEW = 8


def correlate(covariance: Covariance, noise: np.ndarray) -> np.ndarray:
    """The Cholesky factor of H times the noise. NaN where H is not positive definite."""
    if covariance.core is None:
        return np.sqrt(covariance.diagonal()) * noise
    rest, k = covariance.packed(), noise.shape[-2]
    if k > _FEW:
        with suppress(np.linalg.LinAlgError):
            factors = np.linalg.cholesky(vech.unpack(rest.mT))
            return (
                factors[:, 0] @ noise
                if rest.shape[-1] == 1
                else (factors @ noise.mT[..., None])[..., 0].mT
            )
    e = np.zeros(np.broadcast_shapes(rest[..., :k, :].shape, noise.shape))
    for j in range(k):
        column = rest[..., : k - j, :] / np.sqrt(rest[..., :1, :])
        rows, columns = vech.indices(k - j - 1)
        e[..., j:, :] += column * noise[..., j : j + 1, :]
        rest = rest[..., k - j :, :] - column[..., rows + 1, :] * column[..., columns + 1, :]
    return e


class Dynamics:
    """Call `predict` for a row's mean and covariance, then `advance` with its residuals."""

    def __init__(self, problem: Problem, p: Values, state: State, at_end: bool = True) -> None:
        """It starts after the data's last row or, if not `at_end`, before their first."""
        self.problem, self.p, self._draws = problem, p, len(next(iter(p.values())))
        self.mean_time = Stepper([], state.mean_histories if at_end else None)
        self.time = Stepper(state.averages, state.volatility_histories if at_end else None)

    def _equations(self, y: np.ndarray, e: np.ndarray) -> tuple[np.ndarray, Covariance]:
        spec, inputs, (exog, variance_exog) = self.problem.spec, self.problem.inputs, self._exog
        shocks = Shocks(e, self.problem.k, self.time, spec.rule, inputs.presample, variance_exog)
        mean = spec.mean.conditional(self.p, y, inputs.y0, exog, self.mean_time)
        return mean, spec.volatility.covariance(self.p, shocks)

    def _wide(self, x: np.ndarray | None, rows: int | None = None) -> np.ndarray | None:
        return (
            x if x is None else np.broadcast_to(x, (self._draws, rows or x.shape[-2], x.shape[-1]))
        )

    def predict(self, exog: np.ndarray, variance_exog: np.ndarray) -> tuple[np.ndarray, Covariance]:
        """Given this row's regressors, as vectors that are empty if the model has none."""
        self._exog = [x[:, None] if len(x) else None for x in (exog, variance_exog)]
        self.mean_time.predict()
        self.time.predict()
        unknown = np.zeros((1, self.problem.k, 1))
        mean, covariance = self._equations(unknown, unknown)
        self._mean = np.asarray(self._wide(mean, self.problem.k))
        return self._mean, Covariance(self._wide(covariance.variances), self._wide(covariance.core))

    def advance(self, e: np.ndarray) -> None:
        self.mean_time.advance()
        self.time.advance()
        self._equations(self._mean + e, e)

    def merge_paths(self) -> None:
        """Replace the paths' histories by their mean."""
        for time in (self.mean_time, self.time):
            time.histories = [[x.mean(axis=-1, keepdims=True) for x in h] for h in time.histories]
