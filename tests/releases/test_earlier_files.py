"""Files that an earlier release wrote open whole, and give the figures that it gave."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import cases
import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.api.backtesting import fingerprint, run
from bayes_mgarch.support.workers import spread

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")  # of the short chains
HERE = Path(__file__).parent


def recorded(kind):
    return [
        pytest.param(path.parent, name, figures, id=f"{path.parent.name}-{name}")
        for path in sorted(HERE.glob(f"*/{kind}.json"))
        for name, figures in json.loads(path.read_text()).items()
    ]


@pytest.mark.parametrize(("folder", "name", "expected"), recorded("fits"))
def test_a_saved_fit_gives_its_own_figures_and_saves_again(folder, name, expected, tmp_path):
    bm.load(folder / f"{name}.nc").save(tmp_path / "again.nc")
    for path in (folder / f"{name}.nc", tmp_path / "again.nc"):
        found = cases.figures_of_fit(bm.load(path))
        # Version 0.2.0 listed corr last for many series, where it now has its usual place.
        labels, old_labels = found["words"]["labels"], expected["words"]["labels"]
        assert labels == old_labels or isinstance(bm.load(path), bm.PanelFit | bm.PanelPosterior)
        assert sorted(labels) == sorted(old_labels)
        assert found["words"] | {"labels": old_labels} == expected["words"]
        for what in found["numbers"].keys() & {"params", "std_err", "means", "last draw"}:
            found["numbers"][what] = [found["numbers"][what][labels.index(x)] for x in old_labels]
        for what, values in expected["numbers"].items():
            np.testing.assert_allclose(found["numbers"][what], values, 1e-8, 1e-12, err_msg=what)


@pytest.mark.parametrize(("folder", "name", "expected"), recorded("backtests"))
def test_a_checkpoint_resumes(folder, name, expected, tmp_path, monkeypatch):
    path, begun = shutil.copy(folder / f"{name}.db", tmp_path), []
    model, options = cases.backtests(cases.returns(folder))[name]

    def watched(work, plan, tasks, *workers):
        begun.extend(origins[0] for origins in tasks.values())
        return spread(work, plan, tasks, *workers)

    monkeypatch.setattr(run, "spread", watched)
    with pytest.warns(bm.FitWarning):
        result = bm.backtest(model, **options, checkpoint=path, cores=1)
    assert any("finished windows are kept" in x for x in result.notes)
    (origin,) = begun
    kept, found = origin - options["window"], cases.figures_of_backtest(result)
    assert kept > 0
    for what, values in expected["rows"].items():
        np.testing.assert_allclose(found["rows"][what][:kept], values[:kept], 1e-10, err_msg=what)
        assert np.isfinite(found["rows"][what]).all()
        if name in ("mle", "two_step"):  # the maximum is the same, whatever the defaults
            np.testing.assert_allclose(found["rows"][what], values, atol=1e-3, err_msg=what)
    assert {label: found["params"][label][0] for label in expected["params"]} == {
        label: values[0] for label, values in expected["params"].items()
    }
    # The stretch that this release added is kept too, and another run is still refused.
    bm.backtest(model, **options, checkpoint=path, cores=1)
    assert begun == [origin]
    with pytest.raises(ValueError, match="another run"):
        bm.backtest(model, **options | {"level": 0.02}, checkpoint=path)


def test_a_checkpoint_outlives_a_new_version_a_new_field_and_new_priors(tmp_path, monkeypatch):
    y, name = cases.returns(HERE / "0.1.0")["USD"], "StudentT"

    def resumed(dist):
        options = {"refit_every": 50, "method": "map", "checkpoint": tmp_path / "run.db"}
        return bm.backtest(bm.Model(y, dist=dist), 250, **options)

    first = resumed(bm.StudentT())
    assert resumed(bm.StudentT()).notes == []

    # A later release's StudentT. Defining it registers it by name, which is undone afterwards.
    monkeypatch.setitem(bm.StudentT._classes, name, bm.StudentT)

    @dataclass(frozen=True)
    class StudentT(bm.StudentT):
        option: int = 0

        def parameters(self, sizes):
            (nu,) = super().parameters(sizes)
            return [replace(nu, prior=bm.Prior("Gamma", alpha=3, beta=0.5))]

    monkeypatch.setattr(fingerprint, "__version__", "9.0.0")
    later = resumed(StudentT())
    assert later.forecasts.equals(first.forecasts)
    assert "release and default priors changed" in later.notes[0]
    with pytest.raises(ValueError, match="differs in its model"):
        resumed(StudentT(option=1))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_fit_keeps_priors_that_are_not_centred(release, tmp_path):
    """Its prior of mu was Normal(0, 2.5 sd). Today's is centred on the mean of the series."""
    bm.load(HERE / release / "gjr_posterior.nc").save(tmp_path / "again.nc")
    post = bm.load(tmp_path / "again.nc")
    y = post.data.squeeze()
    today = bm.Model(y, post.model.mean, post.model.volatility, post.model.dist)
    for model, centre in [(post.model, 0.0), (today, y.mean())]:
        shown = [x.eval() for x in model.to_pymc()["mu"].owner.inputs[2:4]]
        np.testing.assert_allclose(shown, [centre, 2.5 * y.std(ddof=0)], atol=1e-12)
