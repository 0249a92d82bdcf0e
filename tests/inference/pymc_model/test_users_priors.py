"""Priors as users write them: from PyMC or PreliZ, on one entry, and on the persistence."""

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from variants import BOUNDS, allowing

import bayes_mgarch as bm
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates
from bayes_mgarch.parts.priors import as_prior

Beta = pm.Beta.dist


@pytest.fixture
def y(rates):
    return rates[["USD", "JPY"]][:400]


@pytest.mark.parametrize(
    ("given", "family", "arguments"),
    [
        (bm.Prior("Beta", 2, 20), "Beta", {"alpha": 2, "beta": 20}),
        (bm.Prior("StudentT", 3, 0, sigma=2), "StudentT", {"nu": 3, "mu": 0, "sigma": 2}),
        (Beta([2, 4], 20), "Beta", {"alpha": [2, 4], "beta": 20}),
        (pm.Gamma.dist(2, 3), "Gamma", {"alpha": 2, "beta": 3}),
        (pm.Exponential.dist(3), "Exponential", {"lam": 3}),
        (pm.HalfNormal.dist(3, shape=2), "HalfNormal", {"sigma": 3}),
        (pm.Triangular.dist(0, 4, 1), "Triangular", {"lower": 0, "c": 1, "upper": 4}),
        (pm.Truncated.dist(pm.Gamma.dist(2, 3), 4), "Gamma", {"alpha": 2, "beta": 3, "lower": 4}),
        (pm.LKJCorr.dist(2, 3), "LKJ", {"eta": 3}),
        (pm.Wishart.dist(3, 4 * np.eye(2)), "Wishart", {"nu": 3, "V": 4 * np.eye(2)}),
        (pz.Gamma(mu=8, sigma=2), "Gamma", {"mu": 8, "sigma": 2}),
        (pz.Truncated(pz.Normal(0, 1), 2, np.inf), "Normal", {"mu": 0, "sigma": 1, "lower": 2}),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_distribution_is_read_as_a_family_and_its_numbers(given, family, arguments):
    assert as_prior(given) == bm.Prior(family, **arguments)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"priors": {"mu": pm.Normal.dist(pm.Normal.dist())}}, "is random or may change"),
        ({"priors": {"mu": 2 + pm.Gamma.dist(2, 1)}}, "is an expression"),
        ({"priors": {"mu": pm.Poisson.dist(2)}}, "is Poisson, which cannot"),
        ({"priors": {"mu": pz.Beta()}}, "without values"),
        ({"priors": {"mu": bm.Prior("Gamma", 2, 1, upper=-1)}}, "no value lies between"),
        ({"priors": {"alpha[WTI]": Beta(2, 20)}}, r"are alpha\[USD\], alpha\[JPY\]"),
        ({"priors": {"alpha[USD]": Beta([2, 3], 20)}}, "must be one number"),
        ({"priors": {"corr[USD, JPY]": Beta(2, 2)}}, "one prior to all of it"),
        ({"priors": dict.fromkeys(["persistence", "alpha", "beta"], Beta(2, 2))}, "Leave one"),
        ({"priors": {"persistence": Beta(2, 2)}, "volatility": bm.BEKK()}, "not a sum"),
        ({"priors": {"persistence": Beta(2, 2)}, "volatility": bm.CCC(bm.APARCH())}, "not a sum"),
        ({"priors": {"correlation_persistence": Beta(2, 2)}, "volatility": bm.CCC()}, "not a sum"),
        (
            {
                "priors": {"persistence": "flat", "gamma": Beta(2, 9)},
                "volatility": bm.CCC(bm.GJR()),
            },
            "needs one on alpha too",
        ),
    ],
)
def test_what_cannot_be_a_prior_is_refused_with_the_reason(y, options, reason):
    with pytest.raises(ValueError, match=reason):
        bm.Model(y, **options)


def test_too_many_arguments_are_refused():
    with pytest.raises(ValueError, match="in this order: lower, upper"):
        bm.Prior("Uniform", 0, 1, 2)


def test_a_prior_on_one_entry_leaves_the_others_their_default(y):
    model = bm.Model(y, priors={"omega[JPY]": pm.Gamma.dist(3, 50)})
    assert list(model.priors.index[1:3]) == ["omega[JPY]", "omega, the rest"]
    omega = model.sample_prior(1000, seed=1, predictive=False).prior["omega"][0]
    default = bm.Model(y).sample_prior(1000, seed=2, predictive=False).prior["omega"][0]
    assert stats.kstest(omega[:, 1], stats.gamma(3, scale=1 / 50).cdf).pvalue > 1e-3
    assert stats.ks_2samp(omega[:, 0], default[:, 0]).pvalue > 1e-3


def test_the_persistence_has_the_prior_that_it_was_given(y):
    priors = {"persistence": Beta([20, 5], 1.5), "correlation_persistence": Beta(9, 2)}
    problem = bm.Model(y, volatility=bm.DCC(bm.GJR()), priors=priors)._problem
    p = problem.layout.split(
        problem.theta(draw_coordinates(problem, 2000, np.random.default_rng(1)))
    )
    total = (p["alpha"] + p["gamma"] / 2 + p["beta"])[:, 0]
    for draws, expected in [
        (total[:, 0], stats.beta(20, 1.5)),
        (total[:, 1], stats.beta(5, 1.5)),
        (p["beta"][:, 0, 0] / total[:, 0], stats.beta(1, 2)),
        (p["dcc_a"] + p["dcc_b"], stats.beta(9, 2)),
    ]:
        assert stats.kstest(draws, expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("on_alpha", [False, True])
def test_the_mode_under_a_prior_on_the_persistence(y, on_alpha):
    """Against a plain search, with the density of (alpha, beta) written out."""
    options = {"mean": bm.Zero(), "fixed": {"omega": 0.02}}
    priors = {"persistence": Beta(30, 3)} | ({"alpha": Beta(2, 20)} if on_alpha else {})
    plain = bm.Model(y["JPY"], **options)

    def loss(x):
        own = stats.beta.logpdf(x[0], 2, 20) if on_alpha else -np.log(x.sum())
        fit = plain.fix({"alpha": x[0], "beta": x[1]})
        return -(fit.loglik + stats.beta.logpdf(x.sum(), 30, 3) + own)

    expected = optimize.minimize(loss, [0.05, 0.8], method="Nelder-Mead", tol=1e-7).x
    found = bm.Model(y["JPY"], priors=priors, **options).fit_map()
    assert_allclose(found.params, expected, atol=1e-4)


def test_a_truncation_bounds_the_search_and_such_priors_are_saved(y, tmp_path):
    priors = {
        "persistence[USD]": Beta(20, 2),
        "mu[JPY]": pm.Truncated.dist(pm.Normal.dist(0, 1), lower=0.5),
        "nu": pm.Truncated.dist(pm.Gamma.dist(2, 0.1), upper=2.5),
    }
    with allowing(*BOUNDS):
        fit = bm.Model(y, volatility=bm.CCC(), dist=bm.StudentT(), priors=priors).fit_map()
    assert_allclose(fit.params[["mu[JPY]", "nu"]], [0.5, 2.5])
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").priors.equals(fit.priors)


def test_the_search_starts_inside_a_prior_that_excludes_its_usual_starts(y):
    with allowing(*BOUNDS, "did not converge"):
        fit = bm.Model(y["JPY"], priors={"persistence": pm.Uniform.dist(0.31, 0.33)}).fit_map()
    assert 0.31 <= fit.persistence <= 0.33


def test_the_default_priors_are_pymcs_densities(rates):
    y = rates["JPY"] / rates["JPY"].std(ddof=0)  # so that standardised units are the data's
    default = bm.Model(y, dist=bm.StudentT())._problem
    same = {choice.parameter.name: choice.prior for choice in default.choices}
    assert {prior.family for prior in same.values()} == {"Normal", "LogNormal", "Gamma", "StudentT"}
    given = bm.Model(y, dist=bm.StudentT(), priors=same)._problem
    points = np.random.default_rng(0).uniform(0.1, 0.9, (2, 5)) + 3 * (
        default.transform.bounds[0] > 1
    )
    ours, theirs = (list(map(log_density(p, likelihood=False), points)) for p in (default, given))
    assert ours[0][0] - ours[1][0] == pytest.approx(theirs[0][0] - theirs[1][0], rel=1e-10)
    assert_allclose(ours[0][1], theirs[0][1], rtol=1e-10)
