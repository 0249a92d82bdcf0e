"""Connectedness: how much of each series' forecast error is due to shocks in the others."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.summary import Printed, Summary

# Each draw's covariances are filtered through the whole sample.
_MOST_DRAWS = 200
_DIRECTIONS = ("to_others", "from_others", "net")


def shares(responses: np.ndarray, H: np.ndarray) -> np.ndarray:
    """The generalised variance decomposition in percent (..., target, source), from the mean's
    moving-average matrices P (step, ..., k, k): θ_ij = Σ_h (P_h H)_ij² / H_jj, scaled by row."""
    squares = sum(np.square(expectations.times(P, H)) for P in responses)
    theta = squares / np.diagonal(H, 0, -2, -1)[..., None, :]
    return 100 * theta / theta.sum(axis=-1, keepdims=True)


def _by_direction(table: np.ndarray) -> np.ndarray:
    """What each series gives, receives, and gives net (..., direction, series)."""
    across = table * (1 - np.eye(table.shape[-1]))
    given, received = across.sum(axis=-2), across.sum(axis=-1)
    return np.stack([given, received, given - received], axis=-2)


def _total(table: np.ndarray) -> np.ndarray:
    return 100 - np.diagonal(table, 0, -2, -1).mean(axis=-1)


class Connectedness(Printed):
    """Diebold and Yilmaz's (2012) measures, in percent. Made by a fit's `connectedness`.

    From a posterior, each number is a mean over at most 200 draws.

    Attributes
    ----------
    table : DataFrame
        The share of each `target`'s forecast error variance (a row) that is due to shocks in each
        `source` (a column), at the sample's mean covariance. Each row sums to 100.
    lower, upper : DataFrame
        The ends of its interval.
    total : float
        The mean share that comes from other series.
    total_interval : tuple of float
        The ends of its interval.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> fit = bm.Model(y, bm.VARMA(1), bm.ConstantCovariance()).fit_mle()
    >>> list(fit.connectedness(10).directional)
    ['to_others', 'from_others', 'net']
    """

    def __init__(self, engine: Engine, horizon: int, prob: float) -> None:
        measures.several(engine.problem.data.series, "Connectedness")
        check_prob(prob)
        self._horizon, self._prob = horizon, prob
        self._few = few = engine.thinned(_MOST_DRAWS)
        responses = expectations.mean_and_responses(few, [few.usual_regressors] * horizon)[1]
        if np.isnan(responses).any():
            expectations.check_finite(few.problem, "premium in the mean", "Use horizon=1.")
        self._responses = np.array([P for P in responses.swapaxes(0, 1) if P.any()])
        sums = [sum(H.packed().sum(axis=-1) for _, H in few.filtered(i)) for i in range(len(few))]
        self._tables = shares(self._responses, vech.unpack(np.array(sums)) / few.problem.nobs)
        names = few.problem.data.series
        axes = pd.Index(names, name="target"), pd.Index(names, name="source")
        self.table = pd.DataFrame(self._tables.mean(axis=0), *axes)
        self.lower, self.upper = (pd.DataFrame(x, *axes) for x in band(self._tables, prob))
        self.total = float(_total(self._tables).mean())
        self.total_interval = tuple(band(_total(self._tables), prob).tolist())

    @property
    def directional(self) -> pd.DataFrame:
        """By series, the sum of its shares `to_others` and `from_others`, and the first less the
        second, `net`. From a posterior, each has its `_lower` and `_upper`.
        """
        draws, columns = _by_direction(self._tables), {}
        for name, values in zip(_DIRECTIONS, draws.swapaxes(0, 1), strict=True):
            columns[name] = values.mean(axis=0)
            if len(values) > 1:
                columns[f"{name}_lower"], columns[f"{name}_upper"] = band(values, self._prob)
        return pd.DataFrame(columns, self.table.index.rename("series"))

    @cached_property
    def through_time(self) -> dict[str, xr.Dataset]:
        """With each date's covariance H_t in place of the mean one: `mean`, `lower` and `upper` of
        "total" (time), and of "to_others", "from_others" and "net" (time, series).
        """
        problem, k = self._few.problem, len(self.table)

        def measured(H: np.ndarray) -> np.ndarray:
            table = shares(self._responses[:, :, None], H)
            directional = _by_direction(table).reshape(*H.shape[:2], -1)
            return np.concatenate([directional, _total(table)[..., None]], axis=-1)

        values = self._few.bands(hedging.through_time(measured), self._prob)
        values = np.array([labels.padded(problem, x) for x in values])
        found = {"total": labels.banded(values[..., -1], ("time",), labels.coords(problem, "time"))}
        for i, name in enumerate(_DIRECTIONS):
            own, dims = values[..., i * k : (i + 1) * k], ("time", "series")
            found[name] = labels.banded(own, dims, labels.coords(problem, *dims))
        return found

    def _summary(self) -> Summary:
        given, received, net = _by_direction(self.table.to_numpy())
        rows = [f"→ {name}" for name in self.table.index] + ["to others", "net"]
        columns = [f"{name} →" for name in self.table.columns]
        values = np.vstack([self.table, given, net])
        table = pd.DataFrame(values, rows, columns).map("{:.2f}".format)
        table["from others"] = [*map("{:.2f}".format, received), "", ""]
        total = f"{self.total:.2f}%"
        if len(self._few) > 1:
            lower, upper = self.total_interval
            total += f" ({self._prob * 100:g}% interval {lower:.2f} to {upper:.2f})"
        facts = {"Model": str(self._few.problem.spec), "Horizon": str(self._horizon)}
        facts["Total"] = total
        notes = [
            "Each entry is the percentage of the row's forecast error variance that is due to "
            "shocks in the column. It concerns the modelled series, and not their variances."
        ]
        if not self._few.problem.spec.mean.couples_series:
            notes.append(
                "In this mean no series depends on another's past, so the table reflects "
                "contemporaneous correlation alone and shows no lead. For leads, use a VARMA mean."
            )
        return Summary("Connectedness, from column → to row", table, facts, notes)
