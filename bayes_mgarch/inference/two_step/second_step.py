"""Step two: the correlation dynamics and `nu` given the margins, and how step one's error reaches
them.

The search runs in logits u. dcc_a, dcc_g and dcc_b each take a share of the persistence that those
before them leave, and 1 / nu takes a share of its range. Derivatives in u are finite differences.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_mgarch.core.panel.asymmetry import negative_mean, weight_of_asymmetry
from bayes_mgarch.core.panel.full import Full
from bayes_mgarch.core.panel.latent import latent, latent_slope, own_log_density, own_slope
from bayes_mgarch.core.panel.pairs import Composite, choose_pairs
from bayes_mgarch.core.panel.problem import Panel, Shared
from bayes_mgarch.inference.two_step.target import estimate_target, target_influence

# The t has a variance only above 2, and at 500 it cannot be told from the normal.
_NU_RANGE = (2.01, 500.0)
# A logit of this size is a share within a millionth of 0 or 1, and counts as on its bound.
_BOUND = 14.0
# From a logit of this size on, the bound itself is tried.
_NEAR_BOUND = 3.0
# A loss of log likelihood that counts as none.
_NEGLIGIBLE_LOSS = 1e-5
# The search starts from the best of these (dcc_a, dcc_b): usual, slow and fast dynamics.
_STARTS = [(0.02, 0.96), (0.004, 0.985), (0.06, 0.8)]
# The other logits start at these shares: a slight asymmetry, and a nu of about 10.
_OTHER_STARTS = {"dcc_g": 0.002, "nu": 0.2}
# The quasi-Newton search can be rough, as Newton's steps finish it.
_SEARCH_OPTIONS = {"eps": 1e-6, "ftol": 1e-6, "gtol": 1e-3}
_NEWTON_STEPS = 3
# What the search is told where there is no likelihood. It cannot take an infinite value.
_WORST_LOSS = 1e10
# Second differences need a wider step than first differences, or rounding would swamp them.
_HESSIAN_STEP = 3e-3
_GRADIENT_STEP = 1e-4
# Distances from the maximum, in standard errors: where Newton's steps stop, and what is accepted.
_CLOSE_ENOUGH = 2e-3
_CONVERGED = 0.05


@dataclass(frozen=True)
class Optimum:
    u: np.ndarray
    # Masks of the logits that are on a bound, and that are not identified. The rest are `moving`.
    on_bound: np.ndarray
    lost: np.ndarray
    # Minus the Hessian in the moving logits, and their scores (logit, date).
    curvature: np.ndarray
    scores: np.ndarray
    converged: bool

    @property
    def moving(self) -> np.ndarray:
        return ~(self.on_bound | self.lost)


class Sample(NamedTuple):
    """What the likelihood takes from the data. Under a t copula it depends on `nu`."""

    x: np.ndarray
    target: np.ndarray
    negative_mean: np.ndarray | float
    # The marginal log densities, which a copula takes off each date's joint one.
    marginal: np.ndarray | float


class SecondStep:
    """The likelihood of step two, for the margins' z (date, series), which are NaN in gaps."""

    def __init__(self, panel: Panel, z: np.ndarray, composite: bool, shrink: bool) -> None:
        self.panel, self.z, self.shrink = panel, z, shrink
        self.likelihood = Composite(z, choose_pairs(z)) if composite else Full(z)
        self.fixed = {name: float(panel.held[entry]) for name, entry in panel.shared.items()}
        self.names = [name for name, value in self.fixed.items() if np.isnan(value)]
        # How many times a return counts on average, which is once in the full likelihood.
        self.scale = max(self.likelihood.counts.sum() / np.isfinite(z).sum(), 1.0)
        self._latest: dict[float, Sample] = {}

    @cached_property
    def _weights(self) -> dict[str, float]:
        """The weight of each dynamic parameter in the sum that must stay below 1."""
        weights = {name: 1.0 for name in self.fixed if name != "nu"}
        if "dcc_g" in weights:
            sample = self.sample(np.inf)
            weights["dcc_g"] = weight_of_asymmetry(np.asarray(sample.negative_mean), sample.target)
            if np.nansum([weights[name] * self.fixed[name] for name in weights]) >= 1:
                raise ValueError(
                    "On these data the fixed values leave the intercept of Q not positive "
                    "definite. Lower dcc_g, dcc_a or dcc_b in fixed=."
                )
        return weights

    def shared(self, u: np.ndarray) -> Shared:
        """The parameters at these logits."""
        p, weights = dict(self.fixed), self._weights
        for name, share in zip(self.names, special.expit(u), strict=True):
            if name == "nu":
                p[name] = 1 / ((1 - share) / _NU_RANGE[1] + share / _NU_RANGE[0])
            else:
                used = sum(weights[other] * p[other] for other in weights if p[other] > 0)
                p[name] = share * (1 - used) / weights[name]
        return Shared(**p)

    def values(self, u: np.ndarray) -> np.ndarray:
        """The free parameters at these logits."""
        shared = self.shared(u)
        return np.array([getattr(shared, name) for name in self.names])

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """The derivatives of `values` (parameter, logit)."""
        steps = _GRADIENT_STEP * np.eye(len(u))
        changes = [self.values(u + step) - self.values(u - step) for step in steps]
        return np.reshape(changes, steps.shape).T / (2 * _GRADIENT_STEP)

    def sample(self, nu: float) -> Sample:
        """The data at this `nu`. The latest two are kept, as differences go back and forth."""
        panel, nu = self.panel, nu if self.panel.copula else np.inf
        if nu not in self._latest:
            x = latent(panel, self.z, nu)
            target = estimate_target(x, self.shrink) if panel.target is None else panel.target
            mean = negative_mean(x, target) if "dcc_g" in self.fixed else 0.0
            own = np.vecdot(self.likelihood.counts, own_log_density(x, nu)) if panel.copula else 0.0
            self._latest = dict([*self._latest.items()][-1:]) | {nu: Sample(x, target, mean, own)}
        return self._latest[nu]

    def _at(self, u: np.ndarray) -> tuple[Sample, Shared]:
        sample = self.sample((shared := self.shared(u)).nu)
        return sample, replace(shared, negative_mean=sample.negative_mean)

    def rows(self, u: np.ndarray) -> np.ndarray:
        """Each date's term of the likelihood."""
        sample, p = self._at(u)
        return self.likelihood.rows(sample.x, sample.target, p) - sample.marginal

    def value(self, u: np.ndarray) -> float:
        """The total, scaled so that each return counts once."""
        total = self.rows(u).sum() / self.scale
        return float(total) if np.isfinite(total) else -np.inf

    def _slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the sum of `rows`, in z and in the target."""
        (x, target, *_), p = self._at(u)
        dx, dtarget = self.likelihood.slopes(x, target, p)
        if p.dcc_g:
            # x also acts through the mean of m m′, which enters the intercept beside the target.
            dmean = -p.dcc_g / (1 - p.persistence) * dtarget
            dx = dx + 2 * np.fmin(x, 0) @ dmean * (x < 0) / len(x)
        if self.panel.copula:
            dx = dx - self.likelihood.counts * own_slope(x, p.nu)
            dx *= latent_slope(self.z, x, p.nu)
        return dx, dtarget

    def cross_derivatives(self, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the gradient in z (logit, date, series), and each date's effect on
        the gradient by way of the target (logit, date)."""
        u, steps = optimum.u, _GRADIENT_STEP * np.eye(len(optimum.u))[optimum.moving]
        in_z, effects = np.empty((len(steps), *self.z.shape)), np.zeros_like(optimum.scores)
        (sample, p), centre = self._at(u), self._slopes(u) if len(steps) else ()
        for i, step in enumerate(steps):
            moved = zip(self._slopes(u + step), centre, strict=True)
            in_z[i], in_target = ((new - old) / _GRADIENT_STEP for new, old in moved)
            if self.panel.target is None:
                effects[i] = target_influence(sample.x, sample.target, p, in_target)
        return in_z, effects

    def _derivatives(self, u: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the Hessian, and the scores."""
        steps, centre = _HESSIAN_STEP * np.eye(len(u))[moving], self.rows(u)
        up, down = np.empty((2, len(steps), len(centre)))
        for i, step in enumerate(steps):
            up[i], down[i] = self.rows(u + step) - centre, self.rows(u - step) - centre
        bends = (up + down).sum(axis=1)
        hessian = np.diag(bends)
        for i, j in combinations(range(len(steps)), 2):
            both = steps[i] + steps[j]
            bend = np.sum(self.rows(u + both) + self.rows(u - both) - 2 * centre)
            hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
        return -hessian / _HESSIAN_STEP**2, (up - down) / (2 * _HESSIAN_STEP)

    def _rough_maximum(self) -> np.ndarray:
        shares = [{"dcc_a": a, "dcc_b": b / (1 - a)} | _OTHER_STARTS for a, b in _STARTS]
        starts = [special.logit([share[name] for name in self.names]) for share in shares]
        first, start = max(((self.value(u), u) for u in starts), key=lambda pair: pair[0])
        if first == -np.inf:
            raise ValueError(
                "The correlation step has no likelihood at its starting values: some series are "
                "collinear, or a return is far beyond its margin's tails. Leave those series out, "
                "or use heavier tails."
            )
        return optimize.minimize(
            lambda u: min(first - self.value(u), _WORST_LOSS),
            start,
            method="L-BFGS-B",
            bounds=[(-_BOUND, _BOUND)] * len(start),
            options=_SEARCH_OPTIONS,
        ).x

    def _at_bounds(self, u: np.ndarray) -> np.ndarray:
        """The logits with each on its nearer bound, if nothing is lost by that."""
        best = self.value(u)
        for i in np.flatnonzero(np.abs(u) > _NEAR_BOUND):
            edge = np.where(np.arange(len(u)) == i, -np.inf if u[i] < 0 else _BOUND, u)
            if (value := self.value(edge)) >= best - _NEGLIGIBLE_LOSS:
                u, best = edge, value
        return u

    def maximum(self) -> Optimum:
        u = self._at_bounds(self._rough_maximum()) if self.names else np.empty(0)
        p = self.shared(u)
        # Without shocks, Q stays at the target whatever dcc_b is.
        lost = np.array([x == "dcc_b" and not (p.dcc_a or p.dcc_g) for x in self.names], bool)
        on_bound = (np.abs(u) >= _BOUND) & ~lost
        moving = ~(on_bound | lost)
        for steps_left in range(_NEWTON_STEPS, -1, -1):
            curvature, scores = self._derivatives(u, moving)
            if not (np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 0).all()):
                return Optimum(u, on_bound, ~on_bound, curvature[:0, :0], scores[:0], True)
            gradient, step = scores.sum(axis=1), np.zeros(len(u))
            step[moving] = np.linalg.solve(curvature, gradient)
            distance = np.sqrt(step[moving] @ gradient / self.scale)
            if distance < _CLOSE_ENOUGH or not steps_left or self.value(u + step) < self.value(u):
                break
            u = u + step
        return Optimum(u, on_bound, lost, curvature, scores, bool(distance < _CONVERGED))
