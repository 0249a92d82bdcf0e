"""Recognise the open, high, low and close of one security from the numbers alone."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

# A year of prices shows the layout, and fewer than ten rows could fit it by chance.
_RECENT_ROWS = 250
_FEWEST_ROWS = 10
# Vendors' highs and lows have a slip now and then, so the order need hold in this share alone.
_LEAST_SHARE_IN_ORDER = 0.97
# One security has fewer price fields than this, which bounds the search in a wide table.
_MOST_FIELDS = 8
# A series whose median move exceeds this share of its level is a realized variance, say.
_LARGEST_TYPICAL_MOVE = 0.15
# A close moves by about a third of the range between high and low from one day to the next.
# A yield between two others moves within their range by less than this share of it.
_LEAST_MOVE_WITHIN_RANGE = 0.12
# An adjusted close's returns differ from the close's by less than this share of their size.
_LARGEST_DIFFERENCE_IN_RETURNS = 0.05
# Prices are tied if the variance ratio of their gap, at this horizon, is below this limit. It is
# 1 for two random walks and 1 / horizon for a gap that is white noise.
_LONG_HORIZON = 20
_LARGEST_VARIANCE_RATIO = 0.15
# Two prices that differ by less than this share are equal but for rounding.
_ROUNDING = 0.01
# Years of dividends can put an adjusted close this far below the close.
_LOWEST_ADJUSTMENT = 0.5
# A market value is at least this many times its price, even if it is counted in thousands.
_FEWEST_SHARES = 1000
# It also exceeds this, as an exchange rate that is pegged to another hardly ever does.
_SMALLEST_MARKET_VALUE = 1e5


class Bar(NamedTuple):
    """The positions of one security's columns in a table of prices."""

    close: int  # the adjusted one, if there is one
    high: int
    columns: list[int]


def find_bars(prices: np.ndarray) -> list[Bar]:
    """Find each security that has a high, a low and a price between them.

    `prices` has a row for each date, oldest first, and a column for each field.
    """
    recent = prices[-_RECENT_ROWS:]
    usable = (recent > 0).sum(axis=0) >= max(_FEWEST_ROWS, len(recent) / 2)
    free, bars = np.flatnonzero(usable), []
    if len(free) < 3:
        return []
    with np.errstate(invalid="ignore"):
        levels = np.nanmedian(np.where(usable, recent, 1.0), axis=0)
    for high in free[np.argsort(-levels[free], kind="stable")]:
        near = free[(levels[free] <= levels[high]) & (levels[free] > levels[high] / 2)]
        if high not in free or not (columns := _columns_under_high(recent, high, near, levels)):
            continue
        free = np.setdiff1d(free, columns)
        close = _close(recent, columns[2:])
        multiples = [int(j) for j in free if _moves_alike(recent[:, j], recent[:, close])]
        free = np.setdiff1d(free, multiples)
        adjusted = [j for j in multiples if _is_adjusted(prices[:, j], prices[:, close])]
        bars.append(Bar([close, *adjusted][-1], columns[0], sorted(columns + multiples)))
    return sorted(bars)


def _never_below(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Whether `upper` is at or above `lower` in nearly all rows, for each column."""
    return 1 - (upper < lower).mean(axis=0) >= _LEAST_SHARE_IN_ORDER


def _columns_under_high(
    prices: np.ndarray, high: int, near: np.ndarray, levels: np.ndarray
) -> list[int]:
    """The positions of the high, its low and the prices between them, or [] if `high` is no high.

    `near` lists the columns whose median level is close enough to belong to the same security.
    """
    below = near[_never_below(prices[:, [high]], prices[:, near]) & (near != high)]
    # An adjusted close or another security may lie under the low, so the nearest goes first.
    below = below[np.argsort(-levels[below], kind="stable")][:_MOST_FIELDS]
    for low in below:
        inner = below[_never_below(prices[:, below], prices[:, [low]]) & (below != low)]
        columns = [int(j) for j in (high, low, *inner)]
        rows = prices[:, columns]
        if len(inner) and _is_a_range(rows[np.isfinite(rows).all(axis=1)]):
            return columns
    return []


def _is_a_range(rows: np.ndarray) -> bool:
    """Whether the columns high, low and others of `rows` describe each day's trading range.

    Yields of rising maturity keep their order too, but each stays at one place between the others,
    whereas a close jumps about between high and low. An open and a close also count if the range is
    under four typical moves wide.
    """
    rows = rows[rows[:, 0] > rows[:, 1]]
    if len(rows) < _FEWEST_ROWS:
        return False
    high, low, inner = rows[:, :1], rows[:, 1:2], rows[:, 2:]
    width, move = np.median(high - low), np.median(np.abs(np.diff(inner, axis=0)))
    if move > _LARGEST_TYPICAL_MOVE * np.median(inner):
        return False
    place = (inner - low) / (high - low)
    jumps = np.median(np.abs(np.diff(place, axis=0)), axis=0).max() > _LEAST_MOVE_WITHIN_RANGE
    return bool(jumps or (inner.shape[1] > 1 and width < 4 * move))


def _close(prices: np.ndarray, inner: list[int]) -> int:
    """The position of the close among the `inner` columns, which lie between high and low.

    The close is the price that the next open is nearest to. If several come within a quarter of the
    smallest gap, the last column is taken, as vendors put the close last.
    """
    gaps = {
        (opening, closing): np.nanmedian(np.abs(prices[1:, opening] - prices[:-1, closing]))
        for opening, closing in permutations(sorted(inner), 2)
    }
    closes = [j for (_, j), gap in gaps.items() if gap <= 1.25 * min(gaps.values())]
    return max(closes or inner)


def _moves_alike(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether `other` is a multiple of the close on most days, as an adjusted close is."""
    both = (other > 0) & (close > 0)
    if both.sum() < _FEWEST_ROWS:
        return False
    ours, theirs = np.diff(np.log(close[both])), np.diff(np.log(other[both]))
    difference, size = np.median(np.abs(theirs - ours)), np.median(np.abs(ours))
    return bool(difference < _LARGEST_DIFFERENCE_IN_RETURNS * size)


def _is_adjusted(multiple: np.ndarray, close: np.ndarray) -> bool:
    """Whether a multiple of the close is an adjusted close, and not a market value.

    Vendors scale an adjusted close to equal the close on the first day or on the day of the
    download. Dividends paid between the last day and the download leave it somewhat lower.
    """
    both = (multiple > 0) & (close > 0)
    first, last = (multiple[both] / close[both])[[0, -1]]
    return bool(abs(first - 1) < _ROUNDING or _LOWEST_ADJUSTMENT < last < 1 + _ROUNDING)


def without_market_values(table: np.ndarray) -> list[int]:
    """The columns of a table (date, field) to keep if a price has its market value beside it.

    A market value is a large multiple of its price. Other columns of that size, such as the
    volume, are left out with it. The result is [] if there is no market value.
    """
    recent = table[-_RECENT_ROWS:]
    sizes = np.nan_to_num(recent).max(axis=0, initial=0)
    is_larger = sizes > np.maximum(_FEWEST_SHARES * sizes[:, None], _SMALLEST_MARKET_VALUE)
    prices = {i for i, j in np.argwhere(is_larger) if _moves_alike(recent[:, j], recent[:, i])}
    kept = [j for j in range(len(sizes)) if j in prices or not is_larger[[*prices], j].any()]
    return kept if prices else []


def columns_of_one_security(values: np.ndarray) -> list[int]:
    """Three or more columns of (row, column) that are one security's prices, or their returns."""
    rows, count = values.shape
    if count < 3:
        return []
    if bars := find_bars(values):
        return bars[0].columns
    # The more pairs there are, the more returns it takes to rule out a tie by chance.
    if rows < np.clip(10 * count, 5 * _LONG_HORIZON, 500):
        return []

    # Two securities drift apart, so the variance of the gap between their returns grows with the
    # span. What a high gains on the close in one row, it gives back in the next.
    total = np.cumsum(values[-2000:], axis=0)
    short, long = (_gap_variances(total[span:] - total[:-span]) for span in (1, _LONG_HORIZON))
    drift = np.mean((total[_LONG_HORIZON:] - total[:-_LONG_HORIZON]) ** 2, axis=0)
    tied = long < _LARGEST_VARIANCE_RATIO * _LONG_HORIZON * short
    tied &= long < np.minimum.outer(drift, drift) / 2
    np.fill_diagonal(tied, True)
    group = np.flatnonzero(tied[tied.sum(axis=1).argmax()])
    return group.tolist() if len(group) >= 3 and tied[np.ix_(group, group)].all() else []


def _gap_variances(returns: np.ndarray) -> np.ndarray:
    """The mean square of the difference between each two columns."""
    products = returns.T @ returns / len(returns)
    squares = products.diagonal()
    return squares[:, None] + squares - 2 * products
