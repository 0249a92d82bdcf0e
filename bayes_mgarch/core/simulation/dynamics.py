"""The model's equations run one observation at a time, for many draws and paths at once.

Arrays are (draw, series or pair, path), and any axis of length one broadcasts.
"""

from contextlib import suppress
from copy import copy
from typing import Protocol

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_variance_regressors
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.timeline import Shocks, Stepper
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.support import vech

# Up to this many series, a loop over columns for all paths at once beats LAPACK for each path.
_MOST_SERIES_IN_LOOP = 8


def correlate(covariance: Covariance, noise: np.ndarray) -> np.ndarray:
    """The Cholesky factor of H times the noise. NaN where H is not positive definite."""
    if covariance.core is None:
        return np.sqrt(covariance.diagonal()) * noise
    if (k := noise.shape[-2]) > _MOST_SERIES_IN_LOOP:
        with suppress(np.linalg.LinAlgError):
            factors = np.linalg.cholesky(covariance.matrices())
            if factors.shape[1] == 1:
                return factors[:, 0] @ noise
            return (factors @ noise.mT[..., None])[..., 0].mT
    rest = covariance.packed()
    e = np.zeros(np.broadcast_shapes(rest[..., :k, :].shape, noise.shape))
    for j in range(k):
        column = rest[..., : k - j, :] / np.sqrt(rest[..., :1, :])
        rows, columns = vech.indices(k - j - 1)
        e[..., j:, :] += column * noise[..., j : j + 1, :]
        rest = rest[..., k - j :, :] - column[..., rows + 1, :] * column[..., columns + 1, :]
    return e


def matching_noise(problem: Problem, p: Values) -> np.ndarray:
    """2k equally likely innovations with the right E z z′ and the right E min(z, 0)²."""
    k, downside = problem.k, np.reshape(problem.spec.dist.downside(p), (-1, 1, 1))
    falls, rises = -np.sqrt(2 * k * downside), np.sqrt(2 * k * (1 - downside))
    return np.concatenate([falls * np.eye(k), rises * np.eye(k)], axis=-1)


class Steps(Protocol):
    """Either engine's equations. Call `predict`, and then one of `advance`, `observe` and `skip`.

    A *shock* has the covariance that `predict` gives, and the engine's joint distribution. It is
    the residual itself, except under a copula.
    """

    def predict(
        self, exog: np.ndarray, variance_exog: np.ndarray, risk: np.ndarray | None = None
    ) -> tuple[np.ndarray, Covariance]:
        """The next mean and covariance, given the regressors, which may be empty vectors.

        A premium in the mean is paid for each path's own risk, unless another `risk` is given.
        """

    def residuals(self, shocks: np.ndarray) -> np.ndarray:
        """The residuals that these shocks bring."""

    def shocks(self, e: np.ndarray) -> np.ndarray:
        """The shocks that bring these residuals."""

    def advance(self, e: np.ndarray, shocks: np.ndarray | None = None) -> None:
        """Move past these residuals. Their `shocks` save some work, if they are at hand."""

    def observe(self, y: np.ndarray) -> None:
        """Move past one observation of the data (series,)."""

    def skip(self) -> None:
        """Move past an observation that is not known, to the expected state."""

    def merge_paths(self) -> None:
        """From the next observation on, follow the mean of the paths."""


class Dynamics:
    """The `Steps` of the joint engine."""

    def __init__(
        self,
        problem: Problem,
        p: Values,
        state: State,
        at_end: bool = True,
        variances_suffice: bool = False,
    ) -> None:
        """It starts after the last observation or, if not `at_end`, before the first.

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
        self._exog = exog[:, None] if len(exog) else None
        self._variance_exog = variance_exog[:, None] if len(variance_exog) else None
        self.mean_time.predict()
        self.time.predict()
        unknown, mean = np.zeros((1, self.problem.k, 1)), self.problem.spec.mean
        covariance = self._covariance(unknown)
        if len(variance_exog) and (covariance.diagonal() <= 0).any():
            arrays = [self.p[x].reshape(self._draws, -1) for x in self.problem.layout.index]
            check_variance_regressors(self.problem, np.hstack(arrays), variance_exog[:, None])
        self._risk = mean.risk(covariance.diagonal()) if mean.in_mean and risk is None else risk
        self._mean = np.asarray(self._wide(self._conditional_mean(unknown), self.problem.k))
        self._latest = Covariance(self._wide(covariance.variances), self._wide(covariance.core))
        return self._mean, self._latest

    def residuals(self, shocks: np.ndarray) -> np.ndarray:
        return shocks

    def shocks(self, e: np.ndarray) -> np.ndarray:
        return e

    def advance(self, e: np.ndarray, shocks: np.ndarray | None = None) -> None:
        self.mean_time.advance()
        self.time.advance()
        self._covariance(e)
        self._conditional_mean(self._mean + e)

    def observe(self, y: np.ndarray) -> None:
        self.advance(y[:, None] - self._mean)

    def skip(self) -> None:
        # The state of a linear recursion depends on the innovation through its second moments
        # alone, so a few points with those moments give its expectation exactly.
        self.advance(correlate(self._latest, matching_noise(self.problem, self.p)))
        self.merge_paths()

    def merge_paths(self) -> None:
        self.mean_time.merge_paths()
        self.time.merge_paths()

    def copy(self, draws: np.ndarray | None = None) -> "Dynamics":
        """Dynamics that go on independently from the same state, under all draws or only these."""

        def kept(x: np.ndarray) -> np.ndarray:
            is_shared = draws is None or x.ndim < 3 or len(x) == 1
            return x if is_shared else x[draws]

        twin = copy(self)
        twin.mean_time, twin.time = copy(self.mean_time), copy(self.time)
        for time in (twin.mean_time, twin.time):
            time.histories = [list(map(kept, history)) for history in time.histories]
            time._averages, time._steady = list(map(kept, time._averages)), {}
        if draws is not None:
            twin.p, twin._draws = {name: x[draws] for name, x in self.p.items()}, len(draws)
        return twin
