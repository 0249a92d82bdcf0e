"""A long table of estimates as short ones: shared rows, one row a series, and the correlations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

# With up to this many series, a table with one row for each parameter is short enough.
FEW_SERIES = 5
# The correlation matrix of up to this many series fits across a page.
_MOST_SERIES_IN_MATRIX = 10
_RANKS = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1}

type Block = tuple[str, pd.DataFrame]


def blocks(table: pd.DataFrame, series: Sequence[str]) -> list[Block]:
    """Headings and tables for rows that are labelled like `alpha[USD]`."""
    if len(series) <= FEW_SERIES or not len(table):
        return [("", table)]
    # A name may itself hold the comma that separates a label's indices.
    aliases = {name: name.replace(", ", ",\0") for name in sorted(series, key=len, reverse=True)}
    with_commas = [name for name in aliases if ", " in name]
    named = {alias: name for name, alias in aliases.items()}
    shared, across, pairs = [], [], {}
    own: dict[str, dict[str, int]] = defaultdict(dict)
    for row, label in enumerate(table.index):
        name, _, where = label.removesuffix("]").partition("[")
        for each in with_commas:
            where = where.replace(each, aliases[each])
        axes = where.split(", ")
        about = [named[x] for x in axes if x in named]
        rest = ", ".join(x for x in axes if x not in named)
        if not about:
            shared.append(row)
        elif len(about) == 1:
            own[f"{name}[{rest}]" if rest else name][about[0]] = row
        elif name == "corr":
            pairs[about[0], about[1]] = row
        else:
            across.append(row)
    found = [("Shared by all series", table.iloc[shared]), *_margins(table, own, series)]
    if pairs:
        values = table[_kept_columns(table)[-1][0]].to_numpy()[list(pairs.values())]
        found.append(correlations(pd.Series(values, list(pairs)), series))
    found.append(("Between series", table.iloc[across]))
    return [(heading, frame) for heading, frame in found if len(frame)]


def _kept_columns(table: pd.DataFrame) -> list[tuple[str, str | None]]:
    """The columns of estimates that a short table keeps, each with its column of errors."""
    found: list[tuple[str, str | None]] = []
    if "std_err" in table:
        found.append((table.columns[0], "std_err"))
    if "sd" in table:
        found.append(("mean", "sd"))
    return found or [("p" if "p" in table else table.columns[0], None)]


def _margins(
    table: pd.DataFrame, own: dict[str, dict[str, int]], series: Sequence[str]
) -> list[Block]:
    """Tables with a row for each series. `own` gives the table's row by parameter and series."""

    def wide(column: str) -> pd.DataFrame:
        values = table[column].to_numpy()
        cells = {name: {x: values[row] for x, row in rows.items()} for name, rows in own.items()}
        return pd.DataFrame(cells).reindex(list(series)).dropna(how="all")

    if not own:
        return []
    found = []
    for centre, spread in _kept_columns(table):
        pattern = "{:.3f}" if centre == "p" else "{:#.4g}"
        cells = wide(centre).map(pattern.format, na_action="ignore")
        if spread:
            errors = wide(spread).map("({:#.2g})".format, na_action="ignore")
            cells = cells + " " + errors.reindex(cells.index).astype(object).fillna("(-)")
        heading = f"{centre} ({spread})" if spread else centre
        found.append((f"Each series: {heading}", cells.fillna("-")))
    last = found[-1][1]
    if "r_hat" in table:
        last["r_hat"], last["ess_bulk"] = wide("r_hat").max(axis=1), wide("ess_bulk").min(axis=1)
    for column in {"note", "flag"} & set(table):
        last[column] = wide(column).fillna("").apply(_remarks, axis=1)
    return found


def _remarks(flags: pd.Series) -> str:
    """One series' flags, each after the entries that have it."""
    kinds = dict.fromkeys(flags[flags != ""])
    return "; ".join(f"{', '.join(flags.index[flags == kind])}: {kind}" for kind in kinds)


def correlations(pairs: pd.Series, series: Sequence[str]) -> Block:
    """Correlations by (series, other) as a lower triangle, or for many series as quartiles."""
    if len(series) <= _MOST_SERIES_IN_MATRIX:
        matrix = pd.DataFrame("", list(series[1:]), list(series[:-1]))
        for pair, value in pairs.items():
            first, second = sorted(pair, key=series.index)
            matrix.loc[second, first] = f"{value:.3f}"
        return "Correlations", matrix
    places = np.round(np.array(list(_RANKS.values())) * (len(pairs) - 1)).astype(int)
    ranked = pairs.sort_values().iloc[places]
    digest = {"corr": ranked.to_numpy(), "pair": [", ".join(pair) for pair in ranked.index]}
    return f"Correlations of the {len(pairs):,} pairs", pd.DataFrame(digest, list(_RANKS))
