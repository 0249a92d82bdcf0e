"""Columns and lines that look like prices, dates or names and are something else."""

import calendar

import numpy as np
import pandas as pd
import pytest
from made_up import CLEAN, assert_same, bars

from bayes_mgarch.files.reading import read

pytestmark = pytest.mark.filterwarnings("error::bayes_mgarch.DataWarning")
A = CLEAN[["AAA"]]


@pytest.mark.parametrize("shares", [4e6, 52.3, 0.004])
def test_a_market_value_in_any_unit_is_no_close(write, shares):
    table = bars().assign(value=bars()["c"] * shares * np.where(np.arange(200) < 90, 1, 1.1))
    assert_same(read(write(table.to_csv())), table[["c"]])


@pytest.mark.parametrize(
    "names", [["Price", "Market Cap", "24h Volume"], ["Kurssi", "Markkina-arvo", "Vaihto"]]
)
def test_a_price_is_chosen_over_its_market_value_and_volume(write, names):
    table = bars()[["c"]].assign(value=bars()["c"] * 2e7, volume=bars()["v"] * 50)
    table = table.set_axis(names, axis=1)
    assert_same(read(write(table.to_csv())), table.iloc[:, :1])
    assert_same(read(write(table.to_csv()), columns="all"), table)


@pytest.mark.parametrize("label", ["3M", "10K", "000701", "202409"])
def test_a_label_that_spells_a_number_is_no_series(write, label):
    assert_same(read(write(CLEAN.assign(kind=label).to_csv())), CLEAN)


@pytest.mark.parametrize("names", [["1M", "6M"], ["7203", "6758"], ["000001", "600519"]])
@pytest.mark.parametrize("by_date", [False, True])
def test_tenors_and_codes_tell_stacked_series_apart(write, names, by_date):
    wide = CLEAN.set_axis(names, axis=1)
    long = wide.melt(var_name="which", ignore_index=False)
    assert_same(read(write((long.sort_index(kind="stable") if by_date else long).to_csv())), wide)


def test_times_of_day_are_not_taken_for_codes(write):
    long = CLEAN.set_axis(["0930", "1600"], axis=1).melt(ignore_index=False).sort_index()
    with pytest.raises(ValueError, match="ticker_column="):
        read(write(long.to_csv()))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("header", [False, ["t", "y"]])
@pytest.mark.parametrize("step", [1, -1])
def test_unix_times_under_any_heading(write, unit, header, step):
    table = A.reset_index().assign(date=A.index.as_unit(unit).asi8)[::step]
    assert_same(read(write(table.to_csv(index=False, header=header))), A.set_axis(["y"], axis=1))


def test_serial_dates_in_any_column_of_a_long_table(write):
    long = CLEAN.melt(var_name="name", ignore_index=False).rename_axis("when").reset_index()
    long["when"] = (long["when"] - pd.Timestamp("1899-12-30")).dt.days
    assert_same(read(write(long[["name", "when", "value"]].to_csv(index=False))), CLEAN)


HOURS = A[:60].set_axis(pd.date_range("2022-02-13", periods=60, freq="h"))
MONTHS = A[:40].set_axis(pd.date_range("2010-01-01", periods=40, freq="MS"))
QUARTERS = A[:40].set_axis(pd.date_range("2010-01-01", periods=40, freq="QS"))


@pytest.mark.parametrize(
    ("table", "spelling"),
    [
        (HOURS, "{0:%Y%m%d%H}"),
        (HOURS, "{0:%Y%m%d%H%M}"),
        (HOURS, "{0:%d/%m/%Y %H:%M:%S} (CET) - {1:%d/%m/%Y %H:%M:%S} (CET)"),
        (HOURS, "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
        (HOURS, "{0:%Y-%m-%d;%H:%M} – {1:%H:%M}"),
        (HOURS, "{0:%Y-%m-%dT%H:%M}Z/{1:%Y-%m-%dT%H:%M}Z"),
        (MONTHS, "{0:%b %d, %Y} to {1:%b %d, %Y}"),
        (MONTHS, "{0.year}年 {0.month}月"),
        (MONTHS, "{0:%Y %b}"),
        (QUARTERS, "{0.year}년 {0.quarter}분기"),
        (QUARTERS, "Q{0.quarter} {0.year}"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_spellings_of_periods(write, table, spelling):
    header = "Date;Hour;AAA\n" if ";" in spelling else "Date;AAA\n"
    lines = [f"{spelling.format(t, t + table.index.freq)};{x}\n" for t, x in table["AAA"].items()]
    assert_same(read(write(header + "".join(lines))), table)


@pytest.mark.parametrize(
    "order", [["month", "date", "AAA", "BBB"], ["date", "AAA", "month", "BBB"]]
)
def test_a_label_of_the_month_dates_nothing(write, order):
    table = CLEAN.reset_index().assign(month=CLEAN.index.strftime("%Y-%m"))
    assert_same(read(write(table[order].to_csv(index=False))), CLEAN)


@pytest.mark.parametrize(
    ("corner", "facts"),
    [
        ("Series", "Source,ECB,Fed\nComment,,\nFactor,1.0,1.0\n"),
        ("Series", "Time,2024-03-01,2024-03-02 10:00\n"),
        ("", "Yksikkö,euroa,dollaria\nDesimaalit,4,2\n"),
        ("", "Muokattu,1.4.2024 klo 9.30,2.4.2024 klo 9.30\n"),
    ],
)
def test_facts_under_the_names_name_nothing(write, corner, facts):
    assert_same(read(write(f"{corner},AAA,BBB\n{facts}{CLEAN.to_csv(header=False)}")), CLEAN)


@pytest.mark.parametrize("mark", ["···", "*", "——", "n/d"])
def test_marks_for_no_value(write, mark):
    table = CLEAN.assign(BBB=CLEAN["BBB"][20:])
    assert_same(read(write(table.to_csv(na_rep=mark))), table)


def as_calendar(series, down):
    table = series.groupby([getattr(series.index, down), series.index.month]).first().unstack()
    return table.rename(columns=dict(enumerate(calendar.month_abbr))).rename_axis(down)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_calendar_of_years_by_months(write, transposed):
    table = as_calendar(MONTHS["AAA"], "year").assign(Annual=1.5)
    assert_same(read(write("AAA\n" + (table.T if transposed else table).to_csv())), MONTHS)


@pytest.mark.parametrize(
    "months", ["I II III IV V VI VII VIII IX X XI XII", "1 2 3 4 5 6 7 8 9 10 11 12"]
)
def test_months_are_known_by_their_lengths(write, months):
    prices = A[:250].set_axis(pd.bdate_range("2019-01-16", periods=250))
    table = as_calendar(prices["AAA"], "day").set_axis(months.split(), axis=1)
    assert_same(read(write(f"AAA 2019\n{table.to_csv()}")), prices)


def test_a_month_of_unknown_name_is_not_lost(write):
    table = as_calendar(MONTHS["AAA"], "year").rename(columns={"May": "Touko"})
    assert_same(read(write(f"AAA\n{table.to_csv()}")), MONTHS)
    with pytest.raises(ValueError, match="'Touko', which is not known as a month"):
        read(write(table.T.to_csv()))


def test_calendars_of_days_need_their_years(write):
    prices = A.set_axis(pd.bdate_range("2021-06-01", periods=300))
    pages = {x: as_calendar(prices["AAA"][x], "day").to_csv() for x in ("2021", "2022")}
    assert_same(read(write("".join(f"AAA {x}\n{page}\n" for x, page in pages.items()))), prices)
    with pytest.raises(ValueError, match=r"gives the year.*date_column=False"):
        read(write(pages["2021"]))
