"""Draws from elsewhere as a posterior, and draws of the prior and of new data for ArviZ."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from graphs import draws_near_the_mode, small_model
from numpy.testing import assert_allclose
from scipy import stats
from variants import SHORT_RUN, VARIANTS, allowing

import bayes_mgarch as bm


@pytest.fixture(scope="module")
def model():
    return VARIANTS["garch"].model(VARIANTS["garch"].simulate(400))


@pytest.fixture(scope="module")
def post(model):
    return model.sample(seed=1)


def from_draws(name, draws):
    with allowing(*SHORT_RUN):
        return small_model(name).posterior_from(draws)


@pytest.mark.parametrize("with_statistics", [True, False])
def test_given_draws_are_judged_saved_and_reported(model, post, with_statistics, tmp_path):
    with allowing():
        given = model.posterior_from(
            post.idata if with_statistics else dict(post.idata.posterior.data_vars)
        )
    assert given.summary().table.equals(post.summary().table)
    assert given.verdict.endswith("0 divergences." if with_statistics else "not known.")
    given.save(tmp_path / "given.nc")
    loaded = bm.load(tmp_path / "given.nc")
    assert repr(loaded) == repr(given)
    xr.testing.assert_identical(loaded.idata, given.idata)
    assert "log_prior" not in loaded.idata
    for needs_priors in (loaded.prior_sensitivity, lambda: loaded.log_evidence):
        with pytest.raises(bm.UndefinedError, match="priors"):
            needs_priors()
    if not with_statistics:
        bm.write_report(tmp_path / "report.html", loaded)
        page = (tmp_path / "report.html").read_text()
        assert given.verdict in page
        assert "LogNormal" not in page


def test_another_samplers_divergences_count(model, post):
    idata = post.idata.copy(deep=True)
    idata.sample_stats["diverging"][0, :3] = True
    with pytest.warns(bm.FitWarning, match="3 of 4000 draws"):
        assert not model.posterior_from(idata).converged


def test_labels_and_axes_are_matched_and_signs_settled():
    plain = from_draws("bekk-t", draws_near_the_mode("bekk-t"))
    given = plain.idata.posterior.to_dataset().isel(series=[1, 0]).transpose(..., "source", "chain")
    assert from_draws("bekk-t", given.assign(A=-given["A"], extra=1.0)).draws.equals(plain.draws)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"corr": None}, "lacks corr"),
        ({"mu": np.zeros((2, 6))}, r"needs \(chain, draw, 2\)"),
        ({"nu": np.full((2, 5), 7.0)}, "differ in their"),
        ({"nu": np.full((2, 6), np.nan)}, "nu are not finite"),
        ({"corr": np.tile([[1, 0], [0.6, 0.8]], (2, 6, 1, 1))}, "not Cholesky factors"),
        ({"dcc_a": np.full((2, 6), 0.999)}, "Draw 0 of chain 0 gives dcc_a"),
    ],
)
def test_draws_that_do_not_fit_the_model_are_refused(change, reason):
    draws = {n: x for n, x in (draws_near_the_mode("dcc-t") | change).items() if x is not None}
    with pytest.raises(ValueError, match=reason):
        small_model("dcc-t").posterior_from(draws)


def test_replicates_are_of_each_row_given_the_past_or_of_whole_paths(model):
    values = {name: np.tile(x, (1, 300)) for name, x in VARIANTS["garch"].values.items()}
    with allowing(*SHORT_RUN):
        post = model.posterior_from(values)
    truth = model.fix(VARIANTS["garch"].values)
    y = post.sample_predictive(seed=1).posterior_predictive["y"][0, :, :, 0].to_numpy()
    z = (y - 0.05) / truth.conditional_volatility.to_numpy()
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert_allclose(z.var(axis=0), 1, atol=0.4)

    e = (
        post.sample_predictive(seed=1, conditional=False).posterior_predictive["y"][0, ..., 0]
        - 0.05
    )
    h, z = np.full(300, truth.conditional_volatility.iloc[0] ** 2), []
    for row in e.to_numpy().T:
        z.append(row / np.sqrt(h))
        h = 0.08 + 0.1 * row**2 + 0.82 * h
    assert stats.kstest(np.ravel(z), "norm").pvalue > 1e-3


def test_each_prior_draw_has_data_of_its_own(model):
    drawn = model.sample_prior(200, seed=1)
    assert drawn.prior_predictive["y"].sizes == {"chain": 1, "draw": 200, "time": 400, "series": 1}
    # Whatever its variance, each of 200 returns lies above its own mu with probability one half.
    above = (drawn.prior_predictive["y"][0, :, 200:, 0] > drawn.prior["mu"][0]).mean("time")
    assert abs(above - 0.5).max() < 4.5 * np.sqrt(0.25 / 200)
    xr.testing.assert_identical(drawn, model.sample_prior(200, seed=1))
    with pytest.raises(bm.UndefinedError, match="mu is flat"):
        bm.Model(model.fix(VARIANTS["garch"].values).data, priors={"mu": "flat"}).sample_prior()


def test_prior_draws_meet_the_constraints_that_depend_on_the_data():
    for model in (
        small_model("dcc-asymmetric"),
        bm.Model(VARIANTS["garch"].simulate(150), volatility=bm.GARCH(constraints="none")),
    ):
        with allowing(*SHORT_RUN, "collapse"):
            post = model.posterior_from(model.sample_prior(60, seed=1, predictive=False).prior)
        assert np.isfinite(post.log_likelihood()["y"]).all()


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
def test_arviz_takes_the_groups(model, post):
    idata = post.sample_predictive(seed=1).copy()
    idata.update(model.sample_prior(100, seed=1, predictive=False))
    few = idata.isel(draw=slice(100))
    az.plot_ppc_dist(few, num_samples=5)
    az.plot_prior_posterior(few, var_names=["alpha"])
    plt.close("all")
    # The data are from the model, so each row's place in its predictive distribution is uniform.
    fit = model.fix(VARIANTS["garch"].values)
    pit = az.loo_pit(idata.isel(chain=[0]))["y"].to_numpy().ravel()
    assert np.abs(pit - stats.norm.cdf(fit.std_resid)).mean() < 0.04
    table, ours = az.psense_summary(idata.drop_nodes("prior")), post.prior_sensitivity().table
    assert_allclose(table.loc[ours.index, "prior"], ours["prior"], atol=2e-3)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=150, tz="Asia/Tokyo"),
        pd.period_range("2000-01", periods=150, freq="M"),
    ],
    ids=["zoned", "periods"],
)
def test_idata_is_written_as_netcdf(index, tmp_path):
    model = bm.Model(VARIANTS["garch"].simulate(150).set_axis(index))
    with allowing(*SHORT_RUN):
        post = model.posterior_from(draws_near_the_mode("garch"))
    post.sample_predictive(seed=1).to_netcdf(tmp_path / "idata.nc")
    with xr.open_datatree(tmp_path / "idata.nc") as read:
        xr.testing.assert_allclose(read.log_likelihood["y"], post.idata.log_likelihood["y"])
        first = index[0].start_time if index.dtype == "period[M]" else index[0].tz_convert(None)
        assert read.posterior_predictive["time"][0] == first.to_datetime64()
