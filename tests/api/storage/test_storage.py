"""A saved fit comes back whole, and anything else is refused with its reason."""

import datetime as dt
import json
import os
import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.api.storage import stored_index

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")

DATA = Path(__file__).parents[2] / "samples"
POINT, POSTERIOR = DATA / "format1_point.nc", DATA / "format1_posterior.nc"
RETURNS = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]]).loc["2019":"2020"]
VALUES = {"mu": 0.0, "omega": 0.01, "alpha": 0.05, "beta": 0.9}


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return bm.load(tmp_path / "fit.nc")


def edited(source, tmp_path, edit):
    tree = xr.load_datatree(source)
    edit(tree)
    tree.to_netcdf(tmp_path / "edited.nc", engine="h5netcdf")
    return tmp_path / "edited.nc"


def replacing(attribute, old, new):
    def edit(tree):
        assert old in tree.attrs[attribute]
        tree.attrs[attribute] = tree.attrs[attribute].replace(old, new)

    return edit


def with_everything():
    y = RETURNS.set_axis(["円/<b>", "a$b$"], axis=1)
    return bm.Model(
        y,
        bm.VARMA(ar=1),
        bm.CCC([bm.GJR(), bm.GARCH(arch=2)]),
        bm.StudentT(),
        exog=pd.DataFrame({"monday": (y.index.day_of_week == 0) * 1.0}, y.index),
        variance_exog=pd.DataFrame({"friday": (y.index.day_of_week == 4) * 1.0}, y.index),
        presample=[[0.2, 0.05], [0.05, 0.3]],
        priors={"mu": bm.Prior("Normal", mu=[0.0, 0.1], sigma=1)},
        fixed={"nu": 8},
    )


FITS = {
    "mle": lambda: bm.Model(RETURNS["USD"]).fit_mle(),
    "map": lambda: bm.Model(RETURNS["USD"], priors={"beta": "flat"}).fit_map(),
    "two-step": lambda: bm.Model(RETURNS).fit_two_step(),
    "fixed": lambda: bm.Model(RETURNS["USD"].to_numpy()).fix(VALUES),
    "nothing free": lambda: bm.Model(RETURNS["USD"], fixed=VALUES).fix({}),
    "appended": lambda: bm.Model(RETURNS["USD"][:400]).fit_mle().append(RETURNS["USD"][400:]),
    "posterior": lambda: bm.Model(RETURNS["USD"]).sample(50, chains=2, tune=100, seed=1),
    "appended posterior": lambda: bm.load(POSTERIOR).append(np.array([0.3, -2.0])),
    "every option": lambda: with_everything().fit_map(),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_is_the_fit(kind, tmp_path):
    fit = FITS[kind]()
    loaded = reloaded(fit, tmp_path)
    assert type(loaded) is type(fit)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.data, fit.data)
    xr.testing.assert_identical(loaded.conditional_covariance, fit.conditional_covariance)
    assert [c.prior for c in loaded._problem.choices] == [c.prior for c in fit._problem.choices]
    future = {"exog": [1, 0], "variance_exog": [0, 1]} if kind == "every option" else {}
    pd.testing.assert_frame_equal(
        *(x.forecast(2, paths=4000, **future).value_at_risk() for x in (loaded, fit))
    )
    if isinstance(fit, bm.Posterior):
        xr.testing.assert_identical(loaded.idata, fit.idata)
    else:
        pd.testing.assert_frame_equal(loaded.iterations, fit.iterations)
    if kind in ("mle", "map", "two-step", "every option"):
        pd.testing.assert_frame_equal(loaded.param_cov, fit.param_cov)


DAYS = pd.date_range("2020-01-01", periods=60, name="day")
INDEXES = {
    "zone": pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Berlin"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
    "utc nanoseconds": pd.date_range("2020", periods=60, freq="7ns", tz="UTC", unit="ns"),
    "holidays": pd.bdate_range("2020-01-01", periods=60, freq="C", holidays=["2020-01-06"]),
    "business hours": pd.date_range("2020-01-01 09:00", periods=60, freq="bh"),
    "months": pd.date_range("2020-01-15", periods=60, freq=pd.DateOffset(months=1)),
    "weeks": pd.date_range("2020", periods=60, freq="W-FRI"),
    "quarters": pd.period_range("2000Q1", periods=60, freq="Q-MAR"),
    "durations": pd.timedelta_range(0, periods=60, freq="5min"),
    "range": pd.RangeIndex(10, 130, 2, name=3),
    "integers": pd.Index(np.arange(60) ** 2),
    "nullable": pd.Index(range(60), dtype="Int64"),
    "floats": pd.Index(np.arange(60) / 12),
    "strings": pd.Index([f"週/{i}" for i in range(60)]),
    "date objects": pd.Index(DAYS.date),
    "mixed": pd.Index([*range(58), "last", ("a", 1)], tupleize_cols=False),
    "categories": pd.CategoricalIndex(list("abc") * 20, ordered=True),
    "intervals": pd.interval_range(0, 60),
    "levels": pd.MultiIndex.from_product([DAYS[:30].tz_localize("Asia/Tokyo"), ["am", "pm"]]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_comes_back(kind, tmp_path):
    index = INDEXES[kind]
    if kind in ("zone", "quarters", "strings", "levels"):
        fit = bm.Model(pd.Series(RETURNS["USD"].to_numpy()[:60], index)).fix(VALUES)
        loaded = reloaded(fit, tmp_path).data.index
        assert az.from_netcdf(tmp_path / "fit.nc")["observed_data"].sizes["time"] == 60
    else:  # the same, but for the time that a file takes
        text = json.dumps(stored_index.pack(index, arrays := {}))
        loaded = stored_index.unpack(json.loads(text), arrays)
    pd.testing.assert_index_equal(loaded, index, exact=True)
    assert getattr(loaded, "freq", None) == getattr(index, "freq", None)


def test_a_zone_of_dateutil_is_saved_by_name():
    plain = stored_index.pack(DAYS.tz_localize("dateutil/Asia/Tokyo"), {})
    assert plain["zone"] == "Asia/Tokyo"


# The two files of format 1 stay for good. Never write them anew.


def test_format_1_point_fit():
    fit, raw = bm.load(POINT), xr.load_datatree(POINT)
    assert str(fit._problem.spec.volatility) == str(bm.DCC())
    assert list(fit.data) == ["USD", "円"]
    assert fit.estimates["nu"] == 8
    assert "nu" not in fit.params
    assert fit.params["beta[円]"] == raw["estimates"]["beta"].sel(series="円")
    assert fit.std_err["dcc_a"] == raw["errors"]["std_err"].sel(parameter="dcc_a")

    # The log likelihood, by a plain loop over what the file holds.
    p = {name: x.to_numpy() for name, x in raw["estimates"].data_vars.items()}
    e = raw["observed_data"]["y"].data - p["mu"] - raw["constant_data"]["exog"].data @ p["slope"].T
    h = p["omega"] + (p["alpha"] + p["beta"]) * (e**2).mean(axis=0)
    Q, total = p["corr"], 0.0
    for row in e:
        sd = np.sqrt(h / Q.diagonal())
        total += stats.multivariate_t(shape=Q * np.outer(sd, sd) * 6 / 8, df=8).logpdf(row)
        z = row / np.sqrt(h)
        Q = p["corr"] + p["dcc_a"] * (np.outer(z, z) - p["corr"]) + p["dcc_b"] * (Q - p["corr"])
        h = p["omega"] + p["alpha"] * row**2 + p["beta"] * h
    assert fit.loglik == pytest.approx(total, abs=1e-8)


def test_format_1_posterior_agrees_with_arviz():
    post = bm.load(POSTERIOR)
    theirs = az.summary(az.from_netcdf(POSTERIOR), round_to="none")
    ours = post.summary().table.loc[theirs.index]
    columns = ["mean", "sd", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(ours[columns], theirs[columns].astype(float), rtol=1e-8)
    assert post._problem.priors == {"nu": bm.Prior("Gamma", alpha=4, beta=0.5)}
    assert post.idata["log_likelihood"]["y"].shape == (2, 100, 300)


def test_values_are_found_by_label_and_not_by_position(tmp_path):
    def reverse(tree):
        for name in ("estimates", "errors", "fixed"):
            group = tree[name].to_dataset()
            group = group[list(group)[::-1]].transpose()
            tree[name] = group.isel(dict.fromkeys(group.dims, slice(None, None, -1)))

    fit, shuffled = bm.load(POINT), bm.load(edited(POINT, tmp_path, reverse))
    assert repr(shuffled) == repr(fit)
    pd.testing.assert_frame_equal(shuffled.param_cov, fit.param_cov)


def test_the_default_priors_of_an_earlier_release_are_kept(tmp_path):
    def widen(tree):
        model = json.loads(tree.attrs["model"])
        mu = next(x for x in model["default_priors"] if x["parameter"] == "mu")
        mu["arguments"]["sigma"] = 77.0
        tree.attrs["model"] = json.dumps(model)

    post = bm.load(edited(POSTERIOR, tmp_path, widen))
    again = reloaded(post.append(np.array([0.1])), tmp_path)
    for problem in (post._problem, pickle.loads(pickle.dumps(again._problem))):
        assert problem.choices[0].prior == bm.Prior("Normal", mu=0, sigma=77)
        assert problem.choices[0].standardised


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda tree: tree.attrs.update(format_version=3), "format 3.*Upgrade"),
        (lambda tree: tree.attrs.clear(), "not a fit"),
        (lambda tree: tree.attrs.update(model="{"), "damaged"),
        (lambda tree: tree.__delitem__("sample_stats"), "lacks.*sample_stats"),
        (lambda tree: tree["posterior"].__delitem__("beta"), "lacks.*beta"),
        (replacing("model", '"GARCH"', '"FIGARCH"'), "no part of a model named 'FIGARCH'"),
        (replacing("model", '"StudentT"', '"Zero"'), "Zero.. is not a"),
        (replacing("model", '"Gamma"', '"sample"'), "no prior 'sample'"),
        (replacing("model", '"arch": 1', '"arch": 3'), "damaged"),
        (
            replacing("data", '"estimation_rows": 300', '"estimation_rows": 301'),
            "number of observations",
        ),
    ],
)
def test_wrong_contents_are_refused(edit, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        bm.load(edited(POSTERIOR, tmp_path, edit))


def test_a_checksum_that_is_cut_short_is_refused(tmp_path):
    content, path = POINT.read_bytes(), tmp_path / "short.nc"
    for lost in range(1, len(b"\nbayes-mgarch sha256 ") + 64):
        path.write_bytes(content[:-lost])
        with pytest.raises(ValueError, match="cut short"):
            bm.load(path)
    for damaged in (content + b"\n", content.replace(b"mgarch sha256", b"mgarch sha257")):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="has changed"):
            bm.load(path)


def test_damage_is_noticed_wherever_it_is(tmp_path):
    content, path = POINT.read_bytes(), tmp_path / "damaged.nc"
    for position in np.linspace(0, len(content) - 100, 40).astype(int):
        changed = bytearray(content)
        changed[position] ^= 1
        for damaged in (changed, content[:position]):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match="damaged"):
                bm.load(path)


def test_a_group_added_by_another_program_does_no_harm(tmp_path):
    post = reloaded(bm.load(POSTERIOR), tmp_path)
    post.log_likelihood().to_netcdf(tmp_path / "fit.nc", "a", group="log_likelihood")
    assert repr(bm.load(tmp_path / "fit.nc")) == repr(post)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.nc"):
        bm.load(POINT).save(path)
    assert path.read_bytes() == b"earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_a_link_and_permissions(tmp_path):
    path, link = tmp_path / "fit.nc", tmp_path / "link.nc"
    path.touch(0o600)
    link.symlink_to(path)
    bm.load(POINT).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert bm.load(path).nobs == 300


def test_a_panel_keeps_its_default_priors_too(tmp_path):
    def narrow(tree):
        model = json.loads(tree.attrs["model"])
        for saved in model["default_priors"]:
            if saved["parameter"] in held:
                arguments = {"mu": held[saved["parameter"]], "sigma": 0.001}
                saved.update(family="Normal", arguments=arguments)
        tree.attrs["model"] = json.dumps(model)

    held, y = {"alpha": 0.2, "dcc_a": 0.07}, bm.to_returns(bm.datasets.ecb_rates())[-500:]
    y = y[["USD", "JPY"]].copy()
    y.iloc[:50, 1] = np.nan
    bm.Model(y, missing="keep").fit_two_step().save(tmp_path / "panel.nc")
    fit = reloaded(bm.load(edited(tmp_path / "panel.nc", tmp_path, narrow)), tmp_path)
    means = fit.model.sample_two_step(100, seed=1, cores=1).draws.mean()
    assert fit.priors.loc["alpha", "prior"] == "Normal(mu=0.2, sigma=0.001)"
    assert list(means[["alpha[USD]", "alpha[JPY]"]]) == pytest.approx([0.2, 0.2], abs=0.003)
    assert means["dcc_a"] == pytest.approx(0.07, abs=0.01)
