"""From files and tables to returns, against answers built independently."""

import numpy as np
import pandas as pd
import pytest
from made_up import CLEAN, INPUTS, RETURNS, assert_same
from numpy.testing import assert_allclose

from bayes_mgarch.data.returns import to_returns
from bayes_mgarch.data.tables import as_table, looks_like_prices
from bayes_mgarch.files.series import read_returns


class TestReadReturns:
    def test_files_are_joined_before_differencing(self, write):
        a = write("Date,Close\n2024-01-15,100\n2024-01-16,105\n2024-01-17,110\n", "a.csv")
        b = write("Datum;Close\n17.01.2024;51,0\n15.01.2024;50,0\n", "b.csv")
        returns, notes = read_returns([a, b], kind="simple")
        assert_same(returns, pd.DataFrame({"a": [10], "b": [2]}, [pd.Timestamp("2024-01-17")]))
        assert "Dropped 1 of 3 rows" in " ".join(notes)
        assert "for prices" in " ".join(notes)

    def test_names_are_looked_for_in_every_file(self):
        files = [INPUTS / "clean.csv", INPUTS / "ohlc_null_rows.csv"]
        returns, _ = read_returns(files, columns=["BBB", "Adj Close"])
        assert list(returns) == ["BBB", "ohlc_null_rows"]
        assert_allclose(returns, RETURNS[["BBB", "AAA"]], atol=1e-11)
        with pytest.raises(ValueError, match="'CCC'"):
            read_returns(files, columns=["BBB", "Close", "CCC"])

    def test_shared_names_get_the_files_stem(self):
        returns, _ = read_returns([INPUTS / "clean.csv", INPUTS / "holiday_dots.csv"])
        assert list(returns) == ["clean AAA", "BBB", "holiday_dots"]

    def test_returns_are_left_alone_and_the_guess_can_be_overridden(self, write):
        assert_same(read_returns(write(RETURNS.to_csv()))[0], RETURNS)
        assert_same(read_returns(INPUTS / "clean.csv", values="returns")[0], CLEAN)

    @pytest.mark.parametrize(
        ("frame", "message"),
        [
            (CLEAN.assign(r=RETURNS["AAA"]), "'r'.*values="),
            (1 + RETURNS / 100, "gross returns"),
            (CLEAN.replace(20859.56, 0), "positive.*'AAA'.*2022-01-05"),
        ],
    )
    def test_doubtful_values_are_refused(self, write, frame, message):
        with pytest.raises(ValueError, match=message):
            read_returns(write(frame.to_csv()))

    def test_files_that_cannot_be_joined(self, write):
        with pytest.raises(ValueError, match=r"no_header\.dat has no dates"):
            read_returns([INPUTS / "clean.csv", INPUTS / "no_header.dat"])
        with pytest.raises(ValueError, match="'A' has 3 rows from 2024-01-15"):
            read_returns(
                [
                    INPUTS / "clean.csv",
                    write("Date,A\n2024-01-15,1.5\n2024-01-17,2.5\n2024-01-18,3.5\n"),
                ],
                values="prices",
            )


class TestToReturns:
    def test_the_same_kind_comes_out(self):
        pd.testing.assert_frame_equal(to_returns(CLEAN), RETURNS)
        pd.testing.assert_series_equal(to_returns(CLEAN["AAA"]), RETURNS["AAA"])
        assert_allclose(to_returns(CLEAN.to_numpy()), RETURNS, atol=1e-11)
        assert to_returns([100, 110, 99], kind="simple").tolist() == pytest.approx([10, -10])

    def test_the_return_across_a_dropped_gap_is_kept(self):
        prices = [np.nan, 100, np.nan, 120, np.nan]
        with pytest.raises(ValueError, match=r'row 2.*missing="drop"'):
            to_returns(prices)
        assert_allclose(to_returns(prices, "simple", missing="drop"), [20])

    def test_rows_are_counted_as_given(self):
        with pytest.raises(ValueError, match="'y' is 0 in row 2"):
            to_returns([np.nan, 1, 0, 2])


class TestAsTable:
    def test_names(self):
        assert list(as_table([1, 2], what="returns")) == ["y"]
        assert list(as_table(np.ones((3, 2)), what="regressors", prefix="x")) == ["x1", "x2"]
        assert list(as_table(pd.DataFrame({7203: [1]}), what="returns")) == ["7203"]

    def test_the_result_is_a_trimmed_copy(self):
        assert len(as_table(CLEAN.pct_change(), what="returns")) == 299
        given = np.ones(3)
        table = as_table(given, what="returns")
        given[0] = 5
        table.columns.name = "changed"
        assert table["y"].tolist() == [1, 1, 1]
        assert as_table(given, what="returns").columns.name is None

    @pytest.mark.parametrize(
        ("data", "message"),
        [
            ([1, "n/a", 2], "'n/a' in row 1"),
            (pd.Series(["1.5", "x"], name="a"), "'a'.*'x' in row 1"),
            (CLEAN.assign(up=True), "'up'.*booleans"),
            (np.array([1j, 2]), "complex"),
            (CLEAN.reset_index(), "set_index"),
            (CLEAN.replace(1491.14, np.inf), r"'BBB'.*row 1 \(2022-01-04\)"),
            (CLEAN.set_axis([1, "1"], axis=1), "named '1'"),
            (CLEAN.iloc[[0, 1, 1]], "duplicate date in row 2"),
            (CLEAN.to_period("M"), "duplicate date in row 1"),
            (CLEAN[::-1], "sort_index"),
            (CLEAN[::-1].rename(index=str), "sort_index"),
            (pd.Series([1, 2], pd.to_datetime(["2024-01-15", None])), "no date in row 1"),
            (CLEAN.assign(dead=np.nan), "'dead'.*empty"),
            (np.ma.array([1.0, 2, 3], mask=[0, 1, 0]), "missing value in row 1"),
            ([], "empty"),
            ([[1, 2], [3]], "differ in length"),
            (np.ones((2, 2, 2)), "shape"),
            ("prices.csv", r"read\(path\)"),
        ],
    )
    def test_refusals(self, data, message):
        with pytest.raises(ValueError, match=message):
            as_table(data, what="returns")

    def test_looks_like_prices(self):
        assert looks_like_prices(CLEAN["AAA"].to_numpy())
        assert looks_like_prices(np.array([7.8, 7.8, 7.81, np.nan, 7.8]))
        assert not looks_like_prices(RETURNS["AAA"].to_numpy())
        assert not looks_like_prices(RETURNS["AAA"].abs().to_numpy() + 1e-6)
