"""The integral of a density, from draws of it: bridge sampling (Meng and Wong 1996)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

# The proposal's margins pass through the draws' quantiles at these normal scores.
_SCORES = np.linspace(-2.4, 2.4, 9)


class Integral(NamedTuple):
    """A logarithm, and its Monte Carlo standard error."""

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

    def opened(self, v: np.ndarray) -> np.ndarray:
        below, above = self._gaps(v)
        return np.where(np.isinf(self).all(axis=0), v, below - above)

    def closed(self, u: np.ndarray) -> np.ndarray:
        has_lower, has_upper = np.isfinite(self)
        lower, upper = np.where(np.isfinite(self), self, 0.0)
        between = lower + (upper - lower) * special.expit(u)
        gap = np.exp(np.minimum(np.where(has_lower, u, -u), 700))
        cases = [has_lower & has_upper, has_lower, has_upper]
        return np.select(cases, [between, lower + gap, upper - gap], u)

    def log_volume(self, v: np.ndarray) -> np.ndarray:
        """ln |dv/du|."""
        widths = self.upper - self.lower
        return self._gaps(v).sum(axis=(0, -1)) - np.log(widths[widths < np.inf]).sum()


def _through(
    x: np.ndarray, knots: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Broken lines (knot, column) that go on straight at both ends, and their log slopes' sum."""
    piece = (x[:, None] > knots[1:-1]).sum(axis=1)
    columns = np.arange(x.shape[1])
    slopes = (np.diff(heights, axis=0) / np.diff(knots, axis=0))[piece, columns]
    return heights[piece, columns] + slopes * (x - knots[piece, columns]), np.log(slopes).sum(
        axis=1
    )


class _Proposal:
    """A normal copula on the draws' own margins, which may be skewed and heavy-tailed."""

    def __init__(self, box: Box, v: np.ndarray) -> None:
        u = box.opened(v)
        self.box, self.scores = box, _SCORES[:, None] * np.ones(u.shape[1])
        # A chain that stood still must not give two equal knots.
        self.knots = np.quantile(u, special.ndtr(_SCORES), axis=0) + 1e-9 * self.scores
        z = _through(u, self.knots, self.scores)[0]
        self.mean = z.mean(axis=0)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-8 * np.eye(u.shape[1]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        z = self.mean + rng.standard_normal((count, len(self.mean))) @ self.root.T
        return self.box.closed(_through(z, self.scores, self.knots)[0])

    def log_density(self, v: np.ndarray) -> np.ndarray:
        z, log_slopes = _through(self.box.opened(v), self.knots, self.scores)
        white = linalg.solve_triangular(self.root, (z - self.mean).T, lower=True)
        normal = (
            -0.5 * (white**2 + np.log(2 * np.pi)).sum(axis=0) - np.log(self.root.diagonal()).sum()
        )
        return normal + log_slopes - self.box.log_volume(v)


def bridge(
    log_density: Callable[[np.ndarray], np.ndarray],
    v: np.ndarray,
    box: Box,
    rng: np.random.Generator,
) -> Integral:
    """From draws (chain, draw, coordinate), and the log density of draws (draw, coordinate).

    Half of each chain fits the proposal, and the other half is bridged to as many draws from it.
    The error is Frühwirth-Schnatter's (2004), with the chains' autocorrelation.
    """
    from arviz_stats.base import array_stats

    fitted, held_out = (half.reshape(-1, v.shape[-1]) for half in np.array_split(v, 2, axis=1))
    proposal = _Proposal(box, fitted)
    log_ratios = []
    for draws in (held_out, proposal.draw(len(held_out), rng)):
        heights = log_density(draws)
        log_ratios.append(
            np.where(heights < np.inf, heights, -np.inf) - proposal.log_density(draws)
        )
    own, proposed = log_ratios
    value = float(np.median(own))
    for _ in range(1000):
        # The chance that each draw is taken for one of the other kind. At the answer they balance.
        of_own, of_proposed = special.expit(value - own), special.expit(proposed - value)
        if not (of_own.any() and of_proposed.any()):
            return Integral(np.nan, np.inf)
        change = np.log(of_proposed.mean() / of_own.mean())
        value += change / 2
        if abs(change) < 1e-8:
            break
    ess = array_stats.ess(of_own.reshape(len(v), -1), method="mean")
    variances = [x.var() / x.mean() ** 2 / n for x, n in [(of_own, ess), (of_proposed, len(own))]]
    return Integral(float(value), float(np.sqrt(sum(variances))))
