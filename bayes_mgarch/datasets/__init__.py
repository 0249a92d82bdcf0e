"""Data that ship with the library."""

from importlib.resources import files

import pandas as pd

__all__ = ["ecb_rates"]


def ecb_rates() -> pd.DataFrame:
    """Daily reference rates of ten currencies per euro, from 1999-01-04 to 2026-11-23.

    Source: European Central Bank. The file NOTICE beside the data says what was changed.
    CHF was held under a cap from September 2011 to 15 January 2015.

    Returns
    -------
    DataFrame
        One row a day, and one column a currency.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> "USD" in bm.datasets.ecb_rates()
    True
    """
    with files(__name__).joinpath("ecb_rates.csv").open() as file:
        return pd.read_csv(file, index_col="date", parse_dates=True)


def __dir__() -> list[str]:
    return __all__
