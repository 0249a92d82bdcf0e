"""What a backtest found, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.backtesting.windows import FIGURES, Arrays, Plan
from bayes_mgarch.risk import measures
from bayes_mgarch.risk.methods import stacked
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_level
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary


class Backtest:
    """One-step forecasts out of sample, and how they fared. Rows of a failed window are NaN."""

    def __init__(self, plan: Plan, arrays: Arrays, remarks: list[str]) -> None:
        self._remarks = remarks
        self._plan, self._arrays, data = plan, arrays, plan.problem.data
        self._index, self._y = data.index[plan.window :], data.y[:, plan.window :].T

    @property
    def level(self) -> float:
        """The probability of a breach that the forecasts claim."""
        return self._plan.level

    @property
    def forecasts(self) -> pd.DataFrame:
        """For the portfolio, or for each series: the `return` that came, its forecast `mean` and
        `volatility`, `value_at_risk` and `expected_shortfall` (both positive for a loss), the
        forecast's probability `pit` of a lower return, and whether it was a `breach`."""
        arrays, tables = self._arrays, {}
        for i, (label, w) in enumerate(self._plan.portfolios.items()):
            columns = {
                "return": self._y @ w,
                "mean": arrays["mean"] @ w,
                "volatility": np.sqrt(measures.variance_of(w, arrays["covariance"].T)),
                **dict(zip(FIGURES, arrays["figures"][:, i].T, strict=True)),
            }
            table = pd.DataFrame(columns, self._index)
            breach = (table["return"] < -table["value_at_risk"]).astype("boolean")
            tables[label] = table.assign(breach=breach.mask(table["value_at_risk"].isna()))
        return stacked(tables)

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """Of each row's forecast error (time, series, other)."""
        names, time = list(self._plan.problem.data.series), self._index.to_flat_index()
        coords = {"time": time.rename("time"), "series": names, "other": names}
        return xr.DataArray(vech.unpack(self._arrays["covariance"]), coords, tuple(coords))

    @property
    def scores(self) -> pd.DataFrame:
        """Of all series together, for each row: the log predictive density `log_score` (higher is
        better) and the loss `qlike`, ln|H| + e′H⁻¹e (lower is better)."""
        from bayes_mgarch.statistics import qlike

        arrays = self._arrays
        loss = qlike(self._y - arrays["mean"], vech.unpack(arrays["covariance"]))
        return pd.DataFrame({"log_score": arrays["log_score"], "qlike": loss}, self._index)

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
        return pd.DataFrame(columns, self._index[:: plan.refit_every])

    @property
    def params(self) -> pd.DataFrame:
        """Each window's estimates, or posterior means."""
        problem, index = self._plan.problem, self._index[:: self._plan.refit_every]
        return pd.DataFrame(self._arrays["params"], index, problem.labels[problem.free], copy=True)

    def tests(self, level: float | None = None) -> pd.DataFrame:
        """Kupiec's and Christoffersen's tests of the value at risk, and Du and Escanciano's of the
        shortfall, at the backtest's level or at any other."""
        from bayes_mgarch import statistics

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
        ]:
            if count := self._count(status):
                first = self._arrays["note"][self._arrays["status"] == status][0]
                notes.append(
                    f"{count} of {total} windows {words} (see .windows). The first: {first}"
                )
        return notes

    def summary(self) -> Summary:
        """Breaches, the tests' p-values, and the mean scores."""
        plan, known = self._plan, ~np.isnan(self._arrays["log_score"])
        kind = "expanding from" if plan.expanding else "rolling, of"
        facts = {
            "Model": str(plan.problem.spec),
            "Windows": f"{len(plan.origins)} {kind} "
            f"{plan.window} rows, {plan.refit_every} apart, by {plan.method.name}",
            "Forecasts": f"{known.sum()} rows, each one step ahead, at level {self.level:g}",
        }
        breaches = {"breaches": (self._pit < self.level).sum(axis=1)}
        table = pd.DataFrame(breaches, list(plan.portfolios)).assign(
            expected=known.sum() * self.level
        )
        if known.any():
            names = ["p_kupiec", "p_independence", "p_conditional", "p_shortfall"]
            table[names] = self.tests()["pvalue"].to_numpy().reshape(len(table), -1)
            means = self.scores.mean()
            facts["Mean log score"] = f"{means['log_score']:.4f} (higher is better)"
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
    def _pit(self) -> np.ndarray:
        return self._arrays["figures"][..., FIGURES.index("pit")].T

    def _count(self, status: str) -> int:
        return int((self._arrays["status"] == status).sum())
