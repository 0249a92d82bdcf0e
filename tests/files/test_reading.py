"""Reading files, against answers built independently."""

import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_up import CLEAN, INPUTS, RETURNS, assert_same
from numpy.testing import assert_allclose, assert_array_equal

from bayes_mgarch.files.grid import MAX_BYTES
from bayes_mgarch.files.reading import read
from bayes_mgarch.files.series import read_returns
from bayes_mgarch.support.errors import DataWarning

DAYS = list(pd.date_range("2024-01-15", periods=2))


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("clean.csv", ["AAA", "BBB"]),
        ("cp932_with_footer.csv", ["終値"]),
        ("dead_column_trailing_comma.csv", ["AAA", "BBB"]),
        ("holiday_blanks.csv", ["AAA", "BBB"]),
        ("holiday_dots.csv", ["AAA"]),
        ("newest_first_thousands.csv", ["Price"]),
        ("no_header.dat", ["y1", "y2"]),
        ("ohlc_null_rows.csv", ["Adj Close"]),
        ("semicolon_decimal_comma.csv", ["AAA", "BBB"]),
        ("three_header_rows.csv", ["AAA", "BBB"]),
    ],
)
def test_vendors_layouts_give_the_clean_numbers(name, columns):
    frame = read(INPUTS / name)
    assert list(frame) == columns
    assert_array_equal(frame, CLEAN.iloc[:, : len(columns)])
    if name != "no_header.dat":
        assert frame.index.name == "date"
        assert list(frame.index) == list(CLEAN.index)
    returns, _ = read_returns(INPUTS / name)
    assert_allclose(returns, RETURNS.iloc[:, : len(columns)], atol=1e-11)


def test_notes_say_what_was_chosen_and_dropped():
    notes = " ".join(read(INPUTS / "ohlc_null_rows.csv").attrs["notes"])
    assert "Chose 'Adj Close'" in notes
    assert "'Volume'" in notes
    assert "Dropped 4 rows" in notes


def test_columns_picks_others():
    everything = read(INPUTS / "newest_first_thousands.csv", columns="all")
    assert list(everything) == ["Price", "Open", "Vol.", "Change %"]
    assert everything.loc["2023-02-27"].tolist() == [17591.10, 17608.69, 627.04e6, -0.04]
    stacked = INPUTS / "three_header_rows.csv"
    assert_same(read(stacked, columns=["BBB", "AAA"]), CLEAN[["BBB", "AAA"]])
    assert list(read(stacked, columns="volume")) == ["Volume AAA", "Volume BBB"]
    with pytest.raises(ValueError, match=r"'CCC'.*'Close AAA'"):
        read(stacked, columns="CCC")


LAYOUTS = {
    "units": "Date,A,B\n,USD,EUR\n2024-01-15,1.5,3\n2024-01-16,2.5,4\n",
    "groups": ",Prices,\nDate,A,B\n2024-01-15,1.5,3\n2024-01-16,2.5,4\n",
    "details": "Exported,2024-02-01\nRows,2\n\nDate,A,B\n2024-01-15,1.5,3\n2024-01-16,2.5,4\n",
    "total": "Date,A,B\n2024-01-15,1.5,3\n2024-01-16,2.5,4\nTotal,4.0,7\nSource: us, 2024\n",
    "pasted twice": "Date,A,B\n2024-01-15,1.5,3\nDate,A,B\n# more\n2024-01-16,2.5,4\n",
    "sep line": "sep=;\nDate;A;B\n2024-01-15;1,5;3\n2024-01-16;2,5;4\n",
    "quoted commas": 'Date,A,B\n15.01.2024,"1,5",3\n16.01.2024,"2,5",4\n',
    "row numbers": ",Date,A,B\n0,2024-01-15,1.5,3\n1,2024-01-16,2.5,4\n",
    "R": '"A" "B"\n"2024-01-15" 1.5 3\n"2024-01-16" 2.5 4\n',
    "printed": "              A  B\ndate\n2024-01-15  1.5  3\n2024-01-16  2.5  4\n",
    "aligned": "Trade Date      A   B\nJan 15, 2024  1,5   3\nJan 16, 2024  2,5   4\n",
    "markdown": "| Date | A | B |\n|---|---|---|\n| 2024-01-15 | 1.5 | 3 |\n|2024-01-16|2.5|4|\n",
    "text column": "A,Name,B,Date\n1.5,x y,3,2024-01-15\n2.5,z,4,2024-01-16\n",
    "date in parts": "Year,Month,Day,A,B\n2024,1,15,1.5,3\n2024,1,16,2.5,4\n",
    "quantmod": "Index,A.Close,A.Adjusted,B.Open,B.Close\n20240115,9,1.5,9,3\n20240116,9,2.5,9,4\n",
    "tickers first": ",A,,B,\nDate,Open,Close,Open,Close\n2024-01-15,9,1.5,9,3\n"
    "2024-01-16,9,2.5,9,4\n",
    "merged fields": ",Close,,Open,\nDate,A,B,A,B\n2024-01-15,1.5,3,9,9\n2024-01-16,2.5,4,9,9\n",
    "terminal": ",A,B\nDates,PX_LAST,PX_LAST\n2024-01-15,1.5,3\n2024-01-16,2.5,4\n",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(write, text):
    assert_same(read(write(text)), pd.DataFrame({"A": [1.5, 2.5], "B": [3, 4]}, DAYS))


def test_without_dates_a_row_of_currency_signs_names_nothing(write):
    assert list(read(write("USD,GBP\n$,£\n1.5,3\n2.5,4\n"))) == ["USD", "GBP"]
    assert list(read(write("A,B\nUSD,GBP\n1.5,3\n2.5,4\n"))) == ["A", "B"]


@pytest.mark.parametrize(
    ("header", "chosen"),
    [
        ("Prev Close,Open Price,Last Price,Close Price", ["Close Price"]),
        ("1. open,2. high,4. close,5. volume", ["4. close"]),
        ("Gold Price,Low Beta,Dow,High Yield", ["Gold Price", "Low Beta", "Dow", "High Yield"]),
        ("7203,6758,9984,3M", ["7203", "6758", "9984", "3M"]),
    ],
)
def test_only_a_vendors_layout_loses_columns(write, header, chosen):
    assert list(read(write(f"Date,{header}\n2024-01-15,1,2,3,4\n2024-01-16,5,6,7,8\n"))) == chosen


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,234.50", 1234.5),
        ("-$0.50", -0.5),
        ("(12.50)", -12.5),
        ("1\u202f234,5 €", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("12,34,567.8", 1234567.8),
        ("−0,46 %", -0.46),
        ("１２．５", 12.5),
        ("0.123", 0.123),
        ("1,234,567", 1234567),
        ("1.5D-02", 0.015),
    ],
)
def test_spellings_of_numbers(write, cell, value):
    assert read(write(f"Date\tA\n2024-01-15\t{cell}\n2024-01-16\t7\n"))["A"].tolist() == [value, 7]


@pytest.mark.parametrize(
    "spelling",
    [
        "{}-Jan-24",
        "{}JAN2024",
        "Monday, January {}, 2024",
        "{}. Januar 2024",
        "{} janv. 2024",
        "2024年1月{}日(月)",
        "1/{}/2024 4:00 PM",
        "2024-01-{} 00:00:00+09:00",
        "2024-01-{}T23:30:00-0500",
    ],
)
def test_spellings_of_dates(write, spelling):
    text = f"When;A\n{spelling.format(15)};1,5\n{spelling.format(16)};2,5\n"
    assert list(read(write(text)).index) == DAYS


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["45306", "45307"], DAYS),
        (["1705276800", "1705363200"], DAYS),
        (["202401", "202402"], ["2024-01-01", "2024-02-01"]),
        (["2024Q1", "2024Q2"], ["2024-01-01", "2024-04-01"]),
        (["23/12/28", "24/01/04", "24/01/05", "24/02/01"], None),
        (
            ["2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00"],
            ["2024-03-31 0:30", "2024-03-31 1:30"],
        ),
    ],
)
def test_counted_monthly_and_intraday_dates(write, cells, dates):
    dates = dates or ["20" + cell for cell in cells]
    frame = read(write("Date,A\n" + "".join(f"{cell},1.5\n" for cell in cells)))
    assert list(frame.index) == [pd.Timestamp(date) for date in dates]


def test_midnight_in_tokyo_written_in_utc(write):
    path = write(CLEAN.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv())
    with pytest.raises(ValueError, match=r"line 2 .*Sunday.*timezone="):
        read(path)
    assert_same(read(path, timezone="Asia/Tokyo"), CLEAN)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("utf-16-le", "Date,Société"),
        ("utf-32", "Date,日経"),
        ("cp1252", "Date,Société Générale (€)"),
        ("cp932", "Date,トヨタ自動車"),
        ("cp932", "Date,日本"),
        ("gb18030", "日期,上证指数"),
        ("cp949", "날짜,삼성전자"),
        ("cp1251", "Дата,Газпром"),
    ],
)
def test_encodings(write, encoding, names):
    frame = read(write(f"{names}\n2024-01-15,1.5\n2024-01-16,2.5\n".encode(encoding)))
    assert list(frame) == names.split(",")[1:]


START = "Date,A,B\n2024-01-15,1.5,3\n"
INTACT = [1.5, 2.5, 3.5]  # column A of START + END
END = "2024-01-17,2.5,4\n2024-01-18,3.5,5\n"


@pytest.mark.parametrize(
    ("text", "message", "option", "first_column"),
    [
        ("D,A\n01/03/2024,1\n02/01/2024,2\n", "line 2 .*'01/03/2024'", {"dayfirst": True}, [2, 1]),
        (
            "D;A\n2024-01-15;1.234\n2024-01-16;998\n",
            "line 2 .*'1.234'",
            {"decimal": ","},
            [1234, 998],
        ),
        (
            'D,A\n2024-01-15,"1,234"\n2024-01-16,9\n',
            "line 2 .*'1,234'",
            {"decimal": "."},
            [1234, 9],
        ),
        ("21,5\n22,25\n", "line 1 .*'21,5'", {"separator": " "}, [21.5, 22.25]),
        ("7203,6758\n1.5,2.5\n3.5,4.5\n", "line 1 .*7203", {"header_rows": 1}, [1.5, 3.5]),
        ("Tokyo\n7203,6758\n1.5,2.5\n3.5,4.5\n", "line 2 .*7203", {"header_rows": 1}, [1.5, 3.5]),
        (START + "2024-01-16,tbd,4\n", "line 3 .*'tbd'.*'A'", {"na_values": "tbd"}, [1.5, np.nan]),
        (
            START + "2024-01-15,2.5,4\n",
            "line 3 .*'2024-01-15'.*line 2",
            {"duplicates": "last"},
            [2.5],
        ),
        (START + END + "2024-01-19,4", "line 5 has 2 fields", {"skip_lines": 5}, INTACT),
        (START + END + "2024-0", "line 5 has 1 field", {"skip_lines": 5}, INTACT),
        (START + END + ",7.5,12\n", "line 5 .*not a date", {"skip_lines": 5}, INTACT),
        (START + "2024-01-16,1,234.5,3\n" + END, "line 3 has 4", {"skip_lines": 3}, INTACT),
        (START + '2024-01-16,"2,3\n' + END, "line 3 .*quot", {"skip_lines": 3}, INTACT),
        (START + "2024-02-30,2,3\n" + END, "line 3 .*2024-02-30", {"skip_lines": 3}, INTACT),
        ("Date,A,B\n2O24-01-15,1,3\n" + END, "line 2 .*2O24", {"skip_lines": 2}, [2.5, 3.5]),
        ("D,A,A\n" + END, "columns 2 and 3 .*'A'", {"names": ["D", "A", "B"]}, [2.5, 3.5]),
        (
            "Date,A\n15_01_24,1.5\n16_01_24,2.5\n",
            "line 2 ",
            {"date_format": "%d_%m_%y"},
            [1.5, 2.5],
        ),
        ("D,A\n2024-01-15,$1\n2024-01-16,€2\n", "line 3 .*€2", {"skip_lines": 3}, [1]),
    ],
)
def test_the_option_that_a_message_names_settles_it(write, text, message, option, first_column):
    path = write(text)
    with pytest.raises(ValueError, match=rf"^data\.csv: {message}.*{next(iter(option))}="):
        read(path)
    assert_array_equal(read(path, **option).iloc[:, 0], first_column)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,A\n", "no rows of numbers"),
        (START + "2024-01-16,inf,4\n", "line 3 .*finite"),
        ("D;A\n2024-01-15;1,5\n2024-01-16;2.5\n2024-01-17;3,5\n", "line 3 .*decimal"),
        ("D,A\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2\n", "line 4 .*one order"),
        ("D,A\n2024-01-15,1,234.5\n2024-01-16,1,235.5\n", "line 1 has 2 names"),
        ("D,A,B\n2024-01-15,1,2.5 bp\n2024-01-16,2,3.5 bp\n", "line 2 .*'2.5 bp'"),
        ("D,Ticker,Close\n2024-01-15,A,1\n2024-01-16,B,2\n", "line 3 .*stacked"),
        (CLEAN.to_csv(float_format="%.2f").rstrip()[:-4], "line 301 .*'88'.*cut short"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
        (b"\xd0\xcf\x11\xe0....", "Save it as"),
        (b"PK\x03\x04....", "damaged"),
        (b"PAR1....", "damaged"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refusals(write, content, message):
    with pytest.raises(ValueError, match=message):
        read(write(content))


def test_a_file_past_the_limit_is_refused(write):
    path = write("")
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        read(path)


def test_shuffled_rows_are_sorted_with_a_warning(write):
    with pytest.warns(DataWarning, match="line 5"):
        frame = read(write(START + END + "2024-01-16,9,9\n"))
    assert frame["A"].tolist() == [1.5, 9, 2.5, 3.5]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Prices")
    for row in ["Title"], [], [None, "Date", "A", "B"]:
        sheet.append(row)
    sheet.append([None, datetime(2024, 1, 15), 1.234, 0.0046])
    sheet.append([None, datetime(2024, 1, 16), 2.345, -0.01])
    sheet["D4"].number_format = sheet["D5"].number_format = "0.00%"
    book.save(path := tmp_path / "book.xlsx")
    expected = pd.DataFrame({"A": [1.234, 2.345], "B": [0.46, -1]}, DAYS)
    assert_same(read(path), expected)

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="sheet='Prices'"):
        read(path)
    assert_same(read(path, sheet="Prices"), expected)


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN,
        CLEAN[::-1].reset_index(),
        CLEAN.tz_localize("America/New_York"),
        CLEAN.to_period("D"),
        pd.concat({"Close": CLEAN, "Open": CLEAN + 1}, axis=1),
    ],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(path := tmp_path / "prices.parquet")
    assert_same(read(path), CLEAN)


def test_reading_does_not_import_pymc():
    code = "import sys, bayes_mgarch.files.series; assert 'pytensor' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
