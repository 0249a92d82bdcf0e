"""The outcome of a hypothesis test."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import ClassVar

import pandas as pd
from scipy import special

from bayes_mgarch.support.printing import printable


@dataclass(frozen=True, repr=False)
class TestResult:
    """A test of the hypothesis `null`. A small `pvalue` is evidence against it.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> z = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-2000:]
    >>> bm.statistics.arch_lm(z["JPY"]).pvalue < 0.01
    True
    """

    __test__: ClassVar[bool] = False  # or pytest would collect it, for its name

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int | None = None
    note: str = ""

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df {self.df}"
        head = f"{self.name}: statistic {self.statistic:.4g}{df}, p-value {self.pvalue:.3g}"
        return printable("\n  ".join(filter(None, [head, f"Null: {self.null}.", self.note])))


def chi_squared(name: str, null: str, statistic: float, df: int, note: str = "") -> TestResult:
    """The result for a statistic that is χ²(df) under the null."""
    statistic = max(float(statistic), 0.0)  # rounding can leave it just below 0
    return TestResult(name, null, statistic, float(special.chdtrc(df, statistic)), int(df), note)


def table(results: Iterable[TestResult]) -> pd.DataFrame:
    """A table with a row for each test, indexed by its name.

    Parameters
    ----------
    results
        The outcomes of tests.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> z = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-2000:]
    >>> len(bm.statistics.table([bm.statistics.arch_lm(z["JPY"])]))
    1
    """
    columns = ["name", "statistic", "df", "pvalue", "null", "note"]
    frame = pd.DataFrame([asdict(result) for result in results], columns=columns)
    return frame.astype({"df": "Int64"}).set_index("name")
