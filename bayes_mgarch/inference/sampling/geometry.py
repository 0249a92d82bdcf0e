"""The space in which NUTS moves: x, near standard normal, mapped smoothly into the transform's box.

One coordinate after another, those nearest a bound first:

    z[i] = centre[i] + scale[i] x[i] + its regression on the earlier v,    v[i] = bend(z[i])

`bend` is linear clear of a bound and logarithmic next to it, so a ridge that is straight in the
parameters stays straight. Regressing on v, not z, keeps a coordinate that is deep in its
logarithmic tail from dragging the others along.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.inference.mle.bhhh import OptimizeResult, positive
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.standard_errors import hessian_at

# This stands for an absent bound, as `bend` needs finite ones.
NO_BOUND = 1e30


def bend(z: Any, lower: Any, upper: Any, width: Any) -> tuple[Any, Any, Any]:
    """Map z smoothly into (lower, upper), leaving it as it is beyond `width` from both bounds.

    It returns v, dv/dz and d ln(dv/dz)/dz, for numbers, arrays or tensors. The bounds are finite.
    """
    a, b = (z - lower) / width, (z - upper) / width
    tail_a, tail_b = np.exp(-np.abs(a)), np.exp(-np.abs(b))
    clipped = z * (a >= 0) * (b <= 0) + lower * (a < 0) + upper * (b > 0)
    v = clipped + width * (np.log1p(tail_a) - np.log1p(tail_b))
    # The slope is expit(a) - expit(b), written as a product so that it never cancels.
    above = ((a >= 0) + (a < 0) * tail_a) / (1 + tail_a)
    below = ((b <= 0) + (b > 0) * tail_b) / (1 + tail_b)
    return v, above * below * -np.expm1(-(upper - lower) / width), (below - above) / width


def unbend(v: Any, lower: np.ndarray, upper: np.ndarray, width: np.ndarray) -> Any:
    """The inverse of `bend`, for arrays or tensors."""
    low, high = (np.log(-np.expm1(-gap / width)) for gap in (v - lower, upper - v))
    return v + width * (low - high)


def _logarithmic_reach(objective: Objective) -> np.ndarray:
    """How far from its bound a coordinate stays on a log scale, however well it is measured.

    The data measure 1 - beta and nu - 2 by their ratios, so beta and nu themselves have long tails.
    """
    problem, span = objective.problem, objective.upper - objective.lower
    stretch, cap = problem.stretches[1], problem.transform.search_bounds[1]
    is_memory = (span <= 1) & (stretch is not None and stretch.gap_slopes.any(axis=1))
    return np.select([is_memory, cap < objective.upper], [span, cap])


@dataclass(frozen=True)
class Geometry:
    """The map from x to v, as this module's opening gives it.

    It takes x = 0 to `origin`, and near there a standard normal x gives v the `covariance`. `order`
    lists the coordinates as they are worked out, and `width` is how far from a bound each is bent.
    """

    origin: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray
    order: np.ndarray
    regression: np.ndarray  # (coordinate, earlier coordinate)
    covariance: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @classmethod
    def at(cls, objective: Objective, optimum: OptimizeResult) -> "Geometry":
        """The geometry that the curvature at an interior mode gives."""
        covariance = np.linalg.inv(positive(hessian_at(objective, optimum)))
        return cls.around(objective, optimum.v, covariance)

    @classmethod
    def around(cls, objective: Objective, v: np.ndarray, covariance: np.ndarray) -> "Geometry":
        """The geometry for a posterior that is centred at v with this covariance."""
        lower, upper = np.maximum(objective.lower, -NO_BOUND), np.minimum(objective.upper, NO_BOUND)
        claimed = np.sqrt(np.abs(covariance.diagonal()))
        # A flat direction's curvature may claim a spread that is wider than makes sense.
        sd = np.minimum(claimed, np.minimum(1 + np.abs(v), upper - lower))
        order = np.argsort(np.minimum(v - lower, upper - v) / sd, kind="stable")
        # The inverse of a nearly singular curvature may have lost its definiteness to rounding.
        covariance = positive(covariance / np.outer(claimed, claimed), 1e-12) * np.outer(sd, sd)
        root = np.linalg.cholesky(covariance[order][:, order])
        back, conditional_sd = np.argsort(order), root.diagonal()
        regression = np.tril(-conditional_sd[:, None] * np.linalg.inv(root), -1)[back][:, back]
        width = np.maximum(conditional_sd[back], _logarithmic_reach(objective))
        centre = unbend(v, lower, upper, width)
        slope = bend(centre, lower, upper, width)[1]
        scale, regression = conditional_sd[back] / slope, regression / slope[:, None]
        return cls(v, centre, scale, lower, upper, width, order, regression, covariance)

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """v from x, which is (coordinate,) or (draw, coordinate)."""
        v, moved = np.empty_like(x), np.zeros_like(x)
        for i in self.order:
            z = self.centre[i] + self.scale[i] * x[..., i] + moved @ self.regression[i]
            v[..., i] = bend(z, self.lower[i], self.upper[i], self.width[i])[0]
            moved[..., i] = v[..., i] - self.origin[i]
        return v

    @cached_property
    def root(self) -> np.ndarray:
        """dz/dx at the origin."""
        slope = bend(self.centre, self.lower, self.upper, self.width)[1]
        return np.linalg.solve(np.eye(len(slope)) - self.regression * slope, np.diag(self.scale))

    def packed(self) -> np.ndarray:
        """One array (7 + coordinate, coordinate), for compiled code."""
        vectors = self.centre, self.scale, self.lower, self.upper, self.width, self.origin
        return np.ascontiguousarray(np.vstack([*vectors, self.order, self.regression]))
