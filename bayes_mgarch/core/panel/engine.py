"""The engine for many series, for series with gaps, and for copulas."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel import full, scoring
from bayes_mgarch.core.panel.asymmetry import with_sample
from bayes_mgarch.core.panel.dynamics import PanelDynamics, SquareCovariance
from bayes_mgarch.core.panel.filtering import Filtered, MarginDynamics
from bayes_mgarch.core.panel.latent import latent, quantile_grid
from bayes_mgarch.core.panel.options import target_labels
from bayes_mgarch.core.panel.problem import Panel, Shared
from bayes_mgarch.core.simulation.engine import CHUNK, Block, Engine, evenly_spaced
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.base import Covariance, Implied

# Each draw's means and variances are held for the whole sample. So results that need them use at
# most this many of a posterior's draws ...
_MOST_DRAWS = 200
# ... or fewer, if their variances would be more numbers than this (160 MB) ...
_MOST_VARIANCES = 20_000_000
# ... but no fewer than a 90% interval needs.
_LEAST_DRAWS = 20


def _affordable_draws(panel: Panel) -> int:
    return int(np.clip(_MOST_VARIANCES // panel.data.y.size, _LEAST_DRAWS, _MOST_DRAWS))


@dataclass(frozen=True, eq=False)
class PanelEngine(Engine):
    """It filters each series alone, and runs Q_t on the results a few observations at a time.

    `corr` is not in theta. Its values are the `targets` (count, k, k), of which a posterior of many
    series has fewer than it has draws.
    """

    problem: Panel
    targets: np.ndarray
    # Each draw's position in `targets`.
    target_of: np.ndarray
    # The engine that these draws were taken from, whose filtering they share, and their positions.
    source: tuple["PanelEngine", np.ndarray] | None = None
    # The margins' state and Q, if forecasts do not start from the end of the data.
    start: tuple[MarginDynamics, np.ndarray] | None = None

    @classmethod
    def of(cls, panel: Panel, theta: np.ndarray, targets: np.ndarray) -> "PanelEngine":
        """From theta (entry,) or (chain, draw, entry)."""
        draws = theta.reshape(-1, theta.shape[-1])
        target_of = np.arange(len(draws))
        if len(targets) < len(draws):
            # The affordable draws take the targets in turn, so that as many as possible are used.
            affordable = evenly_spaced(len(draws), _affordable_draws(panel))
            target_of = np.searchsorted(affordable, target_of) % len(targets)
        return cls(panel, draws, targets, target_of, chains=theta.shape[:-1])

    @property
    def _source(self) -> tuple["PanelEngine", np.ndarray]:
        return self.source or (self, np.arange(len(self)))

    def __getitem__(self, draws: slice | np.ndarray) -> "PanelEngine":
        whole, places = self._source
        source = (whole, places[draws]) if whole.affordable is whole else None
        start = self.start and (self.start[0][draws], self.start[1][draws])
        own = self.theta[draws], self.targets, self.target_of[draws]
        return PanelEngine(self.problem, *own, source, start)

    @cached_property
    def _fewer(self) -> "PanelEngine":
        draws = evenly_spaced(len(self), _affordable_draws(self.problem))
        return PanelEngine(self.problem, self.theta[draws], self.targets, self.target_of[draws])

    @property
    def affordable(self) -> "PanelEngine":
        is_affordable = self.source or len(self) <= _affordable_draws(self.problem)
        return self if is_affordable else self._fewer

    # The parameters.

    @property
    def dist(self) -> Innovation:
        return self.problem.joint

    @cached_property
    def shared(self) -> list[Shared]:
        """The parameters of the correlation step under each draw."""
        each = list(map(self.problem.dynamics, self.theta))
        if "dcc_g" not in self.problem.shared:
            return each
        if self.source:
            return [self.source[0].shared[i] for i in self.source[1]]
        x = (latent(self.problem, self._filtered.scores(i), p.nu) for i, p in enumerate(each))
        return [with_sample(p, self.problem, next(x), self.target(i)) for i, p in enumerate(each)]

    def target(self, draw: int) -> np.ndarray:
        return self.targets[self.target_of[draw]]

    def q_recursion(self) -> tuple[Shared, np.ndarray]:
        """The parameters of Q and the targets, as arrays that broadcast to (draw, path, k, k)."""
        names = ("dcc_a", "dcc_b", "dcc_g", "negative_mean")
        each = {name: [np.atleast_2d(getattr(p, name)) for p in self.shared] for name in names}
        arrays: dict[str, Any] = {
            name: np.array(np.broadcast_arrays(*x))[:, None] for name, x in each.items()
        }
        return Shared(**arrays), self.targets[self.target_of, None]

    @cached_property
    def margins(self) -> list[Ensemble]:
        # A margin of the multivariate t is a t with the same nu, whose entry is marked by -1.
        each, nu = self.problem.margins_with_innovation(), self.problem.shared.get("nu", -1)
        return [
            Ensemble(x.problem, self.theta[:, np.where(x.entries < 0, nu, x.entries)]) for x in each
        ]

    @cached_property
    def implied(self) -> Implied:
        together = super().implied
        if not self.has_copula:
            return together
        own: dict[str, Any] = {}
        for name in ("persistence", "stationary", "long_run"):
            each = [getattr(margin.implied, name) for margin in self.margins]
            own[name] = None if any(x is None for x in each) else np.column_stack(each)
        return replace(together, **own)

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters in the joint model's order, with `corr` among them."""
        return list(dict.fromkeys(x.name for x in Specification.parameters(self.problem.spec)))

    @property
    def has_every_target(self) -> bool:
        return len(self.targets) == len(self) or self.problem.target is not None

    def with_corr(self, values: np.ndarray, of_corr: np.ndarray) -> np.ndarray:
        """Join arrays over theta's free entries and over the entries of `corr` above its diagonal,
        along their last axes and in the joint model's order. A fixed `corr` is left out."""
        panel = self.problem
        if panel.target is not None:
            return values
        earlier = self.names[: self.names.index("corr")]
        place = sum(int(panel.free[panel.layout.index[name]].sum()) for name in earlier)
        return np.concatenate([values[..., :place], of_corr, values[..., place:]], axis=-1)

    @cached_property
    def labels(self) -> list[str]:
        """The labels of the estimated scalars, with those of `corr`."""
        of_corr = np.array(target_labels(self.problem.data.series), dtype=object)
        return list(self.with_corr(self.problem.labels[self.problem.free], of_corr))

    def free_parameters(self) -> tuple[list[str], np.ndarray]:
        labels, values = super().free_parameters()
        if not self.has_every_target:
            return labels, values
        entries = self.targets[:, *np.triu_indices(self.problem.k, 1)]
        return self.labels, self.with_corr(values, entries)

    def dataset(self) -> xr.Dataset:
        arrays = super().dataset()
        if not self.has_every_target:
            return arrays
        corr, shape = self.targets.copy(), (*self.chains, *self.targets.shape[1:])
        # A fixed matrix is not repeated in memory for each draw.
        corr = corr.reshape(shape) if len(corr) == len(self) else np.broadcast_to(corr[0], shape)
        arrays["corr"] = (*self.lead, "series", "other"), corr
        return arrays.assign_coords(other=list(self.problem.data.series))[self.names]

    def as_joint(self) -> tuple[Problem, np.ndarray]:
        panel = self.problem
        joint = Problem(Specification(**vars(panel.spec)), panel.data)
        unknown = joint.layout.split(joint.layout.structural)["corr"]

        def joined(theta: np.ndarray, corr: np.ndarray | None) -> np.ndarray:
            of_corr = {"corr": unknown if corr is None else corr}
            return joint.layout.join(panel.layout.split(theta) | of_corr)

        fixed = joined(panel.held, panel.target)
        return replace(joint, fixed=fixed), joined(self.theta[0], self.target(0))

    # Under a copula, Q runs on quantiles x of the standardised residuals z. Otherwise x is z.

    def to_latent(self, z: np.ndarray) -> np.ndarray:
        """x from z, both (draw, series, path)."""
        if not self.has_copula:
            return z
        whole, places = self._source
        scores = (whole._filtered.as_scores(own.T, i) for own, i in zip(z, places, strict=True))
        each = zip(scores, self.shared, strict=True)
        return np.array([latent(self.problem, own, p.nu).T for own, p in each])

    @cached_property
    def _quantile_grids(self) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles of x (draw, level) and of z (series, draw, level) at the same levels."""
        grids = [quantile_grid(x.dist, x.innovation(1)) for x in (self, *self.margins)]
        of_x, *of_z = (np.broadcast_to(grid, (len(self), grid.shape[-1])) for grid in grids)
        return of_x, np.array(of_z)

    def from_latent(self, x: np.ndarray) -> np.ndarray:
        """z from x, both (draw, series, path). Quantiles are slow, so they are interpolated."""
        if not self.has_copula:
            return x
        whole, places = self._source
        (of_x, of_z), z = whole._quantile_grids, np.empty(x.shape)
        for draw, i in np.ndindex(x.shape[:2]):
            z[draw, i] = np.interp(x[draw, i], of_x[places[draw]], of_z[i, places[draw]])
        # A stress scenario or a past crash may lie beyond the grid.
        for draw, i, path in np.argwhere(np.abs(x) > of_x[places, -1, None, None]):
            margin, far = whole.margins[i], x[draw, i, path]
            dist, p = margin.dist, {n: v[places[draw]] for n, v in margin.innovation().items()}
            tail = self.dist.partial_moment({"nu": self.shared[draw].nu}, 0, -abs(far))
            size = -dist.quantile(dist.mirrored(p) if far > 0 else p, tail)
            z[draw, i, path] = np.copysign(size, far)
        return z

    # The sample.

    @cached_property
    def _filtered(self) -> Filtered:
        return Filtered(self.problem, self.theta)

    def _filtered_for(self, draw: int) -> tuple[Filtered, int]:
        """The filtered margins that hold this draw, and its position in them."""
        whole, places = self._source
        if whole.problem is self.problem:
            return whole._filtered, places[draw]
        return self._filtered, draw

    def x(self, draw: int) -> np.ndarray:
        """x (time, series), in every observation."""
        filtered, place = self._filtered_for(draw)
        return latent(self.problem, filtered.scores(place), self.shared[draw].nu)

    def _q_blocks(
        self, draw: int, x: np.ndarray, series: list[int] | slice, length: int | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of the modelled observations, each with its Q (time, series, other)."""
        target, p = self.target(draw)[series][:, series], self.shared[draw]
        if p.dcc_g:
            p = replace(p, negative_mean=p.negative_mean[series][:, series])
        return full.through_time(x[:, series], target, p, length, self.problem.skipped)

    def filtered(
        self, draw: int, variances_suffice: bool = False, length: int | None = None
    ) -> Iterator[Block]:
        filtered, place = self._filtered_for(draw)
        e, h = filtered.e(place).T, filtered.h[place].T
        if variances_suffice:
            for begin in range(self.problem.skipped, e.shape[1], length := length or e.shape[1]):
                yield e[:, begin : begin + length], Covariance(h[:, begin : begin + length])
            return
        x = self.x(draw)
        for rows, Q in self._q_blocks(draw, x, slice(None), length):
            yield e[:, rows], SquareCovariance(h[:, rows], Q, x=x[rows].T)

    def through_time(self, variances_suffice: bool = False) -> Iterator[Block]:
        length = max(CHUNK // (len(self) * self.problem.k ** (1 if variances_suffice else 2)), 1)
        each = [self.filtered(draw, variances_suffice, length) for draw in range(len(self))]
        for blocks in zip(*each, strict=True):
            e, h, Q = zip(*((e, H.variances, H.core) for e, H in blocks), strict=True)
            if variances_suffice:
                yield np.array(e), Covariance(np.array(h))
            else:
                yield np.array(e), SquareCovariance(np.array(h), np.array(Q))

    def portfolio_moments(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        are_single = (np.count_nonzero(weights, axis=1) == 1).all()
        moments = np.empty((len(weights), 2, len(self), self.problem.nobs))
        for draw in range(len(self)):
            filtered, place = self._filtered_for(draw)
            moments[:, 0, draw] = weights @ filtered.mean[place, self.problem.skipped :].T
            blocks = self.filtered(draw, are_single)
            variances = [[H.variance_of(w) for w in weights] for _, H in blocks]
            moments[:, 1, draw] = np.concatenate(variances, axis=-1)
        yield moments

    def correlations_among(self, series: list[int]) -> Iterator[np.ndarray]:
        # What stands in for a gap depends on every other series. Without gaps, no other matters.
        kept = list(range(self.problem.k)) if self.problem.has_gaps else series
        places = np.array([kept.index(i) for i in series])
        first, other = (places[side] for side in np.triu_indices(len(series), 1))
        length = max(CHUNK // (len(self) * len(kept) ** 2), 1)
        each = [self._q_blocks(draw, self.x(draw), kept, length) for draw in range(len(self))]
        for blocks in zip(*each, strict=True):
            Q = np.array([Q for _, Q in blocks])
            scale = 1 / np.sqrt(np.diagonal(Q, axis1=2, axis2=3))
            yield Q[..., first, other] * scale[..., first] * scale[..., other]

    def log_likelihood(self, first_row: int = 0) -> np.ndarray:
        if self.affordable is not self:
            count = _affordable_draws(self.problem)
            parts = (self[top : top + count] for top in range(0, len(self), count))
            return np.concatenate([part.log_likelihood(first_row) for part in parts])
        first = self.problem.skipped + first_row
        by_draw = []
        for draw, p in enumerate(self.shared):
            by_draw.append(scoring.of_draw(*self._filtered_for(draw), p, self.target(draw), first))
        return np.array(by_draw)

    # What follows the sample.

    @cached_property
    def _last_q(self) -> np.ndarray:
        each = enumerate(self.shared)
        return np.array([full.last_q(self.x(i), self.target(i), p)[None] for i, p in each])

    def dynamics(self, at_end: bool = True, variances_suffice: bool = False) -> PanelDynamics:
        (whole, places), panel, Q = self._source, self.problem, None
        waits = np.zeros(panel.k, dtype=int)
        if not at_end:
            margins, Q = MarginDynamics.before(self.margins), self.targets[self.target_of, None]
            waits = np.array([x.modelled[0] for x in panel.margins]) - panel.skipped
        elif self.start:
            margins, Q = self.start[0].copy(), self.start[1]
        else:
            margins = whole._filtered.steps[places]
            Q = None if variances_suffice else whole._last_q[places]
        return PanelDynamics(self, margins, None if variances_suffice else Q, waits)

    def resumed(self, dynamics: PanelDynamics, problem: Problem | None = None) -> "PanelEngine":
        start = dynamics.margins.copy(), dynamics.Q
        changes: dict[str, Any] = {"problem": problem or self.problem, "start": start}
        return replace(self, source=self._source, chains=(), **changes)
