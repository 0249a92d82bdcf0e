"""Backtests and batches of fits: right, blind to the future, and the same wherever they run."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from given import CORR, GARCH, returns
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.api.backtesting import run, windows

Y = returns(1, 560, nu=6)["a"]
SAMPLER = {"draws": 100, "tune": 100, "chains": 2}
few_draws = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")


def model_of(y=Y):
    return bm.Model(y, dist=bm.StudentT())


def assert_same(first, second, rows=None):
    for name in ("forecasts", "scores", *["params", "windows"] * (rows is None)):
        a, b = getattr(first, name)[:rows], getattr(second, name)[:rows]
        pd.testing.assert_frame_equal(a, b, check_exact=True)


@pytest.fixture(scope="module")
def daily():
    return bm.backtest(model_of(), 500, cores=1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    where = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    # Even with no dashboard, a scheduler serves a page of its health: keep that on loopback too.
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_windows_agree_with_a_loop_over_arch():
    result = bm.backtest(bm.Model(Y, dist=bm.StudentT(), presample="backcast"), 500, level=0.05)
    for i in (0, 24, 59):
        fit = arch_model(Y[i : i + 500], dist="t").fit(disp="off", tol=1e-12)
        mu, nu, h = fit.params["mu"], fit.params["nu"], fit.forecast().variance.iloc[-1, 0]
        t, came = stats.t(nu, mu, np.sqrt(h * (nu - 2) / nu)), Y.iloc[i + 500]
        shortfall = -t.expect(ub=t.ppf(0.05), conditional=True)
        expected = [came, mu, np.sqrt(h), -t.ppf(0.05), shortfall, t.cdf(came)]
        np.testing.assert_allclose(result.forecasts.iloc[i, :6].astype(float), expected, atol=1e-3)
        expected = [t.logpdf(came), np.log(h) + (came - mu) ** 2 / h]
        np.testing.assert_allclose(result.scores.iloc[i], expected, atol=1e-3)


@few_draws
@pytest.mark.parametrize("method", ["mle", "map", "two-step"])
def test_between_refits_it_is_a_fit_with_rows_appended(method):
    y, x, w = returns(2, 560), np.cos(np.arange(560)), [0.4, 0.6]
    parts = {"mean": bm.VARMA(1, diagonal=True), "volatility": bm.CCC()}
    model = bm.Model(y, exog=x, **parts)
    result = bm.backtest(model, 500, expanding=True, refit_every=25, method=method, weights=w)
    assert list(result.windows.iloc[1, :3]) == [y.index[0], y.index[524], "ok"]
    fit = getattr(bm.Model(y[:525], exog=x[:525], **parts), f"fit_{method.replace('-', '_')}")()
    fit = fit.append(y[525:550], exog=x[525:550])
    np.testing.assert_allclose(result.covariance[25:50], fit.conditional_covariance[-25:], 1e-4)
    expected = fit.value_at_risk(0.01, w)["value_at_risk"][-25:]
    np.testing.assert_allclose(result.forecasts["value_at_risk"][25:50], expected, 1e-4)


@few_draws
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"expanding": True, "refit_every": 12},
        {"method": "nuts", "refit_every": 25, "sampler": SAMPLER},
    ],
)
def test_changing_the_future_leaves_every_earlier_forecast_unchanged(options):
    changed = Y.where(np.arange(560) < 530, -3 * Y)
    first, second = (bm.backtest(model_of(y), 500, cores=1, **options) for y in (Y, changed))
    assert_same(first, second, rows=30)
    risk = [x.forecasts["value_at_risk"] for x in (first, second)]
    # A row's mean is found as its return less its residual, which rounds in the last bit.
    assert risk[0].iloc[30] == pytest.approx(risk[1].iloc[30], rel=1e-14)
    assert risk[0].iloc[31] != risk[1].iloc[31]


def test_nuts_forecasts_are_the_conjugate_predictive():
    # With a flat prior on the variance of a zero-mean normal, the predictive is a t(n - 2).
    with pytest.warns(bm.DataWarning, match="sample is short"):
        model = bm.Model(Y[:14], bm.Zero(), bm.ConstantCovariance(), priors="flat")
    result = bm.backtest(model, 12, method="nuts", sampler={"draws": 2000}, cores=1)
    for i in range(2):
        t = stats.t(10, scale=np.sqrt((Y[i : i + 12] ** 2).sum() / 10))
        assert result.forecasts["value_at_risk"].iloc[i] == pytest.approx(-t.ppf(0.01), rel=0.03)
        assert result.scores["log_score"].iloc[i] == pytest.approx(
            t.logpdf(Y.iloc[12 + i]), abs=0.05
        )


def test_the_tests_pass_the_true_model_and_fail_a_wrong_one():
    y, options = returns(2, 6000, nu=5), {"refit_every": 6000, "weights": [1, 1]}
    true = bm.Model(y, None, bm.CCC(), bm.StudentT(), fixed=GARCH | {"corr": CORR, "nu": 5})
    wrong = bm.Model(y, None, bm.ConstantCovariance(), fixed={"mu": 0.02, "omega": y.cov()})
    true, wrong = (bm.backtest(model, 100, **options) for model in (true, wrong))
    assert (true.tests()["pvalue"] > 0.001).all()
    assert wrong.tests()["pvalue"].min() < 0.001
    assert list(true.scores.mean() > wrong.scores.mean()) == [True, False]
    hits, n = (true.forecasts["pit"] < 0.05).sum(), 5900
    ratio = 2 * (stats.binom.logpmf(hits, n, hits / n) - stats.binom.logpmf(hits, n, 0.05))
    assert true.tests(0.05).loc["Kupiec", "statistic"] == pytest.approx(ratio)
    assert true.summary().table["breaches"].item() == true.forecasts["breach"].sum()


def test_a_failed_window_is_reported_and_loses_no_other():
    y = returns(1, 1000)["a"]
    with pytest.warns(bm.DataWarning, match="zero"):
        model = bm.Model(y.mask((y.index >= y.index[400]) & (y.index < y.index[600]), 0.0))
    with pytest.warns(bm.FitWarning, match="1 of 4 windows failed.*constant"):
        result = bm.backtest(model, 200, refit_every=200)
    assert list(result.windows["status"]) == ["ok", "ok", "failed", "ok"]
    missing = result.forecasts["breach"].isna()
    assert list(np.flatnonzero(missing)) == list(range(400, 600))
    assert "600 observations" in repr(result)


def test_an_interrupted_run_resumes(daily, tmp_path, monkeypatch):
    path, begun = tmp_path / "run.db", []

    def interrupted(plan, origins, cores):
        begun.append(origins[0])
        if len(begun) == 2:
            raise KeyboardInterrupt
        return windows.run_batch(plan, origins, cores)

    monkeypatch.setattr(run, "run_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bm.backtest(model_of(), 500, checkpoint=path, cores=1)
    for _ in range(2):
        assert_same(bm.backtest(model_of(), 500, checkpoint=path, cores=1), daily)
    assert begun == [500, 525, 525, 550]


def test_a_checkpoint_refuses_any_other_file_and_leaves_it_whole(tmp_path):
    own, text, database = (tmp_path / name for name in ("run.db", "prices.csv", "other.db"))
    bm.backtest(model_of(), 555, checkpoint=own)
    text.write_text("date,a\n2020-01-01,1.0\n" * 20)
    with closing(sqlite3.connect(database)) as other:
        other.execute("CREATE TABLE prices (x)")
    for path, model, options in [
        (own, model_of(Y + 1e-9), {}),
        (own, bm.Model(Y), {}),
        (own, model_of(), {"level": 0.05}),
        (own, model_of(), {"expanding": True}),
        (text, model_of(), {}),
        (database, model_of(), {}),
    ]:
        before = path.read_bytes()
        with pytest.raises(ValueError, match="checkpoint"):
            bm.backtest(model, 555, checkpoint=path, **options)
        assert path.read_bytes() == before


def test_processes_give_the_same_numbers(daily):
    assert_same(bm.backtest(model_of(), 500, cores=2), daily)


@few_draws
def test_a_dask_cluster_gives_the_same_numbers(daily, client):
    assert_same(bm.backtest(model_of(), 500, client=client), daily)
    options = {"method": "nuts", "refit_every": 30, "sampler": SAMPLER}
    assert_same(*(bm.backtest(model_of(), 500, **options, **x) for x in ({}, {"client": client})))
    for options in ({}, {"method": "nuts", "sampler": SAMPLER}):
        tables = (bm.fit_many(returns(2), **options, **x).table for x in ({}, {"client": client}))
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_fit_many_fits_each_series_on_its_own_rows_and_reports_failures():
    y = returns(2, 1000).assign(pegged=0.0)
    y.iloc[:200, 1] = np.nan
    with pytest.warns(bm.FitWarning, match="No fit for pegged"):
        fits = bm.fit_many(y, presample="backcast")
    assert list(fits) == ["a", "b"]
    assert "constant" in fits.failures["pegged"]
    assert list(fits.table["status"]) == ["ok", "ok", "failed"]
    assert "pegged" in repr(fits)
    expected = arch_model(y["b"].dropna()).fit(disp="off")
    assert fits["b"].loglik == pytest.approx(expected.loglikelihood, abs=1e-4)
    with pytest.raises(ValueError, match="brackets"):
        bm.fit_many(y, volatility=bm.GARCH)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 560}, "window"),
        ({"window": 5}, "too short"),
        ({"refit_every": 0}, "refit_every"),
        ({"method": "MLE"}, "'mle'"),
        ({"method": "two-step"}, "CCC and DCC"),
        ({"sampler": {"draws": 5}}, "nuts"),
        ({"method": "nuts", "sampler": {"steps": 5}}, "draws"),
        ({"level": 0.95}, "pass 0.01"),
        ({"cores": 0}, "cores"),
        ({"client": "cluster"}, "distributed.Client"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bm.backtest(model_of(), **{"window": 500} | options)
