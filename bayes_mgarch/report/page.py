"""Put the report together, and write it."""

import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from bayes_mgarch import __version__
from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed
from bayes_mgarch.api.comparison.estimates import check_pair
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.api.model import two_step
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.mle.estimate import estimate
from bayes_mgarch.report.markup import paragraphs, tag, undefined
from bayes_mgarch.report.overview import overview
from bayes_mgarch.report.portfolio import Portfolio
from bayes_mgarch.report.sections import Blocks, Sections
from bayes_mgarch.report.trust import trust
from bayes_mgarch.support.checks import check_level, check_prob
from bayes_mgarch.support.errors import FitWarning, UndefinedError
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.writing import PathLike, check_writable, write_atomically

_FOR_EVERY_READER = ("volatility", "forecast", "risk", "correlation", "series")
_SECTIONS = (*_FOR_EVERY_READER, "model", "estimates", "diagnostics")
# The page needs no script and no network, so it may have neither.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _point_fit(post: Posterior) -> PointFit:
    """The MLE of the posterior's model, or without a joint likelihood its two-step estimate.

    It is estimated on the observations that the posterior was sampled on.
    """
    own = post._problem.without_appended_rows()
    # The page lists this fit's warnings.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        if isinstance(own, Panel):
            return two_step.point_fit(own, None, None, None, None)._carried_to(post._problem)
    return PointFit(post._problem, reviewed(own, estimate(own.without_priors(), "mle", "robust")))


def _main_and_beside(fits: Sequence[Any]) -> tuple[PointFit | Posterior, PointFit | None]:
    """The fit that the page is about, and the point fit to show beside it if it is a posterior."""
    match sorted(fits, key=lambda fit: isinstance(fit, Posterior)):
        case [PointFit() as point]:
            return point, None
        case [Posterior() as post]:
            return post, _point_fit(post)
        case [PointFit() as point, Posterior() as post]:
            check_pair(point, post)
            return post, point
    kinds = ", ".join(type(fit).__name__ for fit in fits) or "nothing"
    raise ValueError(f"A report is on a point fit, a posterior, or one of each; got {kinds}.")


def _trust(portfolio: Portfolio) -> str:
    fit = portfolio.fit
    try:
        breaches = portfolio.record["breach"]
    except UndefinedError:
        breaches = None
    words, kind = trust(portfolio.method, fit.converged, fit.notes, breaches, portfolio.level)
    return tag("p", words, f"trust {kind}")


def _made(blocks: Blocks) -> str:
    """The HTML of a section. A block that is not defined for this model gives its reason."""
    made = []
    for block in blocks:
        try:
            made.append(block())
        except UndefinedError as reason:
            made.append(undefined(reason))
    return "\n".join(dict.fromkeys(made))  # one reason may hold for several blocks


def write_report(
    path: PathLike,
    *fits: PointFit | Posterior,
    title: str | None = None,
    horizon: int = 10,
    level: float = 0.01,
    weights: Any = None,
    prob: float = 0.9,
    exog: Any = None,
    variance_exog: Any = None,
    notes: Sequence[str] = (),
) -> None:
    """Write one self-contained HTML page on a point fit, a posterior, or one of each.

    It opens with volatility, its forecast, value at risk and how far to trust them. The model and
    the estimates follow. What is not defined for the model is replaced by the reason.

    Parameters
    ----------
    path
        The file, which is replaced if it exists.
    fits
        For a posterior alone, the MLE is found here, or else the two-step estimate.
    title
        By default it names the series.
    horizon, exog, variance_exog
        As for `forecast`.
    level, weights
        As for `value_at_risk`. Without weights, the page opens with an equally weighted portfolio.
    prob
        The probability of a posterior's intervals.
    notes
        Sentences of your own on the data.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(500)).fit_mle()
    >>> with TemporaryDirectory() as folder:
    ...     bm.write_report(Path(folder, "report.html"), fit, horizon=1)
    ...     "Value at risk, next day" in Path(folder, "report.html").read_text("utf-8")
    True
    """
    if isinstance(path, PointFit | Posterior):
        raise ValueError('The path comes first: write_report("report.html", fit).')
    check_writable(path)
    check_level(level)
    check_prob(prob)
    fit, beside = _main_and_beside(fits)
    series = fit._problem.data.series
    future = {"horizon": horizon, "exog": exog, "variance_exog": variance_exog}
    portfolio = Portfolio(fit, weights, level, prob, future)
    sections = Sections(portfolio, beside)
    made = {name: html for name in _SECTIONS if (html := _made(getattr(sections, name)()))}

    subject = listed(series) if len(series) <= 4 else f"{len(series)} series"
    title = title or f"Volatility and risk of {subject}"
    links = "".join(f'<a href="#{name}">{name.title()}</a>' for name in made)
    bodies = [f'<section id="{x}">{tag("h2", x.title())}\n{made[x]}</section>' for x in made]
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
        "</head>\n<body>",
        tag("h1", title),
        paragraphs([f"{portfolio.facts['Data']}."]),
        _trust(portfolio),
        overview(portfolio),
        paragraphs([notes] if isinstance(notes, str) else notes),
        f"<nav>{links}</nav>",
        *bodies,
        tag("footer", f"Made by bayes-mgarch {__version__}."),
        "</body>\n</html>\n",
    ]
    write_atomically(path, "\n".join(lines).encode("utf-8", "replace"))
