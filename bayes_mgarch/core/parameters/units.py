"""Between standardised parameters and the data's units.

The likelihood runs in the data's units. Constraints, default priors and the optimiser see
standardised values, and so behave the same whatever the data's unit and wherever their zero is.
"""

from typing import NamedTuple

import numpy as np

from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.parts.base import Array, Values, namespace


class Centre(NamedTuple):
    """How `mu` and `slope` are standardised, so that least squares puts them at zero.

    The standardised `mu` is the conditional mean at the means of the regressors and lags, less the
    mean of the series. The standardised `slope` is the regressor's whole effect, with what it has
    through the lags, less its effect in a regression without lags.
    """

    # By parameter, in its shape: the value that is subtracted, and the scale of the rest.
    offsets: Values
    scales: Values
    # For a parameter and another one of the mean: the weights with which that one's entries in the
    # same equation are added to it, along a last axis.
    links: dict[tuple[str, str], np.ndarray]
    # The intercept of a log variance is standardised at these means of its regressors.
    variance_regressor_means: np.ndarray


class Link(NamedTuple):
    """An entry of theta that gains `weights` · theta[`others`]."""

    entry: int
    others: np.ndarray
    weights: np.ndarray


def with_true_unit(layout: Layout, p: Values, log_sd: Array) -> tuple[Values, Array]:
    """Apply `Units.factors` to named tensors, and give the logarithm of their product too."""
    powered = layout.powered_intercept
    if powered is None:
        return p, 0.0
    log_factors = (p[str(powered.unit_power)] - 2) * log_sd
    intercept = p[powered.name] * namespace(log_factors).exp(log_factors)
    return p | {powered.name: intercept}, log_factors.sum()


class Units:
    """theta = offset + scale × standardised value, with two refinements.

    `mu`, `slope` and the intercept of a log variance also move with other coefficients of their
    equation (`links`). The intercept of a power of the volatility is multiplied by `factors`.
    """

    def __init__(
        self,
        layout: Layout,
        scales: np.ndarray,
        centre: Centre | None,
        fixed: np.ndarray,
        has_users_prior: np.ndarray,
    ) -> None:
        """`scales` has a standard deviation for each series and regressor. `fixed` is theta with
        NaN where it is free. `has_users_prior` masks the entries whose prior is in the data's
        units.
        """
        self.layout, self.scale = layout, np.exp(layout.powers @ np.log(scales))
        self.offset, self.links = np.zeros(layout.size), list[Link]()
        is_free = np.isnan(fixed)
        # The entries that are measured from the centre of the data.
        self.is_centred = np.zeros(layout.size, dtype=bool)
        if centre is not None:
            self._centre_mean(centre, is_free & ~has_users_prior)
        self.log_sd = np.zeros(0)
        if powered := layout.powered_intercept:
            self.log_sd = np.zeros(len(layout.index[powered.name]))
        for parameter in (x for x in layout.parameters if x.unit_power or x.log_memory):
            entries, series = layout.entries(parameter), layout.series_of(parameter)
            if parameter.unit_power and not has_users_prior[entries].any():
                self.log_sd[series] = np.log(scales[series]) * is_free[entries]
            if parameter.log_memory:
                memory = layout.index.get(parameter.log_memory, np.zeros((0, len(scales)), int))
                for entry, i in np.array([entries, series]).T[is_free[entries]]:
                    self.offset[entry] = level = 2 * np.log(scales[i])
                    self.links.append(Link(entry, memory[:, i], np.full(len(memory), -level)))
                    if centre is not None and "variance_slope" in layout.index:
                        slopes = layout.index["variance_slope"][i]
                        self.links.append(Link(entry, slopes, -centre.variance_regressor_means))

    def _centre_mean(self, centre: Centre, among: np.ndarray) -> None:
        """Measure the entries of `mu` and `slope` in the mask `among` from least squares."""
        layout, declared = self.layout, {x.name: x for x in self.layout.mean_parameters}
        for name in declared.keys() & centre.offsets.keys():
            chosen = among[layout.index[name]]
            entries = layout.index[name][chosen]
            self.is_centred[entries] = True
            self.offset[entries] = centre.offsets[name][chosen]
            self.scale[entries] = centre.scales[name][chosen]
        for (name, other), weights in centre.links.items():
            if name in declared and other in declared:
                by_series = np.moveaxis(layout.index[other], layout.dims[other].index("series"), 0)
                for place in zip(*among[layout.index[name]].nonzero(), strict=True):
                    entry, others = layout.index[name][place], by_series[place[0]].ravel()
                    self.links.append(Link(entry, others, -weights[place]))

    def affine(self, base: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given standardised = base + matrix @ x, the base and matrix that give theta."""
        base, matrix = self.offset + self.scale * base, self.scale[:, None] * matrix
        for entry, others, weights in self.links:
            base[entry] += weights @ base[others]
            matrix[entry] += weights @ matrix[others]
        return base, matrix

    def factors(self, theta: np.ndarray) -> np.ndarray | float:
        """For theta (..., entry): sd^(power - 2) for the intercept of a power, and else 1."""
        if not (powered := self.layout.powered_intercept):
            return 1.0
        factors, index = np.ones_like(theta), self.layout.index
        power = theta[..., index[str(powered.unit_power)]]
        factors[..., index[powered.name]] = np.exp((power - 2) * self.log_sd)
        return factors

    def standardise(self, theta: np.ndarray) -> np.ndarray:
        """The standardised values of theta (..., entry)."""
        shifted = theta - self.offset
        for entry, others, weights in self.links:
            shifted[..., entry] -= theta[..., others] @ weights
        return shifted / (self.scale * self.factors(theta))
