"""What the fits of a panel have in common."""

import secrets
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

import bayes_mgarch
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.forecasting.dates import following
from bayes_mgarch.forecasting.forecast import MAX_HORIZON
from bayes_mgarch.forecasting.historical import is_historical
from bayes_mgarch.forecasting.new_rows import extended, future_regressors
from bayes_mgarch.panel.ahead import Ahead, Origin
from bayes_mgarch.panel.filtering import Filtered
from bayes_mgarch.panel.forecast import PanelForecast
from bayes_mgarch.panel.history import History
from bayes_mgarch.panel.offered import Partial
from bayes_mgarch.panel.storage import save
from bayes_mgarch.risk import measures
from bayes_mgarch.risk.methods import stacked
from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.support.checks import check_count, check_level, check_seed
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.writing import PathLike


class PanelAnswers(History, Partial):
    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def model(self) -> Any:
        """The model on all of this fit's rows, appended ones too, ready to be estimated again."""
        model = object.__new__(bayes_mgarch.Model)
        model._problem = self._problem.window(0, len(self._problem.data))
        return model

    @property
    def _directions(self) -> dict[str, str]:
        """No parameter carries one series into another."""
        return {}

    @property
    def nobs(self) -> int:
        """The number of rows in the likelihood."""
        return self._problem.nobs

    @property
    def converged(self) -> bool:
        """Whether every margin did, and the correlation step."""
        return self._result.converged

    @property
    def notes(self) -> list[str]:
        """What the fit warned of."""
        return list(self._result.notes)

    def _dataset(self, theta: np.ndarray, lead: dict[str, np.ndarray]) -> xr.Dataset:
        names = list(self._problem.data.series)
        coords = self._problem.data.coords
        return self._problem.layout.dataset(theta, coords, lead).assign_coords(other=names)

    @cached_property
    def _origin(self) -> Origin:
        return Origin.at_end(self._filtered, self._shared, self._result.targets[self._target_of])

    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
        innovations: str = "fitted",
    ) -> PanelForecast:
        """The next `horizon` rows. Arguments are as for `PointFit.forecast`."""
        if is_historical(innovations):
            raise UndefinedError('This fit has no historical simulation. Use innovations="fitted".')
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future = future_regressors(self._problem, horizon, exog, variance_exog)
        seed = secrets.randbits(63) if check_seed(seed) is None else seed
        return PanelForecast(self._ensemble, self._origin, future, paths, seed)

    def simulate(
        self,
        n: int,
        *,
        burn: int = 0,
        exog: Any = None,
        variance_exog: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """One path of n returns that follows the data, as from `PointFit.simulate`."""
        n, burn = check_count("n", n, MAX_ROWS), check_count("burn", burn, MAX_ROWS, least=0)
        panel, rng = self._problem, np.random.default_rng(check_seed(seed))
        future = [self._ensemble.usual_regressors] * burn
        future += future_regressors(panel, n, exog, variance_exog)
        draw = rng.integers(len(self._ensemble), size=1)
        filtered, target = Filtered(panel, self._ensemble.theta[draw]), self._target_of[draw]
        origin = Origin.at_end(filtered, [self._shared[draw[0]]], self._result.targets[target])
        returns = Ahead(origin, future, 1, int(rng.integers(2**63))).sample.returns[0, 0, burn:]
        index = pd.RangeIndex(n) if burn or n > MAX_HORIZON else following(panel.data.index, n)
        return pd.DataFrame(returns, index, list(panel.data.series))

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each row, as from `PointFit.value_at_risk`. Under a copula, of single series."""
        table = self._risk("value_at_risk", level, weights, prob)
        breach = table["return"] < -table["value_at_risk"]
        if self._problem.has_gaps:
            breach = breach.astype("boolean").mask(table["return"].isna())
        return table.assign(breach=breach)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each row, the mean loss beyond `value_at_risk`, with the same arguments."""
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
        variances = np.concatenate([H @ w @ w for H in self._of_pairs("covariance")], axis=1)
        return measures.OneStep(dist, p, mean, np.sqrt(variances))

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        check_level(level)
        data, is_shortfall, tables = self._problem.data, name == "expected_shortfall", {}
        for label, w in measures.portfolios(weights, data.series).items():
            step, used = self._one_step(w), np.flatnonzero(w)
            columns = {name: step.predictive(level)[is_shortfall]}
            if len(self._ensemble) > 1:
                columns["lower"], columns["upper"] = band(step.each(level, is_shortfall), prob)
            tables[label] = pd.DataFrame(columns | {"return": w[used] @ data.y[used]}, data.index)
        return stacked(tables)

    def append(self, new_rows: Any, *, exog: Any = None, variance_exog: Any = None) -> Self:
        """A new fit over old and new rows, as from `PointFit.append`. They may have gaps if the
        fit's data have any."""
        missing: Any = "keep" if self._problem.has_gaps else "raise"
        longer = extended(self._problem, new_rows, exog, variance_exog, missing)
        return type(self)(replace(self._problem, data=longer.data), self._result)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file for `load`. A failure leaves an earlier file whole."""
        save(self._problem, self._result, path)
