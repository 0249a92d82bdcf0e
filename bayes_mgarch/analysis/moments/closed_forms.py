"""Moments and autocorrelations of a symmetric GARCH (Bollerslev 1986).

Coefficients have their lags last here, and any axes before that broadcast.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np

from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.polynomials import inverse_roots

# The weights of past squares in a variance are checked for a negative one up to this lag.
_CHECKED_LAGS = 200


def _continued(first: np.ndarray, ar: np.ndarray, count: int, driven: bool) -> np.ndarray:
    """x_n = Σ ar[i] x_{n-1-i}, with `first` as added terms if `driven`, else as its start."""
    known = first.shape[-1]
    x = np.zeros((*first.shape[:-1], max(count, known)))
    x[..., :known] = first
    for n in range(1 if driven else known, count):
        past = x[..., max(n - ar.shape[-1], 0) : n][..., ::-1]
        x[..., n] += (ar[..., : past.shape[-1]] * past).sum(axis=-1)
    return x[..., :count]


@dataclass(frozen=True)
class Squares:
    """The process of e² in each draw and series."""

    alpha: np.ndarray  # (draw, series, lag), like beta, with zeros for the lags that one lacks
    beta: np.ndarray
    even_moment: Callable[[int], np.ndarray]  # E z^order

    @classmethod
    def of(cls, engine: Engine) -> "Squares":
        """It refuses a model unless each series follows a symmetric GARCH of its own."""
        spec = engine.problem.spec
        sides = engine.implied.own_garch
        if sides is None:
            raise UndefinedError(
                "This model has no closed form for it: each series would have to follow a "
                "symmetric GARCH of its own.",
                "Take it from a long path of simulate() instead.",
            )
        if spec.sizes.variance_regressors:
            raise UndefinedError(
                "With variance_exog, the squares' moments and autocorrelations depend on those of "
                "the regressors.",
                "Take them from a long path of simulate() instead.",
            )
        lags = max(side.shape[1] for side in sides)
        alpha, beta = (np.pad(x.mT, [(0, 0), (0, 0), (0, lags - x.shape[1])]) for x in sides)
        each = engine.margins if engine.has_copula else [engine]

        def even_moment(order: int) -> np.ndarray:
            ones = np.ones((len(engine), 1))
            return np.hstack([x.dist.even_moment(x.innovation(1), order) * ones for x in each])

        return cls(alpha, beta, even_moment)

    @property
    def ar(self) -> np.ndarray:
        """The weights on lagged squares, in the ARMA form of e²."""
        return self.alpha + self.beta

    @property
    def ma(self) -> np.ndarray:
        """The weights on lagged e² - h."""
        return 0.0 - self.beta

    def _check_positive(self) -> None:
        # A negative coefficient is harmless if every past square still has a positive weight.
        doubtful = ((self.alpha < 0) | (self.beta < 0)).any(axis=-1)
        with np.errstate(over="ignore", invalid="ignore"):
            alpha, beta = self.alpha[doubtful], self.beta[doubtful]
            weights = _continued(alpha, beta, _CHECKED_LAGS, driven=True)
        if (weights < 0).any():
            raise UndefinedError(
                "Negative coefficients let a large shock turn the variance negative, so the "
                "process has no higher moments.",
                'Use constraints="stationary" or "positive".',
            )

    def _autocovariances(self) -> np.ndarray:
        """Lags 0 to the order, per unit variance of e² - h. NaN if the AR side is not stable."""
        self._check_positive()
        stable = (np.abs(inverse_roots(self.ar[..., None, None])) < 1 - 1e-12).all(axis=-1)
        ar, size = self.ar * stable[..., None], self.ar.shape[-1] + 1
        ma = np.insert(self.ma, 0, 1.0, axis=-1)
        psi, n = _continued(ma, ar, size, driven=True), np.arange(size)
        right = np.stack([(ma[..., j:] * psi[..., : size - j]).sum(axis=-1) for j in n], axis=-1)
        # Yule and Walker: γ_n - Σ ar_i γ_|n-i| = Σ_j ma_j ψ_{j-n}.
        places = np.abs(n[:, None] - n[1:, None, None]) == n
        left = np.eye(size) - np.tensordot(ar, places, 1)
        return np.where(stable[..., None], np.linalg.solve(left, right[..., None])[..., 0], np.nan)

    def kurtosis(self) -> np.ndarray:
        """From Var e² = γ_0 Var(e² - h), where Var(e² - h) = (1 - 1 / E z⁴) E e⁴."""
        room = 1 - self._autocovariances()[..., 0] * (1 - 1 / self.even_moment(4))
        exists = (room > 0) & np.isfinite(self.even_moment(4))
        return np.divide(1, room, out=np.full(room.shape, np.inf), where=exists)

    def autocorrelations(self, lags: int) -> np.ndarray:
        """Lags 1 to `lags`; NaN where there is no fourth moment."""
        gamma = _continued(self._autocovariances(), self.ar, lags + 1, driven=False)
        exists = np.isfinite(self.kurtosis())[..., None]
        return np.where(exists, gamma[..., 1:] / gamma[..., :1], np.nan)

    def standardised_moment(self, order: int) -> np.ndarray:
        """E e^order / (E e²)^(order / 2), for an even order; inf where it does not exist."""
        if order == 4:
            return self.kurtosis()
        if self.alpha[..., 1:].any() or self.beta[..., 1:].any():
            raise UndefinedError(
                "Moments past the fourth have a closed form for GARCH(1,1) and ARCH(1) alone.",
                "Take the moment from a long path of simulate() instead.",
            )
        self._check_positive()
        alpha, beta = self.alpha[..., 0], self.beta[..., 0]
        a = [np.ones(()), *(self.even_moment(2 * j) for j in range(1, order // 2 + 1))]
        # M(n) E h^n for n below m, at the omega that makes the variance 1.
        omega, carried, exists = 1 - alpha - beta, [np.ones_like(alpha)], np.isfinite(a[-1])
        with np.errstate(all="ignore"):
            for m in range(1, len(a)):
                M = sum(comb(m, j) * a[j] * alpha**j * beta ** (m - j) for j in range(m + 1))
                of_h = sum(comb(m, n) * omega ** (m - n) * carried[n] for n in range(m)) / (1 - M)
                carried.append(np.asarray(M * of_h))
                exists = exists & (M < 1)
            return np.where(exists, a[-1] * of_h, np.inf)
