"""Between standardised parameters and the data's units.

The likelihood runs in the data's units. Constraints, default priors and the optimiser see
standardised values, and so behave the same in any.
"""

import numpy as np

from bayes_mgarch.parameters.layout import Layout


class Units:
    """theta = scale * standardised, plus a shift for the intercept of a log variance."""

    def __init__(self, layout: Layout, scales: np.ndarray, fixed: np.ndarray) -> None:
        self.layout, self.scale = layout, np.exp(layout.powers @ np.log(scales))
        self._shifts: list[tuple[int, float, np.ndarray]] = []
        for parameter in layout.parameters:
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

    def standardise(self, theta: np.ndarray) -> np.ndarray:
        standardised = theta / self.scale
        for entry, level, memory in self._shifts:
            standardised[entry] -= level * (1 - theta[memory].sum())
        return standardised
