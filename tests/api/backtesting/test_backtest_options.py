"""Backtests over several steps, with weights that change, against baselines, and compared."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from given import CORR, GARCH, returns
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.api.backtesting import forecasts

Y, W = returns(2, 330), np.array([0.6, 0.4])
VALUES = GARCH | {"corr": CORR}
ONCE = {"refit_every": 1000, "level": 0.05}


def known(y=Y):
    return bm.Model(y, volatility=bm.CCC(), fixed=VALUES)


def fit_before(row):
    return bm.Model(Y[:300], volatility=bm.CCC()).fix(VALUES).append(Y[:row])


def test_several_steps_are_the_closed_form_where_nothing_moves():
    model = bm.Model(Y, volatility=bm.ConstantCovariance(), fixed={"mu": 0.1, "omega": CORR})
    result = bm.backtest(model, 300, refit_every=10, horizon=4, weights=W, level=0.05)
    table, came = result.forecasts, (Y[300:328] @ W).to_numpy().reshape(7, 4).sum(axis=1)
    assert list(table.index) == list(Y.index[300:328:4])
    assert list(result.windows.index) == list(result.params.index) == list(Y.index[300:328:12])
    normal = stats.norm(0.4, 2 * np.sqrt(W @ CORR @ W))
    np.testing.assert_allclose(table.iloc[:, :3], [[x, 0.4, normal.std()] for x in came])
    assert (abs(table["value_at_risk"] + normal.ppf(0.05)) < 4 * table["mc_error"]).all()
    np.testing.assert_allclose(table["pit"], normal.cdf(came), atol=0.06)
    assert list(table["breach"]) == list(table["pit"] < 0.05)
    assert "7 periods of 4 observations" in repr(result)


def test_several_steps_do_not_see_the_future_and_resume(tmp_path):
    options = ONCE | {"horizon": 5, "paths": 400, "innovations": "historical"}
    changed = Y.copy()
    changed[310:] *= -3
    first, second = (bm.backtest(known(y), 300, weights=W, **options) for y in (Y, changed))
    same = first.forecasts["value_at_risk"] == second.forecasts["value_at_risk"]
    assert list(same) == [True] * 3 + [False] * 3
    expected = fit_before(320).forecast(5).cumulative_covariance[-1].to_numpy().diagonal()
    np.testing.assert_allclose(first.covariance[4].to_numpy().diagonal(), expected)
    for _ in range(2):
        again = bm.backtest(known(), 300, weights=W, checkpoint=tmp_path / "run.db", **options)
        assert again.forecasts.equals(first.forecasts)
    with pytest.raises(ValueError, match="differs in its horizon"):
        bm.backtest(
            known(), 300, weights=W, checkpoint=tmp_path / "run.db", **options | {"horizon": 4}
        )


def test_weights_by_date_are_held_from_their_row_on():
    table = pd.DataFrame({"b": [0.4, -1.0], "a": [0.6, 1.0]}, Y.index[[250, 312]])
    found = bm.backtest(known(), 300, weights=table, **ONCE)
    before, after = (bm.backtest(known(), 300, weights=w, **ONCE) for w in (W, [1, -1]))
    expected = pd.concat([before.forecasts[:12], after.forecasts[12:]])
    pd.testing.assert_frame_equal(found.forecasts, expected)
    pd.testing.assert_frame_equal(found.scores, before.scores)
    with pytest.raises(ValueError, match="starts in row"):
        bm.backtest(known(), 300, weights=table[1:])


def test_a_rule_and_the_hedges_follow_each_forecast_and_need_no_kept_covariance(monkeypatch):
    result, fit = bm.backtest(known(), 300, weights="long-only", **ONCE), fit_before(330)
    np.testing.assert_allclose(result.weights, fit.two_asset_weights("a", "b")["mean"][300:])
    np.testing.assert_allclose(result.forecasts["return"], (result.weights * Y[300:]).sum(axis=1))
    expected = fit.hedging_effectiveness().query("sample == 'out of sample'")
    pd.testing.assert_frame_equal(result.hedging_effectiveness(), expected)
    monkeypatch.setattr(forecasts, "MAX_KEPT", 10)
    lean = bm.backtest(known(), 300, weights="long-only", **ONCE)
    assert lean.forecasts.equals(result.forecasts)
    assert lean.scores.equals(result.scores)
    with pytest.raises(bm.UndefinedError, match="keeps its covariances"):
        lean.covariance  # noqa: B018


def test_historical_simulation_filtered_and_plain_is_an_order_statistic():
    result = bm.backtest(known(), 300, weights=W, innovations="historical", **ONCE)
    sd = fit_before(330).conditional_volatility.to_numpy()
    z = (Y[:300].to_numpy() - 0.02) / sd[:300]
    filtered = [np.sort((0.02 + z * sd[t]) @ W)[:15] for t in range(300, 330)]
    plain = [np.sort(Y[t - 300 : t] @ W)[:15] for t in range(300, 330)]
    for found, worst in [(result, filtered), (result.baseline("historical"), plain)]:
        np.testing.assert_allclose(found.forecasts["value_at_risk"], -np.max(worst, axis=1))
        np.testing.assert_allclose(found.forecasts["expected_shortfall"], -np.mean(worst, axis=1))
        assert "istorical simulation" in repr(found)


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_ewma_baseline_is_a_plain_loop(horizon):
    result = bm.backtest(known(), 300, weights=W, horizon=horizon, paths=200, **ONCE).baseline()
    variance = (Y @ W).pow(2).ewm(alpha=0.06, adjust=False).mean().shift()[300::horizon]
    np.testing.assert_allclose(result.forecasts["volatility"], np.sqrt(horizon * variance), 1e-6)
    if horizon == 1:
        expected = stats.norm.isf(0.05) * np.sqrt(variance)
        np.testing.assert_allclose(result.forecasts["value_at_risk"], expected, 1e-6)
    assert "EWMA" in repr(result)


def test_compare_keeps_the_true_model_in_the_set_and_drops_a_wrong_one():
    y = returns(2, 4000)
    still = bm.Model(y, None, bm.ConstantCovariance(), fixed={"mu": 0.02, "omega": y.cov()})
    options = {"refit_every": 4000, "level": 0.05, "weights": W}
    results = {
        "still": bm.backtest(still, 100, **options),
        "true": bm.backtest(known(y), 100, **options),
    }
    for loss in ("qlike", "log_score", "quantile", "shortfall"):
        table = bm.compare(results | {"twin": results["true"]}, loss=loss)
        assert table["in_set"].to_dict() == {"true": True, "twin": True, "still": False}
        assert table.loc["still", "dm_pvalue"] < 0.01
    table = results["true"].forecasts
    gap = table["return"] + table["value_at_risk"]
    np.testing.assert_allclose(results["true"].losses("quantile"), (0.05 - (gap < 0)) * gap)
    other = bm.backtest(still, 100, **options | {"weights": [1, 0]})
    with pytest.raises(ValueError, match="differ in their weights"):
        bm.compare(results | {"other": other}, loss="quantile")


def test_diebold_mariano_has_its_size_and_is_a_regression_with_newey_west_errors():
    noise = np.random.default_rng(0).standard_t(5, (600, 501))
    gaps = noise[:, 1:] + 0.3 * noise[:, :-1]
    tests = [bm.statistics.diebold_mariano(x, np.zeros(500)) for x in gaps]
    assert 0.03 < np.mean([test.pvalue < 0.05 for test in tests]) < 0.075
    options = {"maxlags": 5, "use_correction": True}
    expected = sm.OLS(gaps[0], np.ones(500)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    assert (tests[0].statistic, tests[0].pvalue) == pytest.approx(
        (*expected.tvalues, *expected.pvalues)
    )


def test_the_model_confidence_set_is_that_of_arch():
    losses = np.random.default_rng(0).normal([0.1, 0.0, 0.4, 0.15], 1, (300, 4))
    losses = pd.DataFrame(losses, columns=list("dcba"))
    expected = MCS(losses, 0.1, reps=2000, seed=0)
    expected.compute()
    found = bm.statistics.model_confidence_set(losses)
    assert found.to_dict() == expected.pvalues["Pvalue"].to_dict()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 31}, "horizon"),
        ({"weights": "best"}, "long-only"),
        ({"weights": pd.DataFrame({"a": [1.0]})}, "index of"),
        ({"weights": pd.DataFrame({"c": [1.0]}, Y.index[:1])}, "names 'c'"),
        ({"innovations": "past"}, "historical"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bm.backtest(known(), 300, **options)
