"""Bounded weights, contributions, tail dependence, scenarios and historical simulation."""

import numpy as np
import pandas as pd
import pytest
from given import BEKK, CORR, GARCH, MARGINS, posterior_of, returns
from scipy import optimize, stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.risk import bounded

MU = np.array([0.1, -0.05, 0.2])
H = np.array([[1.0, 0.9, -0.3], [0.9, 2.0, 0.4], [-0.3, 0.4, 1.5]])
W = np.array([0.5, 0.7, -0.2])
DCC = MARGINS | {"corr": CORR, "dcc_a": 0.05, "dcc_b": 0.9, "nu": 6}


@pytest.fixture(scope="module")
def still(rates):
    """Models in which nothing moves, so that every step has a closed form."""
    return {
        dist: bm.Model(rates[-300:], volatility=bm.ConstantCovariance(), dist=dist())
        for dist in (bm.Normal, bm.StudentT)
    }


@pytest.fixture(scope="module")
def normal(still):
    return still[bm.Normal].fix({"mu": MU, "omega": H})


@pytest.fixture(scope="module")
def dcc():
    return bm.Model(returns(2), dist=bm.StudentT())


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (0, 0.12), (-0.05, 0.2), (-np.inf, 0.1)])
def test_bounded_weights_meet_their_optimality_conditions(low, high):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 12, 15)) + rng.normal(1, 1, (200, 12, 1)) * rng.normal(size=15)
    matrices = x @ x.mT
    weights = bounded.minimum_variance(matrices, np.full(12, low, float), np.full(12, high))
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert ((low <= weights) & (weights <= high)).all()
    assert ((weights == low) | (weights == high)).any(axis=1).mean() > 0.9
    # No weight that could grow has a lower marginal variance than one that could shrink.
    for w, marginal in zip(weights, np.matvec(matrices, weights), strict=True):
        assert marginal[w < high].min() > marginal[w > low].max() - 1e-8


def test_a_forecasts_positions_are_those_of_the_next_row(dcc):
    values = [DCC, DCC | {"omega": [0.3, 0.01], "dcc_a": 0.09}]
    for fit in (dcc.fix(DCC), posterior_of(dcc, values * 3)):
        ahead, later = fit.forecast(3, paths=600), fit.append(np.zeros((1, 2)))
        for call in (
            lambda x: x.hedge_ratios("a"),
            lambda x: x.betas("equal"),
            lambda x: x.minimum_variance_weights(),
            lambda x: x.minimum_variance_weights(bounds=({"b": 0.55}, None)),
        ):
            first, last = call(ahead).isel(horizon=0), call(later).isel(time=-1)
            np.testing.assert_allclose(first.to_dataarray(), last.to_dataarray(), 1e-9)


def test_two_asset_weights_are_those_of_kroner_and_ng():
    fit = bm.Model(returns(2) * [1, 2], volatility=bm.BEKK()).fix(BEKK)
    (h11, h12), (_, h22) = fit.conditional_covariance.to_numpy().transpose(1, 2, 0)
    raw = (h22 - h12) / (h11 - 2 * h12 + h22)
    assert (raw > 1).any()
    np.testing.assert_allclose(fit.two_asset_weights("a", "b")["mean"][:, 0], raw.clip(0, 1))


def test_hedging_effectiveness_in_and_out_of_sample_is_a_plain_calculation():
    y = returns(2)
    fit = bm.Model(y[:400], volatility=bm.BEKK()).fix(BEKK).append(y)
    covariance, table = fit.conditional_covariance.to_numpy(), fit.hedging_effectiveness()
    ratios = [covariance[:, 0, 1] / covariance[:, 0, 0], np.polyfit(y.a[:400], y.b[:400], 1)[0]]
    for sample, rows in {"in sample": slice(400), "out of sample": slice(400, None)}.items():
        expected = [1 - (y.b - x * y.a)[rows].var() / y.b[rows].var() for x in ratios]
        np.testing.assert_allclose(table.loc["b", "a", sample][:2], expected)


def test_contributions_and_marginal_shortfall_are_the_normal_closed_forms(normal):
    forecast, days = normal.forecast(4), np.arange(1, 5)[:, None]
    slopes, z = np.sqrt(days) * (H @ W) / np.sqrt(W @ H @ W), stats.norm.ppf(0.05)
    beyond = slopes * stats.norm.pdf(z) / 0.05 - MU * days
    expected = np.vstack([W * (-z * slopes - MU * days), W * beyond, W * slopes])
    errors = forecast.risk_contributions(0.05, W, figure="mc_error")
    assert (errors.xs(1, level="horizon") == 0).all(axis=None)
    assert errors.max(axis=None) < 0.03
    assert (abs(forecast.risk_contributions(0.05, W) - expected) <= 4 * errors + 1e-9).all(
        axis=None
    )
    found = forecast.marginal_expected_shortfall(W, 0.05, mc_error=True)
    assert (abs(found.iloc[:, 0] - beyond.T.ravel()) <= 4 * found["mc_error"] + 1e-9).all()


@pytest.mark.parametrize("innovations", ["fitted", "historical"])
def test_contributions_sum_to_the_total_and_are_its_slopes(dcc, innovations):
    w, values = np.array([0.8, -0.3]), [DCC, DCC | {"omega": 0.2, "nu": 4, "mu": -0.1}]
    for fit in (dcc.fix(DCC), posterior_of(dcc, values)):
        forecast = fit.forecast(3, paths=4000, innovations=innovations)
        totals = forecast.risk_contributions(0.05, w).sum(axis=1)
        variance = forecast.cumulative_covariance.to_numpy() @ w @ w
        np.testing.assert_allclose(totals["volatility"], np.sqrt(variance))
        for name in ("value_at_risk", "expected_shortfall"):
            np.testing.assert_allclose(totals[name], getattr(forecast, name)(0.05, w)[name])
    one = fit.forecast()
    for name in ("value_at_risk", "expected_shortfall"):
        up, down = (getattr(one, name)(0.05, w * [1 + d, 1]).iloc[0, 0] for d in (1e-4, -1e-4))
        found = one.risk_contributions(0.05, w).loc[(name, 1), "a"]
        assert found == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_a_posteriors_intervals_are_quantiles_of_its_draws_figures(dcc):
    values = [DCC | {"omega": omega, "nu": nu} for omega, nu in [(0.05, 5), (0.1, 9), (0.3, 7)]]
    post, each = posterior_of(dcc, values).forecast(), [dcc.fix(x).forecast() for x in values]
    for name in ("covar", "marginal_expected_shortfall"):
        own = [getattr(x, name)("a")[name] for x in each]
        found = getattr(post, name)("a")[["lower", "upper"]]
        np.testing.assert_allclose(found.T, np.quantile(own, [0.05, 0.95], axis=0), 1e-7)
    own = [x.risk_contributions() for x in each]
    np.testing.assert_allclose(post.risk_contributions(figure="upper"), np.quantile(own, 0.95, 0))


def test_a_posteriors_simulated_intervals_scale_as_its_draws_do(still):
    scales = np.linspace(0.8, 1.2, 21)
    post = posterior_of(still[bm.Normal], [{"mu": 0, "omega": H * x * x} for x in scales])
    for name in ("covar", "marginal_expected_shortfall"):
        table = getattr(post.forecast(4), name)("USD").loc["GBP", ["lower", "upper"]]
        np.testing.assert_allclose(table.loc[4], 2 * table.loc[1], rtol=0.05)


def test_covar_is_the_quantile_of_the_bivariate_normal_and_t(normal, still):
    def covar(cdf, edge):
        return -optimize.brentq(lambda x: cdf([edge, x]) - 0.05**2, -20, 0)

    pair = stats.multivariate_normal(cov=H[:2, :2], abseps=1e-10, releps=1e-10)
    days, found = np.arange(1, 4), normal.forecast(3).covar("USD", mc_error=True).loc["GBP"]
    expected = np.sqrt(days) * covar(pair.cdf, stats.norm.ppf(0.05)) - MU[1] * days
    assert (abs(found["covar"] - expected) <= 4 * found["mc_error"] + 1e-5).all()
    assert found["mc_error"].max() < 0.1

    t, scale = stats.multivariate_t(shape=H[:2, :2] * 3 / 5, df=5), np.sqrt(3 / 5)
    found = still[bm.StudentT].fix({"mu": 0, "omega": H, "nu": 5}).forecast().covar("USD")
    corner = [stats.t.ppf(0.05, 5) * scale, -found.loc[("GBP", 1), "covar"]]
    assert t.cdf(corner, maxpts=200_000, random_state=0) == pytest.approx(0.05**2, rel=0.01)


def test_a_scenario_is_the_conditional_normal_or_t(normal, still):
    mean = MU + H[0] * (-3 - MU[0])
    sd = np.sqrt(H.diagonal() - H[0] ** 2)
    found = normal.scenario({"USD": -3}).returns(prob=0.8)
    z = stats.norm.ppf(0.9)
    np.testing.assert_allclose(found, np.transpose([mean, sd, mean - z * sd, mean + z * sd]))
    assert normal.scenario({"USD": -3}).returns(W)["mean"].item() == pytest.approx(W @ mean)

    # For the t, from the joint density along the line where the other two are as given.
    fit, grid = still[bm.StudentT].fix({"mu": MU, "omega": H, "nu": 5}), np.linspace(-60, 60, 24001)
    line = np.column_stack([np.full_like(grid, -3), grid, np.full_like(grid, 1)])
    density = stats.multivariate_t(MU, H * 3 / 5, 5).pdf(line)
    density /= density.sum()
    found = fit.scenario({"JPY": 1, "USD": -3}).returns().loc["GBP"]
    assert found["mean"] == pytest.approx(density @ grid)
    assert found["sd"] ** 2 == pytest.approx(density @ (grid - density @ grid) ** 2, rel=1e-5)
    assert density[grid < found["range_lower"]].sum() == pytest.approx(0.05, abs=1e-3)


def test_the_risk_after_a_scenario_follows_the_recursion(dcc):
    fit = dcc.fix(DCC)
    whole, later = fit.scenario({"a": -4, "b": 1}, 2), fit.append([[-4, 1]]).forecast(2)
    np.testing.assert_allclose(whole.afterwards.covariance, later.covariance)
    assert whole.afterwards.mean["date"].equals(later.mean["date"])

    scenario, h = fit.scenario({"a": -4}), fit.forecast().volatility[0].to_numpy() ** 2
    row = scenario.returns()
    squares = (row["mean"] - 0.02) ** 2 + row["sd"] ** 2
    expected = 0.05 + MARGINS["alpha"] * squares + MARGINS["beta"] * h
    np.testing.assert_allclose(scenario.afterwards.volatility[0] ** 2, expected)
    assert "volatility after" in repr(posterior_of(dcc, [DCC, DCC | {"nu": 9}]).scenario({"a": -4}))


def test_filtered_historical_simulation_draws_whole_rows():
    y = returns(2, nu=4)
    fit = bm.Model(y, volatility=bm.CCC()).fix(GARCH | {"corr": CORR})
    forecast, z = fit.forecast(2, innovations="historical"), fit.std_resid.to_numpy()
    h = forecast.volatility[0].to_numpy() ** 2
    first = np.sqrt(h) * z
    # Every pair of past rows is one equally likely path.
    second = np.sqrt(0.05 + 0.1 * first**2 + 0.85 * h)[:, None] * z
    steps = [0.02 + first.mean(axis=1), 0.04 + (first[:, None] + second).mean(axis=2).ravel()]
    worst = [np.sort(x)[: len(x) // 50] for x in steps]
    for found, expected in [
        (forecast.value_at_risk(0.02, "equal", mc_error=True), [-x[-1] for x in worst]),
        (forecast.expected_shortfall(0.02, "equal", mc_error=True), [-x.mean() for x in worst]),
    ]:
        assert (abs(found.iloc[:, 0] - expected) <= 4 * found["mc_error"] + 1e-9).all()
    drawn = forecast.paths[:50, 0].to_numpy() - 0.02
    assert np.isclose(drawn[:, None], first).all(axis=2).any(axis=1).all()
    with pytest.warns(bm.FitWarning, match="Fewer than 5 of the 500 past observations"):
        forecast.value_at_risk(0.001)


def test_a_table_keeps_its_columns_and_carries_its_error(dcc):
    fit = dcc.fix(DCC)
    for forecast in (fit.forecast(1), fit.forecast(3, paths=2500)):
        plain, full = (forecast.value_at_risk(0.05, mc_error=x) for x in (False, True))
        assert list(plain) == ["value_at_risk"]
        assert list(full) == ["value_at_risk", "mc_error"]
        assert plain.attrs["largest_mc_error"] == full["mc_error"].max()
        assert (full["mc_error"].max() > 0) == (forecast.horizon > 1)


def test_the_monte_carlo_error_is_the_spread_over_seeds_and_below_that_of_plain_paths(dcc):
    fit = dcc.fix(DCC)
    forecasts = [fit.forecast(5, paths=2500, seed=seed) for seed in range(40)]
    tables = [x.expected_shortfall(0.01, "equal", mc_error=True) for x in forecasts]
    found = pd.DataFrame([table.loc[5] for table in tables])
    spread = found["expected_shortfall"].std()
    # Forty seeds know a standard deviation to about 12%.
    assert np.sqrt((found["mc_error"] ** 2).mean()) == pytest.approx(spread, rel=0.35)
    plain = np.sort([x.paths.sum("horizon").mean("series") for x in forecasts])
    assert spread < 0.5 * plain[:, :25].mean(axis=1).std()
    gap = found["expected_shortfall"].mean() + np.sort(plain, axis=None)[:1000].mean()
    assert abs(gap) < 4 * plain[:, :25].mean(axis=1).std() / np.sqrt(40)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.minimum_variance_weights(bounds=(0, 0.2)), "sum to one"),
        (lambda fit: fit.minimum_variance_weights(bounds=0.2), r"\(lower, upper\)"),
        (lambda fit: fit.two_asset_weights("USD", "USD"), "two different"),
        (lambda fit: fit.hedging_effectiveness(hedges="USD"), "asset="),
        (lambda fit: fit.forecast().risk_contributions(figure="mean"), "mc_error"),
        (lambda fit: fit.forecast().covar("EUR"), "USD, GBP, JPY"),
        (lambda fit: fit.forecast(innovations="bootstrap"), "historical"),
        (lambda fit: fit.scenario([-3, 0, 0]), "by name"),
        (lambda fit: fit.scenario({"USD": np.nan}), "finite"),
    ],
)
def test_bad_input_is_refused(normal, call, words):
    with pytest.raises(ValueError, match=words):
        call(normal)
