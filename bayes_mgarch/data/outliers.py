"""Returns that are too large to believe: bad ticks, unadjusted splits, and the odd real crash.

Size is measured by a quantile of the absolute returns. The sample standard deviation will not do,
because the outliers inflate it: no return among n lies more than √n of them from the mean.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mgarch.data.row_labels import row_name
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import counted

# The upper quartile of |z| for a standard normal z.
_NORMAL_UPPER_QUARTILE = 1.15
# Volatility clusters, so a return must also be large beside those of the month before it.
_RECENT_OBSERVATIONS = 20
# The next three limits are in robust standard deviations. Among 460 US stocks from 2007 to 2014,
# about 100 returns exceed the first, 10 the second and one the third. So a return below the
# third is reported only if it also looks like a particular error.
_SMALLEST_BAD_TICK = 10
_SMALLEST_SPLIT = 20
_SMALLEST_UNEXPLAINED = 25
# A true return is mixed with the error, so a split or a reversal is matched to within this
# number of robust standard deviations.
_TOLERANCE = 3
# A rebound from a real fall is partial. The return that ends a bad tick undoes at least this share.
_LEAST_SHARE_UNDONE = 0.8
# A wrong price may be repeated, or a feed may stay in the wrong unit, for up to a week.
_LONGEST_BAD_QUOTE = 5
_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
# Daily returns as fractions have a standard deviation far below this.
LARGEST_SCALE_OF_FRACTIONS = 0.1
# Only the largest returns are examined, which bounds the time taken on a long series.
_MOST_CANDIDATES = 50


class Outlier(NamedTuple):
    """One suspicious return.

    Attributes
    ----------
    position
        Its place in the series.
    size
        Its distance from the median, in robust standard deviations.
    explanation
        The likely cause, as a sentence.
    """

    position: int
    size: float
    explanation: str


def _upper_quartile_scale(distances: np.ndarray) -> float:
    place = 3 * (len(distances) - 1) // 4
    return float(np.partition(distances, place)[place]) / _NORMAL_UPPER_QUARTILE


def robust_scale(y: np.ndarray) -> float:
    """An estimate of the standard deviation of returns that a few outliers do not move.

    Missing values and the exact zeros of stale prices are left out. It is 0 if nothing is left.
    """
    moves = y[(y != 0) & ~np.isnan(y)]
    return _upper_quartile_scale(np.abs(moves - _middle(moves))) if len(moves) else 0.0


def _middle(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _as_log_returns(returns: np.ndarray, scale: float) -> list[tuple[np.ndarray, float]]:
    """The returns and their scale as log returns, under each unit that they could be in.

    They may be log or simple returns, and percentages or fractions.
    """
    readings = []
    for unit in [100, 1] if scale < LARGEST_SCALE_OF_FRACTIONS else [100]:
        readings.append((returns / unit, scale / unit))
        if returns.min() > -unit:
            readings.append((np.log1p(returns / unit), scale / unit))
    return readings


def _likely_cause(y: np.ndarray, position: int, size: float, scale: float) -> str | None:
    """A sentence on the cause of the return at this position, or None if it is believable."""
    first = max(position - _LONGEST_BAD_QUOTE, 0)
    nearby = np.nan_to_num(y[first : position + _LONGEST_BAD_QUOTE + 1])
    readings = [(x[position - first], x, s) for x, s in _as_log_returns(nearby, scale)]
    for move, moves, s in readings:
        # The sum of two true returns has √2 times the standard deviation of one.
        allowed = min(_TOLERANCE * np.sqrt(2) * s, (1 - _LEAST_SHARE_UNDONE) * abs(move))
        if np.abs(move + moves).min() < allowed:
            return "A nearby return undoes it, so a price is probably wrong (a bad tick)."
    for move, _, s in readings if size > _SMALLEST_SPLIT else []:
        misses = np.abs(abs(move) - np.log(_SPLIT_RATIOS))
        if misses.min() < _TOLERANCE * s:
            return (
                f"The price is about {'divided' if move < 0 else 'multiplied'} by "
                f"{_SPLIT_RATIOS[misses.argmin()]:g}, as by an unadjusted split, a change of "
                "unit or a bad tick."
            )
    words = "It may be a real jump, a bad tick or an unadjusted split."
    return words if size > _SMALLEST_UNEXPLAINED else None


def find_outliers(y: np.ndarray, start: int = 0) -> list[Outlier]:
    """The suspicious returns of one series from position `start` on, in order of time.

    The earlier returns serve as context. The series may have missing values.
    """
    overall = robust_scale(y)
    if overall == 0:
        return []
    distances = np.abs(y - _middle(y[~np.isnan(y)]))
    large = start + np.flatnonzero(distances[start:] > _SMALLEST_BAD_TICK * overall)
    found = []
    for position in np.sort(large[np.argsort(-distances[large])[:_MOST_CANDIDATES]]).tolist():
        # A return near the start has no month before it, so the first month stands in.
        end = max(position, _RECENT_OBSERVATIONS)
        recent = np.nan_to_num(distances[end - _RECENT_OBSERVATIONS : end])
        scale = max(overall, _upper_quartile_scale(recent))
        size = distances[position] / scale
        if size > _SMALLEST_BAD_TICK and (cause := _likely_cause(y, position, size, scale)):
            found.append(Outlier(position, size, cause))
    return found


def outlier_note(name: str, y: np.ndarray, index: pd.Index, start: int = 0) -> Note | None:
    """A note that names the first of `find_outliers` by its date and counts the rest, if any."""
    if not (found := find_outliers(y, start)):
        return None
    first, *rest = found
    problem = (
        f"Column {name!r} is {y[first.position]:.4g} in {row_name(index, first.position)}, a move "
        f"of {first.size:.0f} robust standard deviations. {first.explanation}"
    )
    if rest:
        largest = row_name(index, max(rest, key=lambda outlier: outlier.size).position)
        problem += f" It has {counted(len(rest), 'more such move')}, the largest in {largest}."
    advice = (
        "Check the prices around that date, and that all values are returns in the same units. "
        "If the move is real, it will dominate a fit unless the innovations have fat tails: "
    )
    return Note(problem, f"{advice}dist=bm.StudentT().", command_line=f"{advice}--dist t.")
