"""What a backtest found, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.risk.methods import by_portfolio
from bayes_mgarch.api.backtesting.forecasts import FIGURES, MAX_KEPT
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.core.simulation.fit_core import named
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError


class BacktestTables:
    def __init__(
        self, plan: Plan, arrays: Arrays, notes: list[str], baseline: str | None = None
    ) -> None:
        self._plan, self._arrays, self._notes, self._baseline = plan, arrays, notes, baseline
        self._index, self._y = plan.problem.data.index[plan.periods], plan.returns()

    @property
    def level(self) -> float:
        """The probability of a breach that the forecasts claim.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.level
        0.01
        """
        return self._plan.level

    @property
    def forecasts(self) -> pd.DataFrame:
        """For the portfolio, or for each series: the `return` that came, its forecast `mean` and
        `volatility`, `value_at_risk` and `expected_shortfall` (both positive for a loss), the
        forecast's probability `pit` of a lower return, and whether it was a `breach`. A value at
        risk that is simulated has its `mc_error`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.forecasts.shape
        (100, 7)
        """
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
        return by_portfolio(tables)

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """Of each row's forecast error (time, series, other).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.covariance.shape
        (100, 2, 2)
        """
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
        steps, and historical ones, have no density.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> list(result.scores)
        ['log_score', 'qlike']
        """
        columns = {name: self._arrays[name] for name in ("log_score", "qlike")}
        return pd.DataFrame(columns, self._index)

    @property
    def weights(self) -> pd.DataFrame:
        """The portfolio's weights in each forecast.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.weights.iloc[0].tolist()
        [0.5, 0.5]
        """
        if list(self._holdings) != ["portfolio"]:
            raise UndefinedError("This backtest takes each series alone. Run it with weights=.")
        values = np.broadcast_to(self._holdings["portfolio"], self._y.shape)
        return pd.DataFrame(values, self._index, list(self._plan.problem.data.series), copy=True)

    @property
    def windows(self) -> pd.DataFrame:
        """Under the first row that each window forecasts: its own `first` and `last` rows, its
        `status` ("ok", "not converged" or "failed"), and a `note` on what went wrong.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> list(result.windows)
        ['first', 'last', 'status', 'note']
        """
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
        """Each window's estimates, or posterior means.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.params.shape
        (2, 5)
        """
        labels = [] if self._baseline else self._plan.problem.labels[self._plan.problem.free]
        return pd.DataFrame(self._arrays["params"], self.windows.index, labels, copy=True)

    @property
    def notes(self) -> list[str]:
        """What the backtest warned of.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
        >>> result = bm.backtest(model, 300, refit_every=50, weights="equal")
        >>> result.notes
        []
        """
        notes, total = list(self._notes), len(self._plan.origins)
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

    @property
    def _holdings(self) -> dict[str, np.ndarray]:
        """Each portfolio's weights, (series,) or (period, series)."""
        each = self._plan.portfolios.items()
        return {x: self._arrays["weights"] if isinstance(w, str) else w for x, w in each}
