"""The data of a model, as arrays with time last, and what is computed from them alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.parts.parameters import Sizes
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class Source:
    """What the command line knew when it read the data. A saved fit holds these fields as JSON."""

    # "prices" or "returns": what the files held.
    values: str
    # "log", "simple" or "difference". It is None while no price has shown which applies.
    kind: str | None = None
    # The flags that said how to read the files, such as `columns` and `dayfirst`.
    options: dict[str, Any] = field(default_factory=dict)
    # The price of each series on `last_date`. They are of no use once the fit has later rows.
    last_prices: dict[str, float] | None = None
    last_date: str | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """The returns y (series, time), and the regressors of the mean and of the variance.

    The regressors are (regressor, time), and may have no rows. y is NaN in a gap.
    """

    y: np.ndarray
    exog: np.ndarray
    variance_exog: np.ndarray
    index: pd.Index
    series: tuple[str, ...]
    regressors: tuple[str, ...]
    variance_regressors: tuple[str, ...]
    # The size of the estimation sample. Later observations were appended to a finished fit.
    estimation_rows: int
    # Only the command line sets this, as only it sees the files.
    source: Source | None = None
    # For one series whose gaps have been cut out, where they were: see `likelihood.gaps`.
    calendar: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def __len__(self) -> int:
        return self.y.shape[1]

    @property
    def sizes(self) -> Sizes:
        return Sizes(len(self.series), len(self.regressors), len(self.variance_regressors))

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """The labels along each axis that a parameter can have."""
        names = list(self.series)
        rows, columns = vech.indices(len(names))
        pairs = [f"{names[j]}:{names[i]}" for i, j in zip(rows, columns, strict=True)]
        return {
            **dict.fromkeys(("series", "other", "source"), names),
            **dict.fromkeys(("pair", "source_pair"), pairs),
            "regressor": list(self.regressors),
            "variance_regressor": list(self.variance_regressors),
        }

    @cached_property
    def scales(self) -> np.ndarray:
        """The standard deviation of each series and then each regressor, in the estimation sample.
        A constant regressor has its absolute value instead, or 1 if that is zero.
        """
        columns = np.concatenate([self.y, self.exog, self.variance_exog])[:, : self.estimation_rows]
        rows, size = columns.shape[1], np.abs(columns[:, 0])
        centred = columns - columns.sum(axis=1, keepdims=True) / rows
        sd = np.sqrt(np.vecdot(centred, centred) / rows)
        if (gaps := np.isnan(sd)).any():
            sd[gaps], size[gaps] = np.nanstd(columns[gaps], axis=1), 0.0
        # A constant has a standard deviation at the level of rounding, which is no scale.
        return np.where(sd > 1e-12 * size, sd, np.where(size > 0, size, 1.0))

    def _in(self, rows: slice | np.ndarray, estimation_rows: int) -> "Observations":
        return replace(
            self,
            y=self.y[:, rows],
            exog=self.exog[:, rows],
            variance_exog=self.variance_exog[:, rows],
            index=self.index[rows],
            estimation_rows=estimation_rows,
        )

    def window(self, begin: int, end: int, estimation_rows: int | None = None) -> "Observations":
        """The observations from `begin` to before `end`. All are in the estimation sample, unless
        `estimation_rows` gives a smaller number.
        """
        estimated = end - begin if estimation_rows is None else estimation_rows
        return self._in(slice(begin, end), estimated)

    def at(self, rows: np.ndarray) -> "Observations":
        """The observations at these positions, which must be in increasing order."""
        if len(rows) == len(self):
            return self
        return self._in(rows, int(np.searchsorted(rows, self.estimation_rows)))

    def select(self, series: list[int]) -> "Observations":
        """The same observations of the series at these positions."""
        return replace(self, y=self.y[series], series=tuple(self.series[i] for i in series))

    def followed_by(self, new: "Observations") -> "Observations":
        """These observations and then the `new` ones, which stay outside the estimation sample."""
        return replace(
            self,
            y=np.hstack([self.y, new.y]),
            exog=np.hstack([self.exog, new.exog]),
            variance_exog=np.hstack([self.variance_exog, new.variance_exog]),
            index=self.index.append(new.index),
        )

    def frame(self) -> pd.DataFrame:
        """The returns as a table (time, series)."""
        return pd.DataFrame(self.y.T, self.index, list(self.series))
