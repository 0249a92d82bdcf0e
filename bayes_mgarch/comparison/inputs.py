"""Checks that fits can be compared."""

import numpy as np

from bayes_mgarch.fits.fit import Fit


def check_same_data(first: Fit, second: Fit, names: str) -> None:
    a, b = first._problem.data, second._problem.data
    if a.y.shape != b.y.shape or not np.allclose(a.y, b.y, rtol=1e-12, atol=0):
        raise ValueError(
            f"{names} were fitted to different returns ({len(a)} rows of {', '.join(a.series)}; "
            f"{len(b)} rows of {', '.join(b.series)}). Fit them to the same rows and columns, in "
            "the same units."
        )
