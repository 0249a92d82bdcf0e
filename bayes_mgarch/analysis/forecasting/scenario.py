"""Scenarios: what follows if some of the next row's returns are as given."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.analysis.forecasting.forecast import Forecast
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.analysis.risk.conditional import Conditional
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble, band
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.core.simulation.resuming import resumed
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series, check_prob, check_seed, positions
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.labels import ordinary_index
from bayes_mgarch.support.summary import Summary

# The returns that are not given take so many opposite pairs of values, or fewer if the covariances
# that follow would pass so many numbers.
_PAIRS, _VALUES = 1000, 20_000_000


class Scenario:
    """The next row, given some of its returns, and the rows after it. Made by a fit's `scenario`.

    The parameters stay as they were estimated: a scenario is a supposition, and not data.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> scenario = bm.Model(y, volatility=bm.CCC()).fit_two_step().scenario({"USD": -2.0})
    >>> list(scenario.returns())
    ['mean', 'sd', 'range_lower', 'range_upper']
    """

    def __init__(
        self,
        ensemble: Ensemble,
        given: Any,
        future: Future,
        paths: int | None,
        seed: int | None,
        dates: pd.Index | None = None,
    ) -> None:
        series = ensemble.problem.data.series
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            raise ValueError(
                f"given takes the next returns of some series by name, in the data's units, such "
                f"as {{{series[0]!r}: -3.0}}, not {given!r}."
            )
        self._y = by_series(given, series, "given")
        self._known = positions(list(dict(given)), series, "given")
        self._future, self._paths, self._seed = future, paths, check_seed(seed)
        self._dates = dates
        room = _VALUES // (2 * len(future) * len(series) ** 2)
        self._pairs = int(np.clip(room, 1, _PAIRS))
        self._ensemble = ensemble.thinned(self._pairs)
        self._means, self._row = self._conditioned(self._ensemble)

    def _conditioned(self, ensemble: Ensemble) -> tuple[np.ndarray, Conditional]:
        """Each draw's expected returns (draw, series), and its residuals, given the scenario."""
        mean, covariance = ensemble.dynamics().predict(*self._future[0])
        mean, H = mean[..., 0], vech.unpack(covariance.packed()[..., 0])
        dist, surprise = ensemble.problem.spec.dist, (self._y - mean)[:, self._known]
        row = Conditional.given(dist, ensemble.innovation(), H, self._known, surprise)
        return mean + row.mean, row

    def returns(self, weights: Any = None, prob: float = 0.9) -> pd.DataFrame:
        """The returns of the scenario's own row.

        Parameters
        ----------
        weights
            A portfolio: a list, a dict by name, or "equal". Without it, each series stands alone.
        prob
            The probability of each interval.

        Returns
        -------
        DataFrame
            A row for each series, or for the portfolio: the expected return `mean`, with a
            posterior's `lower` and `upper` about it; and the `sd` of the return itself, which
            falls between `range_lower` and `range_upper`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> scenario = bm.Model(y, volatility=bm.CCC()).fit_two_step().scenario({"USD": -2.0})
        >>> round(scenario.returns().loc["USD", "mean"].item(), 6)
        -2.0
        """
        check_prob(prob)
        row, rows = self._row, {}
        p = {name: x[:, None] for name, x in row.p.items()}
        for label, w in measures.portfolios(weights, self._ensemble.problem.data.series).items():
            means, sds = self._means @ w, np.linalg.norm(w @ row.root, axis=-1)
            mean, ends, sd = means.mean(), np.full(2, means.mean()), 0.0
            if sds.any():
                step = measures.OneStep(row.dist, p, means[:, None], sds[:, None])
                ends = np.concatenate([step.quantile((1 + x) / 2) for x in (-prob, prob)])
                sd = np.sqrt((sds**2).mean() + means.var())
            rows[label] = [mean, *band(means, prob), sd, *ends]
        columns = ["mean", "lower", "upper", "sd", "range_lower", "range_upper"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("series")
        return table if len(self._ensemble) > 1 else table.drop(columns=["lower", "upper"])

    @cached_property
    def afterwards(self) -> Forecast:
        """The forecast of the rows after the scenario's, with every method that a forecast has.

        It mixes over the returns that were not given, as it does over a posterior's draws, and its
        intervals cover both.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.scenario({"USD": -2.0}, horizon=5).afterwards.volatility.shape
        (5, 2)
        """
        few, rng = self._ensemble, np.random.default_rng(self._seed)
        cases, noise = few, np.empty((len(few), 0, 1))
        if self._row.root.shape[-1]:
            draws = np.arange(self._pairs) * len(few) // self._pairs
            p = {name: x[draws] for name, x in self._row.p.items()}
            cases, noise = few[np.tile(draws, 2)], self._row.noise(p, rng, self._pairs).T[..., None]
        dynamics = cases.dynamics()
        dynamics.predict(*self._future[0])
        dynamics.advance(self._conditioned(cases)[1].residuals(noise))
        later = resumed(cases, dynamics, self._with_expected_row())
        dates = None if self._dates is None else self._dates[1:]
        return Forecast(later, self._future[1:], self._paths, self._seed)._on_dates(dates)

    def _with_expected_row(self) -> Problem:
        """The data with the scenario's row added, which gives the later rows their dates."""
        problem, (exog, variance_exog) = self._ensemble.problem, self._future[0]
        row = replace(
            problem.data,
            y=self._means.mean(axis=0)[:, None],
            exog=exog[:, None],
            variance_exog=variance_exog[:, None],
            index=following(problem.data.index, 1),
        )
        data = replace(problem.data, index=ordinary_index(problem.data.index))
        return replace(problem, data=data.followed_by(row))

    def _summary(self) -> Summary:
        problem, table = self._ensemble.problem, self.returns().rename_axis(None)
        variances, notes = vech.diagonal(problem.k), []
        before = expectations.covariances(self._ensemble, self._future[:1])[:, 0, variances]
        table["volatility before"] = np.sqrt(before.mean(axis=0))
        try:
            if self._row.root.shape[-1]:
                expectations.check_finite(problem, "variance", "See afterwards.value_at_risk().")
            table["volatility after"] = self.afterwards.volatility[0].to_numpy()
        except UndefinedError as error:
            notes.append(str(error))
        given = ", ".join(f"{problem.data.series[i]} {self._y[i]:+g}" for i in self._known)
        facts = {"Model": str(problem.spec), "Given": f"next returns of {given}", "Ranges": "90%"}
        return Summary("Scenario", table, facts, notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
