"""The command line, called in this process but for the checks that need one of their own."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.cli import main

DATA = Path(__file__).parents[1] / "samples"
CLEAN, POINT = DATA / "inputs" / "clean.csv", DATA / "format1_point.nc"
POSTERIOR = DATA / "format1_posterior.nc"
RATES = bm.datasets.ecb_rates()
RETURNS = 100 * np.log(RATES).diff().dropna()
QUICK = ("--columns", "USD", "--last", 500, "--method", "mle")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(x) for x in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def record(run):
    def record(*arguments, codes=(0,)):
        code, out, err = run(*arguments, "--json")
        assert code in codes, err
        return json.loads(out, parse_constant=pytest.fail)

    return record


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_mgarch", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=DATA.parents[1])
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"pymc", "pytensor", "pandas", "numpy"}
    assert "--volatility" in done.stdout


@pytest.mark.parametrize("command", ["describe", "forecast", "compare", "backtest", "report"])
def test_each_command_has_help(run, command):
    code, out, _ = run(command, "--help")
    assert code == 0
    assert "--json" in out


def test_the_main_job_in_short(run):
    code, out, err = run("fit", "--draws", 20, "--tune", 30, "--chains", 2, "--save", "fit.nc")
    assert code == 3
    assert "DCC(margins=GARCH(arch=1, garch=1)), StudentT()" in out
    assert "2000 observations of USD, GBP, JPY" in out
    header = next(line for line in out.splitlines() if "std_err" in line).split()
    assert header[:8] == ["MLE", "std_err", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]
    assert "DID NOT PASS" in out
    words = " ".join((out + err).split())
    assert words.count("The effective sample size") == 1
    assert "Raise --draws" in words
    np.testing.assert_allclose(bm.load("fit.nc").data, RETURNS[["USD", "GBP", "JPY"]][-2000:])


def test_the_default_seed_is_fixed(record):
    arguments = ("fit", *QUICK[:4], "--method", "nuts", "--draws", 20, "--tune", 30, "--chains", 2)
    first, again = (record(*arguments, "--thin", 2, codes=[3]) for _ in range(2))
    assert first["posterior"]["thin"] == 2
    assert first == again
    assert not first["converged"]
    assert first["warnings"]


def test_fit_and_forecast_agree_with_arch(record):
    y = RETURNS["USD"][-2000:]
    theirs = arch_model(y, o=1, dist="t", rescale=False).fit(disp="off", tol=1e-12)
    options = ("--volatility", "gjr", "--presample", "backcast", "--method", "mle")
    ours = record("fit", "--columns", "USD", *options, "--save", "a.nc", "--series-csv", "a.csv")
    assert ours["point"]["loglik"] == pytest.approx(theirs.loglikelihood, abs=1e-3)
    history = pd.read_csv("a.csv", index_col="date")
    np.testing.assert_allclose(history["volatility[USD]"], theirs.conditional_volatility, rtol=2e-3)

    ahead = record("forecast", "a.nc", "--horizon", 3, "--level", 0.05, "--weights", "USD=2")
    sd, nu = np.sqrt(theirs.forecast(horizon=3).variance.iloc[-1]), theirs.params["nu"]
    np.testing.assert_allclose([x["volatility"] for x in ahead["forecast"]], sd, rtol=2e-3)
    quantile = theirs.params["mu"] + sd.iloc[0] * stats.t.ppf(0.05, nu) * np.sqrt(1 - 2 / nu)
    assert ahead["risk"][0]["VaR"] == pytest.approx(-2 * quantile, rel=2e-3)


def test_regressors_priors_and_fixed_values_reach_the_model(run, record):
    days = RATES.index.day_of_week
    pd.DataFrame({"mon": days == 0, "fri": days == 4}, RATES.index, dtype=int).to_csv("x.csv")
    record(
        *("fit", *QUICK[:4], "--method", "map", "--save", "a.nc", "--presample", 0.2),
        *("--exog", "x.csv", "--exog-columns", "mon", "--variance-exog", "x.csv"),
        *("--variance-exog-columns", "fri", "--fixed", "nu=7", "--fixed", "mu=-0.01"),
        *("--prior", "slope=Normal(mu=3, sigma=1e-4)"),
    )
    fit = bm.load("a.nc")
    assert (fit.estimates["nu"], fit.estimates["mu"]) == (7, -0.01)
    assert fit.params["slope[mon]"] == pytest.approx(3, abs=1e-3)
    assert "variance_slope[fri]" in fit.params
    assert fit.conditional_volatility.iloc[0] == pytest.approx(0.2**0.5)

    code, _, err = run("forecast", "a.nc")
    assert code == 2
    assert "--exog" in err
    Path("future.csv").write_text("mon,fri\n1,0\n0,0\n")
    future = ("--horizon", 2, "--exog", "future.csv", "--variance-exog", "future.csv")
    means = [row["mean"] for row in record("forecast", "a.nc", *future)["forecast"]]
    assert means == pytest.approx([2.99, -0.01], abs=1e-3)


def test_with_every_value_fixed_nothing_is_estimated(record):
    model = ("--volatility", "ConstantCovariance", "--dist", "normal", "--mean", "zero")
    found = record("fit", *QUICK[:4], *model, "--fixed", "omega=0.25")
    expected = stats.norm(0, 0.5).logpdf(RETURNS["USD"][-500:]).sum()
    assert found["point"]["loglik"] == pytest.approx(expected)


def test_compare_ranks_by_the_criterion(record):
    for dist in ("normal", "t"):
        record("fit", *QUICK, "--dist", dist, "--presample", "backcast", "--save", f"{dist}.nc")
    ranking = record("compare", "normal.nc", "t.nc", "--criterion", "aic")["ranking"]
    assert [row["model"] for row in ranking] == ["t", "normal"]
    for row in ranking:
        theirs = arch_model(RETURNS["USD"][-500:], dist=row["model"], rescale=False)
        assert row["aic"] == pytest.approx(theirs.fit(disp="off").aic, abs=0.01)


def test_a_backtest_at_given_values_counts_the_breaches(record):
    model = ("--volatility", "ConstantCovariance", "--dist", "normal", "--mean", "zero")
    options = ("--fixed", "omega=0.1", "--level", 0.05, "--refit-every", 100, "--cores", 1)
    found = record("backtest", *QUICK, *model, *options, "--csv", "rows.csv")
    y, law = RETURNS["USD"][-250:], stats.norm(0, 0.1**0.5)
    assert found["windows"] == {"ok": 3}
    assert found["tests"][0]["breaches"] == (y < law.ppf(0.05)).sum()
    assert found["scores"]["log_score"] == pytest.approx(law.logpdf(y).mean())
    np.testing.assert_allclose(pd.read_csv("rows.csv", index_col="date")["return"], y, atol=1e-12)


def test_files_are_joined_before_differencing(run, record):
    a, b = RATES["USD"][-60:], RATES["JPY"][-70:].drop(RATES.index[-20])
    a.rename("Close").to_csv("a.csv")
    b.rename("Close").to_csv("b.csv", sep=";", decimal=",")
    found = record("describe", "a.csv", "b.csv")
    expected = 100 * np.log(pd.concat([a, b], axis=1, join="inner")).diff().std()
    assert [row["series"] for row in found["moments"]] == ["a", "b"]
    assert [row["sd"] for row in found["moments"]] == pytest.approx(list(expected))
    err = run("describe", "a.csv", "b.csv")[2]
    assert "Dropped 11 of 70 rows" in err
    assert "for prices, from the look of them; --values overrides" in err
    assert run("describe", "a.csv", "b.csv", "--quiet")[2] == ""


ROWS = [f"2024-01-{day:02},{100 + day * (-1) ** day / 10}" for day in range(1, 13)]


@pytest.mark.parametrize(
    ("rows", "cure"),
    [
        ([f"{row[8:10]}/01/2024{row[10:]}" for row in ROWS], "--dayfirst"),
        ([*ROWS[:5], "2024-01-06,tbd", *ROWS[6:]], "--na-values tbd"),
        ([*ROWS[:5], "2024-01-06,1,2", *ROWS[6:]], "--skip-lines 7"),
        ([*ROWS[:5], "2024-01-05,100", *ROWS[5:]], "--duplicates last"),
    ],
)
def test_a_message_names_the_flag_that_settles_it(run, rows, cure):
    Path("p.csv").write_text("\n".join(["Date,Price", *rows, ""]))
    code, _, err = run("describe", "p.csv")
    assert code == 2
    assert cure in err
    assert run("describe", "p.csv", *cure.split())[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", "--columns", "XYZ"], "no 'XYZ'"),
        (["fit", "--volatility", "figarch"], "It takes APARCH, BEKK, CCC, ConstantCovariance"),
        (["fit", "--volatility", "DCC(p=1)"], "DCC takes margins"),
        (["fit", "--volatility", "DCC(GJR"], "cannot read"),
        (["fit", "--volatility", "GARCH.__class__"], "cannot read"),
        (["fit", "--volatility", "garch"], "at most 1 series"),
        (["fit", "--mean", "garch"], "It takes Constant, VARMA, Zero"),
        (["fit", "--dist", "skewt"], "one series"),
        (["fit", "--fixed", "nu"], "a name and a value"),
        (["fit", "--fixed", "nu=1"], "--fixed gives nu = 1"),
        (["fit", "--fixed", "nu=x"], "not numbers"),
        (["fit", "--prior", "df=flat"], "--prior names 'df'"),
        (["fit", "--prior", "nu=Gamma(2, 0.1)"], "alpha=2"),
        (["fit", "--presample", "zero"], "--presample must be"),
        (["fit", "--draws", "0"], "at least 1"),
        (["fit", "--seed", 2**64], "too large"),
        (["fit", "--exog", DATA / "inputs" / "no_header.dat"], "both have dates"),
        (["fit", "--save", "absent/fit.nc"], "--save cannot write"),
        (["fit", "--report", "."], "Is a directory"),
        (["fit", "--save", "a", "--csv", "./a"], "--csv would overwrite"),
        (["forecast", CLEAN], "fit it first"),
        (["forecast", POSTERIOR, "--weights", "a,b"], "--weights takes numbers"),
        (["forecast", POSTERIOR, "--level", "0.99"], "pass 0.01"),
        (["compare", POINT], "two or more"),
        (["report", POINT, POINT, "-o", "a.html"], "one of each"),
    ],
)
def test_a_mistake_gets_a_message_before_any_fitting(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert "Maximising" not in err
    assert not os.listdir()


def test_an_input_is_never_overwritten(run):
    Path("p.csv").write_bytes(CLEAN.read_bytes())
    Path("link.csv").symlink_to("p.csv")
    code, _, err = run("describe", "p.csv", "--csv", "link.csv")
    assert code == 2
    assert "an input" in err
    assert Path("p.csv").read_bytes() == CLEAN.read_bytes()


def test_names_stay_text_in_csv(run):
    RATES.iloc[-50:, :4].set_axis(["=1+1", "@A1", "-x", "日経"], axis=1).to_csv("p.csv")
    assert run("describe", "p.csv", "--csv", "out.csv")[0] == 0
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    table = pd.read_csv("out.csv")
    assert list(table["series"]) == ["'=1+1", "'@A1", "'-x", "日経"]
    assert (table["min"] < 0).all()


def test_a_terminal_without_unicode_still_gets_the_result(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    assert main(["describe", "-q"]) == 0
    assert b"kurtosis" in raw.getvalue()


def test_ctrl_c_holds_even_if_it_is_turned_into_another_error(run, monkeypatch):
    def interrupted(*_, **__):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialisation failed") from None

    monkeypatch.setattr(bm.Model, "fit_mle", interrupted)
    code, out, err = run("fit", *QUICK, "--save", "fit.nc")
    assert (code, out) == (130, "")
    assert "Interrupted" in err
    assert not os.listdir()
