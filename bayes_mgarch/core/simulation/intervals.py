"""Equal-tailed intervals over draws. Selection finds two quantiles faster than `np.quantile`."""

import numpy as np

from bayes_mgarch.support.checks import check_prob

# The names of the three arrays that `mean_and_band` gives.
MEAN_AND_BAND = ("mean", "lower", "upper")


def _quantile(values: np.ndarray, level: float, start: int) -> tuple[np.ndarray, int]:
    """The quantile along the last axis, which it reorders, and the rank just below it.

    No value before the position `start` may be above any value after it.
    """
    place = level * (values.shape[-1] - 1)
    rank = int(place)
    # NumPy has vector instructions for one rank at a time, and none for several.
    values[..., start:].partition(rank - start)
    below = values[..., rank].copy()
    if place == rank:
        return below, rank
    above = values[..., rank + 1 :].min(axis=-1)
    return below + (place - rank) * (above - below), rank


def band(draws: np.ndarray, prob: float, axis: int = 0) -> np.ndarray:
    """The interval's two ends (2, ...). As from `np.quantile`, they are NaN where any draw is."""
    check_prob(prob)
    values = np.array(np.moveaxis(draws, axis, -1), float, order="C")
    lower, rank = _quantile(values, (1 - prob) / 2, 0)
    upper, rank = _quantile(values, (1 + prob) / 2, rank)
    is_undefined = np.isnan(values[..., rank:]).any(axis=-1)  # NaN counts as the largest
    return np.where(is_undefined, np.nan, [lower, upper])


def mean_and_band(draws: np.ndarray, prob: float) -> np.ndarray:
    """The mean over the first axis, and then the two ends of its `band`."""
    return np.stack([draws.mean(axis=0), *band(draws, prob)])
