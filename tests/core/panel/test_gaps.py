"""Late listings, early ends and holidays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain_loops import dcc, garch

import bayes_mgarch as bm
from bayes_mgarch.cli import main
from studies.panels import TRUTH, ragged, simulated, target

Y = ragged(simulated(300, 3, 0), 0).set_axis(pd.bdate_range("2020-01-01", periods=300))
GIVEN = TRUTH | {"gamma": 0.06, "corr": target(3)}


def given(y):
    return bm.Model(y, volatility=bm.DCC(bm.GJR()), missing="keep").fix(GIVEN)


def test_the_return_that_spans_a_holiday_is_a_gap():
    prices = pd.DataFrame({"a": [100, 110, np.nan, 121, 242], "b": [np.nan, 1, 2, 4, np.nan]})
    expected = [[10, np.nan], [np.nan, 100], [np.nan, 100], [100, np.nan]]
    assert_allclose(bm.to_returns(prices, "simple", missing="keep"), expected)


def test_variances_likelihood_and_forecast_match_plain_loops():
    fit = given(Y)
    h = np.transpose([garch(Y[x].to_numpy(), 0.05, 0.05, 0.08, 0.87, 0.06) for x in Y])
    assert_allclose(fit.conditional_volatility**2, h[:-1])
    z = (Y.to_numpy() - 0.05) / np.sqrt(h[:-1])
    assert_allclose(fit.std_resid, z)
    rows, R = dcc(z, target(3), 0.03, 0.94)
    assert_allclose(fit.loglik, rows.sum() - np.log(h[:-1][~np.isnan(z)]).sum() / 2)
    forecast = fit.forecast(2)
    assert_allclose(forecast.covariance[0], R * np.sqrt(np.outer(h[-1], h[-1])))
    assert_allclose(forecast.volatility[1] ** 2, 0.05 + 0.98 * h[-1])
    assert fit.value_at_risk()["breach"].isna().sum() == Y.isna().to_numpy().sum()


def test_appended_rows_may_have_gaps_and_change_no_earlier_value():
    early = given(Y[:270])
    later = early.append(Y[270:299]).append(Y[290:])
    assert_allclose(later.conditional_volatility[:270], early.conditional_volatility)
    # The presample, which differs, has long been forgotten.
    assert_allclose(later.forecast().covariance, given(Y).forecast().covariance, rtol=1e-3)


def test_series_that_never_meet_get_a_correlation_and_a_note():
    y = simulated(900, 3, 0)
    y.iloc[:450, 0] = y.iloc[450:, 1] = np.nan
    with pytest.warns(bm.FitWarning, match="s0:s1"):
        fit = bm.Model(y, volatility=bm.CCC(), missing="keep").fit_two_step()
    assert np.isnan(fit.std_err["corr[s0, s1]"])
    assert np.linalg.eigvalsh(fit.forecast().covariance[0]).min() > 0


REFUSALS = {
    "quasi-likelihood.*fit_two_step": lambda: bm.Model(Y, missing="keep").fit_mle(),
    "quasi-likelihood.*sample_two_step": lambda: bm.Model(Y, missing="keep").sample(),
    "for CCC and DCC": lambda: bm.Model(Y, volatility=bm.BEKK(), missing="keep"),
    "diagonal=True": lambda: bm.Model(Y, bm.VARMA(ar=1), missing="keep"),
    "smoothing": lambda: bm.Model(Y, volatility=bm.DCC(smoothing=True), missing="keep"),
    "positive definite only below": lambda: bm.Model(
        Y, volatility=bm.DCC(asymmetric=True), missing="keep"
    ).fix(TRUTH | {"corr": 0.0, "dcc_g": 0.059}),
    "'new' has 3 returns": lambda: bm.Model(Y.assign(new=Y["s0"].dropna()[-3:]), missing="keep"),
    "'twin' is collinear with 's0'": lambda: bm.Model(
        Y.assign(twin=2 * Y["s0"]), missing="keep"
    ).fit_two_step(),
    "every series' return": lambda: bm.backtest(
        bm.Model(Y, missing="keep"), 200, method="two-step"
    ),
    "no series enters the variance": lambda: given(Y).spillovers(),
    "True, False or None": lambda: bm.Model(Y, missing="drop").fit_two_step(shrink=0.5),
    "lacks corr": lambda: bm.Model(Y, missing="keep").fix(TRUTH),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_cause(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_the_command_line_keeps_gaps(tmp_path, capsys):
    y = simulated(1000, 3, 0).set_axis(pd.bdate_range("2020-01-01", periods=1000, name="date"))
    prices, file, saved = 100 * np.exp(y.cumsum() / 100), tmp_path / "p.csv", str(tmp_path / "f.nc")
    prices = prices.where(ragged(y, 0).notna())
    prices[:-5].to_csv(file)
    flags = ["--missing", "keep", "--method", "two-step", "--composite", "--save", saved]
    assert main(["fit", str(file), *flags]) == 0
    assert "spans a gap" in capsys.readouterr().err
    prices.to_csv(file)
    assert main(["update", saved, str(file), "--refit"]) == 0
    expected = bm.to_returns(prices, missing="keep")
    assert_allclose(bm.load(saved).data, expected)
    again = bm.Model(expected, dist=bm.StudentT(), missing="keep").fit_two_step(composite=True)
    assert_allclose(bm.load(saved).params, again.params, rtol=1e-3)
    assert main(["forecast", saved, "--weights", "equal"]) == 0
