"""The sections for the modeller: the equations, the estimates and the tests."""

from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes

from bayes_mgarch import plots
from bayes_mgarch.api.comparison.estimates import side_by_side
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.likelihood.prior_options import ON_PRIORS
from bayes_mgarch.report.figures import SMALL
from bayes_mgarch.report.markup import facts, folded, grid, paragraphs, table, tables, tag
from bayes_mgarch.report.sections import SEVERAL_CHARTS, Blocks, Sections
from bayes_mgarch.support.notes import Severity, as_note, warnings_among
from bayes_mgarch.support.summary import Summary

# Two weeks of trading days, and fewer in a short sample.
_MAX_LAGS = 10
# Three rows of small charts.
_MAX_DENSITIES = 12
_ON_DENSITIES = "Blue: the posterior. Orange: the point estimate, and its asymptotic normal."


@dataclass
class AllSections(Sections):
    # The point fit to set beside the portfolio's, if that is a posterior.
    beside: PointFit | None

    def model(self) -> Blocks:
        problem = self.fit._problem
        first = problem.first_covariance
        rule = problem.spec.rule if first is None else f"H[1] = {first.tolist()}"
        known = {name: x for name, x in self.portfolio.facts.items() if name != "Data"}
        yield lambda: facts(known | {"Presample": rule})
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
        return tag("h3", summary.title) + facts(own) + tables(summary, self.portfolio.series)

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
        return tag("h3", summary.title + more) + tables(summary, self.portfolio.series)

    def diagnostics(self) -> Blocks:
        lags = max(min(_MAX_LAGS, self.fit.nobs // 5), 1)
        yield lambda: self._titled(self.fit.diagnostics(lags), f", to lag {lags}")
        yield self._residuals

    def _residuals(self) -> str:
        names, words = self._chosen(SEVERAL_CHARTS)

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
