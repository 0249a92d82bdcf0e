"""How a two-step fit was made is a field of its file, which version 0.2.0 did not have."""

import json
from pathlib import Path

import pytest
import xarray as xr

import bayes_mgarch as bm
from bayes_mgarch.api.model.two_step import refitted
from bayes_mgarch.support.notes import Severity, restored
from studies.panels import simulated


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("option", ["composite", "shrink"])
def test_a_loaded_fit_is_refitted_with_its_own_options(option, is_old, tmp_path):
    fit = bm.Model(simulated(1000, 3, 0)).fit_two_step(**{option: True}, cores=1)
    fit.save(tmp_path / "new.nc")
    tree = xr.load_datatree(tmp_path / "new.nc")
    results = json.loads(tree.attrs["results"])
    if is_old:
        del results["composite"], results["shrink"]
    else:
        results["cov"] = "some other wording"
    tree.attrs["results"] = json.dumps(results)
    tree.to_netcdf(tmp_path / "edited.nc", engine="h5netcdf")
    assert refitted(bm.load(tmp_path / "edited.nc")).params.equals(fit.params)


def test_an_old_cut_posterior_is_still_known_as_one(tmp_path):
    old = bm.load(Path(__file__).parents[2] / "releases" / "0.2.0" / "cut_posterior.nc")
    old.save(tmp_path / "again.nc")
    for post in (old, bm.load(tmp_path / "again.nc")):
        assert post.summary().title == "Two-step posterior"
        with pytest.raises(bm.UndefinedError, match="joint posterior"):
            post.prior_sensitivity()


def test_the_old_note_on_likelihoods_is_a_remark():
    text = "With many series, the full likelihood lets correlations move far less than composite"
    notes = restored({"notes": [text, "The optimiser did not converge."]})
    assert [note.severity for note in notes] == [Severity.REMARK, Severity.WARNING]
