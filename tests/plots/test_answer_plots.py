"""The plots of connectedness, positions, hedges and contributions draw their own figures."""

import numpy as np
import pytest
from given import BEKK, returns
from matplotlib.figure import Figure

import bayes_mgarch as bm


@pytest.fixture(scope="module")
def fit():
    model = bm.Model(returns(2)[:400], bm.VARMA(1), bm.BEKK())
    return model.fix(BEKK | {"ar": [[0.2, 0.3], [0.0, 0.1]]}).append(returns(2))


def test_each_plot_draws_its_figures_on_given_axes_with_units_and_a_legend(fit):
    figure = Figure()
    axes = figure.subplots(6)
    linked, weights = fit.connectedness(), fit.two_asset_weights("a", "b")
    hedges, parts = fit.hedging_effectiveness("a"), fit.forecast().risk_contributions()
    assert bm.plots.connectedness(linked, ax=axes[:3]) is figure
    bm.plots.positions(weights, "b", ax=axes[3])
    bm.plots.hedging_effectiveness(hedges, ax=axes[4])
    bm.plots.risk_contributions(parts, "volatility", ax=axes[5])
    assert axes[0].images[0].get_array()[0, 1] == linked.table.loc["a", "b"]
    np.testing.assert_array_equal(
        axes[1].lines[0].get_ydata(), linked.through_time["total"]["mean"]
    )
    np.testing.assert_array_equal(axes[3].lines[0].get_ydata(), weights["mean"][:, 1])
    widths = [[bar.get_width() for bar in ax.patches] for ax in axes[4:]]
    np.testing.assert_allclose(widths[0], 100 * hedges["effectiveness"])
    np.testing.assert_allclose(widths[1], sorted(parts.loc["volatility", 1], reverse=True))
    assert all(ax.get_legend() and (ax.get_xlabel() or ax.get_ylabel()) for ax in axes[1:])
    with pytest.raises(ValueError, match="3 panels"):
        bm.plots.connectedness(linked, ax=axes[0])


@pytest.mark.parametrize(("others", "words"), [("average", "averaged"), ("zero", "at zero")])
def test_a_response_says_which_it_is(fit, others, words):
    figure = bm.plots.impulse_responses(fit.impulse_responses({"a": -3}, 3, others=others))
    assert words in " ".join(figure.get_suptitle().split())
