"""What a manager asks first, as a figure and a sentence each."""

from collections.abc import Callable, Iterator

import numpy as np

from bayes_mgarch.report.markup import grid, paragraphs, tag
from bayes_mgarch.report.portfolio import Portfolio, rank
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import counted, listed

type Tile = tuple[str, str, str]
"""A heading, a figure, and a sentence."""

_NAMED = 3


def _rounded(value: float) -> str:
    """To three figures, with no exponent."""
    decimals = 2 - int(np.floor(np.log10(abs(value)))) if value and np.isfinite(value) else 0
    return f"{value:,.{max(decimals, 0)}f}"


def _today(held: Portfolio) -> Tile:
    history = held.volatility["mean"]
    words = (
        f"Higher than in {rank(history):.0%} of the {counted(len(history), held.step)}; "
        f"their median is {_rounded(history.median())}."
    )
    if np.isclose(history.min(), history.max(), rtol=1e-9, atol=0):
        words = "The model holds it constant."
    return "Latest volatility", _rounded(history.iloc[-1]), words


def _forecast(held: Portfolio) -> Tile:
    ahead, today = held.volatility_ahead, held.volatility["mean"].iloc[-1]
    change = ahead[-1] / today - 1
    words = f"{abs(change):.0%} {'above' if change > 0 else 'below'} the latest figure"
    if abs(change) < 0.005:
        words = "Level with the latest figure"
    words += f"; {_rounded(ahead[0])} for the next {held.step}." if len(ahead) > 1 else "."
    return f"Volatility in {counted(len(ahead), held.step)}", _rounded(ahead[-1]), words


def _value_at_risk(held: Portfolio) -> Tile:
    first = held.risk.table.iloc[0]
    words = f"A larger loss has a chance of {held.level * 100:g}%. "
    if np.isfinite(first.get("VaR_lower", np.nan)):
        ends = " to ".join(map(_rounded, first[["VaR_lower", "VaR_upper"]]))
        words += f"The {held.prob * 100:g}% interval is {ends}."
    else:
        words += "The uncertainty in the estimates is not shown."
    return f"Value at risk, next {held.step}", _rounded(first["VaR"]), words


def _breaches(held: Portfolio) -> Tile:
    breaches, appended = held.record["breach"], held.record["appended"]
    words = f"{held.level * len(breaches):.1f} were expected in {counted(len(breaches), held.step)}"
    if appended.any():
        since = breaches[appended].sum()
        words += f"; {since} came in the {appended.sum():,} since the model was fitted."
    elif held.method == "fixed":
        words += "."
    else:
        words += ". The model was fitted to these, which flatters it."
    return "Breaches of the value at risk", f"{breaches.sum():,}", words


def _contributions(held: Portfolio) -> Tile:
    largest, *others = (f"{name} {x:.1%}" for name, x in held.shares.iloc[:_NAMED].items())
    words = f"Then {' and '.join(others)}." if others else "No other series is held."
    return "Largest share of the risk", largest, words


def _tiles(held: Portfolio) -> Iterator[Tile]:
    makers: list[Callable[[Portfolio], Tile]] = [_today, _forecast, _value_at_risk, _breaches]
    for make in makers + [_contributions] * (len(held.series) > 1):
        try:
            yield make(held)
        except UndefinedError:  # its section gives the reason
            continue


def _subject(held: Portfolio) -> str:
    if held.is_one_series:
        return ""
    if held.weights is None:
        return f"The figures are for an equally weighted portfolio of the {len(held.w)} series. "
    order = [i for i in np.argsort(-np.abs(held.w), kind="stable") if held.w[i]]
    weights = [f"{held.series[i]} {held.w[i]:g}" for i in order]
    return f"The figures are for the portfolio {listed(weights)}. "


def overview(held: Portfolio) -> str:
    tiles = (
        f"<div>{tag('h3', heading)}{tag('p', figure, 'figure')}{tag('p', words)}</div>"
        for heading, figure, words in _tiles(held)
    )
    units = "Volatility and losses are in the units of the returns, such as percent."
    if held.rows_per_year:
        units += f" Volatility is annualised, at {held.rows_per_year:,g} {held.step}s a year."
    return grid("".join(tiles), "tiles") + paragraphs([_subject(held) + units])
