"""Between standardised parameters and the data's units.

The likelihood runs in the data's units. Constraints, default priors and the optimiser see
standardised values, and so behave the same in any.
"""

from collections.abc import Container

import numpy as np

from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.parts.base import Array, Values, namespace


def with_true_unit(layout: Layout, p: Values, log_sd: Array) -> tuple[Values, Array]:
    """`Units.factors` on named tensors, and the logarithm of their product."""
    powered = layout.powered_intercept
    if powered is None:
        return p, 0.0
    log_factors = (p[str(powered.unit_power)] - 2) * log_sd
    intercept = p[powered.name] * namespace(log_factors).exp(log_factors)
    return p | {powered.name: intercept}, log_factors.sum()


class Units:
    """theta = scale * standardised, plus a shift for the intercept of a log variance, and times
    `factors` for the intercept of a power of the volatility."""

    def __init__(
        self,
        layout: Layout,
        scales: np.ndarray,
        fixed: np.ndarray,
        with_priors: Container[str] = (),
    ) -> None:
        """The parameters `with_priors` have a user's prior, which is on the data's units."""
        self.layout, self.scale = layout, np.exp(layout.powers @ np.log(scales))
        self._shifts: list[tuple[int, float, np.ndarray]] = []
        self.log_sd = np.zeros(0)
        if powered := layout.powered_intercept:
            self.log_sd = np.zeros(len(layout.index[powered.name]))
        for parameter in layout.parameters:
            if parameter.unit_power and parameter.name not in with_priors:
                series = layout.series_of(parameter)
                self.log_sd[series] = np.log(scales[series]) * np.isnan(
                    fixed[layout.entries(parameter)]
                )
            if parameter.log_memory:
                memory = layout.index.get(parameter.log_memory, np.zeros((0, len(scales)), int))
                for entry, i in zip(
                    layout.entries(parameter), layout.series_of(parameter), strict=True
                ):
                    if np.isnan(fixed[entry]):
                        self._shifts.append((entry, 2 * np.log(scales[i]), memory[:, i]))

    def affine(self, base: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """standardised = base + matrix @ x, as theta."""
        base, matrix = self.scale * base, self.scale[:, None] * matrix
        for entry, level, memory in self._shifts:
            base[entry] += level * (1 - base[memory].sum())
            matrix[entry] -= level * matrix[memory].sum(axis=0)
        return base, matrix

    def factors(self, theta: np.ndarray) -> np.ndarray | float:
        """For theta (..., entry): sd^(power - 2) for such an intercept, and else 1."""
        if not (powered := self.layout.powered_intercept):
            return 1.0
        factors, index = np.ones_like(theta), self.layout.index
        power = theta[..., index[str(powered.unit_power)]]
        factors[..., index[powered.name]] = np.exp((power - 2) * self.log_sd)
        return factors

    def standardise(self, theta: np.ndarray) -> np.ndarray:
        standardised = theta / (self.scale * self.factors(theta))
        for entry, level, memory in self._shifts:
            standardised[entry] -= level * (1 - theta[memory].sum())
        return standardised
