"""The space in which NUTS moves: x, near standard normal, mapped smoothly into the chart's box.

    z = centre + root @ x,    v = z, bent away from each bound over a width of about one sd

A log scale would bend a ridge that is straight in the parameters, even far from any bound. This
map is linear where the posterior is clear of a bound, and logarithmic only next to it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.inference.bhhh import Climb, positive
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.inference.standard_errors import hessian_at

# Stands for a bound that is absent.
_FAR = 1e30


def bend(z: Any, lower: Any, upper: Any, width: Any) -> tuple[Any, Any, Any]:
    """v, dv/dz and d ln(dv/dz)/dz, for numbers, arrays or tensors. The bounds are finite."""
    a, b = (z - lower) / width, (z - upper) / width
    tail_a, tail_b = np.exp(-np.abs(a)), np.exp(-np.abs(b))
    clipped = z * (a >= 0) * (b <= 0) + lower * (a < 0) + upper * (b > 0)
    v = clipped + width * (np.log1p(tail_a) - np.log1p(tail_b))
    # The slope is expit(a) - expit(b), written as a product so that it never cancels.
    above = ((a >= 0) + (a < 0) * tail_a) / (1 + tail_a)
    below = ((b <= 0) + (b > 0) * tail_b) / (1 + tail_b)
    return v, above * below * -np.expm1(-(upper - lower) / width), (below - above) / width


def _unbend(v: np.ndarray, lower: np.ndarray, upper: np.ndarray, width: np.ndarray) -> np.ndarray:
    low, high = (np.log(-np.expm1(-gap / width)) for gap in (v - lower, upper - v))
    return v + width * (low - high)


@dataclass(frozen=True)
class Geometry:
    centre: np.ndarray
    root: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray

    @classmethod
    def at(cls, objective: Objective, mode: Climb) -> "Geometry":
        """From the curvature at the interior mode."""
        lower, upper = objective.lower, objective.upper
        covariance = np.linalg.inv(positive(hessian_at(objective, mode)))
        sd = np.sqrt(covariance.diagonal())
        width = np.minimum(sd, np.minimum(1 + np.abs(mode.v), upper - lower))
        covariance = covariance * np.outer(width / sd, width / sd)
        lower, upper = np.maximum(lower, -_FAR), np.minimum(upper, _FAR)
        centre = _unbend(mode.v, lower, upper, width)
        slope = bend(centre, lower, upper, width)[1]
        return cls(centre, np.linalg.cholesky(covariance) / slope[:, None], lower, upper, width)

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return bend(self.centre + x @ self.root.T, self.lower, self.upper, self.width)[0]

    def positions(self, v: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`, for v (draw, coordinate)."""
        z = _unbend(v, self.lower, self.upper, self.width)
        return np.linalg.solve(self.root, (z - self.centre).T).T

    def packed(self) -> np.ndarray:
        """One array (4 + coordinate, coordinate), for compiled code."""
        return np.vstack([self.centre, self.lower, self.upper, self.width, self.root])
