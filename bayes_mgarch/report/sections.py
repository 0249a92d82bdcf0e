"""The report's sections. Each gives blocks, which are made one by one, as any may be undefined."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from bayes_mgarch import plots
from bayes_mgarch.comparison.estimates import compare_estimates
from bayes_mgarch.fits.point import PointFit
from bayes_mgarch.fits.posterior import Posterior
from bayes_mgarch.forecasting.forecast import Forecast
from bayes_mgarch.likelihood.prior_table import ON_PRIORS
from bayes_mgarch.report import forecasting
from bayes_mgarch.report.figures import Drawer
from bayes_mgarch.report.markup import facts, table, tag
from bayes_mgarch.risk.measures import portfolios
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary

type Blocks = Iterator[Callable[[], str]]

_MAX_LAGS = 10
# Enough for bands that are only looked at.
_BAND_DRAWS = 500


@dataclass
class Sections:
    fit: PointFit | Posterior
    # The point fit to set beside `fit`, if that is a posterior.
    beside: PointFit | None
    prob: float
    level: float
    weights: Any
    # The arguments of `forecast`.
    future: dict[str, Any]

    def __post_init__(self) -> None:
        self._drawer = Drawer(self.fit)
        self._drawn = self._drawer.drawable(self.fit)
        few = self._drawn._ensemble.thinned(_BAND_DRAWS)
        self._history = FitCore(few.problem, few.theta[None])
        self._forecast: Forecast | None = None
        data = self.fit._problem.data
        needed = {"exog": data.regressors, "variance_exog": data.variance_regressors}
        if not any(needed.values()) or any(self.future[name] is not None for name in needed):
            # At once, so that wrong arguments are refused before any drawing.
            self._forecast = self.fit.forecast(**self.future)

    def _figure(
        self, description: str, plot: Callable[..., Any], *args: Any, **options: Any
    ) -> str:
        return self._drawer.svg(plot(*args, **options), description)

    def model(self) -> Blocks:
        problem = self.fit._problem
        yield lambda: tag("pre", "\n".join(problem.spec.equations()))
        first = problem.first_covariance
        rule = problem.spec.rule if first is None else f"H[1] = {first.tolist()}"
        yield lambda: facts({"Presample": rule})
        if isinstance(self.fit, Posterior) or self.fit.method == "map":
            yield self._priors

    def _priors(self) -> str:
        frame = self.fit.priors
        return tag("h3", "Priors") + table(Summary("", frame, notes=[ON_PRIORS]))

    def estimates(self) -> Blocks:
        fit, beside = self.fit, self.beside
        if isinstance(fit, PointFit):
            summary = fit.summary()
        else:
            summary = (
                compare_estimates(beside, fit, self.prob) if beside else fit.summary(self.prob)
            )
        # The page starts with the verdict, the warnings and the facts of the data.
        said = ("Warning", getattr(fit, "verdict", "Warning"))
        notes = [note for note in summary.notes if not note.startswith(said)]
        own = {name: x for name, x in summary.facts.items() if name not in fit._facts()}
        yield lambda: tag("h3", summary.title) + facts(own) + table(replace(summary, notes=notes))
        if beside:
            pair = self._drawer.drawable(beside), self._drawn
            yield lambda: self._figure("Point estimates and posterior", plots.estimates, *pair)
        yield lambda: _titled(fit.implied(self.prob))

    def volatility(self) -> Blocks:
        yield lambda: self._figure("Volatility", plots.volatility, self._history, prob=self.prob)

    def correlation(self) -> Blocks:
        if self.fit._problem.k > 1:
            yield lambda: self._figure(
                "Correlation", plots.correlation, self._history, prob=self.prob
            )

    def diagnostics(self) -> Blocks:
        lags = max(min(_MAX_LAGS, self.fit.nobs // 5), 1)
        yield lambda: self._figure("Standardised residuals", plots.residuals, self._history)
        yield lambda: _titled(self.fit.diagnostics(lags), f", to lag {lags}")

    def _ahead(self) -> Forecast:
        if self._forecast is None:
            raise UndefinedError(
                "The model has regressors, and their future values were not given. Pass them to "
                "the report command as --exog or --variance-exog, or to write_report."
            )
        return self._forecast

    def _fan(self) -> str:
        ahead = self._ahead()
        if self._drawn is not self.fit:
            # The same paths, under the names that can be drawn.
            ahead = copy(ahead)
            ahead._data = self._drawn._problem.data
        return self._figure("Forecast", plots.forecast, ahead, prob=self.prob)

    def forecast(self) -> Blocks:
        yield self._fan
        yield lambda: table(_some_steps(forecasting.moments(self._ahead(), self.prob)))

    def risk(self) -> Blocks:
        if self.weights is not None:
            series = self.fit._problem.data.series
            held = zip(series, portfolios(self.weights, series)["portfolio"], strict=True)
            yield lambda: facts({"Weights": ", ".join(f"{x} {w:g}" for x, w in held if w)})
        options = self.level, self.weights, self.prob
        yield lambda: table(_some_steps(forecasting.risk(self._ahead(), *options)))


def _titled(summary: Summary, more: str = "") -> str:
    return tag("h3", summary.title + more) + table(summary)


def _some_steps(summary: Summary) -> Summary:
    steps = summary.table.index.get_level_values("horizon")
    return replace(summary, table=summary.table[steps.isin([1, 5, 10, 20, steps.max()])])
