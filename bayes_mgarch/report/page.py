"""Put the report together, and write it."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from bayes_mgarch import __version__
from bayes_mgarch.comparison.estimates import check_pair
from bayes_mgarch.diagnostics.fit_warnings import reviewed
from bayes_mgarch.fits.point import PointFit
from bayes_mgarch.fits.posterior import Posterior
from bayes_mgarch.mle.estimate import estimate
from bayes_mgarch.report.markup import facts, paragraphs, tag
from bayes_mgarch.report.sections import Blocks, Sections
from bayes_mgarch.risk import measures
from bayes_mgarch.support.checks import check_level, check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.writing import PathLike, check_writable, write_atomically

_SECTIONS = ("model", "estimates", "volatility", "correlation", "diagnostics", "forecast", "risk")
# The page needs no script and no network, so it may have neither.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _maximum_likelihood(post: Posterior) -> PointFit:
    """Of the posterior's model, on the rows that it was sampled on."""
    own = post._problem.without_appended_rows()
    return PointFit(post._problem, reviewed(own, estimate(own.without_priors(), "mle", "robust")))


def _main_and_beside(fits: Sequence[Any]) -> tuple[PointFit | Posterior, PointFit | None]:
    match sorted(fits, key=lambda fit: isinstance(fit, Posterior)):
        case [PointFit() as point]:
            return point, None
        case [Posterior() as post]:
            return post, _maximum_likelihood(post)
        case [PointFit() as point, Posterior() as post]:
            check_pair(point, post)
            return post, point
    kinds = ", ".join(type(fit).__name__ for fit in fits) or "nothing"
    raise ValueError(f"A report is on a point fit, a posterior, or one of each; got {kinds}.")


def _verdict(fit: PointFit | Posterior) -> str:
    if isinstance(fit, Posterior):
        words = fit.verdict
    elif fit.method == "fixed":
        words = "The parameters were given, not estimated."
    else:
        words = "The optimiser converged." if fit.converged else "THE OPTIMISER DID NOT CONVERGE."
    return tag("p", words, "passed" if fit.converged else "failed") + paragraphs(
        fit.notes, "warning"
    )


def _made(blocks: Blocks) -> str:
    made = []
    for block in blocks:
        try:
            made.append(block())
        except UndefinedError as reason:
            made.append(tag("p", reason, "undefined"))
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

    For a posterior alone, the MLE is found here. `horizon`, `exog` and `variance_exog` are as for
    `forecast`, and `level` and `weights` as for `value_at_risk`. `notes` are sentences of your
    own on the data. What is not defined for the model is replaced by the reason.
    """
    if isinstance(path, PointFit | Posterior):
        raise ValueError('The path comes first: write_report("report.html", fit).')
    check_writable(path)
    check_level(level)
    check_prob(prob)
    fit, beside = _main_and_beside(fits)
    series = fit._problem.data.series
    measures.portfolios(weights, series)
    future = {"horizon": horizon, "exog": exog, "variance_exog": variance_exog}
    sections = Sections(fit, beside, prob, level, weights, future)
    made = {name: html for name in _SECTIONS if (html := _made(getattr(sections, name)()))}

    title = title or f"Volatility of {listed(series, 6)}"
    links = "".join(f'<a href="#{name}">{name.title()}</a>' for name in made)
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        f"<style>\n{files(__package__).joinpath('page.css').read_text('utf-8')}</style>",
        "</head>\n<body>",
        tag("h1", title),
        facts(fit._facts()),
        paragraphs([notes] if isinstance(notes, str) else notes),
        *(_verdict(each) for each in (fit, beside) if each),
        f"<nav>{links}</nav>",
        *(
            f'<section id="{x}">{tag("h2", x.title())}\n{html}</section>'
            for x, html in made.items()
        ),
        tag("footer", f"Made by bayes-mgarch {__version__}."),
        "</body>\n</html>\n",
    ]
    write_atomically(path, "\n".join(lines).encode("utf-8", "replace"))
