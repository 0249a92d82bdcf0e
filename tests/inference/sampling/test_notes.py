"""The notes on a posterior that presses against a bound, and on a prior in conflict."""

import numpy as np
import pytest
from given import returns
from scipy import optimize
from variants import SHORT_RUN, allowing

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling.pressed_bounds import _cost_of_bounds
from bayes_mgarch.support.notes import Finding


def garch(omega, alpha, beta, rows=2000):
    """The variance is floored, so that a weight may be negative."""
    y, h = np.random.default_rng(0).standard_normal(rows), 1.0
    for t in range(rows):
        y[t] *= np.sqrt(h)
        h = max(omega + alpha * y[t] ** 2 + beta * h, 0.02)
    return y


def notes_of(model):
    with allowing(*SHORT_RUN, "tree depth", "presses", "conflicts", "modes", "not mixed"):
        return model.sample(200, tune=200, chains=2, seed=1, cores=1).notes


def pressed(model):
    return [note for note in notes_of(model) if "presses against" in note]


def calmer_second_half():
    dummy = np.repeat([0.0, 1.0], 400)[:, None]
    y = np.random.default_rng(0).standard_normal((800, 2)) * (1 - 0.5 * dummy)
    return bm.Model(y, bm.Zero(), bm.BEKK("scalar"), variance_exog=dummy, fixed={"A": 0, "B": 0})


def correlation_that_overshoots():
    """Each product of residuals lowers the next correlation: dcc_a would be negative."""
    z = np.random.default_rng(0).standard_normal((1500, 2))
    for t in range(1, len(z)):
        rho = -0.5 * np.tanh(z[t - 1].prod())
        z[t, 1] = rho * z[t, 0] + np.sqrt(1 - rho**2) * z[t, 1]
    return bm.Model(z, bm.Zero(), bm.DCC(), fixed={"alpha": 0, "beta": 0})


@pytest.mark.parametrize(
    ("model", "bound"),
    [
        (lambda: bm.Model(garch(0.1, 0.6, 0.5)), "upper bound of the sum of alpha, beta."),
        (lambda: bm.Model(garch(0.6, -0.1, 0.5)), "against the lower bound of alpha."),
        (correlation_that_overshoots, "against the lower bound of dcc_a."),
        (calmer_second_half, "keeps the matrix of variance_slope"),
    ],
)
def test_a_truth_outside_the_constraints_has_its_bound_named(model, bound):
    (note,) = pressed(model())
    assert bound in note.problem


def test_tails_without_a_variance_are_named():
    y = np.random.default_rng(0).standard_t(1.5, 1000)
    with allowing("standard deviations", "outlier", "tick"):
        model = bm.Model(y, bm.Zero(), bm.ConstantCovariance(), bm.StudentT())
    assert [note.parameter for note in pressed(model)] == ["nu"]


def test_a_bound_that_is_lifted_or_merely_near_is_not_named():
    assert not pressed(bm.Model(garch(0.1, 0.6, 0.5), None, bm.GARCH(constraints="positive")))
    assert not pressed(bm.Model(garch(0.01, 0.07, 0.92, 500)))


def test_the_cost_of_bounds_is_that_of_a_general_solver():
    rng = np.random.default_rng(0)
    slopes, distances = rng.standard_normal((4, 5)), rng.normal(-1, 1, 4)
    bounds = optimize.LinearConstraint(slopes, -distances)
    expected = optimize.minimize(lambda x: x @ x, np.zeros(5), constraints=bounds).fun
    assert _cost_of_bounds(slopes, distances) == pytest.approx(expected, rel=1e-5)


def conflicts(model):
    return [x for x in notes_of(model) if getattr(x, "finding", None) is Finding.PRIOR_CONFLICT]


def test_the_rise_along_an_arma_ridge_is_no_conflict_and_hides_none(rates):
    parts = rates[-1000:], bm.VARMA(1, 1), bm.CCC(), bm.StudentT()
    assert not conflicts(bm.Model(*parts))
    (note,) = conflicts(bm.Model(*parts, priors={"alpha[JPY]": bm.Prior("Normal", 0.6, 0.02)}))
    assert note.parameter == "alpha[JPY]"


def test_the_prior_at_fault_is_told_from_the_parameters_that_follow_it():
    x = 3 + np.random.default_rng(1).standard_normal(500)
    y = returns(1).to_numpy()[:, 0] + 0.5 * x
    for name, follower in [("mu", "slope"), ("slope", "mu")]:
        priors = {name: bm.Prior("Normal", -3, 0.05), follower: bm.Prior("Normal", 0, 100)}
        (note,) = conflicts(bm.Model(y, exog=x, priors=priors))
        assert note.parameter.startswith(name)
        assert follower not in note.parameter
        assert follower in note.problem


def test_a_prior_on_the_persistence_is_blamed_on_its_terms():
    priors = {"persistence": bm.Prior("Beta", 200, 200)}
    (note,) = conflicts(bm.Model(returns(1, 2000), priors=priors))
    assert "beta" in note.parameter
    assert "omega" not in note.parameter
