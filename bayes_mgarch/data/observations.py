"""The data of a model, as arrays with time last, and what is computed from them alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mgarch.data.source import Source
from bayes_mgarch.parts.parameters import Sizes
from bayes_mgarch.support import vech


@dataclass(frozen=True, eq=False)
class Observations:
    """y (series, time) and the regressors of the mean and the variance (regressor, time)."""

    y: np.ndarray
    exog: np.ndarray
    variance_exog: np.ndarray
    index: pd.Index
    series: tuple[str, ...]
    regressors: tuple[str, ...]
    variance_regressors: tuple[str, ...]
    # The estimation sample is this many rows; any after them were appended to a finished fit.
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
        """The standard deviation of each series, then of each regressor (or its constant value)."""
        columns = np.concatenate([self.y, self.exog, self.variance_exog])[:, : self.estimation_rows]
        rows, size = columns.shape[1], np.abs(columns[:, 0])
        centred = columns - columns.sum(axis=1, keepdims=True) / rows
        sd = np.sqrt(np.vecdot(centred, centred) / rows)
        if (gaps := np.isnan(sd)).any():
            sd[gaps], size[gaps] = np.nanstd(columns[gaps], axis=1), 0.0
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
        """These rows, all of them for estimation unless fewer are named."""
        return self._in(
            slice(begin, end), end - begin if estimation_rows is None else estimation_rows
        )

    def at(self, rows: np.ndarray) -> "Observations":
        """These rows, which are in order."""
        if len(rows) == len(self):
            return self
        return self._in(rows, int(np.searchsorted(rows, self.estimation_rows)))

    def select(self, series: list[int]) -> "Observations":
        return replace(self, y=self.y[series], series=tuple(self.series[i] for i in series))

    def followed_by(self, new: "Observations") -> "Observations":
        return replace(
            self,
            y=np.hstack([self.y, new.y]),
            exog=np.hstack([self.exog, new.exog]),
            variance_exog=np.hstack([self.variance_exog, new.variance_exog]),
            index=self.index.append(new.index),
        )

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.y.T, self.index, list(self.series))
