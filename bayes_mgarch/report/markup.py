"""Pieces of HTML. All text is escaped here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import Any

from bayes_mgarch.support.by_series import blocks
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.summary import Summary

# A table with more rows than this is folded away.
_UNFOLDED_ROWS = 20
_NUMBER = re.compile(r"$|-|\d|inf")


def tag(name: str, text: Any, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def paragraphs(notes: Iterable[str | Exception], kind: str = "note") -> str:
    """Each note without its advice, as the page's reader does not run the program."""
    # A problem ends with a semicolon if its advice goes on in the same sentence.
    return "".join(tag("p", re.sub(";$", ".", as_note(x).problem), kind) for x in notes)


def undefined(reason: Exception) -> str:
    return paragraphs([reason], "undefined")


def facts(items: Mapping[str, str]) -> str:
    return f"<dl>{''.join(tag('dt', k) + tag('dd', v) for k, v in items.items())}</dl>"


def grid(html: str, kind: str = "cards") -> str:
    return f'<div class="{kind}">{html}</div>'


def folded(heading: str, html: str) -> str:
    return f"<details>{tag('summary', heading)}{html}</details>"


def table(summary: Summary) -> str:
    """A summary's title, table and notes, with numbers as it prints them."""
    cells = summary._cells()
    names, levels = [name or "" for name in cells.index.names], cells.index.nlevels
    numeric = [all(map(_NUMBER.match, column)) for _, column in cells.items()]
    kinds = ["text"] * levels + ["" if x else "text" for x in numeric]
    head = "".join(tag("th", x, kind) for x, kind in zip([*names, *cells], kinds, strict=True))
    rows = []
    for label, *values in cells.itertuples():
        texts = enumerate([*(label if levels > 1 else [label]), *values])
        row = "".join(tag("th" if i < levels else "td", x, kinds[i]) for i, x in texts)
        rows.append(f"<tr>{row}</tr>")
    hidden = len(summary.table) - len(cells)
    notes = [f"{hidden} more rows are left out.", *summary.notes] if hidden else summary.notes
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    html = f'<div class="table"><table>{body}</table></div>{paragraphs(notes)}'
    if len(rows) > _UNFOLDED_ROWS:
        return folded(f"{summary.title or 'The table'} ({len(rows)} rows)", html)
    return (tag("h4", summary.title) if summary.title else "") + html


def tables(summary: Summary, series: Sequence[str]) -> str:
    """A summary whose rows may be about these series: if they are many, one row for each."""
    bare = Summary("", summary.table, directions=summary.directions)
    parts = [replace(bare, title=title, table=x) for title, x in blocks(summary.table, series)]
    return "".join(map(table, parts)) + paragraphs(summary.notes)
