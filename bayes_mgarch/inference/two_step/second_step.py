"""Step two: the dynamics and `nu`, given the margins, and how step one's error reaches them.

It works in logits u: of dcc_a, of dcc_b's share of what dcc_a leaves, and of 1 / nu.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, special

from bayes_mgarch.core.panel.full import Full
from bayes_mgarch.core.panel.latent import latent, latent_slope, own_log_density, own_slope
from bayes_mgarch.core.panel.pairs import Composite, choose_pairs
from bayes_mgarch.core.panel.problem import Panel, Shared
from bayes_mgarch.inference.two_step.target import estimate_target, target_influence

_LEAST_NU, _MOST_NU = 2.01, 500.0
_EDGE = 14.0
_STARTS = [(0.02, 0.96), (0.004, 0.985), (0.06, 0.8)]
_STEP, _SMALL_STEP = 3e-3, 1e-4
# In standard errors, but for the composite likelihood's scale.
_CLOSE, _CONVERGED = 2e-3, 0.05


@dataclass(frozen=True)
class Top:
    u: np.ndarray
    # Masks of the coordinates. The arrays below are of those in neither.
    on_bound: np.ndarray
    lost: np.ndarray
    # Minus the Hessian, and the scores (coordinate, row).
    curvature: np.ndarray
    scores: np.ndarray
    converged: bool

    @property
    def moving(self) -> np.ndarray:
        return ~(self.on_bound | self.lost)


class SecondStep:
    def __init__(self, panel: Panel, scores: np.ndarray, composite: bool, shrink: bool) -> None:
        """`scores` (row, series) are what `Filtered` gives."""
        self.panel, self.scores, self.shrink = panel, scores, shrink
        self.likelihood = Composite(scores, choose_pairs(scores)) if composite else Full(scores)
        self.held = {name: float(panel.held[entry]) for name, entry in panel.shared.items()}
        self.names = [name for name, value in self.held.items() if np.isnan(value)]
        # How many times a value is scored.
        self.scale = max(self.likelihood.counts.sum() / np.isfinite(scores).sum(), 1.0)
        self._latest: dict[float, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def shared(self, u: np.ndarray) -> Shared:
        v, p = dict(zip(self.names, special.expit(u), strict=True)), dict(self.held)
        if "dcc_a" in v:
            p["dcc_a"] = v["dcc_a"] * (1 - np.nan_to_num(p["dcc_b"]))
        if "dcc_b" in v:
            p["dcc_b"] = v["dcc_b"] * (1 - p["dcc_a"])
        if "nu" in v:
            p["nu"] = 1 / (1 / _MOST_NU + v["nu"] * (1 / _LEAST_NU - 1 / _MOST_NU))
        return Shared(**p)

    def values(self, u: np.ndarray) -> np.ndarray:
        """Of the free parameters."""
        shared = self.shared(u)
        return np.array([getattr(shared, name) for name in self.names])

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """(parameter, coordinate)."""
        steps = _SMALL_STEP * np.eye(len(u))
        changes = [self.values(u + step) - self.values(u - step) for step in steps]
        return np.reshape(changes, steps.shape).T / (2 * _SMALL_STEP)

    def inputs(self, nu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, the target, and what a copula takes off each row. Only a copula's depend on nu."""
        panel, nu = self.panel, nu if self.panel.copula else np.inf
        if nu not in self._latest:
            x, own = latent(panel, self.scores, nu), np.zeros(len(self.scores))
            target = estimate_target(x, self.shrink) if panel.target is None else panel.target
            if panel.copula:
                own = np.vecdot(self.likelihood.counts, own_log_density(x, nu))
            self._latest = dict([*self._latest.items()][-1:]) | {nu: (x, target, own)}
        return self._latest[nu]

    def rows(self, u: np.ndarray) -> np.ndarray:
        shared = self.shared(u)
        x, target, own = self.inputs(shared.nu)
        return self.likelihood.rows(x, target, shared) - own

    def value(self, u: np.ndarray) -> float:
        """The sum of the rows, on the scale of a log likelihood."""
        total = self.rows(u).sum() / self.scale
        return float(total) if np.isfinite(total) else -np.inf

    def _slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the sum of the rows, in the scores and in the target."""
        shared = self.shared(u)
        x, target, _ = self.inputs(shared.nu)
        dx, dtarget = self.likelihood.slopes(x, target, shared)
        if self.panel.copula:
            dx = dx - self.likelihood.counts * own_slope(x, shared.nu)
            dx *= latent_slope(self.scores, x, shared.nu)
        return dx, dtarget

    def cross(self, top: Top) -> tuple[np.ndarray, np.ndarray]:
        """How the gradient moves with the scores (coordinate, row, series), and each row's effect
        on it through the target (coordinate, row)."""
        steps, shared = _SMALL_STEP * np.eye(len(top.u))[top.moving], self.shared(top.u)
        with_scores, effects = np.empty((len(steps), *self.scores.shape)), 0 * top.scores
        (x, target, _), centre = self.inputs(shared.nu), self._slopes(top.u) if len(steps) else ()
        for i, step in enumerate(steps):
            moved = zip(self._slopes(top.u + step), centre, strict=True)
            with_scores[i], with_target = ((new - old) / _SMALL_STEP for new, old in moved)
            if self.panel.target is None:
                effects[i] = target_influence(x, target, shared, with_target)
        return with_scores, effects

    def _derivatives(self, u: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the Hessian, and the scores."""
        steps, centre = _STEP * np.eye(len(u))[moving], self.rows(u)
        shape = len(steps), len(centre)
        up, down = (
            np.reshape([self.rows(u + sign * step) - centre for step in steps], shape)
            for sign in (1, -1)
        )
        bends = (up + down).sum(axis=1)
        hessian = np.diag(bends)
        for i, j in combinations(range(len(steps)), 2):
            both = steps[i] + steps[j]
            bend = np.sum(self.rows(u + both) + self.rows(u - both) - 2 * centre)
            hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
        return -hessian / _STEP**2, (up - down) / (2 * _STEP)

    def _climbed(self) -> np.ndarray:
        shares = [{"dcc_a": a, "dcc_b": b / (1 - a), "nu": 0.2} for a, b in _STARTS]
        starts = [special.logit([share[name] for name in self.names]) for share in shares]
        first, start = max(((self.value(u), u) for u in starts), key=lambda pair: pair[0])
        if first == -np.inf:
            raise ValueError(
                "The correlation step has no likelihood at its starting values: some series are "
                "collinear, or a return is far beyond its margin's tails. Leave those series out, "
                "or use heavier tails."
            )
        return optimize.minimize(
            lambda u: min(first - self.value(u), 1e10),
            start,
            method="L-BFGS-B",
            bounds=[(-_EDGE, _EDGE)] * len(start),
            options={"eps": 1e-6, "ftol": 1e-6, "gtol": 1e-3},
        ).x

    def _at_bounds(self, u: np.ndarray) -> np.ndarray:
        """With each coordinate on its nearer bound, if nothing is lost by that."""
        best = self.value(u)
        for i in np.flatnonzero(np.abs(u) > 3):
            edge = np.where(np.arange(len(u)) == i, -np.inf if u[i] < 0 else _EDGE, u)
            if (value := self.value(edge)) >= best - 1e-5:
                u, best = edge, value
        return u

    def maximum(self) -> Top:
        u = self._at_bounds(self._climbed()) if self.names else np.empty(0)
        lost = np.array([name == "dcc_b" for name in self.names], bool) & (not self.shared(u).dcc_a)
        on_bound = (np.abs(u) >= _EDGE) & ~lost
        moving = ~(on_bound | lost)
        for attempts_left in (3, 2, 1, 0):
            curvature, scores = self._derivatives(u, moving)
            if not (np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 0).all()):
                return Top(u, on_bound, ~on_bound, curvature[:0, :0], scores[:0], converged=True)
            gradient, step = scores.sum(axis=1), np.zeros(len(u))
            step[moving] = np.linalg.solve(curvature, gradient)
            distance = np.sqrt(step[moving] @ gradient / self.scale)
            if distance < _CLOSE or not attempts_left or self.value(u + step) < self.value(u):
                break
            u = u + step
        return Top(u, on_bound, lost, curvature, scores, bool(distance < _CONVERGED))
