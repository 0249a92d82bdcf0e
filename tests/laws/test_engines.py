"""The law "engines": on complete data and at equal parameters, both engines give equal results.

Every public member of a fit, a forecast and a scenario is walked. A property is read, and a method
is called with its defaults or with its `ARGUMENTS`, so a new member is tested without being listed.
"""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.api.fits.posterior import CutPosterior, two_step_draws
from bayes_mgarch.api.model.two_step import at_given_values
from bayes_mgarch.core.panel.options import as_panel
from bayes_mgarch.inference.sampling.convergence import diagnose
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.inference.two_step.refit import whole_theta
from studies.panels import TRUTH, simulated, target

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")

WHOLE = simulated(153, 3, 0, nu=8).set_axis(pd.bdate_range("2020", periods=153))
Y, NEW = WHOLE[:150], WHOLE[150:]
VALUES = TRUTH | {"corr": target(3), "ar": 0.2, "dcc_a": 0.1, "dcc_b": 0.7}
W, DRAWS, PATHS = [0.5, -0.2, 0.7], 8, 20_000


def call(*args, **kwargs):
    return args, kwargs


ARGUMENTS = {
    "append": [call(NEW)],
    "bands": [call(x) for x in ("volatility", "covariance", "correlation")],
    "betas": [call("equal")],
    "covar": [call("s0", 0.2, mc_error=True)],
    "expected_shortfall": [call(0.05), call(0.05, {"s1": -1}), call(0.05, W)],
    "forecast": [call(2, paths=100), call(innovations="historical")],
    "hedge_ratios": [call("s0")],
    "impulse_responses": [
        call({"s0": -3}, 2),
        call({"s0": -3}, 2, others="average"),
        call(horizon=2, at=Y.index[30]),
    ],
    "minimum_variance_weights": [call(), call(long_only=True, series=["s2", "s0"])],
    "moment": [call(2), call(4)],
    "moment_probability": [call(4)],
    "predictive_check": [call(1000)],
    "sample_predictive": [call(seed=1), call(seed=1, conditional=False)],
    "scenario": [call({"s1": -2.0}, paths=100)],
    "simulate": [call(5, seed=1)],
    "subset": [call(["s2", "s0"])],
    "two_asset_weights": [call("s0", "s2")],
    "value_at_risk": [call(0.05), call(0.05, {"s1": -1}), call(0.05, W)],
    "wald_test": [call("alpha[s0] = alpha[s1]", "corr[s0, s1] = 0.3")],
}
# What differs by design, and is tested below.
APART = {"idata", "sample_predictive", "save", "model", "predictive_check", "conf_int", "MARK"}


def members(kind):
    return [name for name in dir(kind) if not name.startswith("_")]


def results(owner, name):
    """Of each call. One that is undefined gives its reason."""
    is_method = inspect.isfunction(inspect.getattr_static(owner, name))
    found = []
    for args, kwargs in ARGUMENTS.get(name, [call()]) if is_method else [call()]:
        try:
            member = getattr(owner, name)
            found.append(member(*args, **kwargs) if is_method else member)
        except bm.UndefinedError as reason:
            found.append(reason)
    return found


def flattened(x):
    """A result's labels and words in order, and its numbers."""
    match x:
        case bm.Summary():
            return flattened(x.table)
        case bm.PointFit() | bm.Posterior():
            return flattened([x.summary().table.iloc[:, 0], x.conditional_covariance])
        case bm.Forecast():
            return flattened([x.volatility, x.value_at_risk(0.1, W).iloc[:1]])
        case bm.Scenario():
            return flattened([x.returns(), x.afterwards.volatility])
        case bm.Connectedness():
            return flattened([x.table, x.upper, x.directional, *x.through_time.values()])
        case bm.TestResult():
            return flattened([x.df, x.statistic])
        case xr.Dataset():
            return flattened(list(x.data_vars.values()))
        case xr.DataArray():
            coords = [(name, x[name].to_numpy().tolist()) for name in x.dims]
            return [x.name, coords], x.to_numpy().ravel()
        case pd.Series():
            return flattened(x.to_frame())
        case pd.DataFrame():
            numbers = x.select_dtypes(["number", "bool"])
            words = x.drop(columns=numbers.columns).to_numpy().tolist()
            labels = [x.index.names, x.index.tolist(), list(x), words]
            return labels, numbers.to_numpy(float, na_value=np.nan).ravel()
        case list():
            each = list(map(flattened, x))
            return [own for own, _ in each], np.concatenate([[], *(own for _, own in each)])
        case str() | bm.UndefinedError():
            return [str(x)], np.empty(0)
    return [], np.array([x], float)


def assert_same(ours, theirs, **tolerances):
    (labels, numbers), (other_labels, other_numbers) = flattened(ours), flattened(theirs)
    assert labels == other_labels
    assert_allclose(numbers, other_numbers, **{"rtol": 1e-7, "atol": 1e-9} | tolerances)


def posterior_result(panel, fit):
    """Draws that scatter about a fit's values, each with a `corr` of its own."""
    rng = np.random.default_rng(0)
    theta = fit._engine.theta * rng.uniform(0.9, 1, (2, DRAWS // 2, panel.layout.size))
    shares = rng.uniform(0.8, 1, (DRAWS, 1, 1))
    targets = shares * target(3) + (1 - shares) * np.eye(3)
    settings, checks = Settings(DRAWS // 2, chains=2), diagnose(panel, theta)
    return Result("cut", theta, targets, True, table=checks, settings=settings)


@cache
def twins(kind):
    """One model at the same values, on the many-series engine and on the joint one."""
    model = bm.Model(Y, bm.VARMA(1, diagonal=True), dist=bm.StudentT())
    problem, values = model._problem, VALUES | {"nu": 8}
    panel = as_panel(problem)
    if kind == "point":
        return at_given_values(panel, values), model.fix(values)
    result = posterior_result(panel, twins("point")[0])
    theta = whole_theta(problem, panel, result).reshape(2, DRAWS // 2, -1)
    return bm.PanelPosterior(panel, result), CutPosterior(problem, two_step_draws(theta, result))


@cache
def forecasts(kind, horizon, innovations="fitted"):
    return [fit.forecast(horizon, paths=PATHS, innovations=innovations) for fit in twins(kind)]


def test_the_engines_have_the_same_members():
    assert members(bm.PanelFit) == members(bm.PointFit)
    assert members(bm.PanelForecast) == members(bm.Forecast)
    assert set(members(bm.PanelPosterior)) == {*members(bm.Posterior), "MARK"}
    for kind, ordinary in [("point", bm.PointFit), ("posterior", bm.Posterior)]:
        assert all(isinstance(fit, ordinary) for fit in twins(kind))
    assert [isinstance(fit, bm.PanelFit) for fit in twins("point")] == [True, False]
    assert [isinstance(x, bm.PanelForecast) for x in forecasts("point", 1)] == [True, False]


@pytest.mark.parametrize("name", sorted(set(members(bm.PointFit)) - APART))
def test_point_fits_agree(name):
    assert_same(*(results(fit, name) for fit in twins("point")))


# The joint engine checks the chains again, `corr` too. The other takes its sampler's word.
OF_THE_CHECKS = {"converged", "notes", "verdict", "summary"}


@pytest.mark.parametrize("name", sorted(set(members(bm.Posterior)) - APART - OF_THE_CHECKS))
def test_posteriors_agree(name):
    assert_same(*(results(fit, name) for fit in twins("posterior")))


def test_the_rest_of_a_posterior_agrees():
    ours, theirs = twins("posterior")
    assert_same(ours.summary().table.iloc[:, :4], theirs.summary().table.iloc[:, :4])
    assert list(ours.summary().table) == list(theirs.summary().table)
    for args, kwargs in ARGUMENTS["sample_predictive"]:
        trees = [post.sample_predictive(*args, **kwargs) for post in (ours, theirs)]
        for group in ("posterior", "observed_data", "posterior_predictive"):
            assert_same(*(tree[group].to_dataset() for tree in trees))


@pytest.mark.parametrize("kind", ["point", "posterior"])
def test_predictive_checks_agree_within_their_error(kind):
    ours, theirs = (fit.predictive_check(1000).table for fit in twins(kind))
    assert_same(ours["observed"], theirs["observed"])
    # Each p is a share of 1,000 samples, so a difference has a standard error below 0.023.
    assert_same(ours["p"], theirs["p"], atol=4 * 0.023)


def test_estimated_fits_agree(tmp_path):
    model = bm.Model(Y, volatility=bm.CCC(), fixed={"beta": 0.8})
    joint, panel = model.fit_two_step(composite=True, cores=1), as_panel(model._problem)
    ours = bm.Model._from_problem(panel).fit_two_step(composite=True, cores=1)
    ours.save(tmp_path / "fit.nc")
    ours = bm.load(tmp_path / "fit.nc")
    assert isinstance(ours, bm.PanelFit)
    for name in ("params", "std_err", "param_cov", "conf_int", "wald_test", "summary", "bic"):
        assert not isinstance(results(ours, name)[0], bm.UndefinedError)
        assert_same(results(ours, name), results(joint, name))
    assert_same(ours.model.fix(ours.estimates).params, joint.model.fix(joint.estimates).params)


@pytest.mark.parametrize("kind", ["point", "posterior"])
@pytest.mark.parametrize("name", sorted(set(members(bm.Forecast)) - {"paths"}))
def test_next_steps_agree(kind, name):
    for innovations in ("fitted", "historical"):
        assert_same(*(results(x, name) for x in forecasts(kind, 1, innovations)))


@pytest.mark.parametrize("kind", ["point", "posterior"])
@pytest.mark.parametrize("name", members(bm.Forecast))
def test_later_steps_agree_within_their_error(kind, name):
    """The engines draw their paths in different ways, except from the sample's own shocks."""
    ours, theirs = (results(x, name) for x in forecasts(kind, 3))
    if name == "paths":
        assert flattened(ours)[0] == flattened(theirs)[0]
        assert_same(*(x[0].quantile([0.1, 0.5, 0.9], "path") for x in (ours, theirs)), atol=0.06)
    elif name in ("value_at_risk", "expected_shortfall", "marginal_expected_shortfall", "covar"):
        for args, kwargs in ARGUMENTS.get(name, [call()]):
            options = kwargs | {"mc_error": True}
            ours, theirs = (getattr(x, name)(*args, **options) for x in forecasts(kind, 3))
            assert flattened(ours)[0] == flattened(theirs)[0]
            error = np.hypot(ours.pop("mc_error"), theirs.pop("mc_error"))
            # An interval has the estimate's error, and as much again of its own.
            assert (ours - theirs).abs().le(4 * np.sqrt(2) * error + 1e-9, axis=0).all(axis=None)
            assert (ours[name] - theirs[name]).abs().le(4 * error + 1e-9).all()
    elif name == "risk_contributions":
        errors = (x.risk_contributions(figure="mc_error") for x in forecasts(kind, 3))
        assert flattened(ours)[0] == flattened(theirs)[0]
        assert ((ours[0] - theirs[0]).abs() <= 4 * np.hypot(*errors) + 1e-9).all(axis=None)
    else:
        # With exact variances, a simulated correlation has an error below 0.001.
        assert_same(ours, theirs, atol=0.005, rtol=0.005)
    if name == "value_at_risk":
        assert_same(*(results(x, name) for x in forecasts(kind, 3, "historical")))


@pytest.mark.parametrize("kind", ["point", "posterior"])
@pytest.mark.parametrize("name", sorted(set(members(bm.Scenario)) - {"afterwards"}))
def test_scenarios_agree(kind, name):
    assert_same(*(results(fit.scenario({"s1": -2.0}), name) for fit in twins(kind)))


@cache
def special(case, kind):
    """A fit with gaps, or with a copula."""
    y, dist, values = Y.copy(), bm.StudentT(), VALUES | {"nu": 8}
    if case == "gaps":
        y.iloc[:20, 1] = y.iloc[[50, 51, 90], 0] = y.iloc[-2, 2] = np.nan
    else:
        dist = bm.Copula([bm.SkewT(), bm.StudentT(), bm.Normal()])
        values |= {"margin_nu": [7, 9, np.nan], "skew": [-0.2, np.nan, np.nan]}
    model = bm.Model(y, bm.VARMA(1, diagonal=True), dist=dist, presample="backcast", missing="keep")
    fit = model.fix(values)
    if kind == "point":
        return fit
    return bm.PanelPosterior(replace(model._problem), posterior_result(model._problem, fit))


def check_works_or_says_why(owner, reference, name, case):
    """It has the labels of complete data and finite numbers, unless it is undefined there too."""
    for found, usual in zip(results(owner, name), results(reference, name), strict=True):
        if isinstance(found, bm.UndefinedError):
            is_of_portfolio = name in ("value_at_risk", "expected_shortfall") and case == "copula"
            assert isinstance(usual, bm.UndefinedError) or (
                is_of_portfolio and "copula" in str(found)
            )
            continue
        (labels, numbers), (usual_labels, usual_numbers) = flattened(found), flattened(usual)
        if len(numbers) == len(usual_numbers):
            lost = np.isfinite(usual_numbers) & ~np.isfinite(numbers)
            # The 25 gaps of 450 values leave a residual, a return and a breach undefined.
            assert lost.mean() <= 0.12 * (case == "gaps") if lost.size else not lost.any()
        else:
            assert case == "copula" and "margin_nu" in str(labels) + str(usual_labels)


@pytest.mark.parametrize("case", ["gaps", "copula"])
@pytest.mark.parametrize("kind", ["point", "posterior"])
def test_every_member_works_or_says_why(case, kind):
    fit, reference = special(case, kind), twins(kind)[0]
    for name in set(members(type(fit))) - {"idata", "sample_predictive", "save", "model", "MARK"}:
        check_works_or_says_why(fit, reference, name, case)
    for options in ({}, {"innovations": "historical"}):
        both = [x.forecast(2, paths=2000, **options) for x in (fit, reference)]
        for name in members(bm.Forecast):
            check_works_or_says_why(*both, name, case)
    if kind == "posterior":
        tree = fit.sample_predictive(seed=1)
        assert (
            np.isfinite(tree.posterior_predictive["y"]) == tree.observed_data["y"].notnull()
        ).all()


@pytest.mark.parametrize("name", ["scenario", "impulse_responses", "diagnostics", "simulate"])
def test_a_normal_copula_of_normal_margins_is_the_normal_model(name):
    """It takes every step that a copula takes, to quantiles and back."""
    dists, mean = (bm.Copula(bm.Normal(), "normal"), bm.Normal()), bm.VARMA(1, diagonal=True)
    ours, theirs = (bm.Model(Y, mean, dist=dist).fix(VALUES) for dist in dists)
    # The scenario's ranges are simulated on 40,000 paths, with an error of 0.01 or so.
    assert_same(
        results(ours, name), results(theirs, name), atol=0.04 if name == "scenario" else 1e-7
    )
    if name == "scenario":  # beyond the grid of quantiles
        crash = (fit.scenario(dict.fromkeys(Y, -15.0)).afterwards for fit in (ours, theirs))
        assert_same(*(x.covariance for x in crash))
        past = (x.forecast(2, paths=2000, innovations="historical") for x in (ours, theirs))
        assert_same(*(x.expected_shortfall(0.1, W) for x in past))


def test_a_copulas_margins_give_the_moments_of_their_own_models():
    fit = special("copula", "point")
    for name, dist, own in [("s0", bm.SkewT(), {"nu": 7, "skew": -0.2}), ("s2", bm.Normal(), {})]:
        values = {x: VALUES[x] for x in ("mu", "ar", "omega", "alpha", "beta")} | own
        alone = bm.Model(Y[name], bm.VARMA(1), dist=dist, presample="backcast").fix(values)
        assert_allclose(fit.kurtosis.sel(series=name), alone.kurtosis)
        assert_same(fit.value_at_risk(0.05, {name: -1}), alone.value_at_risk(0.05, [-1]))
        tests = fit.diagnostics().table.filter(like=f"[{name}]", axis=0)
        assert_allclose(tests["p"], alone.diagnostics().table["p"])


def test_gaps_are_left_out_of_tests_hedges_and_past_shocks():
    fit = special("gaps", "point")
    z, y = fit.std_resid["s1"].dropna(), fit.data[["s0", "s1"]][1:].dropna()
    found = fit.diagnostics().table.loc["Ljung-Box[s1]", "statistic"]
    assert found == pytest.approx(bm.statistics.ljung_box(z).statistic)
    hedged = y["s0"] - fit.hedge_ratios("s0", "s1")["mean"].to_pandas()["s1"][y.index] * y["s1"]
    row = fit.hedging_effectiveness("s0", "s1").iloc[0]
    assert (row["effectiveness"], row["rows"]) == pytest.approx(
        (1 - hedged.var() / y["s0"].var(), len(y))
    )
    past = fit.forecast(innovations="historical")
    assert f"of {len(fit.resid.dropna())} observations" in repr(past)
    # The first series' shock is its standardised residual, whatever the correlations.
    worst = fit.std_resid.dropna()["s0"].min() * past.volatility[0, 0] + past.mean[0, 0]
    assert past.value_at_risk(0.001, {"s0": 1}).iloc[0, 0] == pytest.approx(-worst.item())


@pytest.mark.parametrize("kind", ["point", "posterior"])
def test_a_subset_has_the_whole_fits_covariances(kind):
    for fit in (*twins(kind), special("copula", kind)):
        names = {"series": ["s2", "s0"], "other": ["s2", "s0"]}
        part = fit.subset(names["series"])
        assert_same(part.conditional_covariance, fit.conditional_covariance.sel(names))
        assert_same(part.forecast().covariance, fit.forecast().covariance.sel(names))
    with pytest.raises(bm.UndefinedError, match="CCC and DCC without spillovers"):
        bm.Model(Y, volatility=bm.EWMA()).fix({"mu": 0}).subset(["s0", "s1"])


@pytest.mark.filterwarnings("ignore::bayes_mgarch.DataWarning")  # of the short sample
def test_what_needs_too_much_memory_asks_for_a_subset():
    y = pd.DataFrame(np.random.default_rng(0).standard_normal((250, 201))).add_prefix("s")
    fit = bm.Model(y).fix(TRUTH | {"corr": 0.0})
    with pytest.raises(bm.UndefinedError, match="subset"):
        fit.impulse_responses({"s0": -3})
    with pytest.raises(ValueError, match="subset"):
        fit.forecast(5000).covariance  # noqa: B018
    assert fit.subset(["s0", "s9"]).impulse_responses({"s0": -3}, 2)["mean"].shape == (2, 2, 2)
