"""Each plot draws the right numbers, under any names, with no warning and no help from pyplot."""

from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from given import BEKK, GARCH, posterior_of, returns
from matplotlib.figure import Figure

import bayes_mgarch as bm
from bayes_mgarch.plots import style

pytestmark = pytest.mark.filterwarnings("error")
PLOTS = {
    "volatility": bm.plots.volatility,
    "correlation": bm.plots.correlation,
    "residuals": bm.plots.residuals,
    "value_at_risk": bm.plots.value_at_risk,
    "forecast": lambda fit: bm.plots.forecast(fit.forecast(3, paths=2000)),
    "impulse_responses": lambda fit: bm.plots.impulse_responses(fit.impulse_responses([-3, 1])),
    "news_impact": lambda fit: bm.plots.news_impact(fit.news_impact()),
}


def drawn(figure):
    figure.savefig(BytesIO(), format="png", dpi=30)
    return [ax.get_title("left") for ax in figure.axes]


@pytest.fixture(scope="module")
def post():
    y = returns(2, 150).set_axis([r"_US$/A$ \frac", "日経平均"], axis=1)
    model = bm.Model(y, volatility=bm.BEKK())
    return posterior_of(model, [BEKK | {"mu": mu} for mu in (-0.1, 0.0, 0.1)])


@pytest.mark.parametrize("name", PLOTS)
def test_awkward_names_break_nothing_and_pyplot_holds_nothing(post, name):
    before = plt.get_fignums()
    assert any(r"_US\$/A\$ \frac" in title for title in drawn(PLOTS[name](post)))
    assert plt.get_fignums() == before


def test_a_letter_that_the_default_font_lacks_comes_from_another():
    # Matplotlib ships STIX, which has this one.
    figure = style.finished(style.panels(1)[0], style.label("Ⓐ"))
    assert figure.get_suptitle() == "Ⓐ"
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert style.series_labels(["a", "\U0010fffd"])["\U0010fffd"] == "column 2"


def test_the_marked_breaches_are_the_returns_below_the_line():
    model = bm.Model(returns(1), fixed=GARCH)
    for figure in (
        bm.plots.value_at_risk(model.fix(GARCH), 0.05),
        bm.plots.value_at_risk(bm.backtest(model, 100, refit_every=400, level=0.05)),
    ):
        came, limit, marked = (np.asarray(line.get_ydata()) for line in figure.axes[0].lines)
        np.testing.assert_array_equal(marked, came[came < limit])
        assert drawn(figure) == [f"a: {len(marked)} breaches, {len(came) / 20:.1f} expected"]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100),
        pd.period_range("2000-01", periods=100, freq="M"),
        pd.date_range("2000", periods=100, tz="Asia/Tokyo"),
        pd.Index([f"${i}$" for i in range(100)]),
    ],
)
def test_any_index_serves(index):
    fit = bm.Model(returns(1, 100).set_axis(index)).fix(GARCH)
    figure = bm.plots.volatility(fit)
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_ydata(), fit.conditional_volatility)
    drawn(figure)
    drawn(bm.plots.forecast(fit.forecast()))


@pytest.mark.parametrize("name", ["volatility", "residuals", "value_at_risk", "forecast"])
def test_a_model_is_refused_in_place_of_a_result(name):
    with pytest.raises(ValueError, match=r"This plot takes .*, not Model"):
        getattr(bm.plots, name)(bm.Model(returns(1)))


def test_many_series_are_cut_or_summarised():
    y = np.random.default_rng(0).standard_normal((300, 14))
    fit = bm.Model(y, volatility=bm.CCC()).fix(GARCH | {"corr": 0.2})
    figure = bm.plots.volatility(fit)
    assert len(figure.axes) == 12
    assert "first 12 of 14" in figure.get_suptitle()
    assert drawn(bm.plots.volatility(fit, "y14")) == ["y14"]
    assert "91 pairs" in drawn(bm.plots.correlation(fit))[0]
    with pytest.raises(ValueError, match="series must name"):
        bm.plots.residuals(fit, "y15")
    with pytest.raises(ValueError, match="two or more"):
        bm.plots.correlation(fit, "y1")
    with pytest.raises(ValueError, match="news_impact"):
        bm.plots.news_impact(fit)


@pytest.mark.parametrize(
    ("name", "panels"), [("volatility", 2), ("correlation", 1), ("residuals", 8), ("forecast", 4)]
)
def test_given_axes_get_units_and_a_legend(post, name, panels):
    figure, plot = Figure(), getattr(bm.plots, name)
    axes, given = (
        figure.subplots(1, panels),
        post.forecast(paths=30) if name == "forecast" else post,
    )
    assert plot(given, ax=axes) is figure
    assert figure.axes[0].get_ylabel()
    assert any(ax.get_legend() for ax in figure.axes)
    assert not figure.get_suptitle()
    with pytest.raises(ValueError, match=f"has {panels} panel"):
        plot(given, ax=[])


@pytest.mark.parametrize(("freq", "rows"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_annualising_follows_the_dates(freq, rows):
    fit = bm.Model(returns(1, 100).set_axis(pd.date_range("2000", periods=100, freq=freq))).fix(
        GARCH
    )
    line = bm.plots.volatility(fit, annualise=True).axes[0].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), fit.conditional_volatility * rows**0.5)


def test_without_dates_annualising_needs_a_number():
    fit = bm.Model(returns(1, 100).reset_index(drop=True)).fix(GARCH)
    ahead = fit.forecast(2, paths=2000)
    line = bm.plots.forecast(ahead, annualise=100).axes[1].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), 10 * ahead.volatility[:, 0])
    for wrong in (True, 0, "yes"):
        with pytest.raises(ValueError, match="annualise=252"):
            bm.plots.volatility(fit, annualise=wrong)


def test_a_high_correlation_has_a_scale_of_its_own():
    corr = [[1, 0.95, 0], [0.95, 1, 0], [0, 0, 1]]
    y = np.random.default_rng(0).standard_normal((100, 3))
    fit = bm.Model(y, volatility=bm.CCC()).fix(GARCH | {"corr": corr})
    low, high = bm.plots.correlation(fit).axes[0].get_ylim()
    assert 0.9 < low < 0.95 < high < 1


def test_without_a_formula_the_observed_autocorrelations_are_drawn():
    fit = bm.Model(returns(1, 200), volatility=bm.GJR()).fix(GARCH | {"gamma": 0.02})
    squares = bm.plots.autocorrelations(fit, 3).axes[1]
    x = (fit.resid - fit.resid.mean()).to_numpy() ** 2
    x -= x.mean()
    assert squares.containers[0][0].get_height() == pytest.approx(
        x[1:] @ x[:-1] / (x @ x), abs=0.01
    )
    assert "no formula" in squares.get_title("left")
