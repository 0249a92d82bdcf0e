"""Without spillovers, a series responds to its own shock as it does in a model of its own."""

import numpy as np
import pytest
from given import CORR, GARCH, GJR, returns

import bayes_mgarch as bm

Y = returns(2, 300)
MARGINS = {
    bm.GARCH(): GARCH,
    bm.GJR(): GJR,
    bm.EGARCH(): GARCH | {"omega": -0.01, "gamma": -0.05},
    bm.APARCH(): GARCH | {"gamma": 0.2, "power": 1.5},
}


@pytest.mark.parametrize("pair", [(0, 2), (2, 1), (3, 2), (1, 3)], ids=str)
def test_news_impact_with_mixed_margins(pair):
    margins = [list(MARGINS)[i] for i in pair]
    names = {name for margin in margins for name in MARGINS[margin]}
    values = {name: [MARGINS[margin].get(name, 0.0) for margin in margins] for name in names}
    fit = bm.Model(Y, volatility=bm.CCC(margins)).fix(values | {"corr": CORR})
    curves = fit.news_impact([-2, 0, 2])["mean"]
    for name, margin in zip(Y, margins, strict=True):
        alone = bm.Model(Y[name], volatility=margin).fix(MARGINS[margin]).news_impact([-2, 0, 2])
        np.testing.assert_allclose(curves.sel(source=name, series=name), alone["mean"].squeeze())
