"""What the optimiser climbs: log likelihood plus log prior, over the chart's coordinates."""

import numpy as np

from bayes_mgarch.likelihood.problem import Problem


class Objective:
    """With `interior`, the density of the coordinates on a log scale from each bound.

    That one falls to zero at every bound, so it has a mode inside even when the MLE does not.
    """

    def __init__(self, problem: Problem, interior: bool = False) -> None:
        self.problem, self.interior = problem, interior
        self.lower, self.upper = problem.chart.bounds if interior else problem.chart.search_bounds
        self.is_smooth = problem.spec.volatility.is_smooth
        self.has_penalty = interior or bool(problem.log_prior.structure)

    def linearised(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta, and its Jacobian (entry, coordinate)."""
        (base, matrix), (points, jacobian) = self.problem.affine, self.problem.chart.linearised(v)
        return base + matrix @ points, matrix @ jacobian

    def _penalty(
        self, v: np.ndarray, points: np.ndarray, jacobian: np.ndarray
    ) -> tuple[float, np.ndarray]:
        value, gradient = self.problem.log_prior.value_and_gradient(points)
        gradient = gradient @ jacobian
        if self.interior:
            volume, slope = self.problem.chart.log_jacobian(v)
            gaps = np.array([v - self.lower, self.upper - v])
            value += volume + np.log(gaps[np.isfinite(gaps)]).sum()
            gradient = gradient + slope + 1 / gaps[0] - 1 / gaps[1]
        return value, gradient

    def penalty(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        """All but the likelihood."""
        return self._penalty(v, *self.problem.chart.linearised(v))

    def __call__(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient. The value is -inf wherever either is undefined."""
        (base, matrix), (points, jacobian) = self.problem.affine, self.problem.chart.linearised(v)
        with np.errstate(all="ignore"):
            value, gradient = self.problem.likelihood.value_and_gradient(base + matrix @ points)
            gradient = gradient @ matrix @ jacobian
            if self.has_penalty:
                more, slope = self._penalty(v, points, jacobian)
                value, gradient = value + more, gradient + slope
            return (value if np.isfinite(value + gradient.sum()) else -np.inf), gradient

    def scores(self, v: np.ndarray) -> np.ndarray:
        """The likelihood's exact scores (coordinate, row)."""
        theta, jacobian = self.linearised(v)
        return self.problem.likelihood.scores(theta, jacobian.T)

    def outer_product(self, v: np.ndarray) -> np.ndarray:
        """BHHH's stand-in for minus the Hessian."""
        scores = self.scores(v)
        barrier = (v - self.lower) ** -2 + (self.upper - v) ** -2 if self.interior else 0 * v
        return scores @ scores.T + np.diag(barrier)
