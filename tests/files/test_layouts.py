"""Layouts that a reader can get wrong in silence, each against the table that was written."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from made_up import CLEAN, INPUTS, MORE, RETURNS, assert_same, bars, expected

from bayes_mgarch.files.grid import MAX_BYTES
from bayes_mgarch.files.reading import read
from bayes_mgarch.files.series import read_returns
from bayes_mgarch.support.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::bayes_mgarch.DataWarning")


@pytest.mark.parametrize("path", sorted((MORE / "expected").iterdir()), ids=lambda path: path.stem)
def test_samples(path):
    assert_same(read(next(MORE.glob(f"{path.stem}.*"))), expected(path.stem))


class TestDatesForEachSeries:
    A, B = CLEAN["AAA"].drop(CLEAN.index[5:9]), CLEAN["BBB"].iloc[20:110]
    TABLE = pd.concat([A, B], axis=1, sort=True)

    def cells(self, spelling="%Y-%m-%d"):
        """Date, AAA, Date, BBB, with the shorter series ending early."""
        halves = [x.set_axis(x.index.strftime(spelling)).reset_index() for x in (self.A, self.B)]
        return pd.concat(halves, axis=1).set_axis(range(4), axis=1).assign(gap=np.nan)

    @pytest.mark.parametrize(
        ("header", "order"),
        [
            ("Date,AAA,Date,BBB", [0, 1, 2, 3]),
            ("Date,BBB,Date.1,AAA", [2, 3, 0, 1]),
            ("AAA,Date,BBB,Date", [1, 0, 3, 2]),
            ("AAA,,BBB,", [0, 1, 2, 3]),
            ("AAA,PX_LAST,BBB,PX_LAST", [0, 1, 2, 3]),
            ("AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST", [0, 1, "gap", 2, 3]),
        ],
    )
    def test_in_text(self, write, header, order):
        text = f"{header}\n{self.cells('%d/%m/%Y')[order].to_csv(index=False, header=False)}"
        assert_same(read(write(text)).sort_index(axis=1), self.TABLE)

    def test_rows_that_stop_where_a_series_ends(self, write):
        text = self.cells()[[0, 1, 2, 3]].to_csv(index=False, header=["Date", "AAA", "Date", "BBB"])
        assert_same(read(write(text.replace(",,", ""))), self.TABLE)

    @pytest.mark.parametrize("serial", [False, True])
    def test_in_a_workbook(self, tmp_path, serial):
        cells = self.cells()[[0, 1, 2, 3]]
        for j in 0, 2:
            dates = pd.to_datetime(cells[j])
            cells[j] = (dates - pd.Timestamp("1899-12-30")).dt.days if serial else dates
        path = tmp_path / "terminal.xlsx"
        cells.to_excel(path, index=False, header=["Date", "AAA", "Date", "BBB"])
        assert_same(read(path), self.TABLE)

    def test_a_date_of_settlement_dates_nothing(self, write):
        table = CLEAN.assign(Settlement=CLEAN.index + pd.Timedelta(days=2))
        assert_same(read(write(table[["AAA", "Settlement", "BBB"]].to_csv())), CLEAN)


class TestCodes:
    TABLE = RETURNS.round(2).mask(RETURNS > 2)

    @pytest.mark.parametrize(
        ("code", "above", "below"),
        [
            ("-999.00", "Missing data are indicated by -99.99 or -999.\n\n", ""),
            ("-12345", "", "Note: -12345 means not available\n"),
            ("9999", "# missing value: 9999\n", ""),
        ],
    )
    def test_a_legend_is_honoured(self, write, code, above, below):
        frame = read(write(above + self.TABLE.to_csv(na_rep=code) + below))
        assert_same(frame, self.TABLE.dropna(how="all"))
        assert "as no value" in " ".join(frame.attrs["notes"])

    def test_prices_may_pass_through_a_code(self, write):
        table = pd.DataFrame({"A": np.linspace(900.99, 999.99, 100).round(2)}, CLEAN.index[:100])
        assert_same(read(write(table.to_csv())), table)


class TestBars:
    @pytest.mark.parametrize("order", ["ohlcv", "cohlv", "ochl", "hlc", "vlhco"])
    @pytest.mark.parametrize("step", [1, -1])
    def test_the_close_is_found_in_any_order(self, write, order, step):
        assert_same(read(write(bars()[[*order]][::step].to_csv())), bars()[["c"]])

    def test_without_headings(self, write):
        frame = read(write(bars().to_csv(header=False)))
        assert_same(frame, bars()[["c"]].set_axis(["y4"], axis=1))

    @pytest.mark.parametrize("step", [1, -1])
    def test_without_dates_the_opens_show_the_order(self, write, step):
        frame = read(write(bars()[::step].to_csv(index=False)))
        assert_same(frame, bars()[["c"]].reset_index(drop=True))

    def test_ordered_measures_of_variance_keep_their_columns(self, write):
        rng = np.random.default_rng(0)
        measures = rng.lognormal(size=(300, 1)) * np.sort(rng.uniform(0.7, 1, (300, 3)))
        table = pd.DataFrame(measures, CLEAN.index, ["a", "b", "c"])
        assert_same(read(write(table.to_csv())), table)

    def test_an_adjusted_close_goes_first(self, write):
        table = bars()
        table["a"] = (table["c"] * np.where(np.arange(200) < 120, 0.97, 1)).round(4)
        assert_same(read(write(table.to_csv())), table[["a"]])

    def test_two_securities(self, write):
        table = bars().join(bars(seed=1).add_suffix("2"))
        assert_same(read(write(table.to_csv())), table[["c", "c2"]])
        assert_same(read(write(table.to_csv()), columns="all"), table)

    def test_a_yield_curve_keeps_its_columns(self, write):
        shocks = np.random.default_rng(0).normal(0, [0.03, 0.005], (200, 2)).cumsum(axis=0)
        curve = 4 + shocks[:, :1] + (0.3 + shocks[:, 1:]) * np.array([0, 0.3, 0.6, 1])
        table = pd.DataFrame(curve, CLEAN.index[:200], ["a", "b", "c", "d"]).round(2)
        assert_same(read(write(table.to_csv())), table)


class TestLongTables:
    WIDE = CLEAN.assign(BBB=CLEAN["BBB"].iloc[30:]).rename(columns={"BBB": "TOTAL"})
    LONG = WIDE.melt(var_name="ticker", value_name="close", ignore_index=False).dropna()

    @pytest.mark.parametrize(
        "long",
        [
            LONG,
            LONG.sort_index(),
            LONG.sample(frac=1, random_state=0),
            LONG.assign(volume=5, exchange="NYSE", open=1.5),
            LONG.set_axis(["Aktie", "Wert"], axis=1),
            LONG.assign(permno=LONG["ticker"].map({"AAA": 10107, "TOTAL": 14593})),
        ],
    )
    def test_each_security_gets_a_column(self, write, long):
        frame = read(write(long.to_csv(date_format="%d/%m/%Y")))
        assert_same(frame.sort_index(axis=1), self.WIDE)

    def test_a_number_outlasts_a_change_of_ticker(self, write):
        long = self.LONG.assign(permno=self.LONG["ticker"].map({"AAA": 1001, "TOTAL": 1002}))
        long.iloc[100:300, 0] = "NEW"
        assert_same(read(write(long.to_csv())), self.WIDE.set_axis(["1001", "1002"], axis=1))

    def test_a_ticker_spelled_in_two_ways_is_one_security(self, write):
        long = self.LONG.copy()
        long.iloc[5:8, 0] = ["aaa", "AAA.", "ＡＡＡ"]
        assert_same(read(write(long.to_csv())), self.WIDE)
        both = self.LONG.replace({"AAA": "BF.B", "TOTAL": "BFB"})
        assert list(read(write(both.to_csv()))) == ["BF.B", "BFB"]

    def test_columns_names_fields_and_securities(self, write):
        path = write(self.LONG.assign(ret=0.5).to_csv())
        assert_same(read(path, columns=["close", "TOTAL"]), self.WIDE[["TOTAL"]].dropna())
        assert list(read(path, columns="all")) == [
            f"{field} {ticker}" for field in ("close", "ret") for ticker in self.WIDE
        ]
        with pytest.raises(ValueError, match=r"fields 'close', 'ret'.*columns="):
            read(path)
        with pytest.raises(ValueError, match="no field or security named 'X'"):
            read(path, columns="X")

    def test_bars_under_unknown_headings(self, write):
        both = {"A": bars(), "B": bars(seed=1)}
        frame = read(write(pd.concat(both, names=["walor"]).to_csv()))
        assert_same(frame, pd.DataFrame({name: x["c"] for name, x in both.items()}))

    def test_each_security_has_its_own_centuries(self, write):
        months = pd.date_range("1926-01-31", "2020-12-31", freq="ME", name="date")
        wide = pd.DataFrame({"P": np.arange(1140) + 0.5, "Q": 1.5}, months)
        text = wide.melt(ignore_index=False).to_csv(date_format="%m/%d/%y")
        assert_same(read(write(text)), wide)

    def test_parquet_with_two_levels(self, tmp_path):
        self.LONG.set_index("ticker", append=True).to_parquet(path := tmp_path / "long.parquet")
        assert_same(read(path), self.WIDE)


@pytest.mark.parametrize(
    ("first", "last"), [(1926, 2020), (1920, 2025), (1935, 1948), (1985, 2024), (2001, 2024)]
)
@pytest.mark.parametrize(("step", "options"), [(1, {}), (-1, {"date_format": "%m/%d/%y"})])
def test_two_digit_years(write, first, last, step, options):
    days = pd.bdate_range(f"{first}-01-01", f"{last}-12-31")[::37]
    table = pd.DataFrame({"A": np.arange(len(days)) + 0.5}, days.rename("date"))
    assert_same(read(write(table[::step].to_csv(date_format="%m/%d/%y")), **options), table)


@pytest.mark.parametrize(
    ("header", "spelling", "frequency"),
    [
        ("Jahr,Monat,Tag,A\n", "%Y,%m,%d", "B"),
        ("day,mo,yr,A\n", "%d,%b,%y", "B"),
        ("", "%Y,%m,%d", "B"),
        ("Year,Month,A\n", "%Y,%B", "MS"),
        ("year,month,day,hour,A\n", "%Y,%m,%d,%H", "h"),
        ("year,month,day,time,A\n", "%Y,%m,%d,%H:%M", "30min"),
    ],
)
def test_dates_in_parts(write, header, spelling, frequency):
    days = pd.date_range("1999-11-01", periods=80, freq=frequency)
    text = header + "".join(f"{day:{spelling}},{i}.5\n" for i, day in enumerate(days))
    table = pd.DataFrame({"A" if header else "y": np.arange(80) + 0.5}, days)
    assert_same(read(write(text)), table)


@pytest.mark.parametrize("heading", ["Data", "Päivä"])
def test_serial_dates_under_any_heading(write, heading):
    serials = (CLEAN.index - pd.Timestamp("1899-12-30")).days
    assert_same(read(write(CLEAN.set_axis(serials).to_csv(index_label=heading))), CLEAN)


class TestSecondTable:
    @pytest.mark.parametrize(
        "below",
        [
            "\nAnnual\ndate,AAA,BBB\n2022,1.5,2.5\n2023,3.5,4.5\n",
            "\n2022,1.5,2.5\n2023,3.5,4.5\n",
            "\nEqual weights\n" + (2 * CLEAN).to_csv(),
            "\n" + CLEAN.assign(C=1.5, D=2.5).add_prefix("x").to_csv(),
        ],
        ids=["annual", "bare", "same dates", "wider"],
    )
    def test_the_first_is_read(self, write, below):
        frame = read(write(CLEAN.to_csv() + below))
        assert_same(frame, CLEAN)
        assert "another table" in " ".join(frame.attrs["notes"])

    def test_in_aligned_text(self, write):
        text = (MORE / "second_table.csv").read_text().replace(",", "  ")
        assert_same(read(write(text)), expected("second_table"))

    def test_pages_are_joined(self, write):
        pages = [f"Daily closes\n\n{page.to_csv()}\n" for page in (CLEAN[:100], CLEAN[100:])]
        assert_same(read(write("".join(pages))), CLEAN)

    def test_one_that_may_continue_the_first_is_warned_of(self, write):
        with pytest.warns(DataWarning, match="line 203 starts another table"):
            read(write(f"{CLEAN[:200].to_csv()}\nPart two\n{CLEAN[200:].to_csv()}"))


class TestPricesOrReturns:
    @pytest.mark.parametrize("name", ["RF", "bills"])
    def test_a_risk_free_return_is_no_price(self, write, name):
        table = expected("second_table").rename(columns={"RF": name})
        assert_same(read_returns(write(table.to_csv()))[0], table)

    def test_a_small_price_beside_its_returns_is_one(self, write):
        with pytest.raises(ValueError, match="look like prices"):
            read_returns(write(RETURNS.assign(price=CLEAN["AAA"] / 1e6).to_csv()))

    @pytest.mark.parametrize("monthly", ["MS", "ME", "W"])
    def test_returns_of_different_spacing_are_refused(self, write, monthly):
        slow = RETURNS["BBB"].resample(monthly).sum()
        paths = [write(RETURNS["AAA"].to_csv(), "a.csv"), write(slow.to_csv(), "b.csv")]
        with pytest.raises(ValueError, match="differ in spacing: 'AAA' has one every 1 day"):
            read_returns(paths)

    def test_prices_dated_by_their_month_are_warned_of(self, write):
        slow = CLEAN["BBB"].resample("MS").last()
        paths = [write(CLEAN["AAA"].to_csv(), "a.csv"), write(slow.to_csv(), "b.csv")]
        with pytest.warns(DataWarning, match="'BBB' is dated on the first of a month"):
            read_returns(paths)


def zipped(members):
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return raw.getvalue()


class TestFormats:
    RAW = (INPUTS / "clean.csv").read_bytes()

    @pytest.mark.parametrize(
        "pack",
        [
            gzip.compress,
            bz2.compress,
            lzma.compress,
            lambda raw: zipped({"data/a.csv": raw, "README.txt": "Hello", "__MACOSX/._a": "x"}),
        ],
    )
    def test_archives(self, write, pack):
        assert_same(read(write(pack(self.RAW))), CLEAN)
        with pytest.raises(ValueError, match="damaged"):
            read(write(pack(self.RAW)[:-200]))

    def test_the_limit_holds_once_unpacked(self, write):
        raw = b"1" * (MAX_BYTES + 1)
        for packed in gzip.compress(raw, 1), zipped({"a.csv": raw}):
            with pytest.raises(ValueError, match="unpacked, the file is over the limit"):
                read(write(packed))

    def test_two_tables_in_an_archive(self, write):
        with pytest.raises(ValueError, match=r"'a\.csv', 'b\.csv'"):
            read(write(zipped({"a.csv": self.RAW, "b.csv": self.RAW})))

    def test_old_excel(self):
        assert_same(read(MORE / "old_excel.xls"), expected("stata")[:20].assign(Share=25))

    @pytest.mark.parametrize("version", [114, 118])
    def test_stata(self, tmp_path, version):
        path = tmp_path / "prices.dta"
        CLEAN.astype("float32").to_stata(path, convert_dates={"date": "td"}, version=version)
        assert_same(read(path), CLEAN)

    @pytest.mark.parametrize("name", ["old_excel.xls", "stata.dta"])
    @pytest.mark.parametrize("kept", [30, 200, 1500])
    def test_a_cut_file_is_refused(self, write, name, kept):
        with pytest.raises(ValueError, match="damaged"):
            read(write((MORE / name).read_bytes()[:kept]))
