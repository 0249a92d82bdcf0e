"""The search: other maxima, the edge of invertibility, and the limit on iterations."""

import numpy as np
import pytest
from given import returns
from numpy.linalg import matrix_power
from scipy import signal
from variants import BOUNDS, allowing

import bayes_mgarch as bm
from bayes_mgarch.inference.mle import maxima
from bayes_mgarch.inference.mle.arma_scan import Scan
from bayes_mgarch.inference.mle.arma_starts import reflected_ma
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.race import race
from bayes_mgarch.inference.mle.search import Search

ANYTHING = (*BOUNDS, "different maxima", "nearly cancel", "did not converge", "not stationary")


def test_bekk_finds_the_maximum_of_twenty_restarts_and_so_does_its_test(reference):
    y = reference("dow29.csv")[["AAPL", "IBM"]]
    with (
        allowing("On a bound"),
        pytest.warns(bm.FitWarning, match="different maxima, at -9770.02, .*-9806.33"),
    ):
        fit = bm.Model(y, volatility=bm.BEKK()).fit_mle()
    assert fit.loglik == pytest.approx(-9770.02, abs=0.01)
    zeros = {"A[IBM, AAPL]": 0, "B[IBM, AAPL]": 0}
    with allowing(*ANYTHING):
        full, null = (
            bm.Model(y, volatility=bm.BEKK(), dist=bm.StudentT(), fixed=x).fit_mle(restarts=5)
            for x in (None, zeros)
        )
    test = fit.spillover_test(source="IBM", target="AAPL", replications=0)
    assert test.statistic == pytest.approx(2 * (full.loglik - null.loglik), abs=0.02)


def test_bekk_finds_the_slow_cycle_that_random_restarts_do(reference):
    model = bm.Model(reference("dow29.csv")[["CSCO", "WBA"]][863:2363], volatility=bm.BEKK())
    with allowing(*ANYTHING):
        fit, restarted = model.fit_mle(), model.fit_mle(restarts=50)
    assert fit.loglik > restarted.loglik - 0.01
    assert np.iscomplex(np.linalg.eigvals(fit.estimates["B"])).all()


def test_varma_finds_a_narrow_peak_far_along_its_ridge():
    turn = np.array([[np.cos(2), np.sin(2)], [-np.sin(2), np.cos(2)]])
    ar, ma = 0.97 * turn, -0.91 * turn
    e = np.random.default_rng(0).standard_normal((1000, 2))
    y = e.copy()
    for t in range(1, len(y)):
        y[t] += ar @ y[t - 1] + ma @ e[t - 1]
    model = bm.Model(y, bm.VARMA(1, 1), bm.ConstantCovariance())
    with allowing(*ANYTHING):
        fit = model.fit_mle()
    assert fit.loglik > model.fix({"mu": 0, "ar": ar, "ma": ma, "omega": np.eye(2)}).loglik
    assert abs(np.angle(fit.inverse_roots["ar"][0])) == pytest.approx(2, abs=0.05)
    assert abs(fit.inverse_roots["ma"]).max() < 1


def test_the_scan_gains_what_a_plain_regression_does():
    rng = np.random.default_rng(0)
    lagged, y, weights = *rng.standard_normal((2, 1, 200)), rng.uniform(0.5, 1.5, 200)
    scan = Scan.of(lagged, weights * y, weights)
    for i in (0, 7, len(scan.roots) - 1):
        x = signal.lfilter([1], [1, -scan.roots[i]], [lagged[0], np.arange(200) == 0]).T
        root = np.sqrt(weights)
        left = np.linalg.lstsq(root[:, None] * x, root * y[0])[1].item()
        (peak,) = scan[[i]].peaks(np.ones((1, 1)), None, 1)
        assert peak.gain == pytest.approx((weights @ y[0] ** 2 - left) * peak.roots / 2, rel=1e-4)


def test_varma_goes_on_past_a_first_climb_that_runs_off_and_finds_a_notch(reference):
    prices = reference("fed_h10_fx.csv", index_col=0, parse_dates=True).dropna()
    y = bm.to_returns(prices)[["USD_per_AUD", "NOK_per_USD", "SEK_per_USD"]].iloc[1030:2530]
    with allowing(*ANYTHING):
        fit = bm.Model(y, bm.VARMA(1, 1), bm.CCC()).fit_mle()
    # The best of 50 random restarts, which one of them reached.
    assert fit.converged
    assert fit.loglik > -3717.41 - 0.1


def test_an_ma_that_runs_off_is_mirrored_with_its_roots_and_nearly_its_forecasts():
    problem = bm.Model(returns(2), bm.VARMA(1, 1), bm.CCC())._problem.without_priors()
    u, b = np.array([[1, 1], [0.002, -0.002]]), np.array([[0.05, 0.02], [-0.03, 0.04]])
    C = u @ np.diag([0.6, -0.5]) @ np.linalg.inv(u)
    values = problem.layout.split(problem.start(problem.guess)) | {"ar": C + u @ b, "ma": -C}
    (theta,) = reflected_ma(problem, problem.layout.join(values))
    (ar,), (ma,) = (problem.layout.split(theta)[name] for name in ("ar", "ma"))
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(-ma)), [-0.5, 0.6])
    assert -0.1 < ma[0, 1] / -C[0, 1] < 0
    for lag in range(4):
        new, old = matrix_power(-ma, lag) @ (ar + ma), matrix_power(C, lag) @ u @ b
        np.testing.assert_allclose(new[0], old[0], atol=1e-3)


def test_an_overdifferenced_series_ends_just_inside_the_unit_circle():
    y = np.diff(np.random.default_rng(0).standard_normal(500), prepend=0)
    with pytest.warns(bm.FitWarning, match="bound of invertibility.* ridge in ma"):
        fit = bm.Model(y, bm.VARMA(0, 1), bm.ConstantCovariance(), fixed={"mu": 0}).fit_mle()
    assert -1 < fit.params["ma"] < -0.99
    assert fit.std_err.isna().tolist() == [True, False]


def test_a_weakly_identified_garch_finds_the_best_of_a_grid_of_memories(reference):
    prices = reference("sp500_460_prices.csv", index_col=0, usecols=range(7))
    for name in prices:
        y = 100 * np.log(prices[name].to_numpy()[1000:1600])
        with allowing(*ANYTHING):
            fit = bm.Model(np.diff(y)).fit_mle()
            held = [bm.Model(np.diff(y), fixed={"beta": b}).fit_mle() for b in (0, 0.5, 0.9, 0.98)]
        assert fit.loglik > max(x.loglik for x in held) - 1e-6


def test_a_well_identified_garch_or_dcc_runs_no_race(rates, monkeypatch):
    monkeypatch.setattr(maxima, "race", lambda *_: pytest.fail("It tried other starts."))
    assert bm.Model(rates["USD"]).fit_mle().converged
    assert bm.Model(rates, dist=bm.StudentT()).fit_mle().converged


def test_a_nested_fit_on_a_spike_is_no_start(rates):
    y = rates["USD"].to_numpy()[:600]
    stale = np.r_[y, np.zeros(60)]
    for data, is_start in ((y, True), (stale, False)):
        with allowing(*ANYTHING, "nearly zero", "is zero in", "negative"):
            normal, fat = (
                bm.Model(data, bm.Zero(), bm.GARCH(constraints="none"), dist)
                for dist in (bm.Normal(), bm.StudentT())
            )
            assert is_start != any("nearly zero" in note for note in normal.fit_mle().notes)
        starts = Search()._simpler(fat._problem.without_priors(), normal._problem.spec)
        assert bool(starts) == is_start


def test_a_race_never_steps_to_nan(rates, monkeypatch):
    objective = Objective(bm.Model(rates["USD"])._problem.without_priors())
    start = objective.problem.coordinates(objective.problem.start(objective.problem.guess))
    visited, density = [], objective.density
    monkeypatch.setattr(objective, "density", lambda v: visited.append(v) or density(v))
    monkeypatch.setattr(objective, "outer_product", lambda v: -1e6 * np.eye(len(v)))
    ((_, end),) = race(objective, [start], -np.inf, start)
    assert np.isfinite(visited).all()
    assert (end == start).all()


def test_more_iterations_never_end_lower(rates):
    for model in (
        bm.Model(rates[["USD", "GBP"]][:600], volatility=bm.BEKK()),
        bm.Model(rates["GBP"][:300], bm.VARMA(1, 1)),
    ):
        with allowing(*ANYTHING):
            heights = [model.fit_mle(max_iterations=n).loglik for n in (1, 3, 8, 15, 30, 1000)]
        assert (np.diff(heights) > -1e-6).all()


def test_spillover_all_finishes_names_its_ridge_and_keeps_the_other_errors(reference):
    y = reference("fed_h10_fx.csv", index_col=0).dropna().iloc[:1001, :3].to_numpy()
    y, mean = 100 * np.diff(np.log(y), axis=0), bm.VARMA(1)
    with allowing(*ANYTHING):
        fit, plain = (bm.Model(y, mean, bm.CCC(spillover=x)).fit_mle() for x in ("all", None))
    assert fit.converged
    assert fit.loglik > plain.loglik
    (note,) = (note for note in fit.notes if "ridge in beta" in note)
    assert "gradient is not yet zero" in note or fit._estimate.gradient < 0.01
    ratios = (fit.std_err / plain.std_err).filter(regex="^(mu|ar|corr)")
    assert ratios.between(0.6, 1.6).all()


def test_without_constraints_the_ridge_leaves_mean_and_correlation_their_errors():
    y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[:1000]
    free = bm.GARCH(constraints="none")
    with allowing(*ANYTHING):
        fit, plain = (bm.Model(y, None, bm.CCC(free, x)).fit_mle() for x in ("all", None))
    assert any("ridge in beta" in note for note in fit.notes)
    assert (fit.std_err.isna() == fit.std_err.index.str.startswith("beta")).all()
    assert (fit.std_err / plain.std_err).filter(regex="^(mu|corr)").between(0.8, 1.25).all()


@pytest.mark.parametrize(
    ("parts", "change"),
    [
        ((bm.VARMA(0, 1), bm.CCC()), {"ma": np.diag([0.999, 0.3])}),
        (
            (bm.Constant(), bm.CCC(bm.GARCH(constraints="none"), "all")),
            {"beta": [[0.9995, -0.1, 0.01], [0, 0, 0.9]]},
        ),
    ],
)
def test_the_penalties_have_the_gradient_of_their_value(parts, change):
    problem = bm.Model(returns(2), *parts)._problem.without_priors()
    theta = problem.layout.join(problem.layout.split(problem.start(problem.guess)) | change)
    objective, v = Objective(problem), problem.coordinates(theta)
    assert objective(v)[0] < problem.likelihood.rows(theta).sum() - 0.1
    slopes = [(objective(v + h)[0] - objective(v - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(v))]
    np.testing.assert_allclose(objective(v)[1], slopes, rtol=1e-3, atol=0.1)
