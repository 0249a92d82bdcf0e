"""The integral of a density, from draws of it: bridge sampling (Meng and Wong 1996)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

# The proposal's margins pass through the draws' quantiles at these normal scores.
# Further out, a few hundred draws would not settle a quantile.
_SCORES = np.linspace(-2.4, 2.4, 9)
# The bridge's equation is solved to this, which takes far fewer iterations than the limit.
TOLERANCE = 1e-8
MAX_ITERATIONS = 1000


class Integral(NamedTuple):
    """The logarithm of an integral, and its Monte Carlo standard error."""

    value: float
    error: float


class Box(NamedTuple):
    """Bounds, and the logarithms that take their inside onto the whole line."""

    lower: np.ndarray
    upper: np.ndarray

    def _gaps(self, v: np.ndarray) -> np.ndarray:
        """The logarithms of the distances to each bound, or 0 where there is none."""
        gaps = np.array([v - self.lower, self.upper - v])
        return np.log(np.where(np.isinf(gaps), 1.0, np.maximum(gaps, 1e-300)))

    def to_real_line(self, v: np.ndarray) -> np.ndarray:
        """u from v: a logit between two bounds, a logarithm beside one, and else v itself."""
        below, above = self._gaps(v)
        return np.where(np.isinf(self).all(axis=0), v, below - above)

    def from_real_line(self, u: np.ndarray) -> np.ndarray:
        """v from u."""
        has_lower, has_upper = np.isfinite(self)
        lower, upper = np.where(np.isfinite(self), self, 0.0)
        between = lower + (upper - lower) * special.expit(u)
        gap = np.exp(np.minimum(np.where(has_lower, u, -u), 700))  # more would overflow
        cases = [has_lower & has_upper, has_lower, has_upper]
        return np.select(cases, [between, lower + gap, upper - gap], u)

    def log_volume(self, v: np.ndarray) -> np.ndarray:
        """ln |dv/du|."""
        widths = self.upper - self.lower
        return self._gaps(v).sum(axis=(0, -1)) - np.log(widths[widths < np.inf]).sum()


def _interpolated(
    x: np.ndarray, knots: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column of x through a piecewise linear function, and each row's log Jacobian.

    The function passes through `knots` and `heights` (knot, column), and goes on straight past
    them.
    """
    piece = (x[:, None] > knots[1:-1]).sum(axis=1)
    columns = np.arange(x.shape[1])
    slopes = (np.diff(heights, axis=0) / np.diff(knots, axis=0))[piece, columns]
    values = heights[piece, columns] + slopes * (x - knots[piece, columns])
    return values, np.log(slopes).sum(axis=1)


class _Proposal:
    """A normal copula on the draws' own margins, which may be skewed and heavy-tailed."""

    def __init__(self, box: Box, v: np.ndarray) -> None:
        u = box.to_real_line(v)
        self.box, self.scores = box, _SCORES[:, None] * np.ones(u.shape[1])
        # A chain that stood still must not give two equal knots.
        self.knots = np.quantile(u, special.ndtr(_SCORES), axis=0) + 1e-9 * self.scores
        z = _interpolated(u, self.knots, self.scores)[0]
        self.mean = z.mean(axis=0)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-8 * np.eye(u.shape[1]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        z = self.mean + rng.standard_normal((count, len(self.mean))) @ self.root.T
        return self.box.from_real_line(_interpolated(z, self.scores, self.knots)[0])

    def log_density(self, v: np.ndarray) -> np.ndarray:
        z, log_slopes = _interpolated(self.box.to_real_line(v), self.knots, self.scores)
        white = linalg.solve_triangular(self.root, (z - self.mean).T, lower=True)
        log_determinant = np.log(self.root.diagonal()).sum()
        normal = -0.5 * (white**2 + np.log(2 * np.pi)).sum(axis=0) - log_determinant
        return normal + log_slopes - self.box.log_volume(v)


def bridge(
    log_density: Callable[[np.ndarray], np.ndarray],
    v: np.ndarray,
    box: Box,
    rng: np.random.Generator,
) -> Integral:
    """The log integral of a density over the box, from its draws v (chain, draw, coordinate).

    `log_density` takes points (point, coordinate). Half of each chain fits the proposal, and the
    other half is bridged to as many draws from it. The error is Frühwirth-Schnatter's (2004), which
    allows for the chains' autocorrelation. The value is NaN if the two samples do not overlap.
    """
    from arviz_stats.base import array_stats

    fitted, held_out = (half.reshape(-1, v.shape[-1]) for half in np.array_split(v, 2, axis=1))
    proposal = _Proposal(box, fitted)
    log_ratios = []
    for draws in (held_out, proposal.draw(len(held_out), rng)):
        heights = log_density(draws)
        heights = np.where(heights < np.inf, heights, -np.inf)
        log_ratios.append(heights - proposal.log_density(draws))
    own, proposed = log_ratios
    value = float(np.median(own))
    for _ in range(MAX_ITERATIONS):
        # The chance that each draw is taken for one of the other kind. At the answer they balance.
        of_own, of_proposed = special.expit(value - own), special.expit(proposed - value)
        if not (of_own.any() and of_proposed.any()):
            return Integral(np.nan, np.inf)
        change = np.log(of_proposed.mean() / of_own.mean())
        value += change / 2
        if abs(change) < TOLERANCE:
            break
    ess = array_stats.ess(of_own.reshape(len(v), -1), method="mean")
    variances = [x.var() / x.mean() ** 2 / n for x, n in [(of_own, ess), (of_proposed, len(own))]]
    return Integral(float(value), float(np.sqrt(sum(variances))))
