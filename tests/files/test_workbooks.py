"""Workbooks and Stata files, whose cells carry formats and formulas as well as values."""

import openpyxl
import pandas as pd
import pytest
from made_up import CLEAN, INPUTS, RETURNS, assert_same
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayes_mgarch.files.reading import read
from bayes_mgarch.files.workbooks import xlsx_grid


def book_of(table):
    book = openpyxl.Workbook()
    for row in [["Date", *table], *table.itertuples()]:
        book.active.append(list(row))
    return book


@pytest.fixture
def read_book(tmp_path):
    def read_book(book, **options):
        book.save(tmp_path / "book.xlsx")
        return read(tmp_path / "book.xlsx", **options)

    return read_book


@pytest.mark.parametrize("formatted", [1, 150, 298])
def test_a_column_that_is_partly_formatted_as_percent_has_one_unit(read_book, formatted):
    book = book_of(pd.DataFrame({"A": RETURNS["AAA"] / 100, "B": CLEAN["BBB"][1:]}))
    for cells in book.active[f"B2:C{formatted + 1}"]:
        for cell in cells:
            cell.number_format = "0.00%"
    assert_same(read_book(book), pd.DataFrame({"A": RETURNS["AAA"], "B": CLEAN["BBB"][1:]}))


@pytest.mark.parametrize("divisor", [1, 100])
def test_so_has_text_with_some_percent_signs(write, divisor):
    cells = [f"{x}%" if i < 100 else x / divisor for i, x in enumerate(RETURNS["AAA"])]
    assert_same(read(write(RETURNS.assign(AAA=cells).to_csv())), RETURNS)


def test_serial_dates_count_from_the_workbooks_own_origin(read_book):
    book = book_of(CLEAN.set_axis((CLEAN.index - pd.Timestamp("1904-01-01")).days))
    book.epoch = CALENDAR_MAC_1904
    assert_same(read_book(book), CLEAN)


@pytest.mark.parametrize("cells", ["C9:C9", "C2:C301", "A3:A301"])
def test_formulas_without_values_are_named(read_book, cells):
    book = book_of(CLEAN)
    for (cell,) in book.active[cells]:
        cell.value = "=1+1"
    with pytest.raises(ValueError, match=rf"line {cells[1]} has a formula without a stored value"):
        read_book(book)
    if cells.startswith("C"):
        assert_same(read_book(book, columns="AAA"), CLEAN[["AAA"]])


def test_stray_cells_take_no_memory(read_book, tmp_path):
    book = book_of(CLEAN)
    for place in ("XFD1", "A100000"):
        book.active[place].number_format = "0.00"
    book.active["XFC1"] = "checked"
    assert_same(read_book(book), CLEAN)
    grid = xlsx_grid((tmp_path / "book.xlsx").read_bytes(), None)
    assert len(grid.rows) == 301
    assert sum(len(row.cells) for row in grid.rows) < 100_000


def test_a_range_of_lines_may_be_huge():
    assert_same(read(INPUTS / "clean.csv", skip_lines=range(102, 10**30)), CLEAN[:100])
    assert_same(read(INPUTS / "clean.csv", skip_lines=[2, range(10**15, 101, -1)]), CLEAN[1:100])


def test_a_repeated_stata_label_is_named(tmp_path):
    table, path = CLEAN.assign(firm=[1, 2] * 150), tmp_path / "prices.dta"
    table.to_stata(path, value_labels={"firm": {1: "Acme", 2: "Acme"}})
    with pytest.raises(ValueError, match="label 'Acme' is repeated in 'firm'"):
        read(path)
    CLEAN.to_stata(path, variable_labels={"AAA": "Close", "BBB": "Close"})
    assert_same(read(path), CLEAN)
