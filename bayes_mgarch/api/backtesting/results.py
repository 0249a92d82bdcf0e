"""A backtest, and the ways to judge its forecasts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch import statistics
from bayes_mgarch.analysis.risk import effectiveness
from bayes_mgarch.analysis.risk.measures import by_portfolio
from bayes_mgarch.api.backtesting import baselines, forecasts, panel_windows
from bayes_mgarch.api.backtesting.forecasts import RISK_COLUMNS, PeriodForecast
from bayes_mgarch.api.backtesting.plan import Holding
from bayes_mgarch.api.backtesting.tables import BacktestTables
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.support.checks import check_level
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import labelled
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import quoted

_LOSSES = ("qlike", "log_score", "quantile", "shortfall", "variance")
# With fewer observations expected in the tail, neither its quantile nor a test of it is reliable.
LEAST_IN_TAIL = 5


class Backtest(BacktestTables):
    """Forecasts out of sample, and how they fared. Made by `backtest`.

    Each forecast is labelled by the first observation that it covers. A failed window gives NaN.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
    >>> result = bm.backtest(bm.Model(y, volatility=bm.ConstantCovariance()), 300, refit_every=50)
    >>> result.windows["status"].tolist()
    ['ok', 'ok']
    """

    def losses(self, loss: str = "qlike") -> pd.Series:
        """How badly each forecast did, for `compare`. Lower is better.

        Parameters
        ----------
        loss
            "qlike" and "log_score" (with its sign reversed) judge the forecast of all series
            together. The others judge the portfolio, or are a mean over the series. "quantile"
            judges the value at risk. "shortfall" judges it together with the expected shortfall
            (the FZ0 loss of Patton, Ziegel and Chen 2019). "variance" is the squared return, and
            judges weights that are meant to lower it.

        Returns
        -------
        Series
            NaN where there is no such forecast.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> bool(bm.backtest(model, 300, refit_every=50).losses("quantile").min() >= 0)
        True
        """
        if loss not in _LOSSES:
            raise ValueError(f"loss must be one of {quoted(_LOSSES)}, not {loss!r}.")
        if loss in ("qlike", "log_score"):
            return self.scores[loss] * (1 if loss == "qlike" else -1)
        returns, (value_at_risk, shortfall, _) = self._returns, self._arrays["figures"].T
        excess = np.maximum(-returns.T - value_at_risk, 0)
        if loss == "quantile":
            values = excess + self.level * (returns.T + value_at_risk)
        elif loss == "shortfall":
            shortfall = np.where(shortfall > 0, shortfall, np.nan)
            values = (excess / self.level + value_at_risk) / shortfall + np.log(shortfall) - 1
        else:
            values = returns.T**2
        return pd.Series(values.mean(axis=0), self._index, name=loss)

    def baseline(self, kind: str = "ewma") -> "Backtest":
        """A backtest of a rule of thumb, with the same dates, level, horizon and weights.

        Parameters
        ----------
        kind
            "ewma" for RiskMetrics: a zero mean, `EWMA(0.94)` and normal innovations. "historical"
            for historical simulation: the returns of the window before each forecast, as they are.
            "cm-iewma" for the combination of five moving averages of Johansson, Ogut, Pelger,
            Schmelzer and Boyd (2023), with a zero mean and normal innovations.

        Returns
        -------
        Backtest

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50)
        >>> result.baseline("historical").forecasts.shape
        (100, 7)
        """
        if kind not in baselines.KINDS:
            raise ValueError(f"kind must be one of {quoted(baselines.KINDS)}, not {kind!r}.")
        # A rule gives no weights in a failed window. Any will do there, as `compare` skips it.
        fixed: dict[str, Holding] = {
            x: np.nan_to_num(w, nan=1.0) for x, w in self._holdings.items()
        }
        plan, arrays = baselines.run(kind, replace(self._plan, portfolios=fixed))
        return Backtest(plan, arrays, [], baselines.KINDS[kind])

    def hedging_effectiveness(self, asset: str | None = None, hedges: Any = None) -> pd.DataFrame:
        """The share of an asset's variance that hedges from the forecast covariances removed.

        Parameters
        ----------
        asset, hedges
            As for a fit's `hedging_effectiveness`.

        Returns
        -------
        DataFrame
            A fit's table, all "out of sample". The constant ratio comes from the first window.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50)
        >>> result.hedging_effectiveness("GBP")["rows"].tolist()
        [100]
        """
        data, H = self._plan.problem.data, self.covariance.to_numpy()
        known = ~np.isnan(H[:, 0, 0])
        if len(data.series) == 1 or known.sum() < 2:
            raise UndefinedError("A hedge needs two or more series, and two or more forecasts.")
        asked, y = effectiveness.hedges_asked(asset, hedges, data.series), self._y[known].T
        shares = effectiveness.removed(asked, effectiveness.ratios_of(asked)(H[known]).T, y)
        samples = {"out of sample": (y, shares[None])}
        return effectiveness.table(asked, data.series, samples, data.y[:, : self._plan.window], 0.9)

    def tests(self, level: float | None = None) -> pd.DataFrame:
        """Kupiec's and Christoffersen's tests of the value at risk, and Du and Escanciano's of the
        shortfall.

        Parameters
        ----------
        level
            The probability of the tail. By default it is the backtest's own.

        Returns
        -------
        DataFrame
            For each test, or each series and test, the `statistic`, `pvalue` and `null`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50)
        >>> result.tests(0.05).index[0]
        'Kupiec'
        """
        check_level(level := self.level if level is None else level)
        if (self._arrays["status"] == "failed").all():
            raise UndefinedError("Every window failed, so there is nothing to test. See .windows.")
        tables = {}
        for label, pit in zip(self._plan.portfolios, self._pit, strict=True):
            breaches = np.where(np.isnan(pit), np.nan, pit < level)
            tests = [
                statistics.kupiec(breaches, level),
                *statistics.christoffersen(breaches, level),
                statistics.shortfall_test(pit, level),
            ]
            tables[label] = statistics.table(tests)
        return by_portfolio(tables)

    def summary(self) -> Summary:
        """Breaches, the tests' p-values, and the mean scores.

        Returns
        -------
        Summary
            With a row for the portfolio, or for each series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.summary().table.index.tolist()
        ['portfolio']
        """
        plan, known = self._plan, ~np.isnan(self._pit[0])
        kind = "expanding from" if plan.expanding else "rolling, of"
        span = "observations, each one step ahead"
        if plan.horizon > 1:
            span = f"periods of {plan.horizon} observations"
        facts = {
            "Model": self._title or str(plan.problem.spec),
            "Windows": f"{len(plan.origins)} {kind} {plan.window} observations, "
            f"{plan.refit_every} apart",
            "Forecasts": f"{known.sum()} {span}, at level {self.level:g}",
        }
        facts["Windows"] += "" if self._title else f", by {plan.method.name}"
        if plan.is_historical and not self._title:
            facts["Forecasts"] += ", by filtered historical simulation"
        breaches = {"breaches": (self._pit < self.level).sum(axis=1)}
        table = pd.DataFrame(breaches, list(plan.portfolios))
        table["expected"] = known.sum() * self.level
        if known.any():
            names = ["p_kupiec", "p_independence", "p_conditional", "p_shortfall"]
            table[names] = self.tests()["pvalue"].to_numpy().reshape(len(table), -1)
            means = self.scores.mean()
            if not np.isnan(means["log_score"]):
                facts["Mean log score"] = f"{means['log_score']:.4f} (higher is better)"
            if not np.isnan(means["qlike"]):
                facts["Mean QLIKE"] = f"{means['qlike']:.4f} (lower is better)"
        notes = list[str](labelled(self.notes))
        if 0 < known.sum() * self.level < LEAST_IN_TAIL:
            notes.append(f"With under {LEAST_IN_TAIL} breaches expected, p-values are rough.")
        return Summary("Backtest", table, facts, notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _is_baseline(self) -> bool:
        return self._title in baselines.KINDS.values()

    def _forecasts(self) -> Iterator[PeriodForecast | None]:
        """Each period's forecast, made again from the kept estimates. A failed one is None."""
        plan, arrays = self._plan, self._arrays
        if self._title in baselines.RULES:
            yield from baselines.RULES[self._title](plan)
            return
        if "draws" not in arrays:
            raise UndefinedError(
                "This backtest was resumed from the checkpoint of an earlier release, which did "
                "not keep each window's draws. To combine it, run it with a new checkpoint."
            )
        each = np.split(arrays["draws"], arrays["draw_counts"].cumsum()[:-1])
        for origin, theta in zip(plan.origins, each, strict=True):
            if not len(theta):
                yield from repeat(None, (plan.end(origin) - origin) // plan.horizon)
            elif isinstance(plan.problem, Panel):
                engine = panel_windows.engine_at(plan, origin, theta)
                yield from forecasts.by_period(plan, origin, engine)
            else:
                past = plan.problem.window(plan.begin(origin), origin)
                yield from forecasts.by_period(plan, origin, Ensemble(past, theta))

    @property
    def _returns(self) -> np.ndarray:
        """Each portfolio's return in each period, as (period, portfolio)."""
        return np.column_stack([np.vecdot(self._y, w) for w in self._holdings.values()])

    def _outcomes(self, loss: str) -> dict[str, np.ndarray]:
        """Arrays by period that must be equal in two backtests for this loss to compare them."""
        shared = {"returns or horizon": self._y}
        if loss in ("quantile", "shortfall"):
            shared |= {"weights": self._returns, "level": np.full(len(self._y), self.level)}
        if loss == "variance":
            shared["kind of weights"] = np.full(len(self._y), len(self._holdings))
        return shared

    @property
    def _pit(self) -> np.ndarray:
        return self._arrays["figures"][..., RISK_COLUMNS.index("pit")].T
