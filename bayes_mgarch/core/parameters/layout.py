"""Theta, the vector of all parameter arrays side by side, and the way back to names and labels."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.data.labelled import in_order
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.parameters import Correlation, Parameter
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support import vech

# The last two axes of the arrays that carry one series' past into another's equation.
_TARGET_AND_SOURCE = {
    ("series", "source"),
    ("source", "series"),
    ("series", "pair"),
    ("pair", "source_pair"),
}


class Layout:
    """Where each parameter of a specification lies in theta.

    Theta holds whole arrays, with both triangles of a symmetric one and zeros for unused entries.
    `index[name]` has the shape of the parameter and gives the position of each of its entries. The
    mask `distinct` picks the entries that could be estimated, with one of each symmetric two.
    """

    def __init__(self, spec: Specification) -> None:
        self.parameters = spec.parameters()
        self.mean_parameters = spec.mean.parameters(spec.sizes)
        k, regressors = spec.sizes.series, spec.sizes.regressors
        unit = np.eye(k + regressors + spec.sizes.variance_regressors)
        # Pairs are listed only where they are used, as a thousand series have half a million.
        has_pairs = any(dim.endswith("pair") for p in self.parameters for dim in p.dims)
        rows, columns = vech.indices(k if has_pairs else 1)
        # For each axis, which series' or regressors' scales belong to each position along it.
        self._axes = {
            **dict.fromkeys(("series", "other", "source"), unit[:k]),
            **dict.fromkeys(("pair", "source_pair"), unit[rows] + unit[columns]),
            "regressor": unit[k : k + regressors],
            "variance_regressor": unit[k + regressors :],
        }
        # The parameter, if any, whose unit depends on another one.
        self.powered_intercept = next((p for p in self.parameters if p.unit_power), None)
        self.dims = {p.name: p.dims for p in self.parameters}
        self.index: dict[str, np.ndarray] = {}
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, dims in self.dims.items():
            lags = max(p.lags for p in self.parameters if p.name == name)
            shape = [lags if dim == "lag" else len(self._axes[dim]) for dim in dims]
            self._slices[name] = slice(self.size, self.size + prod(shape))
            self.index[name] = self.size + np.arange(prod(shape)).reshape(shape)
            self.size += prod(shape)
        # The power of each series' and regressor's scale in the unit of each entry.
        self.powers = np.zeros((self.size, len(unit)))
        # The values that an array's structure fixes, such as a unit diagonal, and NaN elsewhere.
        self.structural = np.zeros(self.size)
        # The entry that stands for each one: itself, or its mirror image above the diagonal.
        self.twin = np.arange(self.size)
        # Whether an entry is a series' own term, and not one across series.
        self.is_own = np.ones(self.size, dtype=bool)
        for parameter in self.parameters:
            self._place(parameter)
        self.distinct = np.isnan(self.structural) & (self.twin == np.arange(self.size))

    def _place(self, parameter: Parameter) -> None:
        """Record the units, the symmetry and the structural values of one declaration."""
        entries = self.entries(parameter)
        self.structural[entries] = np.nan
        whole = self.index[parameter.name]
        for axis, (dim, power) in enumerate(zip(parameter.dims, parameter.units, strict=False)):
            if power:
                positions = np.unravel_index(entries - whole.flat[0], whole.shape)[axis]
                self.powers[entries] += power * self._axes[dim][positions]
        if parameter.dims[-2:] in _TARGET_AND_SOURCE:
            # A term is a series' own if it takes a quantity to another of the very same series.
            first, second = (self._axes[dim] > 0 for dim in parameter.dims[-2:])
            self.is_own[whole] = (first[:, None] == second).all(axis=-1)
        if parameter.dims == ("series", "other"):
            self.twin[entries] = np.minimum(entries, entries.T)
        if isinstance(parameter.support, Correlation):
            self.structural[entries.diagonal()] = 1.0

    def entries(self, parameter: Parameter) -> np.ndarray:
        """The positions in theta of the entries that a declaration covers, in its shape."""
        entries = self.index[parameter.name]
        if parameter.lags:
            entries = entries[: parameter.lags]
        if parameter.series is not None:
            entries = entries.take(parameter.series, parameter.dims.index("series"))
        return entries

    def series_of(self, parameter: Parameter) -> np.ndarray:
        """The series of each of a declaration's `entries`, or 0 if it has no axis of series."""
        whole, entries = self.index[parameter.name], self.entries(parameter)
        if "series" not in parameter.dims:
            return np.zeros_like(entries)
        axis = parameter.dims.index("series")
        return np.unravel_index(entries - whole.flat[0], whole.shape)[axis]

    def split(self, theta: Array) -> Values:
        """Theta (entry,) or (draw, entry) as named arrays."""
        lead = (theta.shape[0],) if theta.ndim == 2 else ()
        return {
            name: theta[..., where].reshape(lead + self.index[name].shape)
            for name, where in self._slices.items()
        }

    def join(self, values: Values) -> np.ndarray:
        """Named arrays, which may need broadcasting, as theta. Absent names become NaN."""
        theta = np.full(self.size, np.nan)
        for name in values.keys() & self.index.keys():
            theta[self.index[name]] = values[name]
        return theta

    def shown_dims(self, name: str) -> tuple[str, ...]:
        """A parameter's axes in results. Axes of length one are dropped, except for regressors."""
        lengths = zip(self.dims[name], self.index[name].shape, strict=True)
        return tuple(dim for dim, n in lengths if n > 1 or dim.endswith("regressor"))

    def shown_shape(self, name: str) -> tuple[int, ...]:
        lengths = dict(zip(self.dims[name], self.index[name].shape, strict=True))
        return tuple(lengths[dim] for dim in self.shown_dims(name))

    def axis_names(self, name: str) -> tuple[str, ...]:
        """The names of the `shown_dims` in a Dataset, where a name must have one length. So a lag
        axis that is shorter than the longest is named after its parameter.
        """
        longest = max((p.lags for p in self.parameters), default=0)
        renamed = {} if len(self._axes["regressor"]) else {"variance_regressor": "regressor"}
        if "lag" in self.dims[name] and len(self.index[name]) < longest:
            renamed["lag"] = f"{name}_lag"
        return tuple(renamed.get(dim, dim) for dim in self.shown_dims(name))

    @cached_property
    def _shown(self) -> dict[str, list[tuple[str, str, int]]]:
        """Each parameter's axes in results: their names, kinds and lengths."""
        views = self.axis_names, self.shown_dims, self.shown_shape
        return {name: list(zip(*(f(name) for f in views), strict=True)) for name in self.index}

    def coords_of(self, name: str, coords: Mapping[str, list[str]]) -> dict[str, list[Any]]:
        """The labels along each of a parameter's axes in results. `coords` are the data's."""
        return {
            axis: list(range(1, n + 1)) if dim == "lag" else coords[dim]
            for axis, dim, n in self._shown[name]
        }

    def labels(self, coords: Mapping[str, list[str]]) -> np.ndarray:
        """Each entry's label, as ArviZ writes it."""
        labels = [
            f"{name}[{', '.join(map(str, where))}]" if where else name
            for name in self.index
            for where in product(*self.coords_of(name, coords).values())
        ]
        return np.array(labels, dtype=object)

    def dataset(
        self, theta: np.ndarray, coords: Mapping[str, list[str]], lead: dict[str, np.ndarray]
    ) -> xr.Dataset:
        """Theta (draw, entry) as labelled arrays, with the draws spread over the `lead` axes."""
        shape = tuple(len(values) for values in lead.values())
        variables, used = {}, dict[str, Any](lead)
        for name, values in self.split(theta).items():
            dims = (*lead, *self.axis_names(name))
            variables[name] = (dims, values.reshape(shape + self.shown_shape(name)).copy())
            used |= self.coords_of(name, coords)
        return xr.Dataset(variables, used)

    def check_names(self, names: Any, argument: str) -> None:
        """Refuse a name that is no parameter. `argument` says where the user gave it."""
        for name in names:
            if name not in self.index:
                raise ValueError(
                    f"{argument} names {name!r}, which is not a parameter of this model. "
                    f"Its parameters are {', '.join(self.index)}."
                )

    def shaped(self, name: str, value: Array, argument: str) -> Array:
        """A user's array in the parameter's full shape. A number stands for every entry."""
        shape = self.index[name].shape
        if value.ndim == 0:
            return value * np.ones(shape)
        if isinstance(value, np.ndarray):
            if np.squeeze(value).shape == np.squeeze(self.index[name]).shape:
                return value.reshape(shape)
            raise ValueError(
                f"{argument} gives {name} the shape {value.shape}, but it needs {shape}: "
                f"({', '.join(self.dims[name])}). Axes of length one may be left out."
            )
        return value.reshape(shape)

    def read(self, values: Any, coords: Mapping[str, list[str]], argument: str) -> np.ndarray:
        """Theta from a user's arrays by name, or single entries by label. NaN where not given."""
        if not hasattr(values, "items"):
            raise ValueError(f'{argument} takes values by name, such as {{"nu": 8}}.')
        theta = np.full(self.size, np.nan)
        for name, value in values.items():
            if "[" in str(name) and (found := self.labels(coords) == name).any():
                if not isinstance(value, Real):
                    raise ValueError(f"{argument} gives {name} {value!r}, not one number.")
                theta[found] = value
                continue
            self.check_names([name], argument)
            array = in_order(value, self.coords_of(name, coords), f"{name} in {argument}")
            theta[self.index[name]] = self.shaped(name, array, argument)
            if name == "corr" and array.ndim == 0:
                theta[self.index[name].diagonal()] = 1.0
        return self._mirrored(theta, coords, argument)

    def _mirrored(
        self, theta: np.ndarray, coords: Mapping[str, list[str]], argument: str
    ) -> np.ndarray:
        """Theta with each symmetric entry copied to its twin, and the structural values filled in.
        It refuses given values that contradict either.
        """
        given = ~np.isnan(theta)
        agreed = self.structural.copy()
        settable = given & np.isnan(agreed)
        agreed[self.twin[settable]] = theta[settable]
        agreed = agreed[self.twin]
        wrong = given & ~(np.isfinite(theta) & np.isclose(theta, agreed, rtol=1e-8, atol=0))
        if wrong.any():
            raise ValueError(
                f"{argument} gives {self.labels(coords)[wrong][0]} = {theta[wrong][0]:g}. Values "
                "must be finite, matrices symmetric, a correlation matrix must have a unit "
                "diagonal, and an entry that a series' margin does not use must be 0 or NaN."
            )
        return agreed


layout_of = lru_cache(maxsize=256)(Layout)
