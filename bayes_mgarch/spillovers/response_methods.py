"""What one shock does, with labels: impulse responses and news impact curves."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.spillovers import responses
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series, check_count, check_seed

_DRAWS = 1000
_MAX_STEPS = 2000


def _with_bands(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    lower, upper = band(draws, prob)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


class ResponseMethods(FitCore):
    def impulse_responses(
        self,
        shock: Any = None,
        horizon: int = 20,
        *,
        at: Any = None,
        prob: float = 0.9,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """By how much a shock changes the expected covariance of each later row (Hafner and
        Herwartz 2006): `mean`, `lower` and `upper` (horizon, series, other).

        `shock` is in standard deviations, such as `{"USD": -3}`, and strikes in the row labelled
        `at`, or by default just after the data. Without it, the shock is the one that did strike
        in row `at`. A shock that is smaller than usual lowers the expected variance.
        """
        series, horizon = self._problem.data.series, check_count("horizon", horizon, _MAX_STEPS)
        if shock is None and at is None:
            raise ValueError(
                f"Give a shock in standard deviations, such as {{{series[0]!r}: -3}}, or with at= "
                "the label of a row whose own shock is meant."
            )
        z = None if shock is None else by_series(shock, series, "shock")
        row, few = self.nobs if at is None else self._row_of(at), self._ensemble.thinned(_DRAWS)
        draws = responses.impulse_responses(few, row, z, horizon, check_seed(seed))
        dims = ("horizon", "series", "other")
        arrays = {name: (dims, vech.unpack(x)) for name, x in _with_bands(draws, prob).items()}
        coords = {"horizon": np.arange(1, horizon + 1), **self._coords("series", "other")}
        return xr.Dataset(arrays, coords, {"prob": prob, "shock": self._shock_words(z, row)})

    def news_impact(self, shocks: Any = None, prob: float = 0.9) -> xr.Dataset:
        """The next variance of each `series` after a residual in the `source` alone: `mean`,
        `lower` and `upper` (shock, source, series).

        `shocks` are in standard deviations of the source, by default from -5 to 5; the coordinate
        `resid` has them in the data's units. The covariance before them is the sample's.
        """
        try:
            sizes = np.linspace(-5, 5, 101) if shocks is None else np.array(shocks, float, ndmin=1)
        except (TypeError, ValueError):
            sizes = np.empty(0)
        if sizes.ndim > 1 or not 0 < len(sizes) <= _MAX_STEPS or not np.isfinite(sizes).all():
            raise ValueError(
                f"shocks must be a list of up to {_MAX_STEPS} finite numbers of standard "
                f"deviations, such as [-2, 0, 2], not {shocks!r}."
            )
        draws, resid = responses.news_impact(self._ensemble.thinned(_DRAWS), sizes)
        dims = ("shock", "source", "series")
        arrays = {name: (dims, x) for name, x in _with_bands(draws, prob).items()}
        coords = {"shock": sizes, "resid": (dims[:2], resid), **self._coords("source", "series")}
        return xr.Dataset(arrays, coords, {"prob": prob})

    def _row_of(self, label: Any) -> int:
        """The modelled row with this label."""
        problem, index = self._problem, self._problem.data.index
        try:
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            found = np.empty(0)
        first = problem.skipped + responses.lags(problem)
        if len(found) != 1 or found[0] < first:
            raise ValueError(
                f"at must be the label of one row of the data, from {index[first]} to "
                f"{index[-1]}, not {label!r}."
            )
        return int(found[0]) - problem.skipped

    def _shock_words(self, z: np.ndarray | None, row: int) -> str:
        data, when = self._problem.data, "just after the data"
        if row < self.nobs:
            when = f"in row {data.index[row + self._problem.skipped]}".removesuffix(" 00:00:00")
        if z is None:
            return f"the shock {when}"
        sizes = [f"{x:+g} sd in {name}" for name, x in zip(data.series, z, strict=True) if x]
        return f"a shock of {', '.join(sizes) or 'zero'} {when}"
