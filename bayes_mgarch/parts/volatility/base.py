"""What a volatility provides. A new one needs `parameters` and `covariance`, to begin with."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mgarch.ops.scaling import Scaled
from bayes_mgarch.parts.base import Array, Embedding, Part, Values
from bayes_mgarch.parts.parameters import Parameter, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError


@dataclass(frozen=True)
class Covariance:
    """H_t, as `variances` (series, time) and a packed matrix `core` (pair, time or 1).

    With both, H_t has those variances and the core's correlations. With one, it is that one.
    Each of the `conditions` is a packed matrix (pair, 1) that must be positive definite too.
    A volatility that has standardised the residuals passes them on as `scaled`, to save the work.
    """

    variances: Array | None = None
    core: Array | None = None
    conditions: tuple[Array, ...] = ()
    scaled: Scaled | None = None

    def diagonal(self) -> np.ndarray:
        """The variances, from NumPy arrays."""
        if self.core is None or self.variances is not None:
            return np.asarray(self.variances)
        return self.core[..., vech.diagonal(vech.order(self.core.shape[-2])), :]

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


@dataclass(frozen=True)
class Linear:
    """s_t = intercept + Σ arch[i] u_{t-1-i} + Σ garch[j] s_{t-1-j}, where E[u_t | past] = s_t.

    s holds variances or a packed covariance. Coefficients are matrices if `full`, else diagonals.
    """

    intercept: Array
    arch: Array
    garch: Array
    full: bool = False

    def run(self, shocks: Shocks, u: Array, presample: Array, lags: int = 1) -> Array:
        return shocks.time.recursion(
            self.intercept,
            (self.arch, u, presample),
            (self.garch, presample),
            full=self.full,
            hold=shocks.hold(lags),
        )

    def on_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances' coefficients (..., lag, series), if s is packed and they are diagonal."""
        pairs = self.intercept.shape[-2]
        arch, garch = (c * np.ones(pairs) for c in (self.arch, self.garch))
        return arch[..., vech.diagonal(vech.order(pairs))], garch[
            ..., vech.diagonal(vech.order(pairs))
        ]

    def total(self) -> np.ndarray:
        """Σ arch + Σ garch."""
        axis = -3 if self.full else -2
        return self.arch.sum(axis) + self.garch.sum(axis)

    def radius(self) -> np.ndarray:
        """The spectral radius of the total."""
        return np.abs(np.linalg.eigvals(self.total()) if self.full else self.total()).max(axis=-1)

    def long_run(self) -> np.ndarray:
        """E s; inf where the recursion is not stationary."""
        total = self.total()
        if not self.full:
            stationary = total < 1
            level = self.intercept[..., 0] / (1 - np.where(stationary, total, 0))
            return np.where(stationary, level, np.inf)
        stationary = (self.radius() < 1)[..., None, None]
        level = np.linalg.solve(np.eye(total.shape[-1]) - stationary * total, self.intercept)
        return np.where(stationary, level, np.inf)[..., 0]


@dataclass(frozen=True)
class Volatility(Part):
    """NumPy methods take values with a leading axis of draws, and `downside` = E min(z, 0)²."""

    max_series: ClassVar[int]
    takes_regressors: ClassVar[bool] = False

    @property
    def has_linear_variances(self) -> bool:
        """Whether expected variances follow a linear recursion, which makes forecasts exact."""
        return True

    @property
    def has_linear_covariances(self) -> bool:
        return self.has_linear_variances

    @property
    def needs_light_tails(self) -> bool:
        """Whether variances beyond one step are infinite under polynomial tails."""
        return False

    @property
    def needs_positive_regressors(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        """Whether a shock and its negative have the same effect."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether the likelihood's gradient in the mean parameters is continuous."""
        return not self.has_jumps

    @property
    def has_jumps(self) -> bool:
        """Whether the likelihood itself jumps as a residual changes sign."""
        return False

    def series_limit(self) -> int:
        return self.max_series

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        raise NotImplementedError

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        """H_t given the past."""
        raise NotImplementedError

    def nested(self, k: int) -> list[tuple["Volatility", Embedding]]:
        """Simpler models that this one contains. It starts from their fit."""
        return []

    def expected(self, p: Values, downside: Array, exog: Array | None = None) -> Linear | None:
        """The recursion of the expected variances or covariance, if it is linear."""
        return None

    def persistence(self, p: Values, downside: Array) -> np.ndarray | None:
        """Shaped (draw,), or (draw, series) where each series has its own. None if no formula."""
        linear = self.expected(p, downside)
        return None if linear is None else linear.radius()

    def is_stationary(self, p: Values, downside: Array) -> np.ndarray | None:
        """Shaped as `persistence`."""
        persistence = self.persistence(p, downside)
        return None if persistence is None else persistence < 1

    def long_run(self, p: Values, downside: Array, exog: Array | None) -> np.ndarray | None:
        """The unconditional variances or packed covariance. None if there is no formula."""
        linear = self.expected(p, downside, exog)
        return None if linear is None else linear.long_run()

    def correlation_persistence(self, p: Values) -> np.ndarray | None:
        """For a model whose correlations have their own dynamics."""
        return None

    def own_garch(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """alpha and beta (draw, lag, series), if each series follows a plain GARCH of its own."""
        raise UndefinedError(
            "This model has no closed form for it: each series would have to follow a symmetric "
            "GARCH of its own. Take the figure from a long path of simulate() instead."
        )

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        """For each parameter, a mask (source, target, *its shape) of the entries through which
        the source's past enters the target's variance."""
        return {}


def spillover_masks(involves: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(source, target, row, column), given which columns involve each source (source, column)
    and which row holds each target's variance (target, row)."""
    distinct = ~np.eye(len(targets), dtype=bool)[:, :, None, None]
    return distinct & targets[None, :, :, None] & involves[:, None, None, :]


def pairs_with(k: int) -> np.ndarray:
    """(series, pair): whether the pair includes the series."""
    rows, columns = vech.indices(k)
    return (rows == np.arange(k)[:, None]) | (columns == np.arange(k)[:, None])
