"""The numbers of a forecast: exact where they can be, and simulated once where they cannot."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.risk.hedging import Rule
from bayes_mgarch.core.panel import paths as panel_paths
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.simulation.engine import Engine, evenly_spaced
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.core.simulation.paths import Future, Paths, simulate
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count

MAX_HORIZON = 10_000
# No array of a forecast may hold more numbers than this (800 MB).
MAX_VALUES = 100_000_000
# By default 400 paths lie beyond a 1% value at risk, which puts its error near 1%.
_DEFAULT_PATHS = 40_000
# A large model gets fewer paths, but at least 10 beyond a 1% value at risk.
_LEAST_DEFAULT_PATHS = 1000
# The many-series engine has no importance sampling, so it keeps twice as many ...
_LEAST_PANEL_PATHS = 2000
# ... and more while its simulated returns are fewer numbers than this (160 MB).
_PANEL_RETURNS = 20_000_000
# The interval of a simulated result is taken over between this many draws ...
_LEAST_DRAWS = 50
_MOST_DRAWS = 200
# ... each with between this many paths ...
_LEAST_PATHS_EACH = 100
_MOST_PATHS_EACH = 2000
# ... and both are as large as keeps their returns within this many numbers (320 MB).
_INTERVAL_RETURNS = 40_000_000
# The Monte Carlo error of a volatility contribution is its spread over this many small forecasts.
_REPEATS = 10
# Simulating the covariances of more series than this takes seconds.
_MOST_SIMULATED_SERIES = 30
QUANTILES_EXIST = 'Quantiles exist: use value_at_risk() or bands("returns").'


def check_size(
    values: int, what: str, cure: str = "Ask for a shorter horizon or fewer paths"
) -> None:
    """Refuse an array of too many `values`. `what` says how their number comes about."""
    if values > MAX_VALUES:
        raise ValueError(f"{what} is limited to {MAX_VALUES:,}. {cure}, or use subset(series).")


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of the returns in the `future`, with `paths_each` paths for each draw."""

    engine: Engine
    future: Future
    paths_each: int
    seed: int

    # Whether paths can be steered toward losses, for which they must run on given shocks.
    takes_given_shocks: ClassVar[bool] = True

    def simulate(
        self, engine: Engine, paths: int, common: bool = False, keep_returns: bool = True
    ) -> Paths:
        """Paths under these draws. See `paths.simulate`."""
        return simulate(engine, self.future, paths, self.seed, common, keep_returns=keep_returns)

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """E y (draw, step, series), and its responses to the first step's shocks."""
        return expectations.mean_and_responses(self.engine, self.future)

    def check_paths(self) -> None:
        values = len(self.future) * self.engine.problem.k * len(self.engine) * self.paths_each
        check_size(values, "horizon × paths × series")

    def check_matrices(self, draws: int) -> None:
        values = len(self.future) * draws * self.engine.problem.k**2
        check_size(values, "horizon × draws × series²" if draws > 1 else "horizon × series²")

    @cached_property
    def paths(self) -> Paths:
        self.check_paths()
        return self.simulate(self.engine, self.paths_each)

    @cached_property
    def fewer_draws(self) -> tuple[Engine, int]:
        """The draws over which a simulated result's interval is taken, and each one's paths."""
        room = _INTERVAL_RETURNS // (len(self.future) * self.engine.problem.k)
        draws = np.clip(room // _MOST_PATHS_EACH, _LEAST_DRAWS, _MOST_DRAWS)
        few = self.engine.thinned(int(draws))
        return few, int(np.clip(room // len(few), _LEAST_PATHS_EACH, _MOST_PATHS_EACH))

    def _check_finite(self) -> None:
        if len(self.future) > 1:
            expectations.check_finite(self.engine.problem, "variance", QUANTILES_EXIST)

    @property
    def _has_exact_variances(self) -> bool:
        return len(self.future) == 1 or expectations.has_exact_variances(self.engine.problem)

    @property
    def _simulates_covariances(self) -> bool:
        return len(self.future) > 1 and not expectations.has_exact_covariances(self.engine.problem)

    @cached_property
    def _exact_variances(self) -> np.ndarray:
        return expectations.variances(self.engine, self.future)

    @cached_property
    def _formula(self) -> np.ndarray:
        return expectations.covariances(self.engine, self.future)

    def _by_formula(self) -> Iterable[np.ndarray]:
        return [self._formula]

    def _mean_over_paths(self) -> np.ndarray:
        return self.paths.covariance

    @cached_property
    def _pooled(self) -> np.ndarray:
        """Simulated covariances, whose mean over draws is precise."""
        if not self._has_exact_variances:
            return self._mean_over_paths()
        return expectations.with_variances(self._mean_over_paths(), self._exact_variances, True)

    @cached_property
    def _by_draw(self) -> np.ndarray:
        """Simulated covariances that are precise under each of the `fewer_draws`."""
        few, paths = self.fewer_draws
        each = self.simulate(few, paths, common=True, keep_returns=False).covariance
        if self._has_exact_variances:
            each = expectations.with_variances(each, expectations.variances(few, self.future))
        # The draws share their random numbers, and so their simulation error: take it out.
        return each + (self._pooled.mean(axis=0) - each.mean(axis=0))

    def covariances(self, by_draw: bool = False) -> Iterable[np.ndarray]:
        """E vech H, as arrays (draw, step, pair) of a few draws each.

        Where they are simulated, only their mean over the draws is precise. With `by_draw` each
        one is, and they are those of the `fewer_draws`.
        """
        self._check_finite()
        self.check_matrices(1)
        if not self._simulates_covariances:
            return self._by_formula()
        return [self._by_draw if by_draw and len(self.engine) > 1 else self._pooled]

    def covariances_by_draw(self) -> np.ndarray:
        """The `covariances` that are precise under each draw, as one array."""
        self.check_matrices(len(self.engine))
        return np.concatenate(list(self.covariances(by_draw=True)))

    def positions(self, rule: Rule, most_draws: int) -> np.ndarray:
        """The rule's result (draw, step, series) for the covariances of up to `most_draws`."""
        found = []
        for packed in self.covariances(by_draw=True):
            by_step = packed[evenly_spaced(len(packed), most_draws)].swapaxes(0, 1)
            found.append(np.stack([rule(vech.unpack(x)) for x in by_step], axis=1))
        return np.concatenate(found)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The mean of the `covariances` over the draws (step, pair)."""
        return np.asarray(sum(x.sum(axis=0) for x in self.covariances())) / len(self.engine)

    def variances(self, by_draw: bool = False) -> np.ndarray:
        """The diagonal of the `covariances` (draw, step, series), by formula if it has one."""
        self._check_finite()
        if self._has_exact_variances:
            return self._exact_variances
        (packed,) = self.covariances(by_draw)
        return packed[..., vech.diagonal(self.engine.problem.k)]

    def _within_draws(self, responses: np.ndarray, by_draw: bool) -> Iterator[np.ndarray]:
        """The covariance (draw, step, k, k) of what responds so to the shocks, a few at a time."""
        done = 0
        for packed in self.covariances(by_draw):
            yield expectations.convolved(responses[done : done + len(packed)], vech.unpack(packed))
            done += len(packed)

    def error_covariance(self, cumulative: bool) -> np.ndarray:
        """The covariance (step, k, k) of the returns, or of their running sums, over both future
        shocks and draws."""
        means, responses = (x.cumsum(axis=1) if cumulative else x for x in self.means)
        spread = (means - means.mean(axis=0)).swapaxes(0, 1)
        within = sum(x.sum(axis=0) for x in self._within_draws(responses, by_draw=False))
        total = (within + spread.mT @ spread) / len(means)
        if self.engine.problem.spec.mean.in_mean and len(self.future) > 1:
            # A future premium varies with the variance that it is paid for, which has no formula.
            returns = self.paths.returns.reshape(-1, *means.shape[1:])
            errors = (returns.cumsum(axis=1) if cumulative else returns) - means.mean(axis=0)
            total[1:] = np.einsum("phi,phj->hij", errors, errors)[1:] / len(errors)
        return total

    def volatility_parts(self, w: np.ndarray, which: str, prob: float) -> np.ndarray:
        """Each series' part w_i (Cw)_i / √(w′Cw) of the portfolio's volatility (step, series).

        C is the covariance of the sum up to each step. `which` asks for the "estimate", for the
        "lower" or "upper" end of its interval, or for its "mc_error".
        """

        def parts(C: np.ndarray) -> np.ndarray:
            return w * (C @ w) / np.sqrt(C @ w @ w)[..., None]

        engine = self.engine
        if which == "estimate" or (which != "mc_error" and len(engine) == 1):
            return parts(self.error_covariance(cumulative=True))
        if which == "mc_error":
            if not self._simulates_covariances:
                return np.zeros((len(self.future), len(w)))
            # Small forecasts on other seeds, whose spread shrinks with the root of their paths.
            few = engine.thinned(max(len(engine) // _REPEATS, 1))
            each = max(self.paths_each * len(engine) // (_REPEATS * len(few)), 1)
            seeds = np.random.default_rng(self.seed).integers(2**32, size=_REPEATS)
            repeats = (replace(self, engine=few, paths_each=each, seed=int(x)) for x in seeds)
            found = np.array([parts(x.error_covariance(cumulative=True)) for x in repeats])
            share = len(few) * each / (len(engine) * self.paths_each)
            return found.std(axis=0, ddof=1) * np.sqrt(share)
        few = self.fewer_draws[0] if self._simulates_covariances else engine
        responses = expectations.mean_and_responses(few, self.future)[1].cumsum(axis=1)
        by_draw = np.concatenate([parts(C) for C in self._within_draws(responses, by_draw=True)])
        return band(by_draw, prob)[("lower", "upper").index(which)]


class _OfManySeries(Predictive):
    """The same, without a k × k matrix for each path, and without keeping one for each draw."""

    takes_given_shocks = False

    def simulate(
        self, engine: Engine, paths: int, common: bool = False, keep_returns: bool = True
    ) -> Paths:
        assert isinstance(engine, PanelEngine)
        if not keep_returns:
            self.check_matrices(len(engine))
        return panel_paths.simulate(engine, self.future, paths, self.seed, common, keep_returns)

    @property
    def _simulates_covariances(self) -> bool:
        is_large = self.engine.problem.k > _MOST_SIMULATED_SERIES
        is_approximated = is_large and self._has_exact_variances
        return super()._simulates_covariances and not is_approximated

    def _by_formula(self) -> Iterable[np.ndarray]:
        return expectations.by_chunk(self.engine, self.future, packed=True)

    def _mean_over_paths(self) -> np.ndarray:
        self.check_paths()
        return self.simulate(self.engine, self.paths_each, keep_returns=False).covariance


def predictive_of(
    engine: Engine, future: Future, paths: int | None, seed: int, is_historical: bool = False
) -> Predictive:
    """For either engine. `paths` is their number over all draws, or None for the default."""
    is_panel, k = isinstance(engine, PanelEngine), engine.problem.k
    if paths is None:
        room = max(MAX_VALUES // (2 * len(future) * vech.size(k)), _LEAST_DEFAULT_PATHS)
        if is_panel and not is_historical:
            room = max(_PANEL_RETURNS // (len(future) * k), _LEAST_PANEL_PATHS)
        paths = min(room, _DEFAULT_PATHS)
    each = -(-check_count("paths", paths, MAX_VALUES) // len(engine))
    if is_panel:
        return _OfManySeries(engine, future, each, seed)
    predictive = Predictive(engine, future, each, seed)
    predictive.check_paths()
    predictive.check_matrices(len(engine))
    return predictive
