"""The many-series model's equations, one observation at a time: the margins, and then Q."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.filtering import MarginDynamics
from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.algebra import unit_diagonal


@dataclass(frozen=True)
class SquareCovariance(Covariance):
    """H = D R D, where the `core` holds Q as square matrices (..., time or path, k, k).

    Packing a matrix of hundreds of series would take as long as most uses of it.
    """

    variances: np.ndarray
    core: np.ndarray
    # What Q runs on (..., series, time), if the residuals are known.
    x: np.ndarray | None = None

    def in_rows(self, rows: slice) -> "SquareCovariance":
        x = None if self.x is None else self.x[..., rows]
        return SquareCovariance(self.variances[..., rows], self.core[..., rows, :, :], x=x)

    def matrices(self) -> np.ndarray:
        scale = np.sqrt(self.variances.mT / np.diagonal(self.core, axis1=-2, axis2=-1))
        return self.core * scale[..., :, None] * scale[..., None, :]

    def packed(self) -> np.ndarray:
        return vech.pack(self.matrices(), self.core.shape[-1]).mT

    def correlations(self) -> np.ndarray:
        k = self.core.shape[-1]
        R = vech.pack(unit_diagonal(self.core), k)
        R[..., vech.diagonal(k)] = 1.0
        return R.mT

    def variance_of(self, w: np.ndarray) -> np.ndarray:
        exposures = w * np.sqrt(self.variances.mT / np.diagonal(self.core, axis1=-2, axis2=-1))
        return np.vecdot(np.matvec(self.core, exposures), exposures)

    def standardised(self, resid: np.ndarray) -> np.ndarray:
        assert self.x is not None
        return self.x


class StepTwo(Protocol):
    """What the dynamics need of their engine. Arrays are (draw, series, path)."""

    @property
    def shared(self) -> list[Shared]: ...
    def target(self, draw: int) -> np.ndarray: ...
    def q_recursion(self) -> tuple[Shared, np.ndarray]: ...
    def to_latent(self, z: np.ndarray) -> np.ndarray: ...
    def from_latent(self, x: np.ndarray) -> np.ndarray: ...


@dataclass
class PanelDynamics:
    """The `Steps` of the many-series engine. `Q` is (draw, path, k, k), or None if it is left out.

    `waits` counts, for each series, the observations that are yet to pass before it begins.
    """

    engine: StepTwo
    margins: MarginDynamics
    Q: np.ndarray | None
    waits: np.ndarray

    def predict(
        self, exog: np.ndarray, variance_exog: np.ndarray, risk: np.ndarray | None = None
    ) -> tuple[np.ndarray, Covariance]:
        risk = None if risk is None else risk.swapaxes(0, 1)
        mean, h = (x.swapaxes(0, 1) for x in self.margins.predict(exog, variance_exog, risk))
        self._mean, self._h = mean, h
        return mean, Covariance(h) if self.Q is None else SquareCovariance(h, self.Q)

    def residuals(self, shocks: np.ndarray) -> np.ndarray:
        sd = np.sqrt(self._h)
        return sd * self.engine.from_latent(shocks / sd)

    def shocks(self, e: np.ndarray) -> np.ndarray:
        sd = np.sqrt(self._h)
        return sd * self.engine.to_latent(e / sd)

    @cached_property
    def _recursion(self) -> tuple[Shared, np.ndarray]:
        return self.engine.q_recursion()

    def advance(self, e: np.ndarray, shocks: np.ndarray | None = None) -> None:
        e = np.broadcast_to(e, (*self._h.shape[:2], e.shape[-1]))
        self.margins.advance(e.swapaxes(0, 1))
        if self.Q is not None:
            x = ((self.shocks(e) if shocks is None else shocks) / np.sqrt(self._h)).mT
            p, targets = self._recursion
            self.Q = p.intercept(targets) + p.shock(x) + p.dcc_b * self.Q

    def observe(self, y: np.ndarray) -> None:
        e = np.where(self.waits > 0, np.nan, y)[:, None] - self._mean
        begun = [group for group in self.margins.groups if self.waits[group.series[0]] <= 0]
        replace(self.margins, groups=begun).observe(e.swapaxes(0, 1), self._h.swapaxes(0, 1))
        self.waits = self.waits - 1
        if self.Q is not None:
            x = self.engine.to_latent(e / np.sqrt(self._h))[..., 0]
            targets = map(self.engine.target, range(len(x)))
            each = map(full.next_q, self.Q[:, 0], x, targets, self.engine.shared)
            self.Q = np.array(list(each))[:, None]

    def skip(self) -> None:
        h = self._h.swapaxes(0, 1)
        self.margins.observe(np.full_like(h, np.nan), h)
        if self.Q is not None:
            # Q stands in for the expectation of x x′, as in Engle and Sheppard (2001). The
            # asymmetric term is taken at its mean, which is zero.
            p, targets = self._recursion
            self.Q = (1 - p.persistence) * targets + p.persistence * self.Q

    def merge_paths(self) -> None:
        for group in self.margins.groups:
            group.dynamics.merge_paths()
        self.Q = None if self.Q is None else self.Q.mean(axis=1, keepdims=True)
