"""The daily job: `update`, and weights from a word or a file."""

import json
import os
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
    assert {row["model"] for row in record["ranking"]} == {"model", "ewma", "historical"}
    expected = (weights.reindex(Y.index[500:], method="ffill") * Y[500:]).sum(axis=1)
    found = pd.read_csv("out.csv")["return"]
    np.testing.assert_allclose(found, expected.to_numpy().reshape(12, 5).sum(axis=1))
