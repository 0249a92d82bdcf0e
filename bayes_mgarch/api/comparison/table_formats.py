"""A table of text cells in blocks, written out as LaTeX or as a workbook."""

import re
from dataclasses import dataclass
from io import BytesIO

import pandas as pd

_LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "→": r"$\to$",
    "\n": " ",
}


@dataclass(frozen=True)
class Cells:
    """`blocks` of rows under one `header`. `labels` is the number of columns that hold labels."""

    header: list[str]
    blocks: list[list[list[str]]]
    labels: int
    notes: list[str]

    def rows(self) -> list[list[str]]:
        return [row for block in self.blocks for row in block]


# A workbook is XML, which cannot hold these.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def _words(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in text)
    # After a line break or a rule, LaTeX would read either as an option.
    return f"{{}}{escaped}" if escaped.startswith(("[", "*")) else escaped


def _number(text: str) -> str:
    """A cell of numbers in LaTeX, with true minus signs and raised stars."""
    number = text.rstrip("*")
    stars = f"$^{{{text.removeprefix(number)}}}$" if number != text else ""
    return _words(number).replace("e-", "e\0").replace("-", "$-$").replace("\0", "-") + stars


def latex(cells: Cells) -> str:
    """A `tabular` with the rules of the package booktabs, and the notes in a paragraph below."""

    def line(labels: list[str], numbers: list[str]) -> str:
        return " & ".join([*map(_words, labels), *map(_number, numbers)]) + r" \\"

    numbers = len(cells.header) - cells.labels
    lines = [rf"\begin{{tabular}}{{{'l' * cells.labels}{'c' * numbers}}}", r"\toprule"]
    lines.append(line(cells.header, []))
    for block in cells.blocks:
        lines += [r"\midrule", *(line(row[: cells.labels], row[cells.labels :]) for row in block)]
    notes = _words(" ".join(cells.notes))
    lines += [r"\bottomrule", r"\end{tabular}", "", rf"\smallskip{{\footnotesize {notes}\par}}"]
    return "\n".join(lines) + "\n"


def workbook(cells: Cells, numbers: pd.DataFrame) -> bytes:
    """One sheet as it prints, and one of the numbers unrounded."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book, flat = Workbook(), numbers.reset_index()
    book.remove(book.active)
    sheets = {
        "table": [cells.header, *cells.rows(), [], *([note] for note in cells.notes)],
        "numbers": [list(flat), *flat.astype(object).where(flat.notna(), None).to_numpy().tolist()],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows, 1):
            for j, value in enumerate(row, 1):
                is_text = isinstance(value, str)
                cell = sheet.cell(i, j, _CONTROL_CHARACTERS.sub("", value) if is_text else value)
                cell.font = Font(bold=i == 1)
                if is_text:  # or a name that starts with "=" would be run as a formula
                    cell.data_type = "s"
                sheet.column_dimensions[cell.column_letter].width = 32 if j == 1 else 20
    book.save(content := BytesIO())
    return content.getvalue()
