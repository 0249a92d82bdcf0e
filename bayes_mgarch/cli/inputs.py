"""From the arguments to returns, regressors, a model and saved fits."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.cli import notation
from bayes_mgarch.cli.console import Console
from bayes_mgarch.cli.rewording import flag, shell_word
from bayes_mgarch.data.observations import Source
from bayes_mgarch.data.validation import check_panel_size, check_size
from bayes_mgarch.files.series import read_joined, returns_from, values_of
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.notes import Note

# Without a file, a command takes about eight years of these exchange rates.
_BUNDLED_SERIES = ["USD", "GBP", "JPY"]
_BUNDLED_RETURNS = 2000
# The flags in SPELLING hold for all of a user's files, and those in LAYOUT for the data files.
_NUMBERS = ("decimal", "na_values", "keep_values")
SPELLING = ("dayfirst", "date_format", "timezone", *_NUMBERS, "separator", "encoding")
_COLUMNS = ("date_column", "ticker_column", "names")
LAYOUT = (*_COLUMNS, "duplicates", "sheet", "header_rows", "skip_lines")
_REGRESSORS = ("exog", "variance_exog")
# The flags that a saved fit keeps for its updates. Line numbers hold for one file alone.
REMEMBERED = (
    *(name for name in (*SPELLING, *LAYOUT) if name != "skip_lines"),
    *("columns", "missing", "exog_columns", "variance_exog_columns"),
)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set, so that the library's defaults hold for the rest."""
    return {name: x for name in names if (x := getattr(args, name, None)) is not None}


def paths(args: Namespace) -> list[Path]:
    """Every file that the command reads."""
    named = [*getattr(args, "files", []), *getattr(args, "fits", [])]
    return [Path(x).expanduser() for x in (*named, *given(args, *_REGRESSORS).values())]


def _columns(names: list[str] | None) -> list[str] | str | None:
    return "all" if names == ["all"] else names


def _bundled(args: Namespace) -> tuple[pd.DataFrame, list[str]]:
    if stray := [*given(args, "values", *LAYOUT)]:
        raise ValueError(f"{flag(stray[0])} says how to read a file, and no file was given.")
    rates = bm.datasets.ecb_rates()
    names = list(rates) if args.columns == ["all"] else args.columns or _BUNDLED_SERIES
    if unknown := [name for name in names if name not in rates]:
        raise ValueError(
            f"No file was given, and the bundled rates have no {unknown[0]!r}: they are "
            f"{', '.join(rates)}."
        )
    note = (
        f"No file was given, so these are the European Central Bank's rates of {', '.join(names)} "
        "per euro."
    )
    return rates[names], [note]


def table(args: Namespace) -> tuple[pd.DataFrame, list[str]]:
    """The numbers in the data files, or else the bundled rates, and the notes on reading them."""
    if not args.files:
        return _bundled(args)
    return read_joined(args.files, _columns(args.columns), **given(args, *SPELLING, *LAYOUT))


def with_last_prices(source: Source, numbers: pd.DataFrame, y: pd.DataFrame) -> Source:
    """The source with the prices on the date of the last return, if `numbers` are prices."""
    if source.values != "prices" or y.empty:
        return source
    last = y.index[-1]
    return replace(source, last_prices=numbers.loc[last].to_dict(), last_date=str(last))


def returns(args: Namespace, console: Console) -> tuple[pd.DataFrame, list[str], Source]:
    """The returns, the sentences on how they were got (which are printed), and their source."""
    (numbers, notes), kind = table(args), args.kind
    values = values_of(numbers, args.values, kind, notes) if args.files else "prices"
    y = returns_from(numbers, values, kind, args.missing or "drop", notes)
    if (last := args.last or (len(y) if args.files else _BUNDLED_RETURNS)) < len(y):
        kept = f"Kept the latest {last:,} of {len(y):,} returns."
        notes.append(Note(kept, "--last changes this."))
    for note in notes:
        console.say(note)
    source = Source(values, kind if values == "prices" else None, given(args, *REMEMBERED))
    return y.iloc[-last:], notes, with_last_prices(source, numbers, y)


def remembering(fit: Any, source: Source) -> Any:
    """The same fit, which will be saved with this account of how its data were read."""
    problem = fit._problem
    return fit._carried_to(replace(problem, data=replace(problem.data, source=source)))


def regressors(args: Namespace, console: Console) -> dict[str, pd.DataFrame]:
    """The tables of `--exog` and `--variance-exog`, with their values as they are."""
    tables, own = {}, {Path(x).resolve() for x in getattr(args, "files", [])}
    for name in _REGRESSORS:
        path, columns = getattr(args, name), getattr(args, f"{name}_columns", None)
        if path is None and columns:
            raise ValueError(f"{name}_columns= needs the file, as {name}=FILE.")
        if path is None:
            continue
        options = given(args, *SPELLING, *(LAYOUT if Path(path).resolve() in own else ()))
        try:
            table = tables[name] = bm.read(path, columns=_columns(columns), **options)
        except ValueError as error:
            raise ValueError(str(error).replace("columns=", f"{name}_columns=")) from None
        console.say(f"{Path(path).name}: Read {', '.join(table)} for {name}=, {len(table):,} rows.")
        for note in table.attrs["notes"]:
            console.say(f"{Path(path).name}: {note.replace('columns=', f'{name}_columns=')}")
    return tables


def _check_rows_match(y: pd.DataFrame, name: str, table: pd.DataFrame) -> None:
    """Refuse regressors that can be matched to the returns neither by date nor by position."""
    dated = [isinstance(x.index, pd.DatetimeIndex) for x in (y, table)]
    if dated[0] != dated[1]:
        raise ValueError(f"{name}= and the returns must both have dates, or neither.")
    if not dated[0] and len(table) != y.index[-1] + 1:
        raise ValueError(
            f"Without dates, {name}= needs a row for each of the {y.index[-1] + 1} rows of the "
            f"data file, and it has {len(table)}."
        )


def model(args: Namespace, y: pd.DataFrame, console: Console) -> Any:
    """The `Model` that the flags describe, on these returns."""
    check = check_panel_size if args.method == "two-step" else check_size
    check(*y.shape)
    kinds = {
        "mean": (Mean, '"VARMA(ar=1, ma=1)"'),
        "volatility": (Volatility, '"DCC(GJR, asymmetric=True)"'),
        "dist": (Innovation, "StudentT, or t for short"),
    }
    parts = {
        name: notation.part(text, kinds[name][0], f"--{name}", kinds[name][1])
        for name, text in given(args, *kinds).items()
    }
    tables = regressors(args, console)
    for name, table in tables.items():
        _check_rows_match(y, name, table)
    fixed = notation.numbers_by_name(args.fixed, "--fixed", 'nu=8 or "mu=[0, nan, 0]"')
    return bm.Model(
        y,
        **parts,
        **tables,
        presample=notation.value(args.presample, "--presample", "backcast or 0.25"),
        priors=notation.priors(args.prior),
        fixed=fixed or None,
        missing="keep" if args.missing == "keep" else "raise",
    )


def saved_fit(path: str) -> Any:
    """Load a fit. A user who gives a data file in its place is told how to fit that."""
    from bayes_mgarch.api.storage.opening import NotAFit  # here, as it imports PyTensor

    try:
        return bm.load(path)
    except NotAFit as error:
        command = f"bayes-mgarch fit {shell_word(path)} --save fit.nc"
        raise ValueError(f"{error} If it holds data, fit it first: {command}") from None
