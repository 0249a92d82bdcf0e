"""What a backtest found, as tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch import statistics
from bayes_mgarch.backtesting import baselines
from bayes_mgarch.backtesting.forecasts import FIGURES, MAX_KEPT
from bayes_mgarch.backtesting.plan import Arrays, Holding, Plan
from bayes_mgarch.risk import effectiveness
from bayes_mgarch.risk.methods import stacked
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_level
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import quoted

_LOSSES = ("qlike", "log_score", "quantile", "shortfall", "variance")


class Backtest:
    """Forecasts out of sample, and how they fared. Made by `backtest`.

    Each forecast is labelled by the first row that it covers. Those of a failed window are NaN.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
    >>> result = bm.backtest(bm.Model(y, volatility=bm.ConstantCovariance()), 300, refit_every=50)
    >>> result.windows["status"].tolist()
    ['ok', 'ok']
    """

    def __init__(
        self, plan: Plan, arrays: Arrays, remarks: list[str], baseline: str | None = None
    ) -> None:
        self._plan, self._arrays, self._remarks, self._baseline = plan, arrays, remarks, baseline
        self._index, self._y = plan.problem.data.index[plan.periods], plan.returns()

    @property
    def level(self) -> float:
        """The probability of a breach that the forecasts claim."""
        return self._plan.level

    @property
    def forecasts(self) -> pd.DataFrame:
        """For the portfolio, or for each series: the `return` that came, its forecast `mean` and
        `volatility`, `value_at_risk` and `expected_shortfall` (both positive for a loss), the
        forecast's probability `pit` of a lower return, and whether it was a `breach`. A value at
        risk that is simulated has its `mc_error`."""
        arrays, tables = self._arrays, {}
        for i, (label, w) in enumerate(self._holdings.items()):
            columns = {
                "return": np.vecdot(self._y, w),
                "mean": np.vecdot(arrays["mean"], w),
                "volatility": arrays["volatility"][:, i],
                **dict(zip(FIGURES, arrays["figures"][:, i].T, strict=True)),
                **({"mc_error": arrays["mc_error"][:, i]} if "mc_error" in arrays else {}),
            }
            table = pd.DataFrame(columns, self._index)
            breach = (table["return"] < -table["value_at_risk"]).astype("boolean")
            tables[label] = table.assign(breach=breach.mask(table["value_at_risk"].isna()))
        return stacked(tables)

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """Of each row's forecast error (time, series, other)."""
        if "covariance" not in self._arrays:
            raise UndefinedError(
                f"A backtest keeps its covariances up to {MAX_KEPT:,} values, and this one has "
                "more. Its forecasts, scores and weights are kept; or use fewer rows or series."
            )
        names, time = list(self._plan.problem.data.series), self._index.to_flat_index()
        coords = {"time": time.rename("time"), "series": names, "other": names}
        return xr.DataArray(vech.unpack(self._arrays["covariance"]), coords, tuple(coords))

    @property
    def scores(self) -> pd.DataFrame:
        """Of all series together, for each forecast: the log predictive density `log_score` (higher
        is better) and the loss `qlike`, ln|H| + e′H⁻¹e (lower is better). Forecasts of several
        steps, and historical ones, have no density."""
        columns = {name: self._arrays[name] for name in ("log_score", "qlike")}
        return pd.DataFrame(columns, self._index)

    @property
    def weights(self) -> pd.DataFrame:
        """The portfolio's weights in each forecast."""
        if list(self._holdings) != ["portfolio"]:
            raise UndefinedError("This backtest takes each series alone. Run it with weights=.")
        values = np.broadcast_to(self._holdings["portfolio"], self._y.shape)
        return pd.DataFrame(values, self._index, list(self._plan.problem.data.series), copy=True)

    def losses(self, loss: str = "qlike") -> pd.Series:
        """How badly each forecast did, for `compare`. Lower is better.

        Parameters
        ----------
        loss
            Of the joint forecast: "qlike", or "log_score" with its sign turned. Of the portfolio,
            or as a mean over the series: "quantile", which judges the value at risk; "shortfall",
            which judges it and the shortfall together (FZ0 of Patton, Ziegel and Chen 2019); or
            "variance", the squared return, which judges weights that are meant to lower it.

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
        """A backtest of a rule of thumb, on the same rows, level, horizon and weights.

        Parameters
        ----------
        kind
            "ewma" for RiskMetrics: a zero mean, `EWMA(0.94)` and normal innovations. "historical"
            for historical simulation: the returns of the window before each forecast, as they are.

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
        # Where a failed window left a rule no weights, any will do: no comparison uses those rows.
        held: dict[str, Holding] = {x: np.nan_to_num(w, nan=1.0) for x, w in self._holdings.items()}
        title, run = baselines.KINDS[kind]
        return Backtest(*run(replace(self._plan, portfolios=held)), [], title)

    def hedging_effectiveness(self, asset: str | None = None, hedges: Any = None) -> pd.DataFrame:
        """The share of an asset's variance that hedges from the forecast covariances removed.

        Parameters
        ----------
        asset, hedges
            As for a fit's `hedging_effectiveness`.

        Returns
        -------
        DataFrame
            As from a fit, and all "out of sample". The constant ratio is from the first window.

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

    @property
    def windows(self) -> pd.DataFrame:
        """Under the first row that each window forecasts: its own `first` and `last` rows, its
        `status` ("ok", "not converged" or "failed"), and a `note` on what went wrong."""
        plan, index = self._plan, self._plan.problem.data.index.to_flat_index()
        origins = np.array(plan.origins)
        columns = {
            "first": index[[plan.begin(origin) for origin in plan.origins]],
            "last": index[origins - 1],
            "status": self._arrays["status"],
            "note": self._arrays["note"],
        }
        return pd.DataFrame(columns, self._index[:: plan.refit_every // plan.horizon])

    @property
    def params(self) -> pd.DataFrame:
        """Each window's estimates, or posterior means."""
        labels = [] if self._baseline else self._plan.problem.labels[self._plan.problem.free]
        return pd.DataFrame(self._arrays["params"], self.windows.index, labels, copy=True)

    def tests(self, level: float | None = None) -> pd.DataFrame:
        """Kupiec's and Christoffersen's tests of the value at risk, and Du and Escanciano's of the
        shortfall.

        Parameters
        ----------
        level
            By default, the backtest's own.

        Returns
        -------
        DataFrame
            One row a test, or by series and test: its `statistic`, `pvalue` and `null`.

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
        if self._count("failed") == len(self._plan.origins):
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
        return stacked(tables)

    @property
    def notes(self) -> list[str]:
        """What the backtest warned of."""
        notes, total = list(self._remarks), len(self._plan.origins)
        for status, words in [
            ("failed", "failed, and their rows have no forecast"),
            ("not converged", "did not converge; their forecasts are kept"),
            ("ok", "have warnings"),
        ]:
            own = self._arrays["note"][self._arrays["status"] == status]
            if count := np.count_nonzero(own):
                first = own[own != ""][0]
                notes.append(
                    f"{count} of {total} windows {words} (see .windows). The first: {first}"
                )
        return notes

    def summary(self) -> Summary:
        """Breaches, the tests' p-values, and the mean scores."""
        plan, known = self._plan, ~np.isnan(self._pit[0])
        kind = "expanding from" if plan.expanding else "rolling, of"
        span = (
            f"periods of {plan.horizon} rows" if plan.horizon > 1 else "rows, each one step ahead"
        )
        facts = {
            "Model": self._baseline or str(plan.problem.spec),
            "Windows": f"{len(plan.origins)} {kind} {plan.window} rows, {plan.refit_every} apart",
            "Forecasts": f"{known.sum()} {span}, at level {self.level:g}",
        }
        facts["Windows"] += "" if self._baseline else f", by {plan.method.name}"
        if plan.is_historical and not self._baseline:
            facts["Forecasts"] += ", by filtered historical simulation"
        breaches = {"breaches": (self._pit < self.level).sum(axis=1)}
        table = pd.DataFrame(breaches, list(plan.portfolios)).assign(
            expected=known.sum() * self.level
        )
        if known.any():
            names = ["p_kupiec", "p_independence", "p_conditional", "p_shortfall"]
            table[names] = self.tests()["pvalue"].to_numpy().reshape(len(table), -1)
            means = self.scores.mean()
            if not np.isnan(means["log_score"]):
                facts["Mean log score"] = f"{means['log_score']:.4f} (higher is better)"
            if not np.isnan(means["qlike"]):
                facts["Mean QLIKE"] = f"{means['qlike']:.4f} (lower is better)"
        notes = [f"Warning: {note}" for note in self.notes]
        notes += ["With under 5 breaches expected, p-values are rough."] * int(
            0 < known.sum() * self.level < 5
        )
        return Summary("Backtest", table, facts, notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _holdings(self) -> dict[str, np.ndarray]:
        """Each portfolio's weights, (series,) or (period, series)."""
        each = self._plan.portfolios.items()
        return {x: self._arrays["weights"] if isinstance(w, str) else w for x, w in each}

    @property
    def _returns(self) -> np.ndarray:
        """(period, portfolio)."""
        return np.column_stack([np.vecdot(self._y, w) for w in self._holdings.values()])

    def _outcomes(self, loss: str) -> dict[str, np.ndarray]:
        """By period, what two backtests must share for this loss to compare them."""
        shared = {"returns or horizon": self._y}
        if loss in ("quantile", "shortfall"):
            shared |= {"weights": self._returns, "level": np.full(len(self._y), self.level)}
        if loss == "variance":
            shared["kind of weights"] = np.full(len(self._y), len(self._holdings))
        return shared

    @property
    def _pit(self) -> np.ndarray:
        return self._arrays["figures"][..., FIGURES.index("pit")].T

    def _count(self, status: str) -> int:
        return int((self._arrays["status"] == status).sum())
