"""A user's own step: equal to the built-in models, with every answer, and with plain messages."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from custom_steps import Component, MyBEKK, MyEGARCH, MyGARCH
from numpy.testing import assert_allclose
from variants import BEKK, BOUNDS, CORR, DYNAMIC, ONE, SHORT_RUN, allowing, evaluate

import bayes_mgarch as bm

EGARCH = {"mu": 0.01, "omega": -0.03, "alpha": 0.12, "gamma": -0.04, "beta": 0.97}
COMPONENT = {"mu": 0.0, "omega": 0.004, "rho": 0.98, "phi": 0.03, "alpha": 0.06, "beta": 0.7}
TWINS = {
    "garch": (MyGARCH(), bm.GARCH(), ONE, "USD"),
    "egarch": (MyEGARCH(), bm.EGARCH(), EGARCH, "JPY"),
    "bekk": (MyBEKK(), bm.BEKK(), BEKK, ["USD", "JPY"]),
    "dcc": (bm.DCC(MyGARCH()), bm.DCC(), DYNAMIC, ["USD", "JPY"]),
    "mixed": (bm.DCC([bm.GARCH(), MyGARCH()]), bm.DCC(), DYNAMIC, ["USD", "JPY"]),
}


def twins(rates, name):
    *volatilities, _, columns = TWINS[name]
    return [bm.Model(rates[columns], volatility=x, presample="first") for x in volatilities]


@pytest.mark.parametrize("name", TWINS)
def test_value_gradient_and_scores_equal_the_built_in_models(rates, name):
    found = []
    for model in twins(rates, name):
        theta, likelihood = model.fix(TWINS[name][2])._engine.theta[0], model._problem.likelihood
        problem = model._problem
        directions = (problem.layout.twin == np.flatnonzero(problem.free)[:, None]).astype(float)
        value, gradient = likelihood.value_and_gradient(theta)
        found.append([value, directions @ gradient, likelihood.scores(theta, directions)])
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", TWINS)
def test_estimates_and_forecasts_equal_the_built_in_models(rates, name):
    ours, theirs = (model.fit_mle("opg") for model in twins(rates, name))
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)
    assert_allclose((ours.params - theirs.params) / theirs.std_err, 0, atol=5e-3)
    assert_allclose(ours.std_err, theirs.std_err, rtol=1e-2)

    ours = twins(rates, name)[0].fix(theirs.params)
    mine, exact = ours.forecast(10, paths=20_000), theirs.forecast(10, paths=20_000)
    assert_allclose(mine.paths, exact.paths, atol=1e-10)
    assert_allclose(mine.value_at_risk(), exact.value_at_risk())
    # The built-in EGARCH has a formula, where a step that is not linear is simulated.
    assert_allclose(mine.covariance, exact.covariance, rtol=5e-3 if name == "egarch" else 1e-10)
    if name != "egarch":
        assert_allclose(ours.persistence, theirs.persistence)
        assert_allclose(ours.unconditional_volatility, theirs.unconditional_volatility)


def test_the_component_models_forecast_and_level_are_engle_and_lees(rates):
    y, (_, omega, rho, phi, alpha, beta) = rates["USD"].to_numpy(), COMPONENT.values()
    h = q = np.mean(y**2)
    for e in y:
        level = omega + rho * q + phi * (e**2 - h)
        h, q = level + alpha * (e**2 - q) + beta * (h - q), level
    steps, long_run = np.arange(20), omega / (1 - rho)
    expected = long_run + rho**steps * (q - long_run) + (alpha + beta) ** steps * (h - q)
    fit = bm.Model(y, volatility=Component()).fix(COMPONENT)
    assert_allclose(fit.forecast(20).volatility[:, 0] ** 2, expected)
    assert_allclose([fit.persistence, fit.unconditional_volatility**2], [rho, long_run])


def test_a_carried_target_is_no_unit_root_and_a_nonlinear_step_has_no_persistence(rates):
    class Targeted(bm.Custom):
        alpha = bm.Param(lower=0, upper=1, start=0.05)
        beta = bm.Param(lower=0, upper=1, start=0.9)

        def first(self, p, variance):
            return {"target": variance, "h": variance}

        def step(self, p, state, e):
            S = state["target"]
            return state | {"h": S + p["alpha"] * (e**2 - S) + p["beta"] * (state["h"] - S)}

    y = rates["USD"]
    fit = bm.Model(y, bm.Zero(), Targeted()).fix({"alpha": 0.05, "beta": 0.85})
    assert_allclose(fit.persistence, 0.9)
    assert_allclose(fit.unconditional_volatility**2, np.mean(y**2), rtol=0.01)
    with pytest.raises(bm.UndefinedError, match="not linear"):
        bm.Model(y, volatility=MyEGARCH()).fix(EGARCH).half_life.item()


class ScoreDriven(bm.Custom):
    """The variance follows the score of the t, and regressors."""

    omega = bm.Param(lower=0, unit=2, start=0.05)
    kappa = bm.Param(lower=0, upper=1, start=0.05)
    weights = bm.Param(lower=0, unit=2, dims="regressor", start=0.01)

    def first(self, p, variance, x):
        return {"h": variance + p["weights"] @ x}

    def step(self, p, state, e, x):
        h, nu = state["h"], p["nu"]
        score = (nu + 1) * e**2 / (nu - 2 + e**2 / h) - h
        return {"h": p["omega"] + p["weights"] @ x + 0.9 * h + p["kappa"] * score}


def test_margins_with_regressors_and_the_innovations_parameter_equal_a_plain_loop(rates):
    y, x = rates.to_numpy()[:300, :2], np.random.default_rng(0).uniform(size=(301, 2))
    omega, kappa = np.array([0.02, 0.01]), np.array([0.05, 0.08])
    weights = np.array([[0.01, 0.02], [0.03, 0.0]])
    h = [np.mean(y**2, axis=0) + weights @ x[0]]
    for e, row in zip(y, x[1:], strict=True):
        score = 7 * e**2 / (4 + e**2 / h[-1]) - h[-1]
        h.append(omega + weights @ row + 0.9 * h[-1] + kappa * score)
    model = bm.Model(y, bm.Zero(), bm.CCC(ScoreDriven()), bm.StudentT(), variance_exog=x[:-1])
    fit = model.fix({"omega": omega, "kappa": kappa, "weights": weights, "corr": CORR, "nu": 6})
    assert_allclose(fit.conditional_volatility**2, h[:-1])
    assert_allclose(fit.forecast(variance_exog=x[-1:]).volatility[0] ** 2, h[-1])
    assert_allclose(fit.bands()["mean"] ** 2, h[:-1])
    with pytest.raises(bm.UndefinedError, match="reads the innovation's nu"):
        model.fit_two_step()


def test_two_steps_take_custom_margins(rates):
    ours, theirs = (model.fit_two_step() for model in twins(rates, "dcc"))
    assert_allclose((ours.params - theirs.params) / theirs.std_err, 0, atol=5e-3)


def test_default_priors_follow_from_bounds_and_units(rates):
    class Wide(MyGARCH):
        beta = bm.Param(start=0.9, prior=pm.Beta.dist(20, 2))
        shift = bm.Param(unit=1)

        def step(self, p, state, e):
            return super().step(p, state, e - p["shift"])

    y = rates["USD"]
    priors = bm.Model(y, volatility=Wide()).priors["prior"].astype(str)
    families = [priors[name].partition("(")[0] for name in ("omega", "alpha", "beta", "shift")]
    assert families == ["LogNormal", "Uniform", "Beta", "Normal"]
    assert (Wide.beta.lower, Wide.beta.upper) == (0, 1)
    percent, decimal = (bm.Model(y * unit, volatility=Wide()).fit_map() for unit in (1, 0.01))
    units = {"mu": 1e-2, "omega": 1e-4, "alpha": 1, "beta": 1, "shift": 1e-2}
    assert_allclose(decimal.params / [units[x] for x in decimal.params.index], percent.params, 1e-3)


def with_step(step, first=MyGARCH.first, base=MyGARCH):
    return type("Mine", (base,), {"step": step, "first": first})()


def garch(p, state, e):
    return MyGARCH().step(p, state, e)["h"]


MISTAKES = {
    "does not return the state 'q'": with_step(
        MyGARCH.step, lambda _, p, variance: {"h": variance, "q": variance}
    ),
    "reads the state 'q'": with_step(lambda _, p, state, e: {"h": state["q"]}),
    "returns the state 'q'": with_step(lambda _, *x: {"h": garch(*x), "q": 1}),
    "must give the state 'h'": with_step(MyGARCH.step, lambda _, p, variance: {"s2": variance}),
    r"'h' the shape \(2,\)": with_step(lambda _, *x: {"h": garch(*x) * np.ones(2)}),
    "must return a dict": with_step(lambda _, *x: garch(*x)),
    "reads the parameter 'nu'": with_step(lambda _, p, state, e: {"h": p["nu"]}),
    "declares alpha": with_step(lambda _, p, state, e: {"h": p["omega"] + p["beta"] * state["h"]}),
    "negative variance": with_step(lambda _, p, state, e: {"h": garch(p, state, e) + e}),
    "not finite": with_step(lambda _, p, state, e: {"h": garch(p, state, e) + pt.sqrt(e)}),
    "pt.exp, pt.maximum": with_step(lambda _, p, state, e: {"h": math.exp(e) if e > 0 else 1}),
    "variance_exog": with_step(lambda _, p, state, e, x: {"h": garch(p, state, e) + x[0]}),
    "not among": with_step(lambda _, *x: {"h": garch(*x) + pt.dscalar("loose")}),
    "needs the method step": with_step(bm.Custom.step),
    "declares mu, which another part": type(
        "Mine", (MyGARCH,), {"mu": bm.Param(), "first": lambda _, p, S: {"h": S + p["mu"]}}
    )(),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(rates, message):
    with pytest.raises(ValueError, match=message):
        bm.Model(rates["USD"], volatility=MISTAKES[message])


def test_a_mistake_with_several_series_is_named(rates):
    def lopsided(_, p, state, e):
        return {"H": p["omega"] + pt.outer(e, pt.exp(p["A"] @ e)) + state["H"] @ p["B"]}

    for volatility, message in [
        (with_step(lopsided, MyBEKK.first, MyBEKK), "not symmetric"),
        (MyGARCH(), r"Use DCC\(MyGARCH\(\)\)"),
        (bm.DCC(MyBEKK()), "cannot be a margin"),
    ]:
        with pytest.raises(ValueError, match=message):
            bm.Model(rates, volatility=volatility)


def test_a_variance_that_the_data_turn_negative_is_named(rates):
    y = rates["USD"].copy()
    y.iloc[500] = 4.0
    falls = with_step(
        lambda _, p, state, e: {"h": garch(p, state, e) - 1e-3 * e**6 / state["h"] ** 2}
    )
    with pytest.raises(ValueError, match=r"Mine.*negative variance.* in .*\d"):
        bm.Model(y, volatility=falls).fit_mle()


@pytest.mark.parametrize(
    "options",
    [
        {"lower": 1, "upper": 0},
        {"lower": 0, "start": -1},
        {"unit": "two"},
        {"dims": ("lag",)},
        {"matrix": "covariance", "lower": 0},
        {"prior": 3},
    ],
    ids=str,
)
def test_a_bad_declaration_is_refused(options):
    with pytest.raises(ValueError, match=r"Param|prior"):
        bm.Param(**options)


def test_an_edited_step_is_run_and_an_earlier_fit_keeps_its_own(rates, monkeypatch):
    y, outside = rates["USD"], {"weight": 1.0}

    class Edited(MyGARCH):
        def step(self, p, state, e):
            return super().step(p, state, outside["weight"] * e)

    def built_in(weight):
        return bm.Model(y, presample="first").fix(ONE | {"alpha": 0.1 * weight**2})

    volatility = Edited()
    before = bm.Model(y, volatility=volatility, presample="first")
    assert before.fix(ONE).loglik == pytest.approx(built_in(1.0).loglik)
    outside["weight"] = 0.5
    for again in (volatility, before.volatility):
        assert bm.Model(y, volatility=again).fix(ONE).loglik == pytest.approx(built_in(0.5).loglik)
    xr.testing.assert_allclose(before.fix(ONE).news_impact(), built_in(1.0).news_impact())
    monkeypatch.setattr(Edited, "step", MyGARCH.step)
    assert bm.Model(y, volatility=volatility).fix(ONE).loglik == pytest.approx(built_in(1.0).loglik)


def test_an_operation_that_cannot_be_generated_runs_through_scan_and_says_so(rates):
    def step(_, p, state, e):
        return {"h": garch(p, state, pt.sort(pt.stack([e, -e]))[1])}

    y, python = rates["USD"][:30], pytensor.compile.mode.Mode("py", optimizer=None)
    with pytest.warns(bm.FitWarning, match="Mine, because of SortOp.*scan"):
        model = bm.Model(y, volatility=with_step(step), fixed={"omega": 0.08, "beta": 0.82})
    found = []
    with pytensor.config.change_flags(cxx="", mode=python):
        for each in (model, bm.Model(y, presample="first", fixed={"omega": 0.08, "beta": 0.82})):
            fit = each.fix(ONE)
            theta, likelihood = fit._engine.theta[0], each._problem.likelihood
            paths = fit.forecast(3, paths=20).paths
            found.append(
                [*likelihood.value_and_gradient(theta), likelihood.scores(theta, np.eye(4)), paths]
            )
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


@dataclass(frozen=True)
class Scaled(MyGARCH):
    weight: float = 1.0

    def step(self, p, state, e):
        return super().step(p, state, self.weight * e)


def test_a_file_holds_the_name_and_the_caller_brings_the_class(rates, tmp_path):
    path = tmp_path / "fit.nc"
    margins = [Scaled(0.5), MyGARCH()]
    fit = bm.Model(rates.iloc[:, :2], volatility=bm.DCC(margins)).fix(DYNAMIC)
    fit.save(path)
    for custom in ([MyGARCH, Scaled], margins):
        assert bm.load(path, custom=custom).loglik == fit.loglik
    assert pickle.loads(pickle.dumps(fit._problem)).spec == fit._problem.spec

    def halved(self, p, state, e):
        return MyGARCH.step(self, p, state, e / 2)

    def shifted(self, p, variance):
        return {"h": variance + p["shift"]}

    for changes, message in [
        ({"step": halved}, "has changed"),
        ({"shift": bm.Param(), "first": shifted}, "they are .*shift"),
    ]:
        with pytest.raises(ValueError, match=message):
            bm.load(path, custom=[Scaled, type("MyGARCH", (MyGARCH,), changes)])
    with pytest.raises(ValueError, match=r"holds no code.*load\(path, custom=Scaled\)"):
        bm.load(path)


def test_a_checkpoint_is_not_resumed_with_an_edited_step(rates, tmp_path):
    def run(volatility):
        model = bm.Model(rates["USD"][-520:], volatility=volatility, presample="first")
        with allowing(*BOUNDS):
            return bm.backtest(model, window=500, refit_every=20, checkpoint=tmp_path / "run")

    run(with_step(MyGARCH.step))
    run(with_step(MyGARCH.step))
    with pytest.raises(ValueError, match="model"):
        run(with_step(lambda _, p, state, e: {"h": garch(p, state, e / 2)}))


def test_a_posterior_and_its_report_equal_the_built_in_models(rates, tmp_path):
    priors = {
        "omega": bm.Prior("LogNormal", mu=-5, sigma=1),
        "alpha": bm.Prior("Normal", mu=0.04, sigma=0.01),
        "beta": bm.Prior("Normal", mu=0.9, sigma=0.01),
    }
    # These priors keep clear of alpha + beta = 1, which bounds the built-in model alone.
    with allowing(*SHORT_RUN, "prior conflicts"):
        ours, theirs = (
            bm.Model(rates["USD"][-500:], volatility=x, presample="first", priors=priors).sample(
                400, tune=200, chains=2, seed=1, cores=1
            )
            for x in (MyGARCH(), bm.GARCH())
        )
    assert_allclose((ours.draws.mean() - theirs.draws.mean()) / theirs.draws.std(), 0, atol=0.3)
    bm.write_report(tmp_path / "report.html", ours)
    assert "MyGARCH.step" in (tmp_path / "report.html").read_text("utf-8")


def test_a_step_can_be_differentiated_twice_inside_a_users_graph(rates):
    alpha, model = pt.dscalar(), bm.Model(rates["USD"][:70], volatility=MyGARCH())
    slope = pt.grad(model.log_likelihood(ONE | {"alpha": alpha}).sum(), alpha)
    above, below = (evaluate([alpha], [slope], [0.1 + h])[0] for h in (1e-6, -1e-6))
    assert_allclose(evaluate([alpha], [pt.grad(slope, alpha)], [0.1]), (above - below) / 2e-6, 1e-6)
