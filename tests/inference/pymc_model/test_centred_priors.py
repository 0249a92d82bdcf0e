"""`to_pymc` has the engine's posterior on data that are far from zero, with regressors."""

import numpy as np
import pytest
from given import returns
from graphs import check_density

import bayes_mgarch as bm

TIME = np.arange(300)


@pytest.mark.parametrize(
    "options",
    [
        {"mean": bm.VARMA(1, 1)},
        {"mean": bm.VARMA(2), "priors": {"mu": bm.Prior("Normal", mu=0, sigma=100)}},
        {"variance_exog": 1.0 * np.c_[TIME % 5 == 0, TIME >= 150]},
    ],
    ids=["arma", "own prior", "overlapping dummies"],
)
def test_the_log_density_is_the_engines(options):
    model = bm.Model(returns(1, 300) + 3, exog=2015 + TIME / 25, **options)
    check_density(model._problem, model.to_pymc())
