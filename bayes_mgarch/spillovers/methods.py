"""How shocks travel: spillovers between series, impulse responses and news impact curves."""

from itertools import permutations
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.spillovers import responses, restricted
from bayes_mgarch.spillovers.effects import channels, effects, enters_squared, score_statistic
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series, check_count, check_seed, positions
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.threads import single_threaded

if TYPE_CHECKING:
    from bayes_mgarch.statistics.result import TestResult

_DRAWS = 1000
_MAX_STEPS = 2000


def _with_bands(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    lower, upper = band(draws, prob)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


class SpilloverMethods(FitCore):
    def spillovers(self, size: float = 0.05, prob: float = 0.9) -> Summary:
        """For each ordered pair, how much the `source`'s past moves the `target`'s variance.

        The `effect` is the mean absolute deviation of the part of that variance that comes through
        the source's coefficients, as a share of the mean variance. A point fit adds
        `spillover_test`. A posterior adds an interval, and the probability that the effect exceeds
        `size`: that it exceeds zero is certain from the start.
        """
        if not (isinstance(size, Real) and 0 < size < 1):
            raise ValueError(f"size is a share of the variance, such as 0.05, not {size!r}.")
        series, masks = self._problem.data.series, channels(self._problem)
        draws = effects(self._ensemble.thinned(_DRAWS), masks)
        medians, (lower, upper), rows, notes = np.median(draws, axis=0), band(draws, prob), {}, []
        for i, j in permutations(range(len(series)), 2):
            source, target, row = series[i], series[j], {"effect": medians[i, j]}
            if self._lead:
                chance = (draws[:, i, j] > size).mean()
                row |= {"lower": lower[i, j], "upper": upper[i, j], "probability": chance}
                evidence = f"(by more than {size * 100:g}% with probability {chance:.2f})"
            else:
                test = self.spillover_test(source=source, target=target)
                row |= {"statistic": test.statistic, "df": test.df, "p": test.pvalue}
                evidence = f"(p-value {test.pvalue:.3g} for no spillover)"
            rows[source, target] = row
            notes.append(
                f"The past of {source} moves the variance of {target} by {row['effect']:.1%} "
                f"{evidence}."
            )
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["source", "target"])
        facts = {"Model": str(self._problem.spec)}
        if self._lead:
            facts["Effect"] = f"posterior median, with a {prob * 100:g}% interval"
        title = "Spillovers from the past of the source to the variance of the target"
        return Summary(title, table, facts, notes)

    @single_threaded
    def spillover_test(self, *, source: Any = None, target: Any = None) -> "TestResult":
        """Test that the past of `source` does not enter the variance equation of `target`.

        Each is a name, a list of names, or by default all series. This is a score test at a fit
        without the spillover, so it holds where zero is a bound, as it is for `CCC` and `VECH`.
        For `BEKK`, where it is not, it is a likelihood ratio. Either is computed under t
        innovations, even for a normal model.
        """
        from bayes_mgarch.statistics.result import chi_squared

        theta, series = self._ensemble.theta, self._problem.data.series
        distances = np.abs((theta - theta.mean(axis=0)) / self._problem.units.scale).sum(axis=1)
        problem, start = restricted.with_fat_tails(self._problem, theta[distances.argmin()])
        masks, everyone = channels(problem), list(range(problem.k))
        sources = everyone if source is None else positions(source, series, "source")
        targets = everyone if target is None else positions(target, series, "target")
        if not (tested := masks[np.ix_(sources, targets)].any(axis=(0, 1))).any():
            raise ValueError("source and target are one series. A spillover is between two.")
        # Entries that the user holds stay out of the test, unless nothing else is left to test.
        tested = tested & problem.free if problem.free[tested].any() else tested
        estimates, top = restricted.without(problem, tested, start)
        # A likelihood ratio needs a fit in which the entries are free.
        if enters_squared(problem, tested) and problem.free[tested].all():
            name, best = "likelihood ratio", restricted.within(problem, [start, estimates])
            statistic = (
                2 * (problem.likelihood.rows(best) - problem.likelihood.rows(estimates)).sum()
            )
        else:
            name, statistic = "score", score_statistic(problem, estimates, tested)

        def named(chosen: list[int]) -> str:
            return " or ".join(series[i] for i in chosen)

        null = (
            f"the past of {'a series' if source is None else named(sources)} does not enter the "
            f"variance of {'another series' if target is None else named(targets)}"
        )
        note = ""
        # Within a standard error of the top is close enough for this statistic.
        if not (top.converged or top.gain < 1):
            warn(note := f"The fit in which {null} did not converge, so its test is unreliable.")
        return chi_squared(f"Spillover {name} test", null, statistic, int(tested.sum()), note)

    def impulse_responses(
        self,
        shock: Any = None,
        horizon: int = 20,
        *,
        at: Any = None,
        prob: float = 0.9,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """By how much a shock changes the expected covariance of each later row (Hafner and
        Herwartz 2006): `mean`, `lower` and `upper` (horizon, series, other).

        `shock` is in standard deviations, such as `{"USD": -3}`, and strikes in the row labelled
        `at`, or by default just after the data. Without it, the shock is the one that did strike
        in row `at`. A shock that is smaller than usual lowers the expected variance.
        """
        series, horizon = self._problem.data.series, check_count("horizon", horizon, _MAX_STEPS)
        if shock is None and at is None:
            raise ValueError(
                f"Give a shock in standard deviations, such as {{{series[0]!r}: -3}}, or with at= "
                "the label of a row whose own shock is meant."
            )
        z = None if shock is None else by_series(shock, series, "shock")
        row, few = self.nobs if at is None else self._row_of(at), self._ensemble.thinned(_DRAWS)
        draws = responses.impulse_responses(few, row, z, horizon, check_seed(seed))
        dims = ("horizon", "series", "other")
        arrays = {name: (dims, vech.unpack(x)) for name, x in _with_bands(draws, prob).items()}
        coords = {"horizon": np.arange(1, horizon + 1), **self._coords("series", "other")}
        return xr.Dataset(arrays, coords, {"prob": prob, "shock": self._shock_words(z, row)})

    def news_impact(self, shocks: Any = None, prob: float = 0.9) -> xr.Dataset:
        """The next variance of each `series` after a residual in the `source` alone: `mean`,
        `lower` and `upper` (shock, source, series).

        `shocks` are in standard deviations of the source, by default from -5 to 5; the coordinate
        `resid` has them in the data's units. The covariance before them is the sample's.
        """
        try:
            sizes = np.linspace(-5, 5, 101) if shocks is None else np.array(shocks, float, ndmin=1)
        except (TypeError, ValueError):
            sizes = np.empty(0)
        if sizes.ndim > 1 or not 0 < len(sizes) <= _MAX_STEPS or not np.isfinite(sizes).all():
            raise ValueError(
                f"shocks must be a list of up to {_MAX_STEPS} finite numbers of standard "
                f"deviations, such as [-2, 0, 2], not {shocks!r}."
            )
        draws, resid = responses.news_impact(self._ensemble.thinned(_DRAWS), sizes)
        dims = ("shock", "source", "series")
        arrays = {name: (dims, x) for name, x in _with_bands(draws, prob).items()}
        coords = {"shock": sizes, "resid": (dims[:2], resid), **self._coords("source", "series")}
        return xr.Dataset(arrays, coords, {"prob": prob})

    def _row_of(self, label: Any) -> int:
        """The modelled row with this label."""
        problem, index = self._problem, self._problem.data.index
        try:
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            found = np.empty(0)
        first = problem.skipped + responses.lags(problem)
        if len(found) != 1 or found[0] < first:
            raise ValueError(
                f"at must be the label of one row of the data, from {index[first]} to "
                f"{index[-1]}, not {label!r}."
            )
        return int(found[0]) - problem.skipped

    def _shock_words(self, z: np.ndarray | None, row: int) -> str:
        data, when = self._problem.data, "just after the data"
        if row < self.nobs:
            when = f"in row {data.index[row + self._problem.skipped]}".removesuffix(" 00:00:00")
        if z is None:
            return f"the shock {when}"
        sizes = [f"{x:+g} sd in {name}" for name, x in zip(data.series, z, strict=True) if x]
        return f"a shock of {', '.join(sizes) or 'zero'} {when}"
