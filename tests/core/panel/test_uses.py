"""What takes a panel's fit: plots, comparisons, tables and files."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.api.model.two_step import at_given_values
from bayes_mgarch.core.panel.options import as_panel
from studies.panels import TRUTH, ragged, simulated, target

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")


@cache
def twins():
    """One model at given values, by the panel's engine and by the ordinary one."""
    model = bm.Model(simulated(200, 7, 0), dist=bm.StudentT())
    given = TRUTH | {"corr": target(7), "nu": 8}
    return at_given_values(as_panel(model._problem), given), model.fix(given)


@cache
def with_gaps(kind):
    y = ragged(simulated(400, 3, 0, nu=8), 0).set_axis(pd.bdate_range("2020", periods=400))
    held = {"corr": target(3), "dcc_a": 0.03} if kind == "held" else None
    dist = bm.Copula([bm.SkewT(), bm.GED(), bm.Normal()]) if kind == "copula" else None
    model = bm.Model(y, dist=dist, fixed=held, missing="keep")
    if kind == "given":
        return model.fix(TRUTH | {"corr": target(3)})
    if kind == "posterior":
        return model.sample_two_step(50, chains=2, tune=100, seed=1, cores=1)
    return model.fit_two_step(shrink=kind == "shrunk", cores=1)


@pytest.mark.parametrize(
    "plot",
    [
        lambda fit: bm.plots.volatility(fit, "s1"),
        lambda fit: bm.plots.correlation(fit, ["s4", "s1", "s2"]),
        bm.plots.correlation,
        lambda fit: bm.plots.residuals(fit, "s3"),
        lambda fit: bm.plots.value_at_risk(fit, weights="equal"),
        lambda fit: bm.plots.forecast(fit.forecast(), "s2"),
    ],
)
def test_plots_draw_what_those_of_an_ordinary_fit_do(plot):
    def drawn(figure):
        lines = [x.get_ydata() for ax in figure.axes for x in ax.lines]
        areas = [x.get_paths()[0].vertices for ax in figure.axes[:2] for x in ax.collections]
        images = [x.get_array().compressed() for ax in figure.axes for x in ax.images]
        return np.concatenate([np.ravel(x) for x in lines + areas + images]).astype(float)

    assert_allclose(*(drawn(plot(fit)) for fit in twins()), atol=1e-7)


def test_plots_of_a_late_series_start_with_it_and_use_its_own_rows_and_margin():
    fit = with_gaps("copula")
    y, z = fit.data["s1"], fit.std_resid["s1"].dropna()
    whole, late = bm.plots.volatility(fit, ["s0", "s1"]).axes
    assert late.get_xlim() == whole.get_xlim()
    line = late.lines[1].get_ydata()
    assert_allclose(line, fit.conditional_volatility["s1"].where(y.notna().cummax()))
    line = bm.plots.correlation(fit, ["s1", "s0"]).axes[0].lines[0].get_ydata()
    assert_allclose(line[-100:], fit.conditional_correlation[-100:, 0, 1])
    quantiles = bm.plots.residuals(fit, "s1").axes[1]
    assert quantiles.get_title("left") == "z against GED"
    assert_allclose(quantiles.lines[1].get_ydata(), np.sort(z))
    title = bm.plots.value_at_risk(fit, 0.1, series="s1").axes[0].get_title("left")
    assert title.endswith(f"{0.1 * y.count():.1f} expected")
    assert len(bm.plots.autocorrelations(fit).axes) == 6


def test_a_forecasts_bands_match_the_ordinary_ones():
    ours, theirs = (fit.forecast(3) for fit in twins())
    for quantity, tolerance in [("correlation", 0.01), ("cumulative", 0.1)]:
        both = [x.bands(quantity).to_dataarray() for x in (ours, theirs)]
        assert_allclose(*both, atol=tolerance)
        assert_allclose(*(x[:, 0] for x in both), atol=1e-8)


def test_panel_fits_are_ranked_and_tabled_beside_others():
    fits = dict(zip(("panel", "ordinary"), twins(), strict=True))
    assert_allclose(bm.compare(fits)["difference"], 0, atol=1e-7)
    statistics = bm.estimates_table(fits).statistics.dropna()
    assert {"Log likelihood", "BIC", "Portmanteau, p"} <= set(statistics.index)
    assert_allclose(statistics["panel"], statistics["ordinary"])

    fits = {kind: with_gaps(kind) for kind in ("copula", "shrunk")}
    assert_allclose(bm.compare(fits).loc["copula", "bic"], fits["copula"].bic)
    table = bm.estimates_table(fits | {"posterior": with_gaps("posterior")})
    assert "two-step, shrunk" in " ".join(table.to_text().split())
    assert_allclose(table.table.loc["posterior", "estimate"], with_gaps("posterior").draws.mean())


def test_a_two_step_posterior_is_set_beside_its_point_fit():
    post = with_gaps("posterior")
    fit = post.model.fit_two_step(cores=1)
    table = bm.compare_estimates(fit, post).table
    assert_allclose(table["two-step"], fit.params)
    assert_allclose(table["mean"], post.draws.mean())
    assert len(bm.plots.estimates(fit, post, ["dcc_a", "corr"]).axes) == 4


def test_two_step_posteriors_are_scored_by_samples_of_the_past():
    y = with_gaps("shrunk").data.iloc[:, :2]
    options = {"draws": 30, "tune": 60, "chains": 2, "seed": 0, "cores": 1}
    post, past = (bm.Model(x, missing="keep").sample_two_step(**options) for x in (y, y[:-2]))
    # The first of the two scores is the mean density under the posterior of all before it.
    first = np.exp(past.append(y[-2:-1]).log_likelihood()["y"][..., -1]).mean()
    later = bm.Model(y[:-1], missing="keep").sample_two_step(**options).append(y[-1:])
    second = np.exp(later.log_likelihood()["y"][..., -1]).mean()
    table = bm.compare({"one": post, "other": post}, rows=2, cores=1)
    assert_allclose(table["elpd"], np.log(first * second))
    assert table["refits"].tolist() == [2, 2]


def test_likelihoods_of_different_returns_are_not_ranked():
    fit = with_gaps("shrunk")
    lagged = bm.Model(fit.data, bm.VARMA(ar=1, diagonal=True), bm.CCC(), missing="keep")
    with pytest.raises(bm.UndefinedError, match="one AR order"):
        bm.compare({"constant": fit, "lagged": lagged.fit_two_step(cores=1)})
    with pytest.raises(bm.UndefinedError, match="one AR order"):
        bm.select(fit.data, [bm.Constant(), lagged.mean], method="two-step", missing="keep")


def test_a_summary_with_nothing_free_prints():
    held = TRUTH | {"corr": target(7)}
    model = bm.Model(ragged(simulated(100, 7, 0), 0), fixed=held, missing="keep")
    assert "Gaps" in repr(model.fit_two_step(cores=1))


@pytest.mark.parametrize("kind", ["shrunk", "held", "copula", "given", "posterior"])
def test_a_saved_fit_of_each_kind_opens_whole(kind, tmp_path):
    fit = with_gaps(kind)
    fit = fit.append(fit.simulate(5, seed=0))
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert (type(loaded), repr(loaded)) == (type(fit), repr(fit))
    for answer in (lambda x: x.summary().table, lambda x: x.data, lambda x: x.priors):
        pd.testing.assert_frame_equal(answer(loaded), answer(fit), check_exact=True)
    xr.testing.assert_identical(loaded.forecast(2).covariance, fit.forecast(2).covariance)


def test_a_new_process_knows_the_parts_that_a_saved_fit_names(tmp_path):
    with_gaps("copula").save(path := tmp_path / "fit.nc")
    code = f"import bayes_mgarch as bm; print(bm.load({str(path)!r}).model.dist)"
    assert "GED" in subprocess.check_output([sys.executable, "-c", code], text=True)
