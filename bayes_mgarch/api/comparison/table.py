"""Several fits side by side, as a paper prints them."""

import textwrap
from collections.abc import Mapping
from contextlib import suppress
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.api.comparison import table_formats
from bayes_mgarch.api.comparison.inputs import modelled_returns
from bayes_mgarch.api.comparison.table_formats import Cells
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.support.checks import check_count, check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.printing import printable
from bayes_mgarch.support.summary import DIRECTION
from bayes_mgarch.support.writing import PathLike, write_atomically

# A p-value gets one star for each of these levels that it is below.
_STARS = (0.1, 0.05, 0.01)
_CRITERIA = {"Log likelihood": "loglik", "AIC": "aic", "BIC": "bic", "HQIC": "hqic"}
_TESTS = ("Ljung-Box", "Portmanteau", "ARCH-LM", "Multivariate ARCH-LM")
# With more series, the tests of each one alone are left to `diagnostics`.
_MOST_SERIES_TESTED_ALONE = 4
# With more series, a panel's entries of corr would bury the rest.
_MOST_SERIES_WITH_CORR = 30

type AnyFit = PointFit | Posterior


def _omits_corr(fit: AnyFit) -> bool:
    return isinstance(fit._problem, Panel) and fit._problem.k > _MOST_SERIES_WITH_CORR


def _estimates(fit: AnyFit, prob: float) -> pd.DataFrame:
    if isinstance(fit, Posterior):
        table = fit._table(prob)[["mean", "lower", "upper"]].rename(columns={"mean": "estimate"})
    else:
        table = pd.concat([fit.params, fit.std_err, fit.pvalues.rename("pvalue")], axis=1)
    return table[~table.index.str.startswith("corr[")] if _omits_corr(fit) else table


def _statistics(fit: AnyFit, lags: int | None) -> dict[str, float]:
    """The numbers that stand below one fit's estimates."""
    found = {"Rows": float(fit.nobs)}
    if isinstance(fit, PointFit):
        found |= {label: getattr(fit, name) for label, name in _CRITERIA.items()}
    elif len(fit.data) == fit._problem.data.estimation_rows:
        with suppress(UndefinedError):  # as under a flat prior
            found["Log evidence"] = float(fit.log_evidence)
    if lags is not None:
        for test, p in fit.diagnostics(lags).table["p"].items():
            is_shown = "[" not in test or fit._problem.k <= _MOST_SERIES_TESTED_ALONE
            if test.startswith(_TESTS) and is_shown:
                found[f"{test}, p"] = p
    return found


class EstimatesTable:
    """Several fits in columns. Made by `estimates_table`; print it, or write it out.

    Attributes
    ----------
    table : DataFrame
        The numbers, by `model` and `parameter`: `estimate`, with a point fit's `std_err` and
        `pvalue`, or a posterior's `lower` and `upper`.
    statistics : DataFrame
        The rows below them, with a column for each model.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
    >>> bm.estimates_table({"constant": fit}, lags=None).statistics.index.tolist()
    ['Rows', 'Log likelihood', 'AIC', 'BIC', 'HQIC']
    """

    def __init__(self, fits: dict[str, AnyFit], prob: float, digits: int, lags: int | None) -> None:
        self._fits, self._prob, self._digits, self._lags = fits, prob, digits, lags
        self._estimates = {name: _estimates(fit, prob) for name, fit in fits.items()}
        self._directions = {name: fit._directions for name, fit in fits.items()}
        self.table = pd.concat(self._estimates, names=["model", "parameter"])
        below = {name: pd.Series(_statistics(fit, lags)) for name, fit in fits.items()}
        statistics = pd.concat(below, axis=1)
        self.statistics = statistics.sort_index(key=lambda x: x.str.endswith(", p"), kind="stable")

    def _number(self, x: float) -> str:
        """The number to the table's decimals, or with an exponent if those would all be zero."""
        if x == 0 or abs(x) >= 10.0**-self._digits:
            return f"{x + 0.0:.{self._digits}f}"
        return f"{x:.1e}"

    def _two_cells(self, name: str, label: str) -> tuple[str, str]:
        """An estimate, and what stands under it."""
        if label not in self._estimates[name].index:
            return "", ""
        row = self._estimates[name].loc[label]
        estimate = self._number(row["estimate"])
        if "lower" in row:
            return estimate, f"[{self._number(row['lower'])}, {self._number(row['upper'])}]"
        stars = "*" * sum(row["pvalue"] < level for level in _STARS)
        error = "n/a" if np.isnan(row["std_err"]) else self._number(row["std_err"])
        return estimate + stars, f"({error})"

    def _notes(self) -> list[str]:
        points = [fit for fit in self._fits.values() if isinstance(fit, PointFit)]
        notes = []
        if points:
            each = {fit._estimate.cov for fit in points} - {"none"}
            kinds = " or ".join(sorted(each))
            notes.append(f"Standard errors ({kinds or 'none'}) are in parentheses.")
            notes.append("*, ** and *** mark p-values below 0.1, 0.05 and 0.01.")
        if any(fit.std_err.isna().any() for fit in points):
            notes.append("n/a: no standard error is valid, as on a bound.")
        if len(points) < len(self._fits):
            notes.append(f"Posterior means have their {self._prob * 100:g}% intervals in brackets.")
        if any(map(_omits_corr, self._fits.values())):
            notes.append("The entries of corr are left out.")
        if self.statistics.index.str.endswith(", p").any():
            notes.append(f"Tests are of the standardised residuals, at {self._lags} lags.")
        if len({modelled_returns(fit._problem) for fit in points}) > 1:
            notes.append("The fits are of different returns, so their criteria are not comparable.")
        failed = [name for name, fit in self._fits.items() if not fit.converged]
        return notes + [f"{name} did not converge." for name in failed]

    def _cells(self) -> Cells:
        """The table as text, in a block of estimates and a block of statistics."""
        # A row is a label with its direction, as one label may run either way in two models.
        directions = self._directions
        keys = {(label, directions[name].get(label, "")): None for name, label in self.table.index}
        arrays = list(dict.fromkeys(label.partition("[")[0] for label, _ in keys))
        # The innovation's parameters come last, whichever model names them first.
        specs = [fit._problem.spec for fit in self._fits.values()]
        last = {x.name for spec in specs for x in spec.dist.parameters(spec.sizes)}
        arrays.sort(key=lambda name: name in last)
        top, bottom = [], []
        for label, way in sorted(keys, key=lambda key: arrays.index(key[0].partition("[")[0])):
            own = [
                self._two_cells(name, label) if directions[name].get(label, "") == way else ("", "")
                for name in self._fits
            ]
            top += [[label, way, *(x for x, _ in own)], ["", "", *(x for _, x in own)]]
        for label, values in self.statistics.iterrows():
            form = ".0f" if label == "Rows" else ".3f" if label.endswith(", p") else ".2f"
            bottom.append([label, "", *("" if np.isnan(x) else format(x, form) for x in values)])
        header = ["", DIRECTION, *self._fits]
        if any(way for _, way in keys):
            return Cells(header, [top, bottom], 2, self._notes())
        for row in (header, *top, *bottom):
            del row[1]
        return Cells(header, [top, bottom], 1, self._notes())

    def to_text(self, path: PathLike | None = None) -> str:
        """The table as aligned text, which is also how it prints.

        Parameters
        ----------
        path
            A file to write it to as well, in UTF-8.

        Returns
        -------
        str

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> "Log likelihood" in bm.estimates_table({"constant": fit}, lags=None).to_text()
        True
        """
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(cells.header, *cells.rows(), strict=True)]

        def line(row: list[str]) -> str:
            aligned = [str.ljust] * cells.labels + [str.center] * len(self._fits)
            return "  ".join(map(lambda f, x, n: f(x, n), aligned, row, widths)).rstrip()

        rule, lines = "-" * (sum(widths) + 2 * len(widths) - 2), [line(cells.header)]
        for block in cells.blocks:
            lines += [rule, *map(line, block)]
        return _written("\n".join([*lines, rule, textwrap.fill(" ".join(cells.notes), 100)]), path)

    def to_html(self, path: PathLike | None = None) -> str:
        """The table as HTML, with names escaped.

        Parameters
        ----------
        path
            A file to write it to as well.

        Returns
        -------
        str

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> "S&amp;P" in bm.estimates_table({"S&P": fit}, lags=None).to_html()
        True
        """
        cells = self._cells()
        table = pd.DataFrame(cells.rows(), columns=cells.header).to_html(index=False, border=0)
        html = f"<div>{table}<p>{escape(' '.join(cells.notes))}</p></div>"
        # As entities, so that a fragment reads right whatever encoding its page declares.
        return _written(html.encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        r"""The table as a LaTeX `tabular`, with names escaped. It needs the package booktabs.

        Parameters
        ----------
        path
            A file to write it to as well, in UTF-8.

        Returns
        -------
        str

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> print(bm.estimates_table({"S&P": fit}, lags=None).to_latex().splitlines()[2].strip())
        & S\&P \\
        """
        return _written(table_formats.latex(self._cells()), path)

    def to_excel(self, path: PathLike) -> None:
        """Write an xlsx workbook: one sheet as the table prints, and one of unrounded numbers.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> from tempfile import TemporaryDirectory
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> with TemporaryDirectory() as folder:
        ...     bm.estimates_table({"constant": fit}, lags=None).to_excel(f"{folder}/table.xlsx")
        """
        directions = [self._directions[name].get(label) for name, label in self.table.index]
        numbers = self.table.assign(**{DIRECTION: directions})
        write_atomically(path, table_formats.workbook(self._cells(), numbers))

    def __repr__(self) -> str:
        return printable(self.to_text())

    def _repr_html_(self) -> str:
        return self.to_html()


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_atomically(path, text.encode())
    return text


def estimates_table(
    fits: Mapping[str, Any], prob: float = 0.9, *, digits: int = 4, lags: int | None = 10
) -> EstimatesTable:
    """Several fits in columns, with the likelihood, criteria and diagnostics below.

    A point fit has its standard errors and stars, and a posterior its intervals and its
    `log_evidence`. Each coefficient between series shows which way it runs. The entries of
    `corr` of a `PanelFit` or `PanelPosterior` are left out past 30 series.

    Parameters
    ----------
    fits
        Point fits or posteriors, under the names that head their columns.
    prob
        The probability of a posterior's intervals.
    digits
        The number of decimals.
    lags
        The lags of the tests of the residuals; None leaves those out.

    Returns
    -------
    EstimatesTable
        It prints as text, and has `to_latex`, `to_html` and `to_excel`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
    >>> bm.estimates_table({"constant": fit}, lags=None).table.index.tolist()
    [('constant', 'mu'), ('constant', 'omega')]
    """
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError('estimates_table takes fits by name: {"BEKK": fit, "DCC": other}.')
    for name, fit in fits.items():
        if not isinstance(fit, PointFit | Posterior):
            raise ValueError(
                f"{name!r} is a {type(fit).__name__}, not a fit. Pass what fit_mle() or sample() "
                "returns."
            )
    check_prob(prob)
    named = {str(name): fit for name, fit in fits.items()}
    return EstimatesTable(named, prob, check_count("digits", digits, 15), lags)
