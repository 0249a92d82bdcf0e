"""How a part declares its parameters: their axes, constraints, default priors and units.

The optimiser, the sampler, the summaries and the saved files all work from these declarations. An
*entry* is one number in a parameter's array. An entry is *standardised* when it is divided by its
unit, so that it has the value that it would have for data of unit variance. The *support* of a
parameter is the set of values that it may take. A *memory* is the weight of an equation's own
lagged value, such as beta, and a *reaction* is the weight of the last shock, such as alpha.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class Sizes:
    """The numbers of series, of regressors in the mean, and of regressors in the variance."""

    series: int
    regressors: int = 0
    variance_regressors: int = 0


@dataclass(frozen=True)
class Guess:
    """What starting values are made from: a least-squares fit of the mean, the covariance of its
    residuals, and trial weights for the last shock (`reaction`) and the last variance (`memory`).

    The default weights are typical of a GARCH(1,1) for daily returns.
    """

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


# A strict inequality is a bound just inside it, as an optimiser may stop on a bound.
POSITIVE = Interval(1e-12)


@dataclass(frozen=True)
class Share:
    """The support of weights that are non-negative and have a bounded sum, as alpha and beta do.

    For each series, the entries of one `group` sum to less than `total`, each times its `weight`.
    An entry that `adds_to` another parameter, as GJR's gamma does to alpha, may be negative as long
    as the sum of the two is not. If `weighed_by_data`, the data may raise the weight: see
    `volatility.base.Intercept`.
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
    """The support of entries that are a linear function of positive semidefinite matrices.

    For k series, `entries(k)` gives the function as an array of weights (matrix, entry, pair),
    where a pair is a position in a matrix's vech. The first matrix gives the first entries of the
    flattened parameter, the second matrix the next ones, and so on.
    """

    entries: Callable[[int], np.ndarray]


def whole_matrix(k: int) -> np.ndarray:
    """The `Semidefinite` weights of a parameter that is the k × k matrix itself."""
    return np.eye(vech.size(k))[vech.positions(k).ravel()][None]


def packed_matrix(k: int) -> np.ndarray:
    """The `Semidefinite` weights of a parameter that is the vech of the matrix."""
    return np.eye(vech.size(k))[None]


@dataclass(frozen=True)
class Parameter:
    """The declaration of one named array of parameters, whose axes are named in `dims`.

    `units` has a power for each axis. The unit of an entry is the product, over its axes, of a
    standard deviation raised to that power: the series' or the regressor's, or for a pair the
    product of both series'. `support` and `prior` apply to standardised entries, and so hold for
    data in any units. `start` is in the data's units.
    """

    name: str
    dims: tuple[str, ...]
    support: Interval | Share | PositiveIntercept | Correlation | Semidefinite
    prior: Prior
    start: float | Callable[[Guess], Any]
    units: tuple[int, ...] = ()
    lags: int = 0
    # The series that this declaration covers, if not all. Other margins may declare the rest.
    series: tuple[int, ...] | None = None
    # For the intercept of a log variance: the name of its equation's memory. Rescaling the data by
    # c adds (1 - Σ memory) ln c² to such an intercept.
    log_memory: str | None = None
    # For the intercept of a power of the volatility: the name of that power, which is also the true
    # power of the intercept's unit. `units` then gives the unit at a power of 2.
    unit_power: str | None = None
    # Whether a flat prior on this parameter would leave the posterior improper.
    needs_prior: bool = False
    # Whether the array and its negative give the same model: see `core.parameters.signs`.
    signless: bool = False
    # This parameter is not identified for a series whose entries of the named ones are all zero.
    driven_by: tuple[str, ...] = ()
    # The name of the equation's memory, if the data mainly identify this / (1 - Σ memory).
    relative_to: str | None = None
    # The name of a weight that weakens the identification of this parameter as it grows. In DCC,
    # `corr` is less well identified as `dcc_a` nears 1 - `dcc_b`.
    weakly_identified_by: str | None = None
