"""A panel's series through time, from one draw of its parameters or many."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mgarch.analysis.forecasting.forecast import MAX_VALUES
from bayes_mgarch.analysis.panel.ahead import covariance_of
from bayes_mgarch.analysis.risk import hedging
from bayes_mgarch.analysis.risk.positions import PositionMethods
from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.latent import latent
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.ensemble import CHUNK, mean_and_band
from bayes_mgarch.core.simulation.fit_core import FIGURES, OF_PAIRS, FitCore
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.support.algebra import unit_diagonal

# Answers use so many of a posterior's draws, or fewer if their series would pass so many values.
_DRAWS, _LEAST_DRAWS, _VALUES = 200, 20, 20_000_000


class History(FitCore, PositionMethods):
    """What `FitCore` takes from the joint likelihood, this takes from the margins and from Q."""

    _problem: Panel

    def __init__(self, panel: Panel, result: Result) -> None:
        super().__init__(panel, result.theta)
        most = int(np.clip(_VALUES // panel.data.y.size, _LEAST_DRAWS, _DRAWS))
        self._result, self._ensemble = result, self._ensemble.thinned(most)
        self._shared = list(map(panel.dynamics, self._ensemble.theta))
        self._target_of = np.arange(len(self._ensemble)) % len(result.targets)

    @cached_property
    def _filtered(self) -> Filtered:
        return Filtered(self._problem, self._ensemble.theta)

    def _mean_by_time(self, quantity: str) -> np.ndarray:
        if quantity not in OF_PAIRS:
            return self._of_series(quantity).mean(axis=0)
        return self._gathered((x.mean(axis=0)[None] for x in self._of_pairs(quantity)), 1)[0]

    def _bands_by_time(self, quantity: str, prob: float) -> Iterable[np.ndarray]:
        if quantity not in OF_PAIRS:
            return mean_and_band(self._of_series(quantity), prob)
        stretches = (mean_and_band(x, prob) for x in self._of_pairs(quantity))
        return self._gathered(stretches, len(FIGURES))

    def _correlations(self, among: list[int], draws: int) -> Iterator[np.ndarray]:
        # What stands in for a gap depends on every other series. Without gaps, no other matters.
        kept = list(range(self._problem.k)) if self._problem.has_gaps else among
        places = np.array([kept.index(i) for i in among])
        first, other = (places[side] for side in np.triu_indices(len(among), 1))
        some = np.unique(np.linspace(0, len(self._shared) - 1, draws).astype(int))
        for _, Q in self._q_through_time(kept, some):
            scale = 1 / np.sqrt(np.diagonal(Q, axis1=2, axis2=3))
            yield Q[..., first, other] * scale[..., first] * scale[..., other]

    def _typical_innovation(self, i: int) -> tuple[Innovation, Values]:
        if self._problem.copula is None:
            return super()._typical_innovation(i)
        own = self._filtered.ensembles[i]
        return own.problem.spec.dist, own.typical_innovation

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        stretches = [mean_and_band(rule(H), prob) for H in self._of_pairs("covariance")]
        figures = zip(FIGURES, np.concatenate(stretches, axis=1), strict=True)
        arrays = {name: (("time", "series"), x) for name, x in figures}
        return xr.Dataset(arrays, self._coords("time"))

    def _of_series(self, quantity: str) -> np.ndarray:
        """(draw, row, series)."""
        if quantity == "volatility":
            return np.sqrt(self._filtered.h)
        e = self._filtered.e(slice(None))
        return e if quantity == "resid" else e / np.sqrt(self._filtered.h)

    def _of_pairs(self, quantity: str) -> Iterator[np.ndarray]:
        """(draw, row, k, k), a stretch of rows at a time."""
        series, draws = list(range(self._problem.k)), np.arange(len(self._shared))
        for rows, Q in self._q_through_time(series, draws):
            h = self._filtered.h[:, rows]
            yield unit_diagonal(Q) if quantity == "correlation" else covariance_of(Q, h)

    def _portfolio_variance(self, w: np.ndarray) -> np.ndarray:
        """w′ H w (draw, row)."""
        variances = np.empty(self._filtered.h.shape[:2])
        for draw, h in enumerate(self._filtered.h):
            for rows, Q in self._q_of_draw(list(range(len(w))), draw):
                exposures = w * np.sqrt(h[rows] / np.diagonal(Q, axis1=1, axis2=2))
                variances[draw, rows] = np.vecdot(np.matvec(Q, exposures), exposures)
        return variances

    def _q_of_draw(
        self, series: list[int], draw: int, length: int | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        p, target = self._shared[draw], self._result.targets[self._target_of[draw]]
        x = latent(self._problem, self._filtered.scores(draw)[:, series], p.nu)
        return full.through_time(x, target[np.ix_(series, series)], p, length)

    def _q_through_time(
        self, series: list[int], draws: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Stretches of rows, and Q (draw, row, series, other) in each."""
        length = max(CHUNK // (len(draws) * len(series) ** 2), 1)
        each = [self._q_of_draw(series, draw, length) for draw in draws]
        for stretch in zip(*each, strict=True):
            yield stretch[0][0], np.array([Q for _, Q in stretch])

    def _gathered(self, stretches: Iterable[np.ndarray], count: int) -> np.ndarray:
        """Stretches (count, row, k, k) as one array, if there is room for it."""
        shape = count, len(self._problem.data), self._problem.k, self._problem.k
        if (values := np.prod(shape)) > 5 * MAX_VALUES:
            raise ValueError(
                f"That would take {8e-9 * values:.0f} GB. For the next matrix use forecast(), "
                "and for what follows from each row's, minimum_variance_weights() or betas()."
            )
        whole, done = np.empty(shape), 0
        for stretch in stretches:
            whole[:, done : done + stretch.shape[1]] = stretch
            done += stretch.shape[1]
        return whole
