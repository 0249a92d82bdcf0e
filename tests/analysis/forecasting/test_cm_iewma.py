"""CM-IEWMA against its authors' package and their published regret, and as a baseline."""

import numpy as np
import pytest
from given import CORR, GARCH, returns
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting import cm_iewma
from studies import covariance_benchmark as study


def test_it_is_the_forecast_of_the_authors_package(rates, monkeypatch):
    pytest.importorskip("cvx.covariance")
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    y = rates[-130:]
    experts = {
        str(pair): {x.time: x.covariance for x in iterated_ewma(y, *pair, 1, 90)}
        for pair in cm_iewma.STOCK_HALF_LIVES
    }
    experts["(10, 21)"] = {t: x * (1 + 0.05 * np.eye(3)) for t, x in experts["(10, 21)"].items()}
    expected = [x.covariance for x in from_sigmas(experts, y).solve(window=10)]
    monkeypatch.setattr(cm_iewma, "CHUNK", 1)  # so that the days come in several blocks
    found = list(cm_iewma.forecasts(y.to_numpy(), 100))
    # The tolerance is that of their solver.
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_it_has_the_published_regret(reference):
    y = reference("boyd_stocks25.csv", index_col=0, parse_dates=True)
    days = study.judged(y, cm_iewma.forecasts(y.to_numpy(), study.FIRST))
    assert round(study.regret(y, days), 1) == 5.3


@pytest.mark.parametrize(("k", "horizon"), [(1, 1), (2, 1), (2, 5)])
def test_the_baseline_is_normal_and_does_not_see_the_future(k, horizon):
    def baseline(y):
        values = GARCH | {"corr": CORR} if k > 1 else GARCH
        model = bm.Model(y, volatility=bm.CCC() if k > 1 else None, fixed=values)
        options = {"refit_every": 30, "horizon": horizon, "weights": "equal", "paths": 100}
        return bm.backtest(model, 300, **options).baseline("cm-iewma")

    y = returns(k, 330)
    result = baseline(y)
    last = next(cm_iewma.forecasts(y[: 330 - horizon].to_numpy(), 330 - horizon))
    np.testing.assert_allclose(result.covariance[-1], horizon * last, rtol=1e-6)
    table = result.forecasts
    normal = stats.norm(0, np.sqrt(result.covariance.mean(["series", "other"])))
    np.testing.assert_allclose(table["value_at_risk"], normal.isf(0.01))
    np.testing.assert_allclose(table["pit"], normal.cdf(table["return"]))
    expected = stats.multivariate_normal(cov=last).logpdf(y.iloc[-1]) if horizon == 1 else np.nan
    np.testing.assert_allclose(result.scores["log_score"].iloc[-1], expected, rtol=1e-6)
    y[310:] *= 3
    same = np.isclose(baseline(y).forecasts["volatility"], table["volatility"], rtol=1e-12)
    assert list(same) == [t <= 310 for t in range(300, 330, horizon)]


def test_too_few_observations_are_refused():
    with pytest.raises(ValueError, match="at least 12 observations"):
        next(cm_iewma.forecasts(returns(2, 30).to_numpy(), 11))
