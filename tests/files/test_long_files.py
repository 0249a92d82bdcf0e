"""A long file's ordinary lines take a quicker way. What is read, or refused, stays the same."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_same

from bayes_mgarch.files import bulk
from bayes_mgarch.files.grid import Numerals
from bayes_mgarch.files.reading import read
from bayes_mgarch.files.splitting import split

ROWS = 2100
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(2000, 100, (ROWS, 2)).round(2),
    pd.date_range("2020-01-01", periods=ROWS, freq="7h", name="date"),
    ["A", "B"],
)
SPELLINGS = {
    "plain": TABLE.to_csv(),
    "windows": TABLE[::-1].to_csv(lineterminator=",\r\n"),
    "german": TABLE.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "quoted": TABLE.map("${:,.2f}".format).to_csv(date_format="%b %d, %Y %I:%M %p"),
    "aligned": "date time A B\n" + TABLE.to_csv(header=False).replace(",", "   "),
    "zoned": TABLE.tz_localize("UTC").tz_convert("Europe/Berlin").to_csv(sep="\t"),
}
# Each takes the place of line 1003, which the layout's sample does not hold.
DAY = f"{TABLE.index[1001]}"
LINES = [
    *(f"{DAY},{cell},1.5" for cell in ["", "null", "tbd", "inf", "nan", "1e999", "-999", "0x10"]),
    *(f"{DAY},{cell},1.5" for cell in ['"1,5"', '"1.5', ' "2.5"', "+.5", "(2.5)", "1_000", "2%"]),
    *(f"{day},1.5,1.5" for day in ["2020-02-30 01:00:00", "", "2020-01-01 00:00:00", "1500-01-01"]),
    *(f"{DAY},1.5", f"{DAY},1.5,2,3", DAY, "", "# 1,2,3", "date,A,B", "\nOther\ndate,C,D"),
]


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_take_the_quick_way(write, text):
    assert len(split(text, None, None, []).bulk.lines) > ROWS / 2
    assert_same(read(write(text)), TABLE)


UNDATED = TABLE.reset_index(drop=True)
NUMBERS_ALONE = {
    "plain": UNDATED.to_csv(index=False),
    "numbered": UNDATED.to_csv(lineterminator="\r\n"),
    "german": UNDATED.to_csv(index=False, sep=";", decimal=","),
    "spaced": "A title\n\n" + UNDATED.to_csv(index=False, sep=" ") + "\nSource: made up",
}


@pytest.mark.parametrize("text", NUMBERS_ALONE.values(), ids=NUMBERS_ALONE)
def test_numbers_alone_are_parsed_outright(write, text):
    assert isinstance(split(text, None, None, []).bulk.columns[0], Numerals)
    pd.testing.assert_frame_equal(read(write(text)), UNDATED, check_exact=True)


def outcome(path, **options):
    try:
        frame = read(path, **options)
    except ValueError as error:
        return str(error)
    return frame.to_csv(), frame.attrs["notes"]


@pytest.mark.filterwarnings("ignore:.*another table:bayes_mgarch.DataWarning")
@pytest.mark.parametrize("line", LINES)
def test_an_odd_line_fares_as_in_a_short_file(write, monkeypatch, line):
    lines = SPELLINGS["plain"].splitlines()
    path = write("\n".join([*lines[:1002], line, *lines[1003:], ""]))
    quick = outcome(path)
    monkeypatch.setattr(bulk, "SHORTEST", 10 * ROWS)
    assert quick == outcome(path)


CELLS = ["", "NA", "nan", "-nan", "tbd", "inf", "1e999", "-999.00", " 2.5 ", "+.5", "0x10", '"1,5"']
UNDATED_LINES = [*(f"{cell},1.5" for cell in CELLS), ",", "1.5", "1,2,3", "", "# 1,2", "0,1"]


@pytest.mark.parametrize(
    ("line", "options"),
    [
        *((line, {}) for line in UNDATED_LINES),
        ("7.0,1.5", {"na_values": 7}),
        ("7.0,1.5", {"skip_lines": 1003}),
    ],
)
def test_an_odd_line_among_numbers_fares_as_in_a_short_file(write, monkeypatch, line, options):
    lines = ["0,1", *NUMBERS_ALONE["plain"].splitlines()[1:]]
    path = write("\n".join([*lines[:1002], line, *lines[1003:], ""]))
    quick = outcome(path, header_rows=1, **options)
    monkeypatch.setattr(bulk, "SHORTEST", 10 * ROWS)
    assert quick == outcome(path, header_rows=1, **options)


def test_numbers_that_spell_dates_keep_their_text(write):
    months = pd.date_range("1851-01", periods=ROWS, freq="MS", name="date")
    table = UNDATED.set_axis(months)
    assert_same(read(write(table.to_csv(date_format="%Y%m%d"))), table)
