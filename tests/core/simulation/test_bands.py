"""Bands through time, by each route, against NumPy's quantiles of draws filtered one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from variants import VARIANTS

import bayes_mgarch as bm
from bayes_mgarch.core.simulation import ensemble, intervals


@pytest.mark.parametrize("count", [1, 2, 21, 500])
@pytest.mark.parametrize("prob", [0.01, 0.9, 0.999])
def test_selection_gives_numpys_quantiles(count, prob):
    draws = np.random.default_rng(0).standard_normal((3, count, 4))
    draws[0], draws[1, 0, 0] = draws[0].round(), np.nan
    given = draws.copy()
    expected = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
    assert_allclose(intervals.band(draws, prob, axis=1), expected, atol=1e-14)
    np.testing.assert_array_equal(draws, given)


@pytest.mark.parametrize("name", ["dcc-asymmetric", "ccc-all", "constant-t", "bekk-t"])
@pytest.mark.parametrize("passes", [0, 100], ids=["stepped", "in blocks"])
def test_bands_are_the_quantiles_of_each_draws_own_series(name, passes, monkeypatch):
    for constant, value in {"_MOST_PASSES": passes, "_VALUES_PER_PASS": 3000, "CHUNK": 500}.items():
        monkeypatch.setattr(ensemble, constant, value)
    variant = VARIANTS[name]
    model = variant.model(variant.simulate(301))
    fit = model.fix(variant.values)
    each = [model.fix(fit.params * x) for x in np.linspace(0.9, 1, 8)]
    arrays = {x: np.stack([own.estimates[x] for own in each]) for x in fit.estimates}
    with pytest.warns(bm.FitWarning):  # of so few draws
        post = model.posterior_from({x: own[None] for x, own in arrays.items()})
    H = np.array([own.conditional_covariance for own in each])
    sd = np.sqrt(H.diagonal(axis1=2, axis2=3))
    expected = {
        "volatility": sd,
        "covariance": H,
        "correlation": H / sd[..., None] / sd[:, :, None],
    }
    for quantity, draws in expected.items():
        figures = [draws.mean(axis=0), *np.quantile(draws, [0.1, 0.9], axis=0)]
        assert_allclose(post.bands(quantity, 0.8).to_dataarray(), figures, rtol=1e-10)
