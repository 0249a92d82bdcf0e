"""The daily job: `update`, and weights from a word or a file."""

import json
import os
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.cli import main, updating

PRICES = bm.datasets.ecb_rates()[["USD", "JPY"]].loc["2019":].iloc[:561]
Y = bm.to_returns(PRICES)


@pytest.fixture(scope="module")
def fit():
    return bm.Model(Y[:500], volatility=bm.CCC()).fit_two_step()


@pytest.fixture
def run(fit, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")

    def run(*arguments):
        code = main([*arguments, "--json"])
        out, err = capsys.readouterr()
        return code, json.loads(out) if out else err

    return run


@pytest.fixture
def update(run):
    def update(table, *flags):
        table.to_csv("prices.csv")
        return run("update", "fit.nc", "prices.csv", *flags)

    return update


def test_daily_updates_equal_one_append(fit, update):
    # The whole file, a few rows of overlap, the same again, and the last price alone.
    for rows, added in [
        (slice(502), 1),
        (slice(490, 504), 2),
        (slice(504), 0),
        (slice(503, 505), 1),
    ]:
        code, record = update(PRICES[rows].assign(unused=np.nan))
        assert (code, record["added"], record["refitted"], record["warnings"]) == (
            0,
            added,
            False,
            [],
        )
    found, expected = bm.load("fit.nc"), fit.append(Y[500:504])
    assert repr(found) == repr(expected)
    np.testing.assert_allclose(found.forecast().covariance, expected.forecast().covariance, 1e-10)


def test_a_changed_old_value_is_reported_and_the_fits_own_is_kept(update):
    revised = PRICES[:505].copy()
    revised.iloc[450, 1] *= 1.01
    code, record = update(revised)
    assert code == 0
    assert f"'JPY' in row {revised.index[450]:%Y-%m-%d}" in record["warnings"][0]
    np.testing.assert_allclose(bm.load("fit.nc").data, Y[:504], atol=1e-10)


def test_it_refits_when_asked_or_stale(update):
    assert not update(PRICES[:550])[1]["refitted"]
    assert not update(PRICES, "--no-refit")[1]["refitted"]
    assert update(PRICES)[1]["refitted"]
    expected = bm.Model(Y, volatility=bm.CCC()).fit_two_step()
    np.testing.assert_allclose(bm.load("fit.nc").params, expected.params, 1e-5)
    assert not update(PRICES)[1]["refitted"]
    assert update(PRICES, "--refit")[1]["refitted"]


def test_a_stale_posterior_is_sampled_again(update):
    y = Y["USD"][:60]
    bm.Model(y, volatility=bm.ConstantCovariance()).sample(seed=0).save("fit.nc")
    assert not update(PRICES[:62])[1]["refitted"]
    code, record = update(PRICES)
    assert (code, record["refitted"]) == (0, True)
    assert not any("Sample again" in text for text in record["warnings"])
    assert bm.load("fit.nc").draws["omega"].mean() == pytest.approx(Y["USD"].var(), rel=0.02)


def test_given_values_are_never_estimated_again(fit, update):
    fit.model.fix(fit.params).save("fit.nc")
    assert not update(PRICES)[1]["refitted"]
    assert "given parameters" in update(PRICES, "--refit")[1]


def test_an_interrupted_update_loses_nothing(fit, update, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = Path("fit.nc").read_bytes()
    with monkeypatch.context() as patch:  # while the file is being written
        patch.setattr(os, "fsync", interrupt)
        assert update(PRICES)[0] == 130
    assert Path("fit.nc").read_bytes() == before
    assert sorted(os.listdir()) == ["fit.nc", "prices.csv"]
    with monkeypatch.context() as patch:  # during the refit
        patch.setattr(updating, "_refitted", interrupt)
        assert update(PRICES)[0] == 130
    assert repr(bm.load("fit.nc")) == repr(fit.append(Y))
    assert update(PRICES)[1]["refitted"]


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (PRICES[501:], (), "lack the fit's last date"),
        (Y[530:], (), "lack the fit's last date"),
        (PRICES, ("--kind", "simple"), "differ from its own"),
        (Y / 100, (), "differ from its own"),
        (PRICES[501:], ("--values", "returns"), "same units"),
        (PRICES[["USD"]], (), "no series 'JPY'"),
        (PRICES, ("--no-dates",), "dates"),
    ],
)
def test_data_that_do_not_carry_on_the_fits_are_refused(update, table, flags, words):
    before = Path("fit.nc").read_bytes()
    code, message = update(table, *flags)
    assert code == 2
    assert words in message
    assert Path("fit.nc").read_bytes() == before


def test_the_unit_is_checked_on_a_few_rows(fit, update):
    for table in (Y[500:503] / 100, Y[499:501] / 100, Y[500:504] / [1, 100], Y[500:502] * 100):
        assert update(table, "--values", "returns")[0] == 2
    assert update(pd.concat([Y[490:500], Y[500:504] / 100]))[0] == 2
    assert bm.load("fit.nc").nobs == 500
    bm.Model(Y[:500] / 100, volatility=bm.CCC()).fit_two_step().save("fit.nc")
    for table in (Y[500:501], Y[500:503], PRICES[500:503]):
        assert update(table)[0] == 2
    assert update(Y[500:503] / 100)[1]["added"] == 3


@pytest.mark.parametrize("table", [PRICES, Y], ids=["prices", "returns"])
def test_a_hole_is_refused_unless_the_user_insists(update, table):
    hole = PRICES.index[505:545]
    one_series = table.assign(JPY=table["JPY"].drop(hole))
    for holed in (table.drop(hole), one_series, table.drop(hole[:5])):
        code, message = update(holed)
        assert code == 2
        assert "longer than this market's holidays" in message
    _, record = update(table.drop(hole), "--force")
    assert record["added"] == 20
    assert "lack 4" in record["warnings"][0]


@pytest.mark.parametrize("frequency", ["5min", "ME", "D"])
def test_holes_are_found_at_any_frequency(update, frequency):
    dates = pd.date_range(
        "1990-01-01", periods=5000 if frequency == "5min" else 330, freq=frequency
    )
    if frequency == "5min":
        dates = dates[(dates.day_of_week < 5) & (dates.hour >= 10) & (dates.hour < 13)]
    prices = PRICES["USD"][:330].set_axis(dates[:330]).rename_axis("date")
    values = {"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9}
    bm.Model(bm.to_returns(prices[:250])).fix(values).save("fit.nc")
    assert update(prices.drop(prices.index[260:264]))[0] == 2
    assert update(prices)[1]["added"] == 80


def test_the_fit_remembers_how_its_data_were_read(run, update):
    def write(table):
        table.to_csv("p.csv", sep=";", decimal=",", date_format="%d/%m/%Y")

    write(PRICES[:486].assign(other=1.0))
    flags = "--columns USD --kind simple --dayfirst --method mle --save fit.nc"
    assert run("fit", "p.csv", *flags.split())[0] == 0
    bm.load("fit.nc").save("fit.nc")
    write(PRICES[486:487])  # one price, with no earlier one
    assert run("update", "fit.nc", "p.csv", "--refit")[1]["added"] == 1
    assert "--kind simple" in run("update", "fit.nc", "p.csv", "--kind", "log")[1]
    assert update(PRICES[488:490])[0] == 2  # a day is lost between the files
    assert update(PRICES[487:490] * 100)[0] == 2
    expected = 100 * PRICES["USD"].pct_change()
    bm.load("fit.nc").append(expected[487:489]).save("fit.nc")
    assert update(PRICES[489:490])[0] == 2  # the remembered price is no longer the last
    assert update(PRICES[488:495])[1]["warnings"] == []
    np.testing.assert_allclose(bm.load("fit.nc").data["USD"], expected[1:495])


def test_a_short_file_of_positive_returns_is_not_taken_for_prices(run, update):
    new = pd.DataFrame({"USD": [0.31, 0.33, 0.30]}, Y.index[500:503])
    assert "--values" in update(new.assign(JPY=0.2)[:1])[1]
    Y[["USD"]][:500].to_csv("r.csv")
    run("fit", "r.csv", "--method", "mle", "--save", "fit.nc")
    assert "seem to hold prices" in update(PRICES[501:504])[1]
    assert update(new)[1]["added"] == 3
    np.testing.assert_allclose(bm.load("fit.nc").data[-3:], new)


def test_a_fit_without_a_record_shows_its_kind_on_the_shared_dates(update):
    simple = 100 * PRICES.pct_change()[1:]
    bm.Model(simple[:500], volatility=bm.CCC()).fit_two_step().save("fit.nc")
    assert update(PRICES[499:503])[1]["warnings"] == []
    assert update(PRICES[503:504])[1]["warnings"] == []
    np.testing.assert_allclose(bm.load("fit.nc").data, simple[:503])


@pytest.mark.parametrize("values", ["prices", "returns"])
@pytest.mark.parametrize("overlap", [0, 5])
def test_a_real_crash_is_taken_with_a_warning(run, update, values, overlap):
    franc = bm.datasets.ecb_rates()["CHF"].loc["2013":"2015-01-21"]
    y = 100 * np.log(franc).diff()[1:]
    table = franc if values == "prices" else y
    table[:-5].to_csv("first.csv")
    run("fit", "first.csv", "--method", "mle", "--save", "fit.nc")
    code, record = update(table[-5 - overlap : -4])
    assert (code, record["last"]) == (0, "2015-01-15")
    assert any("2015-01-15" in text for text in record["warnings"])
    for end in (-3, -2, -1, None):
        assert update(table[:end][-1 - overlap :])[0] == 0
    np.testing.assert_allclose(bm.load("fit.nc").data["CHF"], y)


def test_two_updates_at_once_lose_no_row(run, monkeypatch):
    PRICES[:505].to_csv("early.csv")
    PRICES[:510].to_csv("late.csv")
    read, waiting = updating.new_returns.read, threading.Event()
    other = threading.Thread(target=main, args=[["update", "fit.nc", "late.csv"]])

    def read_while_the_other_runs(*arguments):
        if threading.current_thread() is not other:
            other.start()
            assert waiting.wait(60)
        return read(*arguments)

    def say(_, message):
        if message.startswith("Waiting"):
            waiting.set()

    monkeypatch.setattr(updating.new_returns, "read", read_while_the_other_runs)
    monkeypatch.setattr(updating.Console, "say", say)
    with warnings.catch_warnings(), monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", sys.stdout)  # which the two threads redirect in turn
        assert main(["update", "fit.nc", "early.csv"]) == 0
        other.join()
    assert bm.load("fit.nc").nobs == 509
    assert sorted(os.listdir()) == ["early.csv", "fit.nc", "late.csv"]


@pytest.mark.parametrize(
    "text",
    [
        "JPY,0.25\nUSD,0.75\n",
        "name,weight\nUSD,0.75\nJPY,0.25\n",
        "USD,JPY\n0.75,0.25\n",
        "date,USD,JPY\n2020-01-02,0.5,0.5\n2020-02-03,0.75,0.25\n",
        None,
    ],
)
def test_weights_come_from_a_word_or_a_file(fit, run, text):
    Path("weights.csv").write_text(text or "")
    _, record = run(
        "forecast", "fit.nc", "--horizon=1", "--weights", "weights.csv" if text else "equal"
    )
    expected = fit.forecast().value_at_risk(0.01, [0.75, 0.25] if text else [0.5, 0.5]).iloc[0, 0]
    assert record["risk"][0]["VaR"] == pytest.approx(expected)
    parts = record["contributions"][0]
    assert parts["USD"] + parts["JPY"] == pytest.approx(expected)


def test_a_backtest_takes_weights_by_date_several_steps_and_baselines(run):
    weights = pd.DataFrame({"USD": [1, 0.2], "JPY": [0, 0.8]}, PRICES.index[[0, 521]])
    weights.to_csv("weights.csv")
    PRICES.to_csv("prices.csv")
    flags = "--volatility CCC --method two-step --window 500 --refit-every 60 --horizon 5"
    flags += " --weights weights.csv --paths 200 --baselines --csv out.csv"
    code, record = run("backtest", "prices.csv", *flags.split())
    assert code == 0
    assert {row["model"] for row in record["ranking"]} == {
        "model",
        "ewma",
        "historical",
        "cm-iewma",
    }
    expected = (weights.reindex(Y.index[500:], method="ffill") * Y[500:]).sum(axis=1)
    found = pd.read_csv("out.csv")["return"]
    np.testing.assert_allclose(found, expected.to_numpy().reshape(12, 5).sum(axis=1))
