"""How often the rows come: so many a year, and what one step is called."""

import numpy as np
import pandas as pd

# Markets differ in their holidays, so a count near a customary one is taken to be that one.
_CUSTOMARY: dict[float, str] = {
    365: "day",
    252: "day",
    52: "week",
    12: "month",
    4: "quarter",
    1: "year",
}
_NEAR = 0.06


def rows_per_year(index: pd.Index) -> float | None:
    """252 for trading days, 52 for weeks, and so on; None if the index has no dates."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(dates, pd.DatetimeIndex) or not dates[-1] > dates[0]:
        return None
    counted = (len(dates) - 1) * (pd.Timedelta(days=365.25) / (dates[-1] - dates[0]))
    return next(
        (n for n in _CUSTOMARY if abs(counted / n - 1) < _NEAR), float(np.round(counted, 1))
    )


def step_name(index: pd.Index) -> str:
    return _CUSTOMARY.get(rows_per_year(index) or 0, "step")
