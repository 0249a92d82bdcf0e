"""How a parameter is declared. Optimiser, sampler, summaries and storage all read this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class Sizes:
    """How many series and regressors there are."""

    series: int
    regressors: int = 0
    variance_regressors: int = 0


@dataclass(frozen=True)
class Guess:
    """What starting values are made from: a least-squares fit, and a try at the dynamics."""

    intercept: np.ndarray
    ar: np.ndarray
    slope: np.ndarray
    covariance: np.ndarray
    reaction: float = 0.06
    memory: float = 0.91
    variance_regressor_scales: np.ndarray = field(default_factory=lambda: np.ones(0))

    @property
    def variance(self) -> np.ndarray:
        return self.covariance.diagonal()

    @property
    def correlation(self) -> np.ndarray:
        return self.covariance / np.sqrt(np.outer(self.variance, self.variance))

    @property
    def rest(self) -> float:
        """The share of the long-run variance that is left for the intercept."""
        return 1 - self.reaction - self.memory


@dataclass(frozen=True)
class Interval:
    """Each entry lies between bounds. An optimiser stops at `cap` even if the bound is higher."""

    lower: Any = -np.inf
    upper: Any = np.inf
    cap: float = np.inf


POSITIVE = Interval(1e-12)


@dataclass(frozen=True)
class Share:
    """Entries are non-negative, and those of one group and one series sum to less than `total`.

    An entry that `adds_to` another parameter may be negative as long as the sum of the two is
    not. It counts toward the total with its `weight`; if `weighed_by_data`, with more where the
    volatility's `Intercept` says so.
    """

    group: str
    total: float = 1.0
    weight: float = 1.0
    adds_to: str | None = None
    weighed_by_data: bool = False


@dataclass(frozen=True)
class PositiveIntercept:
    """Slopes (series, regressor) of either sign, such that `intercept` + slopes · x is positive
    at every x of the estimation sample."""

    intercept: str


@dataclass(frozen=True)
class Correlation:
    """A correlation matrix."""


@dataclass(frozen=True)
class Semidefinite:
    """The entries are a linear function of one or more positive semidefinite matrices.

    `entries(k)` gives that function for k series, as weights (matrix, entry, pair), where the
    matrices take their turn along the parameter's flattened entries.
    """

    entries: Callable[[int], np.ndarray]


def whole_matrix(k: int) -> np.ndarray:
    """The parameter is the matrix itself."""
    return np.eye(vech.size(k))[vech.positions(k).ravel()][None]


def packed_matrix(k: int) -> np.ndarray:
    """The parameter is the matrix's vech."""
    return np.eye(vech.size(k))[None]


@dataclass(frozen=True)
class Parameter:
    """A named array.

    `units` gives, for each axis, the power of that axis's scale (a series' standard deviation,
    or the product of two for a pair) in which an entry is measured. `support` and `prior` apply
    to entries divided by that unit, and so hold for data in any units. `start` is in data units.
    """

    name: str
    dims: tuple[str, ...]
    support: Interval | Share | PositiveIntercept | Correlation | Semidefinite
    prior: Prior
    start: float | Callable[[Guess], Any]
    units: tuple[int, ...] = ()
    lags: int = 0
    # The series that this declaration covers, if not all. Others may declare the rest.
    series: tuple[int, ...] | None = None
    # For the intercept of a log variance, which moves by (1 - Σ memory) ln variance with the units.
    log_memory: str | None = None
    # For the intercept of a power of the volatility: the parameter that is that power, and so
    # the true power of its unit. `units` are those at a power of 2.
    unit_power: str | None = None
    # A flat prior on this parameter gives no proper posterior.
    needs_prior: bool = False
    # The array and its negative are the same model; the one whose first entry is positive is shown.
    signless: bool = False
    # Not identified for a series whose entries of these parameters are all zero.
    driven_by: tuple[str, ...] = ()
    # The data measure this over 1 - Σ of the named parameter, its equation's own memory.
    relative_to: str | None = None
    # The data say less of this as the named share takes up the room that the memory leaves.
    fades_with: str | None = None
