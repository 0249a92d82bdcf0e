"""The moments and the losses of a mixture of forecasts, in the place of one forecast's own.

The mixture counts as a single draw: its members are fixed, as the parameters of a point fit are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.losses import Losses
from bayes_mgarch.analysis.forecasting.predictive import Predictive
from bayes_mgarch.analysis.risk.mixture import MixedRow
from bayes_mgarch.analysis.risk.next_row import NextRow
from bayes_mgarch.analysis.risk.sample import Sample
from bayes_mgarch.core.simulation.engine import evenly_spaced


def mixed_moments(
    weights: np.ndarray, means: Sequence[np.ndarray], covariances: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A mixture's mean (..., k) and covariance (..., k, k), from those of its members."""
    mean = np.average(means, axis=0, weights=weights)
    apart = np.asarray(means) - mean
    between = apart[..., :, None] * apart[..., None, :]
    return mean, np.average(covariances + between, axis=0, weights=weights)


@dataclass(frozen=True, eq=False)
class _MixedPredictive(Predictive):
    """Its `engine` is one draw of one member, and serves for the data and their labels alone."""

    members: Sequence[Predictive]
    weights: np.ndarray

    def _average(self, each: Iterable[np.ndarray]) -> np.ndarray:
        return np.average(list(each), axis=0, weights=self.weights)

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """The responses to shocks are left empty: only each member has those."""
        return self._average(x.means[0].mean(axis=0) for x in self.members)[None], np.empty(0)

    def covariances(self, by_draw: bool = False) -> Iterable[np.ndarray]:
        return [self._average(x.covariance for x in self.members)[None]]

    def variances(self, by_draw: bool = False) -> np.ndarray:
        return self._average(x.variances().mean(axis=0) for x in self.members)[None]

    def error_covariance(self, cumulative: bool) -> np.ndarray:
        means = [x.means[0].mean(axis=0) for x in self.members]
        means = [x.cumsum(axis=0) for x in means] if cumulative else means
        covariances = [x.error_covariance(cumulative) for x in self.members]
        return mixed_moments(self.weights, means, covariances)[1]

    def volatility_parts(self, w: np.ndarray, which: str, prob: float) -> np.ndarray:
        if which == "mc_error":
            return self._average(x.volatility_parts(w, which, prob) for x in self.members)
        return super().volatility_parts(w, which, prob)


@dataclass(frozen=True, eq=False)
class MixedLosses(Losses):
    """The first step is exact if that of every member has a formula. The rest pools their paths."""

    members: Sequence[Losses] = field(kw_only=True)
    weights: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, members: Sequence[Losses], weights: np.ndarray) -> "MixedLosses":
        each = [member.predictive for member in members]
        # If one member has no variance past the first step, neither has the mixture.
        lead = max(each, key=lambda x: expectations.has_infinite_variances(x.engine.problem))
        paths = min(x.paths_each * len(x.engine) for x in each)
        predictive = _MixedPredictive(lead.engine[:1], lead.future, paths, lead.seed, each, weights)
        return cls(predictive, members=members, weights=weights)

    @cached_property
    def _first_step(self) -> tuple[MixedRow, MixedRow] | None:  # type: ignore[override]
        steps = [member._first_step and member._first_step[0] for member in self.members]
        rows = [step for step in steps if isinstance(step, NextRow | MixedRow)]
        mixed = MixedRow(rows, self.weights)
        return (mixed, mixed) if len(rows) == len(steps) else None

    @cached_property
    def paths(self) -> Sample:
        """As many paths as can be had with each member's share equal to its weight."""
        each = [member.paths.pooled().returns[0] for member in self.members]
        total = min(len(x) / weight for x, weight in zip(each, self.weights, strict=True))
        counts = np.rint(total * self.weights).astype(int)
        taken = [x[evenly_spaced(len(x), n)] for x, n in zip(each, counts, strict=True) if n]
        rng = np.random.default_rng(self.predictive.seed)
        return Sample(rng.permutation(np.vstack(taken))[None])

    def _sample_for(self, portfolios: np.ndarray) -> Sample:
        """All paths of all members, weighted so that each member has its share."""
        each = [member._sample_for(portfolios).pooled() for member in self.members]
        returns, weights = np.concatenate([x.returns for x in each], axis=1), []
        for sample, weight in zip(each, self.weights, strict=True):
            count = sample.returns.shape[1]
            own = np.ones((1, count, 1)) if sample.weights is None else sample.weights
            weights.append(own * weight * returns.shape[1] / count)
        return Sample(returns, np.concatenate(weights, axis=1))

    def check_means_exist(self, w: np.ndarray) -> None:
        for member in self.members:
            member.check_means_exist(w)
