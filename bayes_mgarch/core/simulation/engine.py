"""What every result is computed from: a model on its data, with draws of its parameters.

A point estimate is treated as a posterior with one draw. There are two engines. `Ensemble` runs
the joint likelihood, and `PanelEngine` runs each series alone and then the correlations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from itertools import batched, chain
from typing import Any, Concatenate, Self

import numpy as np
import xarray as xr

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Steps
from bayes_mgarch.core.simulation.intervals import mean_and_band
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.volatility.base import Covariance, Implied
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.workers import in_threads

type Block = tuple[np.ndarray, Covariance]
"""The residuals (..., series, time) of consecutive observations, and their covariances."""

type Quantity = Callable[[np.ndarray, Covariance], np.ndarray]
"""A function of a `Block` that gives an array (..., value, time)."""

# The numbers in one working array (4 MB), so that it stays in the processor's cache.
CHUNK = 500_000
# Waking a thread costs as much as the work on one block, so a thread takes several.
_BLOCKS_PER_THREAD = 4


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """The positions of at most `most` out of `count` draws."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """The parameter vectors `theta` (draw, entry) of a `problem`.

    Its series through time leave out the first observations, on which an autoregression conditions.
    """

    problem: Problem
    theta: np.ndarray
    # The numbers of chains and of draws in each, if these are all the draws of a posterior.
    chains: tuple[int, ...] = field(default=(), kw_only=True)
    # The results of `remembered` functions.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    # What each engine does in its own way.

    @abstractmethod
    def __getitem__(self, draws: slice | np.ndarray) -> Self:
        """The engine of these draws alone."""

    @abstractmethod
    def filtered(self, draw: int, variances_suffice: bool = False) -> Iterator[Block]:
        """The sample under one draw, a block of observations at a time.

        A residual is NaN in a gap. If `variances_suffice`, the correlations may be left out.
        """

    @abstractmethod
    def through_time(self, variances_suffice: bool = False) -> Iterator[Block]:
        """As `filtered`, for all draws at once, along a leading axis."""

    @abstractmethod
    def portfolio_moments(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        """The conditional mean and variance of each of the portfolios (portfolio, series), as
        arrays (portfolio, 2, draw, time) for one block of observations after another."""

    @abstractmethod
    def correlations_among(self, series: list[int]) -> Iterator[np.ndarray]:
        """The correlation of each two of these series (draw, time, pair), block by block."""

    @abstractmethod
    def log_likelihood(self, first_row: int = 0) -> np.ndarray:
        """The log likelihood (draw, time) of each modelled observation from `first_row` on."""

    @abstractmethod
    def dynamics(self, at_end: bool = True, variances_suffice: bool = False) -> Steps:
        """The model's equations, ready to step on from the end of the data or from their start."""

    @abstractmethod
    def resumed(self, dynamics: Any, problem: Problem | None = None) -> Self:
        """The engine whose forecasts go on from the state of these dynamics. A `problem` gives it
        other data, which then label the forecasts."""

    # What the many-series engine overrides, for a copula or because it keeps `corr` apart.

    @property
    def dist(self) -> Innovation:
        """The joint distribution of the shocks: the innovation, or its copula."""
        return self.problem.spec.dist

    @property
    def has_copula(self) -> bool:
        return self.dist is not self.problem.spec.dist

    @property
    def margins(self) -> Sequence["Engine"]:
        """Engines that together cover the series in order, for results that concern one series at
        a time. None has gaps or a copula."""
        return [self]

    @property
    def affordable(self) -> Self:
        """The draws for which every series can be held through time."""
        return self

    @cached_property
    def implied(self) -> Implied:
        """What the volatility's formulas give, with its regressors at their averages."""
        spec = self.problem.spec
        exog = self.usual_regressors[1][:, None] if spec.sizes.variance_regressors else None
        return spec.volatility.implied(self.p, self.dist, exog)

    def from_latent(self, x: np.ndarray) -> np.ndarray:
        """The standardised residuals (draw, series, path) that these draws from `dist` bring."""
        return x

    def free_parameters(self) -> tuple[list[str], np.ndarray]:
        """The labels of the estimated scalars, and their values (draw, scalar)."""
        free = self.problem.free
        return list(self.problem.labels[free]), self.theta[:, free]

    def dataset(self) -> xr.Dataset:
        """The parameter arrays by name, with their fixed entries."""
        return self.problem.layout.dataset(self.theta, self.problem.data.coords, self.lead)

    def as_joint(self) -> tuple[Problem, np.ndarray]:
        """The problem whose free entries are the `free_parameters`, and the first draw's theta."""
        return self.problem, self.theta[0]

    # What follows in the same way for both.

    def __len__(self) -> int:
        return len(self.theta)

    def thinned(self, most: int) -> Self:
        """At most `most` of the affordable draws, evenly spaced."""
        pool = self.affordable
        return pool if len(pool) <= most else pool[evenly_spaced(len(pool), most)]

    def chunks(self, values: int) -> Iterator[tuple[slice, Self]]:
        """The draws, a few at a time, for work that holds `values` numbers for each draw."""
        height = max(CHUNK // values, 1)
        for top in range(0, len(self), height):
            draws = slice(top, top + height)
            yield draws, self if height >= len(self) else self[draws]

    @property
    def lead(self) -> dict[str, np.ndarray]:
        """The coordinates `chain` and `draw` of a posterior. A point fit has none."""
        return {dim: np.arange(n) for dim, n in zip(("chain", "draw"), self.chains, strict=False)}

    @cached_property
    def p(self) -> Values:
        """The parameter arrays by name, each with a leading axis of draws."""
        return self.problem.layout.split(self.theta)

    def innovation(self, axes: int = 0) -> Values:
        """The parameters of `dist`, with `axes` axes of length one after that of the draws."""
        names = [parameter.name for parameter in self.dist.parameters(self.problem.spec.sizes)]
        return {name: self.p[name].reshape(-1, *[1] * axes) for name in names}

    @cached_property
    def typical_innovation(self) -> Values:
        """The medians of the parameters of `dist`."""
        return {name: np.median(x) for name, x in self.innovation().items()}

    def with_innovation_of(self, series: int) -> "Engine":
        """The engine whose `dist` is the distribution of this series' standardised residual."""
        return self.margins[series] if self.has_copula else self

    def noise(self, rng: np.random.Generator, paths: int) -> np.ndarray:
        """Uncorrelated random draws (draw, series, path) from `dist`."""
        return self.dist.draw(self.innovation(2), rng, (len(self), self.problem.k, paths))

    @property
    def has_separate_variances(self) -> bool:
        """Whether each variance depends on its own series alone, beside a correlation model."""
        volatility = self.problem.spec.volatility
        return isinstance(volatility, Correlated) and not volatility.spillover

    @property
    def returns(self) -> np.ndarray:
        """The modelled returns (series, time)."""
        return self.problem.inputs.y

    @property
    def regressors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The regressors of the mean and of the variance for each modelled observation."""
        inputs = self.problem.inputs
        return list(zip(inputs.exog.T, inputs.variance_exog.T, strict=True))

    @cached_property
    def usual_regressors(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors of the mean and of the variance, averaged over the estimation sample."""
        data, rows = self.problem.data, self.problem.data.estimation_rows
        return data.exog[:, :rows].mean(axis=1), data.variance_exog[:, :rows].mean(axis=1)

    def mean_of(self, quantity: Quantity, variances_suffice: bool = False) -> np.ndarray:
        """The quantity's mean over the draws (value, time), taking one draw at a time."""
        total = None
        for draw in range(len(self)):
            end = 0
            for resid, covariance in self.filtered(draw, variances_suffice):
                values, begin, end = quantity(resid, covariance), end, end + resid.shape[-1]
                if total is None:
                    total = np.zeros((len(values), self.problem.nobs))
                total[:, begin:end] += values
        assert total is not None
        total /= len(self)
        return total

    def bands(self, quantity: Quantity, prob: float, variances_suffice: bool = False) -> np.ndarray:
        """The quantity's mean over the draws and the two ends of its interval (3, value, time)."""
        check_prob(prob)

        def summarised(blocks: tuple[Block, ...]) -> list[np.ndarray]:
            return [mean_and_band(quantity(*block), prob) for block in blocks]

        batches = batched(self.through_time(variances_suffice), _BLOCKS_PER_THREAD)
        return np.concatenate(list(chain.from_iterable(in_threads(summarised, batches))), axis=-1)


def remembered[**P, R](
    function: Callable[Concatenate[Engine, P], R],
) -> Callable[Concatenate[Engine, P], R]:
    """Keep a function's results with the engine. Callers must not change them."""

    @wraps(function)
    def once(engine: Engine, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = function.__qualname__, args, *kwargs.items()
        if key not in engine.memo:
            engine.memo[key] = function(engine, *args, **kwargs)
        result: R = engine.memo[key]
        return result

    return once
