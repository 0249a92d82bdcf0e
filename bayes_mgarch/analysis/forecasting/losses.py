"""Any measure of a forecast's losses: exact in the first step, and simulated in the later ones."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations, tails
from bayes_mgarch.analysis.forecasting.historical import PastShocks
from bayes_mgarch.analysis.forecasting.predictive import QUANTILES_EXIST, Predictive
from bayes_mgarch.analysis.risk.conditional import is_elliptical
from bayes_mgarch.analysis.risk.mixture import Marginals
from bayes_mgarch.analysis.risk.next_row import NextRow
from bayes_mgarch.analysis.risk.sample import Outcomes, Sample
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

type Measure = Callable[[NextRow | Sample], np.ndarray]
"""One of the methods that those two share, with its arguments: it gives (draw, step, ...)."""


class RiskEstimate(NamedTuple):
    """A measure of the mixture over draws, its interval over them, and its Monte Carlo standard
    error. Each is (step, ...)."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    mc_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Losses:
    """The losses of a forecast, with the latest simulated paths kept."""

    predictive: Predictive
    # If it is given, shocks are drawn from it, and not from the fitted innovation.
    history: PastShocks | None = None
    _latest: dict[str, tuple[np.ndarray, Sample]] = field(default_factory=dict)

    @cached_property
    def _next_row(self) -> NextRow:
        predictive = self.predictive
        covariance = expectations.covariances(predictive.engine, predictive.future[:1])
        return NextRow(predictive.engine, predictive.means[0][:, 0], covariance[:, 0])

    @cached_property
    def _first_step(self) -> tuple[NextRow, NextRow] | tuple[Sample, Sample] | None:
        """The next returns, mixed over draws and under each; None if they must be simulated."""
        problem = self.predictive.engine.problem
        if self.history is not None:
            row = self._next_row
            dynamics = row.engine.dynamics(variances_suffice=True)
            mean, _ = dynamics.predict(*self.predictive.future[0])
            shocks = np.linalg.cholesky(vech.unpack(row.covariance)) @ self.history.shocks
            returns = (mean + dynamics.residuals(shocks)).mT[:, :, None]
            return Sample(returns).pooled(), Sample(returns, self.history.weights[..., None])
        if problem.k == 1 or is_elliptical(problem.spec.dist):
            return self._next_row, replace(self._next_row, apart=True)
        return None

    @property
    def are_simulated(self) -> bool:
        """Whether the losses of any step are simulated."""
        return len(self.predictive.future) > 1 or self._first_step is None

    def _simulated(self, directions: np.ndarray | None = None) -> Sample:
        predictive, history = self.predictive, self.history
        predictive.check_paths()
        source = tails.fitted_source(predictive.engine) if history is None else history.draw
        size = predictive.paths_each, predictive.seed
        return tails.simulate(predictive.engine, predictive.future, source, *size, directions)

    @cached_property
    def paths(self) -> Sample:
        """Paths that all count alike."""
        return Sample(self.predictive.paths.returns) if self.history is None else self._simulated()

    def _directions(self, portfolios: np.ndarray) -> np.ndarray:
        """For each portfolio, the unit vector of shocks that raises its next return most."""
        L = np.linalg.cholesky(vech.unpack(self._next_row.covariance.mean(axis=0)))
        directions = portfolios @ L
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def _kept(self, kind: str, portfolios: np.ndarray, make: Callable[[], Sample]) -> Sample:
        """The latest sample of each kind is kept, as several measures will ask for it."""
        if kind not in self._latest or not np.array_equal(self._latest[kind][0], portfolios):
            self._latest[kind] = portfolios.copy(), make()
        return self._latest[kind][1]

    def _sample_for(self, portfolios: np.ndarray) -> Sample:
        """Paths that favour the losses of these portfolios (portfolio, series)."""
        predictive, k = self.predictive, self.predictive.engine.problem.k
        values = len(predictive.engine) * predictive.paths_each * len(predictive.future) * k
        is_steerable = predictive.takes_given_shocks or self.history is not None
        if not is_steerable or tails.candidates_for(values) == 1:
            return self.paths
        return self._kept(
            "mixed", portfolios, lambda: self._simulated(self._directions(portfolios))
        )

    def _by_draw_for(self, portfolios: np.ndarray) -> Sample:
        """Such paths, with enough of them under each draw, of which there may be fewer."""
        if self.history is not None:
            return self._sample_for(portfolios)

        def make() -> Sample:
            (few, paths), predictive = self.predictive.fewer_draws, self.predictive
            if not predictive.takes_given_shocks:
                return Sample(predictive.simulate(few, paths, common=True).returns)
            directions = self._directions(portfolios)
            return tails.simulate_in_common(
                few, predictive.future, paths, predictive.seed, directions
            )

        return self._kept("by draw", portfolios, make)

    def check_means_exist(self, w: np.ndarray) -> None:
        """Refuse a mean loss of a portfolio that has none."""
        problem = self.predictive.engine.problem
        several_steps = len(self.predictive.future) > 1
        if several_steps and self.history is None and w[expectations.in_logs(problem)].any():
            expectations.check_finite(problem, "expected shortfall", QUANTILES_EXIST)

    def marginals(self, portfolios: np.ndarray) -> Marginals:
        """The distribution of each portfolio's return over all steps, mixed over the draws."""
        if self._first_step is not None and not self.are_simulated:
            if isinstance(first := self._first_step[0], Sample):
                return Outcomes.of(first, portfolios)
            return first.marginals(portfolios)
        has_mean = np.zeros(len(portfolios), dtype=bool)
        for i, w in enumerate(portfolios):
            with suppress(UndefinedError):
                self.check_means_exist(w)
                has_mean[i] = True
        sample = self._sample_for(portfolios)
        return Outcomes.of(sample, portfolios, is_simulated=True, has_mean=has_mean)

    def estimate(self, measure: Measure, portfolios: np.ndarray) -> np.ndarray:
        """The measure (step, ...) of the mixture over draws, in the tails of these portfolios."""
        first = self._first_step
        if first is not None and not self.are_simulated:
            return measure(first[0])[0]
        values = measure(self._sample_for(portfolios).pooled())[0]
        if first is not None:
            values[0] = measure(first[0])[0, 0]
        return values

    def error(self, measure: Measure, portfolios: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of a simulated estimate."""
        error = self._sample_for(portfolios).error(measure)
        if self._first_step is not None:
            error[0] *= 0
        return error

    def with_interval(self, measure: Measure, portfolios: np.ndarray, prob: float) -> RiskEstimate:
        """The estimate, with its interval and its error."""
        estimate = self.estimate(measure, portfolios)
        ends, error = band(estimate[None], prob), np.zeros_like(estimate)
        is_posterior = len(self.predictive.engine) > 1
        if self.are_simulated:
            error = self.error(measure, portfolios)
        if is_posterior and self.are_simulated:
            own = self._by_draw_for(portfolios)
            # The error that the draws' paths share is taken out.
            ends = band(measure(own) - measure(own.pooled()) + estimate, prob)
        if is_posterior and self._first_step is not None:
            ends[:, 0] = band(measure(self._first_step[1])[:, 0], prob)
        return RiskEstimate(estimate, ends[0], ends[1], error)

    def return_band(self, prob: float, cumulative: bool) -> np.ndarray:
        """The ends of the predictive interval (2, step, series)."""
        k, steps = self.predictive.engine.problem.k, len(self.predictive.future)
        # The probability below each end. This also checks `prob`.
        ends, levels = np.empty((2, steps, k)), band(np.array([0.0, 1.0]), prob)
        if self.are_simulated:
            for i in range(k):
                returns = self.paths.returns[..., i].reshape(-1, steps)
                ends[..., i] = band(returns.cumsum(axis=1) if cumulative else returns, prob)
        if self._first_step is not None:
            each = (self._first_step[0].of_each("value_at_risk", np.eye(k), x) for x in levels)
            ends[:, 0] = [-loss[0, 0] for loss in each]
        return ends
