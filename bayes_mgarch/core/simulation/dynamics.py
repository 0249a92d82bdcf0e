"""The model's equations run one row at a time, for many draws and paths at once.

Arrays are (draw, row, path), and any axis of length one broadcasts.
"""

from contextlib import suppress

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.timeline import Shocks, Stepper
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.parts.volatility.ccc import Correlated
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

    def __init__(
        self,
        problem: Problem,
        p: Values,
        state: State,
        at_end: bool = True,
        variances_suffice: bool = False,
    ) -> None:
        """It starts after the data's last row or, if not `at_end`, before their first.

        If `variances_suffice`, it leaves out correlations on which they do not depend.
        """
        self.problem, self.p, self._variances_suffice = problem, p, variances_suffice
        self._draws = max(map(len, p.values()), default=1)
        self.mean_time = Stepper([], state.mean_histories if at_end else None)
        self.time = Stepper(state.averages, state.volatility_histories if at_end else None)

    def _covariance(self, e: np.ndarray) -> Covariance:
        spec, presample = self.problem.spec, self.problem.inputs.presample
        shocks = Shocks(e, self.problem.k, self.time, spec.rule, presample, self._variance_exog)
        if self._variances_suffice and isinstance(spec.volatility, Correlated):
            return Covariance(spec.volatility.own.variances(self.p, shocks))
        return spec.volatility.covariance(self.p, shocks)

    def _conditional_mean(self, y: np.ndarray) -> np.ndarray:
        mean, y0 = self.problem.spec.mean, self.problem.inputs.y0
        return mean.conditional(self.p, y, y0, self._exog, self.mean_time, self._risk)

    def _wide(self, x: np.ndarray | None, rows: int | None = None) -> np.ndarray | None:
        if x is None:
            return None
        return np.broadcast_to(x, (self._draws, rows or x.shape[-2], x.shape[-1]))

    def predict(
        self, exog: np.ndarray, variance_exog: np.ndarray, risk: np.ndarray | None = None
    ) -> tuple[np.ndarray, Covariance]:
        """Given this row's regressors, as vectors that are empty if the model has none.

        A premium in the mean is paid for each path's own risk, unless another `risk` is given.
        """
        self._exog = exog[:, None] if len(exog) else None
        self._variance_exog = variance_exog[:, None] if len(variance_exog) else None
        self.mean_time.predict()
        self.time.predict()
        unknown, mean = np.zeros((1, self.problem.k, 1)), self.problem.spec.mean
        covariance = self._covariance(unknown)
        if len(variance_exog) and (covariance.diagonal() <= 0).any():
            self.problem.check_variance_regressors(self.p, variance_exog[:, None])
        self._risk = mean.risk(covariance.diagonal()) if mean.in_mean and risk is None else risk
        self._mean = np.asarray(self._wide(self._conditional_mean(unknown), self.problem.k))
        return self._mean, Covariance(self._wide(covariance.variances), self._wide(covariance.core))

    def advance(self, e: np.ndarray) -> None:
        self.mean_time.advance()
        self.time.advance()
        self._covariance(e)
        self._conditional_mean(self._mean + e)

    def merge_paths(self) -> None:
        """From the next row on, follow the mean of the paths."""
        self.mean_time.merge_paths()
        self.time.merge_paths()
