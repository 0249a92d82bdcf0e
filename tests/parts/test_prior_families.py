"""Each family that a prior may come from has its own package's density and range."""

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from preliz.distributions import all_continuous
from pymc.distributions import continuous
from variants import evaluate

from bayes_mgarch.parts.priors import as_prior

VALUES = {"alpha": 2.5, "beta": 3.5, "mu": 0.4, "sigma": 0.2, "nu": 4.5, "a": 2.4, "b": 1.3}
VALUES |= {"lower": 0.1, "upper": 1.9, "c": 0.8, "kappa": 1.7, "q": 0.3, "lam": 1.6, "m": 0.3}
VALUES |= {"s": 0.6, "scale": 0.7, "tau": 2.2, "phi": 1.4}
# Each family's ways of giving its arguments. The first is PreliZ's and PyMC's alike.
ARGUMENTS = {
    "AsymmetricLaplace": ["kappa mu b", "q mu b"],
    "Beta": ["alpha beta", "mu sigma", "mu nu"],
    "BetaScaled": ["alpha beta lower upper"],
    "Cauchy": ["alpha beta"],
    "ChiSquared": ["nu"],
    "ExGaussian": ["mu sigma nu"],
    "Exponential": ["lam", "scale"],
    "Gamma": ["alpha beta", "mu sigma"],
    "Gumbel": ["mu beta"],
    "HalfCauchy": ["beta"],
    "HalfNormal": ["sigma", "tau"],
    "HalfStudentT": ["nu sigma", "nu lam"],
    "InverseGamma": ["alpha beta", "mu sigma"],
    "Kumaraswamy": ["a b"],
    "Laplace": ["mu b"],
    "Logistic": ["mu s"],
    "LogitNormal": ["mu sigma", "mu tau"],
    "LogNormal": ["mu sigma"],
    "Moyal": ["mu sigma"],
    "Normal": ["mu sigma", "mu tau"],
    "Pareto": ["alpha m"],
    "Rice": ["nu sigma", "b sigma"],
    "SkewNormal": ["mu sigma alpha", "mu tau alpha"],
    "SkewStudentT": ["mu sigma a b", "mu lam a b"],
    "StudentT": ["nu mu sigma", "nu mu lam"],
    "Triangular": ["lower c upper"],
    "TruncatedNormal": ["mu sigma lower upper"],
    "Uniform": ["lower upper"],
    "VonMises": ["mu kappa"],
    "Wald": ["mu lam", "mu phi"],
    "Weibull": ["alpha beta"],
}
POINTS = np.array([0.35, 0.6, 0.9])


def arguments_of(family):
    return [{name: VALUES[name] for name in names.split()} for names in ARGUMENTS[family]]


def log_densities(*variables):
    return evaluate([], [pm.logp(variable, POINTS) for variable in variables], [])


@pytest.fixture(autouse=True)
def preliz_without_numba(monkeypatch):
    """PreliZ would take a second to compile each density."""

    def function(inputs, outputs, **_):
        return lambda *values: evaluate(inputs, outputs, values)

    monkeypatch.setattr("preliz.internal.distribution_helper.function", function)


@pytest.mark.parametrize("kind", all_continuous, ids=lambda kind: kind.__name__)
def test_a_family_of_preliz_keeps_its_density_and_range_or_is_refused(kind):
    if kind.__name__ not in ARGUMENTS:
        with pytest.raises(ValueError, match="There is no prior"):
            as_prior(kind(2.5, 3.5)).check()
        return
    for arguments in arguments_of(kind.__name__):
        given = kind(**arguments)
        prior = as_prior(given)
        assert_allclose(log_densities(prior.distribution())[0], given.logpdf(POINTS), atol=1e-6)
        assert_allclose(prior.bounds(), given.support, atol=1e-9)


# The others have no density, need another package, or are refused as expressions.
OF_PYMC = set(continuous.__all__) - {
    "Flat",
    "HalfFlat",
    "Interpolated",
    "PolyaGamma",
    "LogitNormal",
}


@pytest.mark.parametrize("family", sorted(OF_PYMC))
def test_a_family_of_pymc_keeps_its_density(family):
    given = getattr(pm, family).dist(**arguments_of(family)[0])
    assert_allclose(*log_densities(as_prior(given).distribution(), given), atol=1e-6)


def test_a_shifted_wald_starts_at_its_shift():
    assert as_prior(pm.Wald.dist(mu=1, lam=2, alpha=4)).bounds() == (4, np.inf)


def test_a_truncated_asymmetric_laplace_keeps_its_scale():
    prior = as_prior(pz.Truncated(pz.AsymmetricLaplace(1, 0, 0.25), 0, np.inf))
    assert prior.arguments["b"] == 4
