"""What a volatility provides. A new one needs only `parameters` and `covariance` at first.

A symmetric matrix is *packed* as its vech, and each position in a vech is called a *pair*.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.base import Array, Embedding, Part, Values, shape_of
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Parameter, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class Intercept:
    """The intercept of asymmetric DCC, which must be positive definite.

    It is `matrix` = (1 - dcc_a - dcc_b) `target` - dcc_g `offset`. So the bound on the sum of the
    weights counts dcc_g times the largest eigenvalue of target⁻¹ offset, which depends on the data.
    All three arrays are packed (pair, 1).
    """

    matrix: Array
    target: Array
    offset: Array


@dataclass(frozen=True)
class Covariance:
    """H_t, as `variances` (series, time) and a packed matrix `core` (pair, time or 1).

    If both are given, H_t has those variances and the correlations of the core, as in DCC, whose
    core is Q_t. A core alone is H_t itself, and variances alone mean a diagonal H_t. A volatility
    that has standardised the residuals passes them on as `scaled`, to save work.
    """

    variances: Array | None = None
    core: Array | None = None
    intercept: Intercept | None = None
    scaled: ops.Scaled | None = None

    def diagonal(self) -> Array:
        """The variances."""
        if self.core is None or self.variances is not None:
            return self.variances
        k = vech.order(shape_of(self.core)[-2])
        return self.core[..., vech.diagonal(k), :]

    def in_rows(self, rows: slice) -> Covariance:
        """The covariances of these observations, from NumPy arrays."""
        both = self.variances, self.core
        return Covariance(*(x if x is None or x.shape[-1] == 1 else x[..., rows] for x in both))

    def packed(self) -> np.ndarray:
        """vech H_t, from NumPy arrays."""
        variances = self.diagonal()
        k = variances.shape[-2]
        rows, columns = vech.indices(k)
        if self.core is None:
            return variances[..., rows, :] * (rows == columns)[:, None]
        if self.variances is None:
            return self.core
        scale = np.sqrt(variances / self.core[..., vech.diagonal(k), :])
        return self.core * scale[..., rows, :] * scale[..., columns, :]

    def matrices(self) -> np.ndarray:
        """H_t as square matrices (..., time, k, k), from NumPy arrays."""
        return vech.unpack(self.packed().mT)

    def correlations(self) -> np.ndarray:
        """vech R_t, from NumPy arrays. Variances that are given beside a core play no part."""
        core = self.packed() if self.core is None else self.core
        k = vech.order(core.shape[-2])
        R = vech.unit_diagonal(core, k)
        R[..., vech.diagonal(k), :] = 1.0
        return np.broadcast_to(R, (*R.shape[:-1], self.diagonal().shape[-1]))

    def variance_of(self, w: np.ndarray) -> np.ndarray:
        """w′ H_t w (..., time), the variance of the portfolio with these weights."""
        if len(used := np.flatnonzero(w)) == 1:
            return w[used] ** 2 @ self.diagonal()[..., used, :]
        rows, columns = vech.indices(len(w))
        return (w[rows] * w[columns] * (1 + (rows != columns))) @ self.packed()

    def standardised(self, resid: np.ndarray) -> np.ndarray:
        """The variables whose correlation matrix is R_t: each residual over its volatility."""
        return resid / np.sqrt(self.diagonal())


@dataclass(frozen=True)
class Linear:
    """The recursion s_t = intercept + Σ arch[i] u_{t-1-i} + Σ garch[j] s_{t-1-j}.

    s holds variances or a packed covariance, and u the squares or products of the residuals, so
    that E[u_t

    past] = s_t. The coefficients are matrices if `full`, and otherwise diagonals.
    """

    intercept: Array
    arch: Array
    garch: Array
    full: bool = False

    def run(self, shocks: Shocks, u: Array, presample: Array, lags: int = 1) -> Array:
        """s_t through time. `presample` stands for u and s before the first observation."""
        return shocks.time.recursion(
            self.intercept,
            (self.arch, u, presample),
            (self.garch, presample),
            full=self.full,
            hold=shocks.hold(lags),
        )

    def implied(self, by_series: bool = False) -> Implied:
        """The persistence and the long-run level. With `by_series`, s holds variances that each
        have a persistence of their own.
        """
        lag_axis = -3 if self.full else -2
        total = self.arch.sum(lag_axis) + self.garch.sum(lag_axis)
        roots = np.linalg.eigvals(total) if self.full else total
        persistence = total if by_series else np.abs(roots).max(axis=-1)
        if self.full:
            settles = (persistence < 1)[..., None]
            gap = np.eye(total.shape[-1]) - settles[..., None] * total
            level = np.linalg.solve(gap, self.intercept)[..., 0]
            own_garch = None
        else:
            settles = total < 1
            level = self.intercept[..., 0] / (1 - settles * total)
            own_garch = (self.arch, self.garch) if by_series else self._on_variances()
        return Implied(persistence, persistence < 1, np.where(settles, level, np.inf), own_garch)

    def _on_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances' coefficients (..., lag, series), where s is a packed covariance."""
        pairs = self.intercept.shape[-2]
        variances = vech.diagonal(vech.order(pairs))
        each_pair = np.ones(pairs)
        return (self.arch * each_pair)[..., variances], (self.garch * each_pair)[..., variances]


@dataclass(frozen=True)
class Implied:
    """What a volatility's formulas give for each draw. A field is None if there is no formula."""

    # These two have the shape (draw,), or (draw, series) where each series has its own.
    persistence: np.ndarray | None = None
    stationary: np.ndarray | None = None
    # The unconditional variances, or the packed covariance.
    long_run: np.ndarray | None = None
    # alpha and beta (draw, lag, series), if each series follows a plain GARCH of its own.
    own_garch: tuple[np.ndarray, np.ndarray] | None = None
    correlation_persistence: np.ndarray | None = None
    # Whether a persistence without a formula can be simulated. For that, multiplying the lagged
    # covariance by a constant must multiply the next one, less its intercept, by the same.
    has_persistence: bool = True


class Response(IntEnum):
    """How a variance responds to a shock, from the smoothest case to the roughest."""

    SYMMETRIC = auto()  # a shock and its negative have the same effect
    SMOOTH = auto()
    KINKED = auto()  # the likelihood's gradient jumps as a residual changes sign
    JUMPING = auto()  # the likelihood itself does


class Expectation(IntEnum):
    """How expected variances evolve, from the easiest to forecast to the hardest."""

    LINEAR = auto()
    LINEAR_VARIANCES = auto()  # but the covariances must be simulated
    NONLINEAR = auto()
    EXPONENTIAL = auto()  # infinite beyond one step, unless the innovation has light tails


@dataclass(frozen=True)
class Volatility(Part):
    """The base class of volatilities. NumPy values `p` have a leading axis of draws."""

    @property
    def max_series(self) -> int:
        """The most series that it takes. For several series, the limit bounds a fit's cost."""
        return 1

    @property
    def response(self) -> Response:
        return Response.SYMMETRIC

    @property
    def expectation(self) -> Expectation:
        return Expectation.LINEAR

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        """The declarations. To accept variance regressors, one must have an axis for them."""
        raise NotImplementedError

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        """H_t given the past."""
        raise NotImplementedError

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        """Simpler models that this one contains. The search starts from their estimates."""
        return []

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        """The persistence and long-run levels, with the variance regressors constant at `exog`."""
        return Implied()

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        """For each parameter, a mask (source, target, *its shape) of the entries through which
        the source's past enters the target's variance."""
        return {}


def spillover_masks(involves: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Masks (source, target, row, column) of the entries of a matrix that carry a spillover.

    `involves` (source, column) says which columns involve each source, and `targets` (target, row)
    says which row gives each target's variance.
    """
    distinct = ~np.eye(len(targets), dtype=bool)[:, :, None, None]
    return distinct & targets[None, :, :, None] & involves[:, None, None, :]


def pairs_with(k: int) -> np.ndarray:
    """A mask (series, pair) that says whether each position in a vech involves the series."""
    rows, columns = vech.indices(k)
    return (rows == np.arange(k)[:, None]) | (columns == np.arange(k)[:, None])
