"""The margins' means and variances on each of the panel's dates, and onward from the last.

Margins of one form take their steps together, laid side by side as if they were draws.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.evaluation import State
from bayes_mgarch.core.panel.latent import normal_scores
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.dynamics import Dynamics, matching_noise
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.parts.volatility.base import Expectation

# The probabilities of the quantiles that stand in for a missing innovation in a nonlinear model.
_LEVELS = (np.arange(32) + 0.5) / 32


def stand_ins(ensemble: Ensemble) -> np.ndarray:
    """Equally likely innovations (draw, 1, point) that stand in for a missing one.

    Two with the right second moments give a linear recursion's expectation exactly.
    """
    spec = ensemble.problem.spec
    if spec.volatility.expectation is Expectation.LINEAR:
        points = matching_noise(ensemble.problem, ensemble.p)
    else:
        points = spec.dist.quantile(ensemble.innovation(2), _LEVELS)
        points = points / np.sqrt(np.mean(points**2, axis=-1, keepdims=True))
    return points * np.ones((len(ensemble), 1, 1))


@dataclass(frozen=True)
class _Group:
    """Margins of one form. Its dynamics have one "draw" for each series and draw."""

    series: list[int]
    dynamics: Dynamics
    stand_ins: np.ndarray

    @classmethod
    def of(cls, series: list[int], each: list[Ensemble]) -> "_Group":
        together = Ensemble(each[0].problem, np.concatenate([x.theta for x in each]))
        fields = zip(*(vars(x.state).values() for x in each), strict=True)
        state = State(*([np.concatenate(x) for x in zip(*own, strict=True)] for own in fields))
        return cls(series, Dynamics(together.problem, together.p, state), stand_ins(together))

    def own(self, values: np.ndarray) -> np.ndarray:
        """This group's part of an array (series, draw, path), as its dynamics take it."""
        return values[self.series].reshape(-1, 1, values.shape[-1])


@dataclass
class MarginDynamics:
    """All margins, one date at a time. Arrays are (series, draw, path)."""

    groups: list[_Group]
    shape: tuple[int, int]

    @classmethod
    def before(cls, ensembles: list[Ensemble]) -> "MarginDynamics":
        """Before the first observation. Each series has its own presample, and so its own group."""
        groups = [
            _Group([i], x.dynamics(at_end=False), stand_ins(x)) for i, x in enumerate(ensembles)
        ]
        return cls(groups, (len(ensembles), len(ensembles[0])))

    @classmethod
    def after(cls, ensembles: list[Ensemble]) -> "MarginDynamics":
        """After the last observation, from each series' state there."""
        alike: dict[Any, list[int]] = {}
        for i, ensemble in enumerate(ensembles):
            alike.setdefault(ensemble.problem.spec, []).append(i)
        groups = [_Group.of(series, [ensembles[i] for i in series]) for series in alike.values()]
        return cls(groups, (len(ensembles), len(ensembles[0])))

    def copy(self) -> "MarginDynamics":
        return self[:]

    def __getitem__(self, draws: slice | np.ndarray) -> "MarginDynamics":
        """A copy that follows only these draws."""
        kept, groups = np.arange(self.shape[1])[draws], []
        for group in self.groups:
            own = (self.shape[1] * np.arange(len(group.series))[:, None] + kept).ravel()
            groups.append(_Group(group.series, group.dynamics.copy(own), group.stand_ins[own]))
        return MarginDynamics(groups, (self.shape[0], len(kept)))

    def predict(
        self, exog: np.ndarray, variance_exog: np.ndarray, risk: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next means and variances. `risk` is as for `Dynamics.predict`."""
        each = [
            group.dynamics.predict(exog, variance_exog, None if risk is None else group.own(risk))
            for group in self.groups
        ]
        paths = max(max(mean.shape[-1], H.diagonal().shape[-1]) for mean, H in each)
        means, variances = np.empty((2, *self.shape, paths))
        for group, (mean, H) in zip(self.groups, each, strict=True):
            shape = len(group.series), self.shape[1], -1
            means[group.series] = mean.reshape(shape)
            variances[group.series] = H.diagonal().reshape(shape)
        return means, variances

    def advance(self, e: np.ndarray) -> None:
        for group in self.groups:
            group.dynamics.advance(group.own(e))

    def observe(self, e: np.ndarray, h: np.ndarray) -> None:
        """Advance by one path of residuals. Where one is NaN, the margin follows its forecast."""
        for group in self.groups:
            own = group.own(e)
            if (gaps := np.isnan(own)).any():
                group.dynamics.advance(np.where(gaps, np.sqrt(group.own(h)) * group.stand_ins, own))
                group.dynamics.merge_paths()
            else:
                group.dynamics.advance(own)

    def restart(self, series: np.ndarray, start: "MarginDynamics") -> None:
        """Put the series in this mask back where they are in `start`."""
        mask = np.broadcast_to(series[:, None, None], (*self.shape, 1))
        for group, first in zip(self.groups, start.groups, strict=True):
            own = group.own(mask)
            for name in ("mean_time", "time"):
                now, then = getattr(group.dynamics, name), getattr(first.dynamics, name)
                now.histories = [
                    [np.where(own, old, new) for old, new in zip(*both, strict=True)]
                    for both in zip(then.histories, now.histories, strict=True)
                ]


class Filtered:
    """The conditional `mean` and variance `h` (draw, date, series), for theta (draw, entry).

    Before a series begins, its moments are those of its first return.
    """

    def __init__(self, panel: Panel, theta: np.ndarray) -> None:
        self.panel, data, rows = panel, panel.data, len(panel.data)
        self.ensembles = [Ensemble(x.problem, theta[:, x.entries]) for x in panel.margins]
        self.mean, self.h = np.empty((2, len(theta), panel.k, rows)).mT
        self._modelled = np.full((panel.k, rows), np.nan).T
        starts, states = np.full(panel.k, rows), list(self.ensembles)
        for i, (margin, ensemble) in enumerate(zip(panel.margins, self.ensembles, strict=True)):
            # First with the returns joined end to end, which is right up to the first gap. The
            # problem is copied so that its working memory is freed afterwards.
            alone, own = Ensemble(replace(margin.problem), ensemble.theta), margin.modelled
            for draw, values in enumerate(alone.theta):
                resid, H = alone.problem.likelihood.filtered(values)
                mean = alone.problem.inputs.y[0] - resid[0]
                self.mean[draw, :, i] = np.interp(np.arange(rows), own, mean)
                self.h[draw, :, i] = np.interp(np.arange(rows), own, H.diagonal()[0])
            self._modelled[own, i] = data.y[i, own]
            vars(ensemble)["state"] = alone.state
            if own[0] + len(own) < rows:
                dynamics = ensemble.dynamics(at_end=False)
                for t in own[: margin.longest_lag]:
                    mean, _ = dynamics.predict(data.exog[:, t], data.variance_exog[:, t])
                    dynamics.advance(data.y[i, t] - mean)
                states[i] = ensemble.resumed(dynamics)
                starts[i] = own[margin.longest_lag - 1] + 1
        # The margins' state, which ends up after the last date.
        self.steps = MarginDynamics.after(states)
        self._bridge_gaps(starts)

    def e(self, draws: int | slice = 0) -> np.ndarray:
        """The residuals, which are NaN in gaps."""
        return self._modelled - self.mean[draws]

    def _bridge_gaps(self, starts: np.ndarray) -> None:
        """Filter each series again, date by date and across its gaps, from its date in `starts`."""
        data, first = self.panel.data, self.steps.copy()
        for t in range(starts.min(), len(data)):
            if (starts == t).any():
                self.steps.restart(starts == t, first)
            mean, h = self.steps.predict(data.exog[:, t], data.variance_exog[:, t])
            e, begun = data.y[:, t, None, None] - mean, starts <= t
            self.mean[:, t, begun], self.h[:, t, begun] = mean[begun, :, 0].T, h[begun, :, 0].T
            self.steps.observe(np.where(begun[:, None, None], e, np.sqrt(h)), h)
        self.steps.restart(starts == len(data), first)

    def innovation(self, i: int, draw: int) -> tuple[Any, dict[str, np.ndarray]]:
        """The innovation of series i, and its parameters in this draw."""
        ensemble = self.ensembles[i]
        return ensemble.problem.spec.dist, {n: x[draw] for n, x in ensemble.innovation().items()}

    def as_scores(self, z: np.ndarray, draw: int) -> np.ndarray:
        """Standardised residuals (date, series), or under a copula their normal scores."""
        if self.panel.copula is None:
            return z
        each = [normal_scores(*self.innovation(i, draw), own) for i, own in enumerate(z.T)]
        return np.array(each).T

    def scores(self, draw: int = 0) -> np.ndarray:
        """`as_scores` of the sample's own standardised residuals."""
        return self.as_scores(self.e(draw) / np.sqrt(self.h[draw]), draw)
