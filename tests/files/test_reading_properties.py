"""However a table is saved, it is read back as it was, or refused. It is never misread."""

import contextlib
import csv
import io
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bayes_mgarch.files.reading import read
from bayes_mgarch.support.errors import DataWarning

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

NAMES = ["AAA", "S&P 500", "a,b", 'the "index"', "=1+1", "<script>", "EUR/USD", "7203"]
ACCENTED = {"utf-8": "日経", "utf-8-sig": "é", "utf-16": "€", "cp932": "東証", "cp1252": "Nestlé"}
DATES = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%b %d, %Y", "%d %B %Y", "%Y/%m/%d 16:00"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("reading") / "table.csv"


@st.composite
def saved_tables(draw):
    """A table, the bytes of a file that holds it, and the options that leave no doubt."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    encoding = one_of(*ACCENTED)
    names = st.sampled_from([*NAMES, ACCENTED[encoding]])
    names = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    days = pd.bdate_range(draw(st.dates(date(1950, 1, 1), date(2040, 1, 1))), periods=one_of(3, 25))
    places, size = one_of(0, 2, 3, 4), one_of(1, 100, 100_000)
    values = np.random.default_rng(draw(st.integers(0, 999))).normal(size=(len(days), len(names)))
    table = pd.DataFrame(size * (values + 2), days, names).map(lambda x: float(f"{x:.{places}f}"))

    decimal, thousands = one_of(*(MARKS[:-1] if encoding == "cp932" else MARKS))
    marks = str.maketrans({".": decimal, ",": thousands})
    amount, spelling = one_of("{}", "${}", "{}%"), one_of(*DATES)
    rows = [
        [day.strftime(spelling), *(amount.format(f"{x:,.{places}f}".translate(marks)) for x in row)]
        for day, row in table.iterrows()
    ]
    if draw(st.booleans()):
        rows[1][1:] = [one_of("", ".", "null", "#N/A")] * len(names)
        table = table.drop(days[1])
    rows = rows[:: one_of(1, -1)]
    rows[2:2] = one_of([], [[]], [[""] * (len(names) + 1)])
    title = one_of([], [["Daily closes, 2024"], []], [["Source", "a bank"], []])
    rows = [*title, ["Date", *names], *rows, *one_of([], [["Made up in 2024."]])]

    text, trailing = io.StringIO(), one_of([], [""])
    csv.writer(
        text,
        delimiter=one_of(*",;\t|"),
        lineterminator=one_of("\n", "\r\n", "\r"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(row + trailing for row in rows)
    options = {"decimal": decimal, "dayfirst": spelling.startswith("%d")}
    return table, text.getvalue().encode(encoding), options


def assert_same(frame, table):
    assert list(frame) == list(table)
    assert list(frame.index) == list(table.index)
    assert_array_equal(frame, table)


@seeded
@given(saved_tables())
def test_a_table_is_read_back_or_the_message_names_the_option(path, saved):
    table, content, options = saved
    path.write_bytes(content)
    assert_same(read(path, **options), table)
    try:
        assert_same(read(path), table)
    except ValueError as error:
        assert "dayfirst=" in str(error) or "decimal=" in str(error)


@seeded
@given(
    st.booleans(), st.integers(0, 9), st.integers(0, 2), st.sampled_from(["x{}", "{}?", "{}.1.1"])
)
def test_a_spoiled_cell_is_named_wherever_it_is(path, dated, row, column, spoil):
    rows = [[f"2024-01-{13 + i}" if dated else f"{i}.75", f"{i}.25", f"{i}.50"] for i in range(10)]
    rows[row][column] = spoil.format(rows[row][column])
    path.write_text("\n".join(["A,B,C", *map(",".join, rows), ""]))
    with pytest.raises(ValueError, match=f"line {row + 2} "):
        read(path)


@seeded
@given(st.integers(1, 60))
def test_a_download_that_broke_off_is_refused_or_right_so_far(path, lost):
    table = pd.DataFrame(
        {"A": np.arange(60) + 100.25, "B": np.arange(60) + 50.75},
        pd.bdate_range("2024-01-01", periods=60, name="date"),
    )
    path.write_text(table.to_csv(lineterminator="\n")[:-lost])
    with contextlib.suppress(ValueError):
        frame = read(path)
        assert_same(frame, table[: len(frame)])


PIECES = [*',,;\t "\n\n\n.-#', "1", "2.5", "1,234", "2024-01-15", "01/02/03", "Date", "Close", "A"]


@settings(seeded, max_examples=300)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_anything_else_gives_floats_or_a_value_error(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with (
        contextlib.suppress(ValueError),
        warnings.catch_warnings(category=DataWarning, action="ignore"),
    ):
        frame = read(path)
        assert (frame.dtypes == np.float64).all()
        assert frame.index.is_monotonic_increasing
