"""Seeds: a two-step posterior differs between seeds by no more than its Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from studies.panels import simulated


@pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning", "ignore::bayes_mgarch.DataWarning")
def test_a_margin_without_a_variance_does_not_upset_step_two():
    """Its `nu` runs to 2, which gives `omega` a long tail along a curved ridge."""
    y = simulated(800, 3, 0, nu=5)
    y["s0"] = 0.5 * y["s1"] + 0.4 * np.random.default_rng(5).standard_t(1.9, 800)
    model, shared = bm.Model(y, dist=bm.StudentT()), ["dcc_a", "dcc_b", "nu"]
    # The stated errors hold for runs that pass their checks, which short ones do not here.
    posts = [model.sample_two_step(1000, chains=4, seed=seed, cores=1) for seed in range(4)]
    assert all(post.converged for post in posts)
    each = pd.concat([post.summary().table.loc[shared] for post in posts])
    typical = each.groupby(level=0).transform("median")
    error = typical["sd"] / np.sqrt(typical["ess_bulk"])
    assert ((each["mean"] - typical["mean"]).abs() < 4 * error).all()
    # A normal's 5% quantile has 2.1 times the Monte Carlo error of its mean.
    for end in ("lower", "upper"):
        assert ((each[end] - typical[end]).abs() < 4 * 2.1 * error).all()
