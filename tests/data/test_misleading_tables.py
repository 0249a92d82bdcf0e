"""Frames that would be fitted without complaint, and wrongly."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayes_mgarch as bm
from bayes_mgarch.data.bars import columns_of_one_security
from bayes_mgarch.data.tables import as_table

PRICES = bm.datasets.ecb_rates()[["USD", "JPY"]].tail(300)
Y = bm.to_returns(PRICES)
LABELS = {
    "american": lambda days: days.strftime("%m/%d/%Y"),
    "european": lambda days: days.strftime("%d.%m.%y"),
    "words": lambda days: days.strftime("%b %d, %Y"),
    "with a time": lambda days: days.strftime("%m/%d/%Y 04:00 PM"),
    "japanese": lambda days: days.strftime("%Y年%m月%d日"),
    "integers": lambda days: days.strftime("%Y%m%d").astype(int),
    "floats": lambda days: days.strftime("%Y%m%d").astype(int).astype(float),
    "unix": lambda days: days.as_unit("s").astype("int64"),
    "arrow timestamps": lambda days: days.astype("timestamp[us][pyarrow]"),
    "arrow dates": lambda days: pd.Index(days.date, dtype="date32[pyarrow]"),
    "arrow text": lambda days: days.strftime("%m/%d/%Y").astype(pd.ArrowDtype(pa.string())),
    "categories": lambda days: pd.CategoricalIndex(days.strftime("%Y-%m-%d")),
    "one ticker": lambda days: pd.MultiIndex.from_product([days, ["USD"]]),
}


@pytest.mark.parametrize("spell", LABELS.values(), ids=LABELS)
def test_newest_first_is_refused_and_the_advice_mends_it(spell):
    y = Y.set_axis(spell(Y.index))
    np.testing.assert_array_equal(as_table(y, what="returns"), Y)
    with pytest.raises(ValueError, match="not sorted by date") as refusal:
        bm.Model(y[::-1])
    advice = str(refusal.value).split("with ")[-1].rstrip(".")
    np.testing.assert_array_equal(eval(f"y[::-1].{advice}"), Y)


def test_text_that_was_sorted_by_the_alphabet_is_refused():
    with pytest.raises(ValueError, match="to_datetime"):
        bm.Model(Y.set_axis(Y.index.strftime("%m/%d/%Y")).sort_index())


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(299)[::-1],
        pd.Index([f"row {i}" for i in range(299)]),
        pd.MultiIndex.from_product([range(2000, 2025), range(1, 13)])[:299],
        pd.MultiIndex.from_product([Y.index, ["09:00", "15:00"]])[:299],
        pd.MultiIndex.from_product([Y.index, [9, 15]], names=["date", "hour"])[:299],
        pd.MultiIndex.from_product([Y.index, ["morning", "afternoon"]])[:299],
        pd.MultiIndex.from_product([Y.index, ["Asia", "US"]], names=["date", "session"])[:299],
        pd.MultiIndex.from_arrays([Y.index, Y.index.day_name()]),
    ],
)
def test_other_labels_pass(index):
    assert as_table(Y.set_axis(index), what="returns").index.equals(index)


@pytest.mark.parametrize(
    "panel",
    [
        PRICES.stack(),
        PRICES.unstack(),
        PRICES.set_axis([10107, 14593], axis=1).stack().to_frame("price"),
        PRICES.reset_index(drop=True).stack(),
    ],
)
@pytest.mark.parametrize("use", [bm.to_returns, bm.Model])
def test_a_stacked_panel_is_refused_and_the_advice_mends_it(panel, use):
    with pytest.raises(ValueError, match="stack several securities") as refusal:
        use(panel)
    wide = eval("panel." + str(refusal.value).split("as in ")[-1].rstrip("."))
    np.testing.assert_array_equal(np.sort(wide, axis=1), PRICES)


@pytest.mark.parametrize("dates", [PRICES.index, PRICES.index.date, PRICES.index.astype(str)])
def test_a_table_without_an_index_is_dated_by_its_column(dates):
    table = pa.table({"USD": PRICES["USD"], "when": pa.array(dates), "JPY": PRICES["JPY"]})
    returns = bm.to_returns(table)
    np.testing.assert_array_equal(returns, Y)
    assert list(returns.index) == list(Y.index)
    with pytest.raises(ValueError, match="not sorted"):
        bm.to_returns(table[::-1])


def test_small_numbers_beside_the_dates_may_be_hours_and_are_warned_of():
    index = pd.MultiIndex.from_product([Y.index, [9, 15]])[:299]
    with pytest.warns(bm.DataWarning, match="taken for one series"):
        assert as_table(Y.set_axis(index), what="returns").index.equals(index)


def test_securities_are_told_apart_though_their_dates_do_not_overlap():
    panel = pd.concat({"A": PRICES["USD"][:100], "B": PRICES["JPY"][100:]}, names=["ticker"])
    with pytest.raises(ValueError, match="stack several securities"):
        bm.to_returns(panel)


def test_dates_in_a_column_of_text_are_not_to_be_left_out():
    with pytest.raises(ValueError, match=r"set_index\('date'\)"):
        bm.Model(Y.set_axis(Y.index.strftime("%b %d, %Y")).reset_index())


def test_monthly_returns_do_not_join_daily_ones():
    mixed = pd.concat([Y["USD"], Y["JPY"].resample("MS").sum()], axis=1, sort=True)
    with pytest.raises(ValueError, match="differ in spacing"):
        bm.Model(mixed, missing="drop")


def test_differences():
    rates = pd.Series([0.25, -0.5, 0.0], name="rate")
    with pytest.raises(ValueError, match='kind="difference"'):
        bm.to_returns(rates)
    assert bm.to_returns(rates, kind="difference").to_dict() == {1: -0.75, 2: 0.5}


@pytest.mark.parametrize("kind", [None, "log", "simple"])
def test_open_high_low_and_close_are_warned_of(kind):
    rng = np.random.default_rng(0)
    day = 100 * np.exp(rng.normal(0, 0.002, 30 * 150).cumsum()).reshape(150, 30)[:, 5:]
    fields = [day[:, 0], day.max(axis=1), day.min(axis=1), day[:, -1], rng.lognormal(9, 1, 150)]
    frame = pd.DataFrame(np.transpose(fields), columns=[*"abcde"])
    with pytest.warns(bm.DataWarning) as caught:
        bm.Model(frame if kind is None else bm.to_returns(frame, kind))
    assert "Columns 'a', 'b', 'c', 'd' look like the open, high" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_exchange_rates_are_never_taken_for_one_security():
    rates = bm.datasets.ecb_rates().dropna()
    for table in rates.to_numpy(), bm.to_returns(rates).to_numpy():
        for rows in 20, 100, 500:
            for start in range(0, len(table) - rows, 100):
                assert not columns_of_one_security(table[start : start + rows])


def test_a_code_for_no_value_is_warned_of():
    with pytest.warns(bm.DataWarning, match="-99.99 in row .*code for no value"):
        bm.Model(Y["USD"].mask(Y["USD"] > 0.5, -99.99))


def test_a_risk_free_return_is_not_called_a_price():
    with warnings.catch_warnings(action="error"):
        bm.Model(Y.assign(RF=PRICES["USD"].rolling(5, 1).mean() / 100))


@pytest.mark.parametrize("dates", [["date"], []])
def test_new_rows_may_be_a_table_of_polars_or_arrow(dates):
    values = {"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9, "corr": np.eye(2)}
    fit = bm.Model(Y[:-3], volatility=bm.CCC()).fix(values)
    rows = Y.tail(5 if dates else 3).reset_index()[["JPY", *dates, "USD"]]
    longer = fit.append(pa.Table.from_pandas(rows))
    np.testing.assert_array_equal(longer.data, Y)
    assert not dates or longer.data.index.equals(Y.index)


def test_fit_many_takes_a_column_of_dates_for_the_index():
    fixed = {"mu": 0.0}
    table = pa.Table.from_pandas(Y.reset_index())
    fits = bm.fit_many(table, volatility=bm.ConstantCovariance(), fixed=fixed)
    assert list(fits.table.index) == list(Y)
    with pytest.raises(ValueError, match="not sorted by date"):
        bm.fit_many(table[::-1], volatility=bm.ConstantCovariance(), fixed=fixed)
