"""One pass through the library, up to a report, that needs nothing but its dependencies."""

import numpy as np
import pandas as pd
import pytest
from variants import BOUNDS, ONE, allowing

import bayes_mgarch as bm
from bayes_mgarch.cli import main


def test_the_command_line_fits_saves_and_reports(tmp_path, capsys):
    saved, page = tmp_path / "fit.nc", tmp_path / "report.html"
    assert main(["fit", "--quiet", "--save", str(saved), "--report", str(page)]) == 0
    assert "dcc_b" in capsys.readouterr().out
    assert "<img" in page.read_text("utf-8") or "<svg" in page.read_text("utf-8")
    post = bm.load(saved)
    assert post.converged
    assert post.idata["posterior"]["dcc_b"].shape == (4, 1000)
    assert main(["forecast", str(saved), "--quiet"]) == 0


def test_the_likelihood_is_that_of_a_plain_loop(rates):
    y = rates["USD"].to_numpy()[:300]
    h, total = 0.5, 0.0
    for e in y - ONE["mu"]:
        total -= (np.log(2 * np.pi * h) + e**2 / h) / 2
        h = ONE["omega"] + ONE["alpha"][0] * e**2 + ONE["beta"][0] * h
    assert bm.Model(y, presample=0.5).fix(ONE).loglik == pytest.approx(total, rel=1e-12)


def test_a_forecast_that_is_always_worse_leaves_the_confidence_set(rates):
    losses = rates["USD"][:200] ** 2
    pvalues = bm.statistics.model_confidence_set({"good": losses, "bad": 2 * losses + 1})
    assert pvalues.to_dict() == {"good": 1, "bad": 0}


def test_a_backtest_is_the_same_from_its_checkpoint(rates, tmp_path):
    model = bm.Model(rates["JPY"][-1200:])
    with allowing(*BOUNDS):
        first, again = (
            bm.backtest(model, 1000, refit_every=100, checkpoint=tmp_path / "windows")
            for _ in range(2)
        )
    assert len(first.forecasts) == 200
    pd.testing.assert_frame_equal(first.forecasts, again.forecasts)
    assert len(first.summary().table) > 0
