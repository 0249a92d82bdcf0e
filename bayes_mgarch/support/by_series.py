"""A long table of estimates as short ones: shared rows, one row a series, and the correlations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

# Up to so many series a table is short as it is, and up to so many a matrix fits a page.
FEW_SERIES, _MATRIX_SERIES = 5, 10
_RANKS = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1}

type Block = tuple[str, pd.DataFrame]


def blocks(table: pd.DataFrame, series: Sequence[str]) -> list[Block]:
    """Headings and tables for rows that are labelled like `alpha[USD]`."""
    if len(series) <= FEW_SERIES or not len(table):
        return [("", table)]
    # A name may itself hold the comma that parts a label's axes.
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
        values = table[_figures(table)[-1][0]].to_numpy()[list(pairs.values())]
        found.append(correlations(pd.Series(values, list(pairs)), series))
    found.append(("Between series", table.iloc[across]))
    return [(heading, frame) for heading, frame in found if len(frame)]


def _figures(table: pd.DataFrame) -> list[tuple[str, str | None]]:
    """The columns that a short table keeps, each with that of its uncertainty."""
    found: list[tuple[str, str | None]] = []
    if "std_err" in table:
        found.append((table.columns[0], "std_err"))
    if "sd" in table:
        found.append(("mean", "sd"))
    return found or [("p" if "p" in table else table.columns[0], None)]


def _margins(
    table: pd.DataFrame, own: dict[str, dict[str, int]], series: Sequence[str]
) -> list[Block]:
    def wide(column: str) -> pd.DataFrame:
        values = table[column].to_numpy()
        cells = {name: {x: values[row] for x, row in rows.items()} for name, rows in own.items()}
        return pd.DataFrame(cells).reindex(list(series)).dropna(how="all")

    if not own:
        return []
    found = []
    for centre, spread in _figures(table):
        pattern = "{:.3f}" if centre == "p" else "{:#.4g}"
        cells = wide(centre).map(pattern.format, na_action="ignore")
        if spread:
            errors = wide(spread).map("({:#.2g})".format, na_action="ignore")
            cells = cells + " " + errors.reindex(cells.index).astype(object).fillna("(-)")
        found.append((f"Each series: {centre}" + f" ({spread})" * bool(spread), cells.fillna("-")))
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
    """From values by (series, other): a lower triangle, or for many series a digest."""
    if len(series) <= _MATRIX_SERIES:
        matrix = pd.DataFrame("", list(series[1:]), list(series[:-1]))
        for pair, value in pairs.items():
            first, second = sorted(pair, key=series.index)
            matrix.loc[second, first] = f"{value:.3f}"
        return "Correlations", matrix
    places = np.round(np.array(list(_RANKS.values())) * (len(pairs) - 1)).astype(int)
    ranked = pairs.sort_values().iloc[places]
    digest = {"corr": ranked.to_numpy(), "pair": [", ".join(pair) for pair in ranked.index]}
    return f"Correlations of the {len(pairs):,} pairs", pd.DataFrame(digest, list(_RANKS))
