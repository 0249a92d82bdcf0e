"""The report's sections. Each gives blocks, made one by one as any may be undefined."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import comb
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch import plots
from bayes_mgarch.analysis.forecasting.expectations import has_infinite_variances
from bayes_mgarch.api.comparison.estimates import side_by_side
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.likelihood.prior_options import ON_PRIORS
from bayes_mgarch.plots.history import PAIRED_SERIES
from bayes_mgarch.report import charts, forecasting, markup
from bayes_mgarch.report.figures import CARD, SMALL, SQUARE, Draw, Drawer, Size
from bayes_mgarch.report.markup import folded, grid, paragraphs, table, tag, undefined
from bayes_mgarch.report.portfolio import Portfolio, rank, thinned
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Severity, as_note, warnings_among
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import plain_label

type Blocks = Iterator[Callable[[], str]]

# The most series that get one chart each, and the most that get several each.
_ONE_CHART = 6
_SEVERAL_CHARTS = 3
# The names of this many series can be read beside a correlation matrix.
_SERIES_IN_MATRIX = 30
# A day, a week, two weeks and a month of trading days.
_STEPS = (1, 5, 10, 20)
_ON_RANK = "The rank is the share of the history in which volatility was below its latest value."
# Two weeks of trading days, and fewer in a short sample.
_MAX_LAGS = 10
# Three rows of small charts.
_MAX_DENSITIES = 12
_ON_DENSITIES = "Blue: the posterior. Orange: the point estimate, and its asymptotic normal."


def _readable(risk: pd.DataFrame) -> pd.DataFrame:
    """The table without its Monte Carlo errors, and with spaces in its headings."""
    kept = [name for name in risk if not name.endswith("mc_error")]
    return risk[kept].rename(columns=lambda name: name.replace("_", " "))


@dataclass
class Sections:
    portfolio: Portfolio
    # The point fit to set beside the portfolio's, if that is a posterior.
    beside: PointFit | None

    def __post_init__(self) -> None:
        self.fit, self.prob = self.portfolio.fit, self.portfolio.prob
        self.k = len(self.portfolio.series)
        self._drawer = Drawer(self.fit)

    @cached_property
    def _drawn(self) -> Any:
        """The fit, under names that can be drawn."""
        return self._drawer.drawable(self.fit)

    @cached_property
    def _past(self) -> Any:
        return self.portfolio.past if self._drawn is self.fit else thinned(self._drawn)

    def _figure(self, description: str, panels: int, draw: Draw, size: Size = CARD) -> str:
        return self._drawer.cards(description, panels, draw, size)

    def _chosen(self, count: int) -> tuple[list[str], str]:
        """Drawable names of at most `count` series, and words that say how many they are."""
        names = self.portfolio.largest(count)
        words = "each series" if len(names) == self.k else f"{len(names)} of the {self.k} series"
        return list(map(self._drawer.stand_in, names)), words

    def volatility(self) -> Blocks:
        draw = partial(charts.volatility, self.portfolio)
        yield lambda: grid(self._figure("Volatility", 2, draw))

    def series(self) -> Blocks:
        """Each series on its own. This can be long, so it follows the portfolio's sections."""
        if self.k > 1:
            yield from (self._each_volatility, self._each_ahead, self._each_risk)
            yield self._volatility_charts
            yield lambda: folded(f"Forecasts of {self._chosen(_SEVERAL_CHARTS)[1]}", self._fans())

    def _each_volatility(self) -> str:
        history = self.portfolio.factor * self._past.conditional_volatility
        history = history.where(self.fit.data.notna().cummax().to_numpy())  # once each has begun
        columns = {
            "latest": history.iloc[-1],
            "median": history.median(),
            "highest": history.max(),
            "rank in history": rank(history).map("{:.0%}".format),
        }
        frame = pd.DataFrame(columns).set_axis(list(self.portfolio.series))
        return table(Summary("Volatility of each series", frame, notes=[_ON_RANK]))

    def _volatility_charts(self) -> str:
        (names, words), annualise = self._chosen(_ONE_CHART), self.portfolio.rows_per_year or False

        def draw(axes: list[Axes]) -> None:
            plots.volatility(self._past, names, self.prob, annualise=annualise, ax=axes)

        cards = grid(self._figure("Volatility", len(names), draw))
        return folded(f"Volatility of {words} through time", cards)

    def forecast(self) -> Blocks:
        if self.portfolio.is_one_series:
            yield self._fans
            yield self._steps_ahead
        else:
            yield self._portfolio_ahead

    def _steps(self) -> list[int]:
        horizon = self.portfolio.forecast.horizon
        return [step for step in _STEPS if step < horizon] + [horizon]

    def _steps_ahead(self) -> str:
        portfolio, mean = self.portfolio, self.portfolio.forecast.mean
        steps = pd.Index(mean["horizon"].to_numpy(), name=f"{portfolio.step}s ahead")
        columns: dict[str, Any] = {"mean return": mean.to_numpy() @ portfolio.w}
        columns["volatility"], notes = portfolio.volatility_ahead, []
        if "date" in mean.coords:
            columns = {"date": list(map(plain_label, mean["date"].to_index()))} | columns
            notes.append(forecasting.ON_DATES)
        return table(Summary("", pd.DataFrame(columns, steps).loc[self._steps()], notes=notes))

    def _portfolio_ahead(self) -> str:
        chart = self._figure("Forecast", 1, lambda x: charts.forecast(self.portfolio, *x))
        return grid(f"{chart}<div>{self._steps_ahead()}</div>")

    def _each_ahead(self) -> str:
        volatility = self.portfolio.forecast.volatility
        ahead = self.portfolio.factor * volatility.sel(horizon=self._steps())
        frame = ahead.to_pandas().T.add_prefix(f"{self.portfolio.step} ").rename_axis(None)
        return table(Summary("Volatility forecast of each series", frame))

    def _fans(self) -> str:
        ahead, (names, _) = copy(self.portfolio.forecast), self._chosen(_SEVERAL_CHARTS)
        ahead._data = self._drawn._problem.data  # the same paths, under names that can be drawn
        is_infinite = ahead.horizon > 1 and has_infinite_variances(self.fit._problem)
        annualise = self.portfolio.rows_per_year or False

        def draw(axes: list[Axes]) -> None:
            plots.forecast(ahead, names, self.prob, annualise=annualise, ax=axes)

        return grid(self._figure("Forecast", len(names) * (1 if is_infinite else 2), draw))

    def risk(self) -> Blocks:
        yield self._risk_charts
        yield self._risk_ahead

    def _risk_charts(self) -> str:
        portfolio = self.portfolio
        try:
            html = self._figure("Value at risk", 1, lambda x: charts.record(portfolio, *x))
        except UndefinedError as reason:
            html = f"<div>{undefined(reason)}</div>"
        if self.k > 1 and portfolio.has_forecast:
            shares = portfolio.shares.rename(self._drawer.stand_in)
            html += self._figure("Contributions", 1, lambda x: charts.contributions(shares, *x))
        return grid(html)

    def _risk_ahead(self) -> str:
        risk = self.portfolio.risk
        frame = risk.table.droplevel("series").loc[self._steps()]
        notes = list(risk.notes)
        if "VaR_mc_error" in frame:
            error = (frame["VaR_mc_error"] / frame["VaR"].abs()).max()
            notes.append(f"Simulation adds a standard error of up to {error:.1%} of the VaR.")
        frame = _readable(frame).rename_axis(f"{self.portfolio.step}s ahead")
        return table(Summary("", frame, notes=notes))

    def _each_risk(self) -> str:
        portfolio = self.portfolio
        alone = forecasting.risk(portfolio.next_step, portfolio.level, None, self.prob).table
        frame = alone.xs(1, level="horizon").pipe(_readable).rename_axis(None)
        shares = portfolio.shares.reindex(frame.index, fill_value=0).map("{:.1%}".format)
        frame = frame.assign(**{"weight": portfolio.w, "share of risk": shares})
        note = "VaR and ES are of one unit held alone. The shares are of the portfolio's risk."
        return table(Summary(f"Risk of each series, next {portfolio.step}", frame, notes=[note]))

    def correlation(self) -> Blocks:
        if self.k > 1:
            yield self._correlation_charts

    def _correlation_charts(self) -> str:
        names, words = self._chosen(_SERIES_IN_MATRIX)

        def draw(axes: list[Axes]) -> None:
            plots.correlation(self._past, names, self.prob, ax=axes)

        count, size = (2, SQUARE) if self.k > PAIRED_SERIES else (comb(self.k, 2), CARD)
        notes = [f"The charts show {words}."] if len(names) < self.k else []
        return grid(self._figure("Correlation", count, draw, size)) + paragraphs(notes)

    # The sections for the modeller: the equations, the estimates and the tests.

    def model(self) -> Blocks:
        problem = self.fit._problem
        first = problem.first_covariance
        rule = problem.spec.rule if first is None else f"H[1] = {first.tolist()}"
        known = {name: x for name, x in self.portfolio.facts.items() if name != "Data"}
        yield lambda: markup.facts(known | {"Presample": rule})
        yield lambda: tag("pre", "\n".join(problem.spec.equations()))
        if self.portfolio.method in ("sampler", "map"):
            yield lambda: table(Summary("Priors", self.fit.priors, notes=[ON_PRIORS]))

    def estimates(self) -> Blocks:
        yield lambda: "".join(verdict(each) for each in (self.fit, self.beside) if each)
        yield self._parameters
        if self.beside:
            yield self._densities
        yield lambda: self._titled(self.fit.implied(self.prob))

    def _parameters(self) -> str:
        summary = side_by_side(self.beside, self.fit, self.prob) if self.beside else None
        # A point fit's own notes are left out, as the section starts with them.
        summary = summary or replace(self.fit.summary(), notes=[])
        own = {name: x for name, x in summary.facts.items() if name not in self.portfolio.facts}
        heading = tag("h3", summary.title) + markup.facts(own)
        return heading + markup.tables(summary, self.portfolio.series)

    def _densities(self) -> str:
        assert self.beside
        point = self._drawer.drawable(self.beside)
        labels = list(self._drawn.draws)
        if len(labels) > _MAX_DENSITIES:  # those that all series share come first
            labels = sorted(labels, key=lambda label: "[" in label)[:_MAX_DENSITIES]

        def draw(axes: list[Axes]) -> None:
            plots.estimates(point, self._drawn, labels, ax=axes)
            for ax in axes:
                ax.legend().remove()

        cards = grid(self._figure("Estimate and posterior", len(labels), draw, SMALL), "small")
        total = len(point.params)
        is_cut = len(labels) < total
        cut = f" The charts show {len(labels)} of {total} parameters." if is_cut else ""
        return cards + paragraphs([_ON_DENSITIES + cut])

    def _titled(self, summary: Summary, more: str = "") -> str:
        return tag("h3", summary.title + more) + markup.tables(summary, self.portfolio.series)

    def diagnostics(self) -> Blocks:
        lags = max(min(_MAX_LAGS, self.fit.nobs // 5), 1)
        yield lambda: self._titled(self.fit.diagnostics(lags), f", to lag {lags}")
        yield self._residuals

    def _residuals(self) -> str:
        names, words = self._chosen(_SEVERAL_CHARTS)

        def draw(axes: list[Axes]) -> None:
            plots.residuals(self._past, names, ax=axes)

        cards = grid(self._figure("Standardised residuals", 4 * len(names), draw))
        return cards if self.k == 1 else folded(f"Charts of the residuals of {words}", cards)


def verdict(fit: Any) -> str:
    """Whether the fit converged, then its warnings, then its standing remarks."""
    if isinstance(fit, Posterior):
        words = fit.verdict
    elif fit.method == "fixed":
        words = "The parameters were given, not estimated."
    else:
        words = "The optimiser converged." if fit.converged else "THE OPTIMISER DID NOT CONVERGE."
    warnings = warnings_among(fit.notes)
    remarks = [note for note in fit.summary().notes if as_note(note).severity is Severity.REMARK]
    heading = tag("p", words, "passed" if fit.converged else "failed")
    return heading + paragraphs(warnings, "warning") + paragraphs(remarks)
