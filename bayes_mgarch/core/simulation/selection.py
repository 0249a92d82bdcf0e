"""Quantiles by selection, which is several times as quick as `np.quantile` for two of them."""

import numpy as np


def _split(values: np.ndarray, share: float, start: int) -> tuple[np.ndarray, int]:
    """The quantile, and the rank below it. Nothing before `start` is above anything after it."""
    place = share * (values.shape[-1] - 1)
    rank = int(place)
    # NumPy has vector instructions for one rank at a time, and none for several.
    values[..., start:].partition(rank - start)
    below = values[..., rank].copy()
    if place == rank:
        return below, rank
    above = values[..., rank + 1 :].min(axis=-1)
    return below + (place - rank) * (above - below), rank


def select_ends(values: np.ndarray, prob: float) -> np.ndarray:
    """The ends (2, ...) of the equal-tailed interval along the last axis, which it reorders.

    They are those of `np.quantile`, and so NaN where any value is.
    """
    lower, rank = _split(values, (1 - prob) / 2, 0)
    upper, rank = _split(values, (1 + prob) / 2, rank)
    is_undefined = np.isnan(values[..., rank:]).any(axis=-1)  # NaN counts as the largest
    return np.where(is_undefined, np.nan, [lower, upper])
