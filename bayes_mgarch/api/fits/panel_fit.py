"""What the fits of a panel have in common."""

import secrets
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.forecasting.methods import ForecastMethods
from bayes_mgarch.analysis.forecasting.new_rows import extended
from bayes_mgarch.analysis.panel.ahead import Ahead, Origin
from bayes_mgarch.analysis.panel.history import History
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.analysis.risk.methods import by_portfolio
from bayes_mgarch.api.fits.panel_forecast import PanelForecast
from bayes_mgarch.api.fits.panel_offered import Partial
from bayes_mgarch.api.storage.panel import save
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.ensemble import band
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.support.checks import check_level, check_seed
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import warnings_among
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.writing import PathLike


class PanelAnswers(History, ForecastMethods[PanelForecast], Partial):
    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _directions(self) -> dict[str, str]:
        """No parameter carries one series into another."""
        return {}

    @property
    def converged(self) -> bool:
        """Whether every margin did, and the correlation step.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.converged
        True
        """
        return self._result.converged

    @property
    def notes(self) -> list[str]:
        """What the fit warned of.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.notes
        []
        """
        return list(self._result.notes)

    def _facts(self) -> dict[str, str]:
        panel, facts = self._problem, super()._facts()
        if panel.has_gaps:
            shortest = min(margin.problem.nobs for margin in panel.margins)
            share = np.isnan(panel.data.y).mean()
            facts["Gaps"] = f"{share:.1%} of values; the shortest series has {shortest} rows"
        return facts

    def _summary(
        self, title: str, table: pd.DataFrame, facts: dict[str, str], remarks: list[str]
    ) -> Summary:
        panel, result, known = self._problem, self._result, self._facts()
        if result.method != "fixed":
            likelihood = "composite" if result.composite else "full"
            estimated = "shrunk" if result.shrink else "sample"
            target = estimated if panel.target is None else "fixed"
            known["Step two"] = f"{likelihood} likelihood, {target} target"
        warnings = warnings_among(result.notes)
        notes = [f"Warning: {x}" if x in warnings else x for x in result.notes]
        return Summary(title, table, known | facts, remarks + notes, series=panel.data.series)

    def _dataset(self, theta: np.ndarray, lead: dict[str, np.ndarray]) -> xr.Dataset:
        names = list(self._problem.data.series)
        coords = self._problem.data.coords
        return self._problem.layout.dataset(theta, coords, lead).assign_coords(other=names)

    @cached_property
    def _origin(self) -> Origin:
        return Origin.at_end(self._filtered, self._shared, self._result.targets[self._target_of])

    def _forecast(
        self, future: Future, paths: int | None, seed: int | None, historical: bool
    ) -> PanelForecast:
        if historical:
            raise UndefinedError('This fit has no historical simulation. Use innovations="fitted".')
        seed = secrets.randbits(63) if check_seed(seed) is None else seed
        return PanelForecast(self._ensemble, self._origin, future, paths, seed)

    def _path(self, draw: np.ndarray, future: Future, rng: np.random.Generator) -> np.ndarray:
        filtered = Filtered(self._problem, self._ensemble.theta[draw])
        targets = self._result.targets[self._target_of[draw]]
        origin = Origin.at_end(filtered, [self._shared[draw[0]]], targets)
        return Ahead(origin, future, 1, int(rng.integers(2**63))).sample.returns[0, 0]

    def _appended(self, new_rows: Any, exog: Any, variance_exog: Any) -> Self:
        missing: Any = "keep" if self._problem.has_gaps else "raise"
        longer = extended(self._problem, new_rows, exog, variance_exog, missing)
        return self._carried_to(replace(self._problem, data=longer.data))

    def _carried_to(self, panel: Panel) -> Self:
        return type(self)(panel, self._result)

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each row, the one-step loss that had probability `level` of being exceeded.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`. Under a copula, `weights` may hold one series alone.

        Returns
        -------
        DataFrame
            As from `PointFit.value_at_risk`. In a gap, `return` and `breach` are missing.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> list(fit.value_at_risk(0.05, {"USD": 1}))
        ['value_at_risk', 'return', 'breach']
        """
        table = self._risk("value_at_risk", level, weights, prob)
        breach = table["return"] < -table["value_at_risk"]
        if self._problem.has_gaps:
            breach = breach.astype("boolean").mask(table["return"].isna())
        return table.assign(breach=breach)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each row, the mean loss beyond `value_at_risk`.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`. Under a copula, `weights` may hold one series alone.

        Returns
        -------
        DataFrame
            As for `value_at_risk`, without `breach`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.expected_shortfall(0.025).loc["USD"].shape
        (1000, 2)
        """
        return self._risk("expected_shortfall", level, weights, prob)

    def _one_step(self, w: np.ndarray) -> measures.OneStep:
        panel, filtered, used = self._problem, self._filtered, np.flatnonzero(w)
        mean = filtered.mean[..., used] @ w[used]
        dist, p = panel.joint, {"nu": np.array([[shared.nu] for shared in self._shared])}
        if len(used) == 1:
            if panel.copula:
                own = filtered.ensembles[used[0]]
                dist, p = own.problem.spec.dist, own.innovation(1)
            sd = np.abs(w[used[0]]) * np.sqrt(filtered.h[..., used[0]])
            return measures.OneStep(dist, dist.mirrored(p) if w[used[0]] < 0 else p, mean, sd)
        if panel.copula:
            raise UndefinedError(
                "Under a copula, a portfolio's risk is simulated for each row anew. Use forecast() "
                'for the next row, or backtest(model, window, method="two-step", weights=...).'
            )
        return measures.OneStep(dist, p, mean, np.sqrt(self._portfolio_variance(w)))

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        check_level(level)
        data, is_shortfall, tables = self._problem.data, name == "expected_shortfall", {}
        for label, w in measures.portfolios(weights, data.series).items():
            step, used = self._one_step(w), np.flatnonzero(w)
            columns = {name: step.predictive(level)[is_shortfall]}
            if len(self._ensemble) > 1:
                columns["lower"], columns["upper"] = band(step.each(level, is_shortfall), prob)
            tables[label] = pd.DataFrame(columns | {"return": w[used] @ data.y[used]}, data.index)
        return by_portfolio(tables)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file for `load`. A failure leaves an earlier file whole.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> from tempfile import TemporaryDirectory
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> with TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     bm.load(f"{folder}/fit.nc").params.equals(fit.params)
        True
        """
        save(self._problem, self._result, path)
