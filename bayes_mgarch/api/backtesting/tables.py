"""What a backtest found, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.labels import named
from bayes_mgarch.analysis.risk.measures import by_portfolio
from bayes_mgarch.api.backtesting.forecasts import MAX_KEPT, RISK_COLUMNS
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note

_TROUBLE_BY_STATUS = {
    "failed": "failed, and gave no forecasts",
    "not converged": "did not converge; their forecasts are kept",
    "ok": "have warnings",
}


class BacktestTables:
    """The half of `Backtest` that labels its arrays. A baseline or a mixture has a `title`."""

    def __init__(
        self, plan: Plan, arrays: Arrays, notes: list[str], title: str | None = None
    ) -> None:
        self._plan, self._arrays, self._notes, self._title = plan, arrays, notes, title
        self._index, self._y = plan.problem.data.index[plan.periods], plan.returns()

    @property
    def level(self) -> float:
        """The probability of a breach that the forecasts claim."""
        return self._plan.level

    @property
    def forecasts(self) -> pd.DataFrame:
        """Each forecast for the portfolio, or for each series, beside the `return` that came.

        The columns `mean`, `volatility`, `value_at_risk` and `expected_shortfall` are forecasts,
        and the last two are positive for a loss. `pit` is the forecast probability of a lower
        return, and `breach` says whether the loss exceeded the value at risk. A simulated value at
        risk has its standard error in `mc_error`.
        """
        arrays, tables = self._arrays, {}
        for i, (label, w) in enumerate(self._holdings.items()):
            columns = {
                "return": np.vecdot(self._y, w),
                "mean": np.vecdot(arrays["mean"], w),
                "volatility": arrays["volatility"][:, i],
                **dict(zip(RISK_COLUMNS, arrays["figures"][:, i].T, strict=True)),
                **({"mc_error": arrays["mc_error"][:, i]} if "mc_error" in arrays else {}),
            }
            table = pd.DataFrame(columns, self._index)
            breach = (table["return"] < -table["value_at_risk"]).astype("boolean")
            tables[label] = table.assign(breach=breach.mask(table["value_at_risk"].isna()))
        return by_portfolio(tables)

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """The covariance of each forecast's error (time, series, other)."""
        if "covariance" not in self._arrays:
            raise UndefinedError(
                f"A backtest keeps its covariances up to {MAX_KEPT:,} values, and this one has "
                "more. Its forecasts, scores and weights are kept. For the covariances, "
                "use fewer observations or series."
            )
        names, time = list(self._plan.problem.data.series), self._index.to_flat_index()
        coords = {"time": time.rename("time"), "series": names, "other": names}
        return xr.DataArray(vech.unpack(self._arrays["covariance"]), coords, tuple(coords))

    @property
    def scores(self) -> pd.DataFrame:
        """How well each forecast did for all series together.

        `log_score` is the log predictive density, and higher is better. `qlike` is the loss
        ln|H| + e′H⁻¹e, and lower is better. Forecasts of several steps and those from historical
        simulation have no density, and so no `log_score`.
        """
        columns = {name: self._arrays[name] for name in ("log_score", "qlike")}
        return pd.DataFrame(columns, self._index)

    @property
    def weights(self) -> pd.DataFrame:
        """The portfolio's weights in each forecast."""
        if list(self._holdings) != ["portfolio"]:
            raise UndefinedError("This backtest takes each series alone. Run it with weights=.")
        values = np.broadcast_to(self._holdings["portfolio"], self._y.shape)
        return pd.DataFrame(values, self._index, list(self._plan.problem.data.series), copy=True)

    @property
    def windows(self) -> pd.DataFrame:
        """Each estimation window, labelled by the first observation that it forecasts.

        `first` and `last` are its own ends. Its `status` is "ok", "not converged" or "failed", and
        `note` says what went wrong.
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
        """Each window's estimates, or posterior means."""
        labels = [] if self._title else self._plan.problem.labels[self._plan.problem.free]
        return pd.DataFrame(self._arrays["params"], self.windows.index, labels, copy=True)

    @property
    def notes(self) -> list[str]:
        """What the backtest warned of."""
        notes, total = list(self._notes), len(self._plan.origins)
        for status, words in _TROUBLE_BY_STATUS.items():
            own = self._arrays["note"][self._arrays["status"] == status]
            if len(reasons := own[own != ""]):
                problem = f"{len(reasons)} of {total} windows {words}. The first: {reasons[0]}"
                advice = "the note of each window is in .windows."
                notes.append(
                    Note(problem, advice.capitalize(), command_line=f"In Python, {advice}")
                )
        return notes

    @property
    def _holdings(self) -> dict[str, np.ndarray]:
        """Each portfolio's weights, (series,) or (period, series)."""
        each = self._plan.portfolios.items()
        return {x: self._arrays["weights"] if isinstance(w, str) else w for x, w in each}
