"""Put a user's values in the model's order, by their labels if they have any."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.support.wording import listed


def _order(given: Sequence[Any], wanted: Sequence[Any], what: str) -> list[int]:
    """The position among the `given` labels of each `wanted` one."""
    names, needed = [*map(str, given)], [*map(str, wanted)]
    if sorted(names) == sorted(needed):
        return [names.index(name) for name in needed]
    if list(given) == list(range(len(given))):  # pandas' own numbering
        return list(given)
    raise ValueError(
        f"{what} is labelled {listed(names)}, where the model has {listed(needed)}. Use those "
        "labels, or pass a plain array in that order."
    )


def in_order(value: Any, coords: Mapping[str, Sequence[Any]], what: str) -> np.ndarray:
    """The value as an array of floats, with each axis in the order of `coords`.

    `what` names the value in messages. A wrong shape is left for the caller to find.
    """
    if isinstance(value, xr.DataArray) and set(coords) <= set(value.dims):
        value = value.transpose(*coords, ...)
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{what} is {value!r}, not numbers.") from None
    if not isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
        return array
    axes = map(value.get_index, value.dims) if isinstance(value, xr.DataArray) else value.axes
    given = [(axis, labels) for axis, labels in enumerate(axes) if len(labels) > 1]
    wanted = [labels for labels in coords.values() if len(labels) > 1]
    if [len(labels) for _, labels in given] == [*map(len, wanted)]:
        for (axis, labels), needed in zip(given, wanted, strict=True):
            array = array.take(_order(labels, needed, what), axis)
    return array
