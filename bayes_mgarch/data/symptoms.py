"""Signs in one column's numbers that it holds levels, a risk-free rate or codes for no value."""

import numpy as np

# The codes for no value of Kenneth French's library, of CRSP, and of statistical packages.
_NEGATIVE_CODES = (-66, -77, -88, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_POSITIVE_CODES = (999, 999.9, 999.99, 9999, 9999.99, 99999, 999999)
_CODES = (*_NEGATIVE_CODES, -9999.9, -9999.99, *_POSITIVE_CODES)
_SMALLEST_CODE = min(map(abs, _CODES))
# Fewer values than this say little about their range or their signs.
_FEWEST_VALUES = 10
# The variance of changes is 2 (1 - ρ) times that of the values, so this means ρ above 0.9.
_LARGEST_CHANGE_VARIANCE = 0.2
# A price's changes and its own returns have the same sign, apart from rounding.
_LEAST_SHARE_OF_EQUAL_SIGNS = 0.95


def missing_codes(values: np.ndarray) -> list[float]:
    """The common codes for no value that occur here, and lie far from the other values."""
    if not (np.abs(values) >= _SMALLEST_CODE).any():
        return []
    coded = np.isin(values, _CODES)
    if not coded.any():
        return []
    others = values[~coded & ~np.isnan(values)]
    found = np.unique(values[coded]).tolist()
    if len(others) == 0:
        return [code for code in found if code < 0]
    low, high = others.min(), others.max()
    # A negative code must lie a tenth of the other values' range below them. A price may well
    # peak at 999.99, so a positive code must lie a whole range above them.
    below = [code for code in found if code < min(0, low - (high - low) / 10)]
    ceiling = max(0, high + (high - low)) if len(others) >= _FEWEST_VALUES else np.inf
    above = [code for code in found if code > ceiling]
    return below + above


def is_persistent(values: np.ndarray) -> bool:
    """Whether each value is close to the one before, as a level's is, whatever its sign."""
    is_long = len(values) >= 2 * _FEWEST_VALUES
    return is_long and np.diff(values).var() < _LARGEST_CHANGE_VARIANCE * values.var()


def is_small_return(values: np.ndarray, table: np.ndarray) -> bool:
    """Whether a smooth column of a table (date, series) is a risk-free return and not a price.

    It is, if its typical size is below a quarter of the standard deviation of the table's returns,
    and none of those returns are its own changes.
    """
    returns = [x for x in table.T if (x < 0).any() and not is_persistent(x[~np.isnan(x)])]
    if not returns or np.nanmedian(np.abs(values)) > max(map(np.nanstd, returns)) / 4:
        return False
    changes = np.diff(values)
    for other in returns:
        both = np.isfinite(changes + other[1:]) & (changes != 0)
        agree = (np.sign(changes) == np.sign(other[1:]))[both]
        if len(agree) >= _FEWEST_VALUES and agree.mean() > _LEAST_SHARE_OF_EQUAL_SIGNS:
            return False
    return True
