"""Read the files of an update in the way that the fit's own data were read."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting import overlap
from bayes_mgarch.cli import continuity, inputs
from bayes_mgarch.cli.arguments import DEFAULT_KIND
from bayes_mgarch.cli.console import Console
from bayes_mgarch.data.observations import Observations, Source
from bayes_mgarch.files.series import returns_from
from bayes_mgarch.support.labels import ordinary_index
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.wording import listed, plain_label

# The likelihood ratio at which the numbers alone tell prices from returns.
_DECISIVE_ODDS = 100
# This many rows may overrule what the fit remembers. Fewer may be prices with one bad value.
_ROWS_TO_OVERRULE = 20


def _table(
    args: Namespace, data: Observations, remembered: dict[str, Any]
) -> tuple[pd.DataFrame, list[str], Namespace]:
    """The numbers of the fit's series, the notes on reading them, and the flags that did so.

    A flag that is given now overrules the remembered one. If the remembered flags do not suit the
    files, which may come from another vendor, the files are read without them.
    """
    series, given = list(data.series), inputs.given(args, *inputs.REMEMBERED)
    # The fit's names are usually those of columns, but a series may be named after its file.
    chosen = args.columns or remembered.get("columns")
    attempts = [
        Namespace(**vars(args) | options | given | {"columns": columns})
        for options in ([remembered, {}] if remembered and args.files else [{}])
        for columns in ([chosen, series] if chosen else [series, None])
    ]
    errors = []
    for attempt in attempts:
        try:
            table, notes = inputs.table(attempt)
        except ValueError as error:
            errors.append(error)
            continue
        if not (absent := [name for name in series if name not in table]):
            return table[series], notes, attempt
        message = (
            f"The data have no series {absent[0]!r}: they have {listed(list(table))}, and the fit "
            f"has {listed(series)}. Give the files and the --columns that the fit was made from."
        )
        errors.insert(0, ValueError(message))
    raise errors[0]


def _usable(table: pd.DataFrame, missing: str) -> pd.DataFrame:
    """The rows that are left once those with gaps are dropped, or else the empty ones."""
    return table.dropna(how="all" if missing == "keep" else "any")


def _readings_that_agree(
    data: Observations, table: pd.DataFrame, missing: str
) -> list[tuple[str, str | None]]:
    """Each pair (values, kind) under which the table repeats returns that the fit has."""
    found: list[tuple[str, str | None]] = []
    kinds: list[Any] = [None, "log", "simple", "difference"]
    for kind in kinds:
        with suppress(ValueError):  # such as prices that are not positive
            y = bm.to_returns(_usable(table, missing), kind, missing="keep") if kind else table
            shared, changed = continuity.shared_returns(data, y)
            if changed.sum() < shared.sum() / 2:
                found.append(("prices" if kind else "returns", kind))
    return found


def _values_by_likelihood(data: Observations, table: pd.DataFrame, kind: Any) -> str | None:
    """Whether the numbers are far likelier as "prices" or as "returns". None if they are not."""
    numbers = table.to_numpy()
    if kind != "difference" and (numbers <= 0).any():
        return "returns"
    # The first row is left out under both readings, as a first price can be anything.
    per_unit_of_price = 1.0 if kind == "difference" else 100 / numbers[1:]
    changes = np.diff(numbers, axis=0) * per_unit_of_price
    as_prices = continuity.log_density(data, changes) + np.log(per_unit_of_price)
    log_odds = np.nansum(as_prices - continuity.log_density(data, numbers[1:]))
    if abs(log_odds) < np.log(_DECISIVE_ODDS):
        return None
    return "prices" if log_odds > 0 else "returns"


def _values_and_kind(args: Namespace, data: Observations, table: pd.DataFrame) -> Source:
    """What the table holds. The flags come first, then the shared dates, then the fit's memory."""
    known = data.source or Source("")
    agreeing = _readings_that_agree(data, table, args.missing)
    own_kind = known.kind or next((kind for _, kind in agreeing if kind), None)
    asked = None if args.kind is DEFAULT_KIND else args.kind
    if asked and own_kind and asked != own_kind and ("prices", asked) not in agreeing:
        raise ValueError(
            f"The fit was made with --kind {own_kind}, so returns of --kind {asked} would "
            "differ from its own. Leave out --kind, or fit the model again."
        )
    kind = asked or own_kind
    if args.values or not args.files:
        return Source(args.values or "prices", kind)
    if agreeing:
        return Source(agreeing[0][0], kind)
    by_look = _values_by_likelihood(data, table, kind)
    if known.values and by_look in (None, known.values):
        return Source(known.values, kind)
    if by_look and (not known.values or len(table) >= _ROWS_TO_OVERRULE):
        return Source(by_look, kind)
    doubt = "The files are too short to show whether they hold prices or returns."
    if known.values:
        doubt = f"The fit was made from {known.values}, but the files seem to hold {by_look}."
    raise ValueError(f"{doubt} Pass --values prices or --values returns.")


def _stored_prices(data: Observations) -> pd.Series | None:
    """The prices on the fit's last date, if the fit remembers them."""
    source = data.source
    if source is None or source.last_prices is None or source.last_date != str(data.index[-1]):
        return None
    return pd.Series(source.last_prices).reindex(list(data.series))


def _doubts(data: Observations, table: pd.DataFrame, y: pd.DataFrame, source: Source) -> list[Note]:
    """All that speaks against the new rows of `y`, which came from the usable rows `table`."""
    last, are_prices = data.index[-1], source.values == "prices"
    new, notes = y[y.index > last], []
    if new.empty:
        return []
    shared, changed = continuity.shared_returns(data, y)
    is_confirmed = bool((changed < shared).any())
    reaches_back = last in table.index
    stored = _stored_prices(data)
    if are_prices and reaches_back and stored is not None and not is_confirmed:
        if (is_other := ~np.isclose(table.loc[last], stored, equal_nan=True)).any():
            name = data.series[is_other.argmax()]
            problem = (
                f"The price of {name!r} on {plain_label(last)} is {table.loc[last, name]:g}, where "
                f"the fit was made with {stored[name]:g}."
            )
            advice = "If the prices were adjusted, give a file that reaches further back."
            notes.append(Note(problem, advice, severity=Severity.FAILURE))
        is_confirmed = not notes
    notes += continuity.holes(data, new, reaches_back, are_prices)
    # Prices give returns in percent, whatever their own unit.
    is_percent = are_prices and source.kind != "difference"
    if not (is_percent and (is_confirmed or stored is not None)):
        notes += continuity.wrong_units(data, new, is_confirmed)
    if are_prices and source.kind is None:
        problem = "The fit does not say how its returns were made, so log returns were assumed."
        notes.append(Note(problem, "If they are of another kind, pass --kind."))
    if not is_confirmed:
        notes += continuity.unlikely_crashes(data, new)
    return notes


def read(
    args: Namespace, data: Observations, console: Console
) -> tuple[pd.DataFrame, list[str], Source, Namespace]:
    """The returns to append, the notes on reading them, their source, and the flags in force."""
    data = replace(data, index=ordinary_index(data.index))
    table, notes, args = _table(args, data, data.source.options if data.source else {})
    if not overlap.are_comparable(data.index, table.index):
        raise ValueError(
            "update tells new rows from old ones by their dates, so the fit and the data must both "
            "have dates, of the same kind. In Python, append() takes rows without them."
        )
    last = data.index[-1]
    for name in ("exog", "variance_exog"):
        if getattr(args, name) is None:  # so that the message asks for the file, not its columns
            setattr(args, f"{name}_columns", None)
    args.missing = "keep" if np.isnan(data.y).any() else args.missing or "drop"
    source: Any = _values_and_kind(args, data, table)
    notes.append(f"Took the values for {source.values}.")

    numbers, usable = table, _usable(table, args.missing)
    if source.values == "prices" and last not in usable.index and (usable.index > last).any():
        if (stored := _stored_prices(data)) is None:
            raise ValueError(
                f"The data lack the fit's last date, {plain_label(last)}, so the first new return "
                "is unknown. Give a file that reaches back to it."
            )
        numbers = pd.concat([pd.DataFrame([stored], [last]), table[table.index > last]])
        numbers = numbers.rename_axis(table.index.name)
    needed = 2 if source.values == "prices" else 1
    if len(_usable(numbers, args.missing)) < needed:
        y = numbers.iloc[:0]  # today's file again, or a row that is not complete yet
    else:
        y = returns_from(numbers, source.values, source.kind or "log", args.missing, notes)
    for note in notes:
        console.say(note)

    continuity.check_history(data, y)
    for doubt in _doubts(data, usable, y, source):
        if doubt.severity is Severity.FAILURE and not args.force:
            raise ValueError(f"{doubt} If the data are right as they are, pass --force.")
        console.warn(doubt.problem if doubt.severity is Severity.FAILURE else doubt, bm.DataWarning)
    source = replace(source, options=inputs.given(args, *inputs.REMEMBERED))
    return y, notes, inputs.with_last_prices(source, numbers, y), args
