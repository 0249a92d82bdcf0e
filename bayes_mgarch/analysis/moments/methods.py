"""What the parameters imply, in one table."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.moments.closed_forms import Squares
from bayes_mgarch.analysis.moments.figures import MomentFigures
from bayes_mgarch.analysis.moments.long_run import half_life
from bayes_mgarch.analysis.moments.mean_level import unconditional_mean
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary

# Past so many series, the table leaves the pairs out.
_PAIRED_SERIES = 5

type Row = tuple[str, np.ndarray, np.ndarray | None]
"""A name, its values (draw,) or (draw, series), and whether the condition on each one holds."""


class MomentMethods(MomentFigures):
    """A fit's implied figures, and their table."""

    def _persistence_rows(self) -> Iterator[Row]:
        long_run = self._long_run
        yield "persistence", long_run.persistence, long_run.stationary
        yield "half_life", half_life(long_run.persistence), None
        if long_run.correlation_persistence is not None:
            yield "correlation_persistence", long_run.correlation_persistence, None

    def _mean_rows(self) -> Iterator[Row]:
        if "ar" in self._ensemble.p and not self._problem.spec.mean.in_mean:
            means = unconditional_mean(self._problem, self._ensemble.theta)
            yield "unconditional_mean", means, np.isfinite(means)

    def _volatility_rows(self) -> Iterator[Row]:
        variances = self._long_run.variances
        yield "unconditional_volatility", np.sqrt(variances), np.isfinite(variances)

    def _correlation_rows(self) -> Iterator[Row]:
        series = self._problem.data.series
        if 1 < len(series) <= _PAIRED_SERIES:
            H = self._long_run.covariance
            for i, j in zip(*np.triu_indices(len(series), 1), strict=True):
                r = H[:, i, j] / np.sqrt(H[:, i, i] * H[:, j, j])
                yield f"unconditional_correlation[{series[i]}, {series[j]}]", r, np.isfinite(r)

    def _kurtosis_rows(self) -> Iterator[Row]:
        kurtosis = Squares.of(self._ensemble).kurtosis()
        yield "kurtosis", kurtosis, np.isfinite(kurtosis)

    def _root_rows(self) -> Iterator[Row]:
        for name, roots in self._roots().items():
            yield f"largest_{name}_root", np.abs(roots[:, 0]), np.abs(roots[:, 0]) < 1

    def implied(self, prob: float = 0.9) -> Summary:
        """The implied figures in one table. A posterior gives medians, as means may be infinite.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary
            One row a figure.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> "persistence" in fit.implied().table.index
        True
        """
        check_prob(prob)
        groups: dict[str, Callable[[], Iterator[Row]]] = {
            "Persistence": self._persistence_rows,
            "Unconditional mean": self._mean_rows,
            "Unconditional volatility": self._volatility_rows,
            "Unconditional correlation": self._correlation_rows,
            "Kurtosis": self._kurtosis_rows,
            "A root": self._root_rows,
        }
        rows: list[Row] = []
        notes, table, series = [], {}, self._problem.data.series
        for what, group in groups.items():
            try:
                rows.extend(group())
            except UndefinedError as reason:
                notes.append(f"{what} is left out. {reason}")
        for name, values, holds in rows:
            each = values.reshape(len(values), -1).T
            shares = np.full(len(each), np.nan) if holds is None else holds.mean(axis=0).ravel()
            for own, x, share in zip(series, each, shares, strict=False):
                table[f"{name}[{own}]" if len(each) > 1 else name] = [*_centre(x, prob), share]
        expectation = self._problem.spec.volatility.expectation
        simulated = "correlation" if expectation < Expectation.NONLINEAR else "volatility"
        if expectation > Expectation.LINEAR and any(
            name.startswith(f"unconditional_{simulated}") for name in table
        ):
            notes.insert(0, f"The unconditional {simulated} has no formula, and is simulated.")
        if self._roots() or self._problem.data.regressors:
            notes.append("Volatility, correlation and kurtosis are those of the residuals.")
        frame = pd.DataFrame(table, ["median", "lower", "upper", "probability"]).T
        if not self._lead:
            frame = frame[["median"]].set_axis(["value"], axis=1)
        else:
            notes.insert(
                0,
                f"Intervals are {prob * 100:g}%, equal-tailed. The probability is that the "
                "variance is stationary, a figure exists, or a root is inside the unit circle.",
            )
        return Summary("Implied by the parameters", frame, self._facts(), notes)


def _centre(values: np.ndarray, prob: float) -> np.ndarray:
    """The median and an interval of the values that are defined, without interpolating to inf."""
    defined, levels = values[~np.isnan(values)], [0.5, (1 - prob) / 2, (1 + prob) / 2]
    return np.quantile(defined, levels, method="nearest") if len(defined) else np.full(3, np.nan)
