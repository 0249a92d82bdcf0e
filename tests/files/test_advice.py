"""Do what a message says, word for word, and the table that comes out is the right one."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from made_up import CLEAN, MORE, RETURNS, assert_same, expected

from bayes_mgarch.cli import inputs
from bayes_mgarch.cli.arguments import build_parser
from bayes_mgarch.cli.console import Console
from bayes_mgarch.files.series import read_returns

R = RETURNS.round(3)
MONTHLY = R[:12].set_axis(pd.date_range("2024-01-01", periods=12, freq="MS", name="date"))
LARGE = R + np.where(R < 0, -5, 5)
TOKYO = R.reset_index(drop=True).set_axis(["7203", "6758"], axis=1)
GAPS = R.mask(R > 2)
OIL, RATE = expected("negative_price"), (CLEAN / CLEAN.mean() - 1).round(4)
ZEROS = CLEAN.replace(CLEAN.iloc[7, 0], np.nan)
LINES = R.to_csv().splitlines(keepends=True)


def with_line(text):
    return "".join([*LINES[:50], text, *LINES[50:]])


# The file, the start of the advice that is true of it, and the returns that it holds.
CASES = {
    "day first": (MONTHLY.to_csv(date_format="%d/%m/%Y"), "dayfirst=T", MONTHLY),
    "month first": (MONTHLY.to_csv(date_format="%m/%d/%Y"), "dayfirst=F", MONTHLY),
    "point": (LARGE.to_csv(sep=";", float_format="%.3f"), 'decimal="."', LARGE),
    "comma": (LARGE.to_csv(sep=";", float_format="%.3f", decimal=","), 'decimal=","', LARGE),
    "word": (GAPS.to_csv(na_rep="to come"), "na_values", GAPS.dropna()),
    "code": (GAPS.to_csv(na_rep="-999.00"), "na_values", GAPS.dropna()),
    "two codes": (
        GAPS.fillna({"AAA": -99.99}).to_csv(na_rep="-999"),
        "na_values",
        GAPS.dropna(),
    ),
    "real code": (GAPS.to_csv(na_rep="-99.99"), "keep_values", GAPS.fillna(-99.99)),
    "copied row": (with_line(LINES[49]), 'duplicates="first"', R),
    "corrected row": (with_line(LINES[50][:10] + ",9,9\n"), 'duplicates="last"', R),
    "pasted twice": (2 * R.to_csv(), "duplicates", R),
    "short row": (with_line("2022-03-14,4.5\n"), "skip_lines", R),
    "no date": (with_line("soon,4.5,1.5\n"), "skip_lines", R),
    "open quote": (with_line('2022-03-14,"4.5,1\n'), "skip_lines", R),
    "summary on top": (f"date,mean\n2023-01-31,0.5\n\nDaily\n{R.to_csv()}", "skip_lines", R),
    "numbers as names": (TOKYO.to_csv(index=False), "header_rows=1", TOKYO),
    "zone": (R.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv(), "timezone", R),
    "negative price": ((MORE / "negative_price.csv").read_text(), "kind", OIL.diff()[1:]),
    "rate": (RATE.to_csv(), "kind", RATE.diff()[1:]),
    "prices and returns": (CLEAN.assign(**{"r, %": R["AAA"]}).to_csv(), "columns", RETURNS),
    "renamed": (R.assign(ticker=["FB"] * 99 + ["META"] * 200).to_csv(), "ticker_column=F", R),
}
OPTION = re.compile(r"""\b[a-z_]+=(?:\[.*?\]|range\(.*?\)|"[^"]*"|'[^']*'|\w+)""")


def advice_for(path, start):
    with pytest.raises(ValueError, match=start) as refusal:
        read_returns(path)
    return next(x for x in OPTION.findall(str(refusal.value)) if x.startswith(start))


def from_the_command_line(path, advice):
    parser = build_parser()
    console = Console(parser.parse_args(["describe", "--quiet"]))
    flags = shlex.split(console.reworded(advice))
    return inputs.returns(parser.parse_args(["describe", str(path), *flags]), console)[0]


@pytest.mark.parametrize(("text", "start", "table"), CASES.values(), ids=CASES)
def test_advice_gives_the_right_table(write, text, start, table):
    path = write(text)
    advice = advice_for(path, start)
    assert_same(read_returns(path, **eval(f"dict({advice})"))[0], table)
    assert_same(from_the_command_line(path, advice), table)


def test_a_zero_for_no_quote(write):
    path = write(ZEROS.to_csv(na_rep="0.00"))
    with pytest.raises(ValueError, match="no quote"):
        read_returns(path)
    returns = 100 * np.log(ZEROS.dropna()).diff()[1:]
    assert_same(from_the_command_line(path, "--na-values 0"), returns)


def test_dropping_duplicates_is_not_offered_where_it_loses_the_data(write):
    path = write(
        pd.concat([R["AAA"], R["BBB"]]).to_frame("r").assign(k=[1] * 299 + [2] * 299).to_csv()
    )
    with pytest.raises(ValueError, match="ticker_column=") as refusal:
        read_returns(path)
    assert "duplicates=" not in str(refusal.value)
    assert_same(read_returns(path, ticker_column="k")[0], R.set_axis(["1", "2"], axis=1))


def test_other_names_are_not_offered_for_numbers_torn_in_two(write):
    with pytest.raises(ValueError, match="in quotes") as refusal:
        read_returns(write("D,A\n2024-01-15,1,234.5\n2024-01-16,1,235.5\n"))
    assert "names=" not in str(refusal.value)
