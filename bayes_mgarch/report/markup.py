"""Pieces of HTML. All text is escaped here."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from bayes_mgarch.support.summary import Summary


def tag(name: str, text: Any, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def paragraphs(texts: Iterable[str], kind: str = "note") -> str:
    return "".join(tag("p", text, kind) for text in texts)


def facts(items: Mapping[str, str]) -> str:
    return f"<dl>{''.join(tag('dt', k) + tag('dd', v) for k, v in items.items())}</dl>"


def table(summary: Summary) -> str:
    """A summary's table and notes, with numbers as it prints them."""
    cells = summary._cells()
    names, levels = [name or "" for name in cells.index.names], cells.index.nlevels
    numeric = [pd.api.types.is_numeric_dtype(summary.table.get(name)) for name in cells]
    kinds = ["text"] * levels + ["" if x else "text" for x in numeric]
    head = "".join(tag("th", x, kind) for x, kind in zip([*names, *cells], kinds, strict=True))
    rows = []
    for label, *values in cells.itertuples():
        texts = enumerate([*(label if levels > 1 else [label]), *values])
        row = "".join(tag("th" if i < levels else "td", x, kinds[i]) for i, x in texts)
        rows.append(f"<tr>{row}</tr>")
    hidden = len(summary.table) - len(cells)
    notes = [f"{hidden} more rows are left out."] * (hidden > 0) + list(summary.notes)
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div class="table"><table>{body}</table></div>{paragraphs(notes)}'
