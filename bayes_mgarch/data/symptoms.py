"""What the numbers of one column show about it."""

import numpy as np

# The codes for no value of Kenneth French's library, of CRSP, and of statistical packages.
_NEGATIVE_CODES = (-66, -77, -88, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_POSITIVE_CODES = (999, 999.9, 999.99, 9999, 9999.99, 99999, 999999)
_CODES = (*_NEGATIVE_CODES, -9999.9, -9999.99, *_POSITIVE_CODES)
_SMALLEST = min(map(abs, _CODES))


def missing_codes(values: np.ndarray) -> list[float]:
    """The common codes for no value that occur here, and lie far from the other values."""
    if not (np.abs(values) >= _SMALLEST).any():
        return []
    coded = np.isin(values, _CODES)
    if not coded.any():
        return []
    others = values[~coded & ~np.isnan(values)]
    found = np.unique(values[coded]).tolist()
    if len(others) == 0:
        return [code for code in found if code < 0]
    low, high = others.min(), others.max()
    # A price may well peak at 999.99, so a positive code has to lie further out.
    below = [code for code in found if code < min(0, low - (high - low) / 10)]
    above = [code for code in found if code > max(0, high + (high - low)) and len(others) >= 10]
    return below + above


def is_persistent(values: np.ndarray) -> bool:
    """Whether each value is close to the one before, as a level's is, whatever its sign."""
    return len(values) >= 20 and np.diff(values).var() < 0.2 * values.var()


def is_small_return(values: np.ndarray, table: np.ndarray) -> bool:
    """Whether a smooth column of a table (row, column) is a risk-free return, and no price.

    It is, if it is small beside the table's returns and none of those are its own changes.
    """
    returns = [x for x in table.T if (x < 0).any() and not is_persistent(x[~np.isnan(x)])]
    if not returns or np.nanmedian(np.abs(values)) > max(map(np.nanstd, returns)) / 4:
        return False
    changes = np.diff(values)
    for other in returns:
        both = np.isfinite(changes + other[1:]) & (changes != 0)
        if both.sum() >= 10 and (np.sign(changes) == np.sign(other[1:]))[both].mean() > 0.95:
            return False
    return True
