"""Mixtures of backtests and of forecasts, against mixtures written out with SciPy."""

import numpy as np
import pandas as pd
import pytest
from given import CORR, GARCH, posterior_of, returns
from scipy import integrate, optimize, stats

import bayes_mgarch as bm
from bayes_mgarch.api.backtesting.combined import soft_bayes

Y, W, SHARES = returns(2, 320), np.array([0.6, 0.4]), np.array([0.7, 0.3])
CALM = {"mu": 0.1, "omega": np.array(CORR)}
WILD = {"mu": -0.2, "omega": np.array([[6.0, -1.0], [-1.0, 3.0]])}
STILL = bm.Model(Y, volatility=bm.ConstantCovariance())


def run(y=Y, window=300, volatility=None, dist=None, fixed=GARCH | {"corr": CORR}, **options):
    model = bm.Model(y, None, volatility or bm.CCC(), dist, fixed=fixed)
    return bm.backtest(model, window, **{"refit_every": 10, "weights": W, "cores": 1} | options)


def mixture_risk(laws, shares, level):
    def probability(x):
        return shares @ [law.cdf(x) for law in laws]

    x = optimize.brentq(lambda x: probability(x) - level, -100, 100, xtol=1e-12)
    return -x, integrate.quad(probability, -np.inf, x)[0] / level - x


def normals(w, steps=1):
    return [
        stats.norm(steps * p["mu"] * w.sum(), np.sqrt(steps * w @ p["omega"] @ w))
        for p in (CALM, WILD)
    ]


def test_a_backtest_has_the_mixtures_own_risk_and_scores():
    heavy = run(dist=bm.StudentT(), fixed=GARCH | {"corr": CORR, "nu": 4, "mu": -0.3}, window=290)
    rival = run().baseline("cm-iewma")
    both = bm.combine({"t": heavy, "rival": rival}, {"rival": 0.3, "t": 0.7})
    assert both.forecasts.index.equals(Y.index[300:])
    found, one, other = (x.forecasts.iloc[-1] for x in (both, heavy, rival))
    laws = [stats.t(4, -0.3, one["volatility"] / np.sqrt(2)), stats.norm(0, other["volatility"])]
    expected = mixture_risk(laws, SHARES, 0.01)
    assert (found["value_at_risk"], found["expected_shortfall"]) == pytest.approx(expected)
    assert found["pit"] == pytest.approx(SHARES @ [law.cdf(found["return"]) for law in laws])
    second_moment = SHARES @ [law.moment(2) for law in laws]
    assert found["volatility"] ** 2 + found["mean"] ** 2 == pytest.approx(second_moment)
    densities = np.exp([x.scores["log_score"][-20:] for x in (heavy, rival)])
    np.testing.assert_allclose(both.scores["log_score"], np.log(SHARES @ densities))
    assert "mixture of t, rival" in repr(both)
    assert len(bm.compare({"both": both, "rival": rival})) == 2


@pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")  # of short chains and thin tails
@pytest.mark.parametrize(
    "options",
    [
        {"fixed": None, "method": "two-step", "shrink": True, "weights": "minimum-variance"},
        {"y": Y["a"], "volatility": bm.GARCH(), "fixed": None, "weights": None, "method": "nuts"}
        | {"sampler": {"draws": 20, "tune": 100, "chains": 1, "thin": 1}, "refit_every": 20},
        {"innovations": "historical", "weights": None, "level": 0.05},
        {"horizon": 5, "paths": 200, "level": 0.05},
    ],
)
def test_a_backtest_mixed_with_itself_is_itself(options):
    result = run(**options)
    for own in (result, result.baseline("historical")):
        twice = bm.combine({"a": own, "b": bm.combine({"c": own})}, "learned")
        pd.testing.assert_frame_equal(twice.forecasts, own.forecasts, rtol=1e-7)
        pd.testing.assert_frame_equal(twice.scores, own.scores, rtol=1e-7)


def test_changing_later_returns_changes_no_earlier_forecast_or_weight():
    def combined(y):
        result = run(y, weights="minimum-variance")
        return bm.combine({"rival": result.baseline("cm-iewma"), "model": result}, "learned")

    changed = Y.copy()
    changed[310:] *= [-3, 2]
    first, second = combined(Y), combined(changed)
    for part in (
        lambda x: x.model_weights,
        lambda x: x.weights,
        lambda x: x.forecasts.iloc[:, 1:5],
    ):
        same = np.isclose(part(first), part(second), rtol=1e-12, atol=0).all(axis=1)
        assert list(same) == [True] * 11 + [False] * 9
    least = np.linalg.solve(first.covariance[-1], np.ones(2))
    np.testing.assert_allclose(first.weights.iloc[-1], least / least.sum())


def test_learned_weights_approach_the_true_shares():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(5000) * rng.choice([1, 5], 5000, p=SHARES)
    weights = soft_bayes(stats.norm(0, [1, 5]).logpdf(x[:, None]))
    np.testing.assert_allclose(weights[2500:].mean(axis=0), SHARES, atol=0.03)


def test_a_failed_window_leaves_the_mixture_without_those_forecasts():
    y = Y["a"].copy()
    y.iloc[100:200] = 0.0
    with pytest.warns(bm.DataWarning, match="zero"):
        model = bm.Model(y, volatility=bm.ConstantCovariance())
    with pytest.warns(bm.FitWarning, match="failed"):
        result = bm.backtest(model, 100, refit_every=100)
        both = bm.combine({"model": result, "ewma": result.baseline()}, "learned")
    assert (
        list(both.forecasts["value_at_risk"].isna()) == [False] * 100 + [True] * 100 + [False] * 20
    )


def test_a_forecast_is_the_mixture_exactly_in_one_step_and_by_simulation_in_more():
    each = {name: STILL.fix(p).forecast(3, seed=1) for name, p in (("calm", CALM), ("wild", WILD))}
    both = bm.combine(each, SHARES)
    risk, shortfall = (
        measure(0.01, W, mc_error=True) for measure in (both.value_at_risk, both.expected_shortfall)
    )
    for step in (1, 3):
        expected = mixture_risk(normals(W, step), SHARES, 0.01)
        for table, value in zip((risk, shortfall), expected, strict=True):
            found, error = table.loc[step]
            assert abs(found - value) < 4 * error + 1e-7 and error < 0.02 * value
    within = 0.7 * CALM["omega"] + 0.3 * WILD["omega"]
    np.testing.assert_allclose(both.covariance[2], within)
    np.testing.assert_allclose(both.cumulative_covariance[2], 3 * within + 0.21 * 0.9**2)
    np.testing.assert_allclose(both.paths.var("path")[2], within.diagonal() + 0.21 * 0.09, 0.05)


def test_a_mixture_of_point_fits_answers_as_the_posterior_with_those_draws():
    calm, wild = (STILL.fix(p).forecast(1) for p in (CALM, WILD))
    half = posterior_of(STILL, [CALM, WILD]).forecast(1)
    both = bm.combine({"a": bm.combine({"calm": calm, "half": half}), "wild": wild}, [0.8, 0.2])
    expected = posterior_of(STILL, [CALM] * 3 + [WILD] * 2).forecast(1)
    for name in ("value_at_risk", "expected_shortfall", "marginal_expected_shortfall", "covar"):
        found, wanted = (getattr(x, name)()[name] for x in (both, expected))
        np.testing.assert_allclose(found, wanted, rtol=1e-6)
    np.testing.assert_allclose(both.risk_contributions(), expected.risk_contributions(), rtol=1e-6)
    for name in ("mean", "volatility", "correlation", "error_covariance"):
        np.testing.assert_allclose(getattr(both, name), getattr(expected, name), atol=1e-12)
    np.testing.assert_allclose(both.bands("returns")["lower"], expected.bands("returns")["lower"])
    least = np.linalg.solve(expected.covariance[0], np.ones(2))
    np.testing.assert_allclose(both.minimum_variance_weights()["mean"][0], least / least.sum())
    assert "a (0.8), wild (0.2)" in repr(both)


def test_forecasts_take_the_weights_that_were_learned_by_their_own_date():
    models = {"calm": CALM, "wild": WILD}
    backtests = {x: run(volatility=bm.ConstantCovariance(), fixed=p) for x, p in models.items()}
    earlier = bm.Model(Y[:312], volatility=bm.ConstantCovariance())
    both = bm.combine({x: earlier.fix(p).forecast(1) for x, p in models.items()}, backtests)
    expected = bm.combine(backtests, "learned").forecasts["value_at_risk"].iloc[12]
    assert both.value_at_risk(0.01, W).iloc[0, 0] == pytest.approx(expected)


def test_bad_input_is_refused():
    result, fit = run(), STILL.fix(CALM)
    earlier = bm.Model(Y[:-1], volatility=bm.ConstantCovariance()).fix(CALM)
    for first, second, weights, words in [
        (result, fit, "equal", "backtests alone or forecasts alone"),
        (result, result, [1, 1], "add up to 1"),
        (result, result, [2, -1], "negative"),
        (result, result, {"a": 0.5, "c": 0.5}, "one number for each"),
        (result, result, "best", "learned"),
        (result, run(level=0.05), "equal", "level"),
        (result, run(weights="equal"), "equal", "their weights"),
        (result, run(2 * Y), "equal", "their returns"),
        (fit.forecast(1), fit.forecast(2), "equal", "horizon"),
        (fit.forecast(1), earlier.forecast(1), "equal", "last observation"),
        (fit.forecast(1), fit.forecast(1), "learned", "Backtest each model"),
    ]:
        with pytest.raises(ValueError, match=words):
            bm.combine({"a": first, "b": second}, weights)
