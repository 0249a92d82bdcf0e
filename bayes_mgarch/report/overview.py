"""What a manager asks first, as a number and a sentence each."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from bayes_mgarch.report.markup import grid, paragraphs, tag
from bayes_mgarch.report.portfolio import Portfolio, rank
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import counted, listed

type Tile = tuple[str, str, str]
"""A heading, a number, and a sentence."""

# The number of series that the tile on contributions names.
_NAMED = 3


def _rounded(value: float) -> str:
    """To three significant digits, with no exponent."""
    decimals = 2 - int(np.floor(np.log10(abs(value)))) if value and np.isfinite(value) else 0
    return f"{value:,.{max(decimals, 0)}f}"


def _today(portfolio: Portfolio) -> Tile:
    history = portfolio.volatility["mean"]
    words = (
        f"Higher than in {rank(history):.0%} of the {counted(len(history), portfolio.step)}; "
        f"their median is {_rounded(history.median())}."
    )
    if np.isclose(history.min(), history.max(), rtol=1e-9, atol=0):
        words = "The model holds it constant."
    return "Latest volatility", _rounded(history.iloc[-1]), words


def _forecast(portfolio: Portfolio) -> Tile:
    ahead, today = portfolio.volatility_ahead, portfolio.volatility["mean"].iloc[-1]
    change = ahead[-1] / today - 1
    words = f"{abs(change):.0%} {'above' if change > 0 else 'below'} the latest value"
    if round(100 * change) == 0:
        words = "Level with the latest value"
    words += f"; {_rounded(ahead[0])} for the next {portfolio.step}." if len(ahead) > 1 else "."
    return f"Volatility in {counted(len(ahead), portfolio.step)}", _rounded(ahead[-1]), words


def _value_at_risk(portfolio: Portfolio) -> Tile:
    first = portfolio.risk.table.iloc[0]
    words = f"A larger loss has a chance of {portfolio.level * 100:g}%. "
    if np.isfinite(first.get("VaR_lower", np.nan)):
        ends = " to ".join(map(_rounded, first[["VaR_lower", "VaR_upper"]]))
        words += f"The {portfolio.prob * 100:g}% interval is {ends}."
    else:
        words += "The uncertainty in the estimates is not shown."
    return f"Value at risk, next {portfolio.step}", _rounded(first["VaR"]), words


def _breaches(portfolio: Portfolio) -> Tile:
    breaches, appended = portfolio.record["breach"], portfolio.record["appended"]
    expected = portfolio.level * len(breaches)
    words = f"{expected:.1f} were expected in {counted(len(breaches), portfolio.step)}"
    if appended.any():
        since = breaches[appended].sum()
        words += f"; {since} came in the {appended.sum():,} since the model was fitted."
    elif portfolio.method == "fixed":
        words += "."
    else:
        words += ". The model was fitted to these, which flatters it."
    return "Breaches of the value at risk", f"{breaches.sum():,}", words


def _contributions(portfolio: Portfolio) -> Tile:
    largest, *others = (f"{name} {x:.1%}" for name, x in portfolio.shares.iloc[:_NAMED].items())
    words = f"Then {' and '.join(others)}." if others else "No other series is held."
    return "Largest share of the risk", largest, words


def _tiles(portfolio: Portfolio) -> Iterator[Tile]:
    makers: list[Callable[[Portfolio], Tile]] = [_today, _forecast, _value_at_risk, _breaches]
    for make in [*makers, _contributions] if len(portfolio.series) > 1 else makers:
        with suppress(UndefinedError):  # its section gives the reason
            yield make(portfolio)


def _subject(portfolio: Portfolio) -> str:
    """A sentence that says which portfolio the page is about."""
    if portfolio.is_one_series:
        return ""
    if portfolio.weights is None:
        count = len(portfolio.w)
        return f"The figures are for an equally weighted portfolio of the {count} series. "
    order = [i for i in np.argsort(-np.abs(portfolio.w), kind="stable") if portfolio.w[i]]
    weights = [f"{portfolio.series[i]} {portfolio.w[i]:g}" for i in order]
    return f"The figures are for the portfolio {listed(weights)}. "


def overview(portfolio: Portfolio) -> str:
    tiles = (
        f"<div>{tag('h3', heading)}{tag('p', figure, 'figure')}{tag('p', words)}</div>"
        for heading, figure, words in _tiles(portfolio)
    )
    units = "Volatility and losses are in the units of the returns, such as percent."
    if portfolio.rows_per_year:
        year = f"{portfolio.rows_per_year:,g} {portfolio.step}s a year"
        units += f" Volatility is annualised, at {year}."
    return grid("".join(tiles), "tiles") + paragraphs([_subject(portfolio) + units])
