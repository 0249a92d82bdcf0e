"""The laws "scale", "location", "signal" and "order": a change in how the data are written down
changes the results in that way alone, under the default priors too."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from variants import VARIANTS

import bayes_mgarch as bm

ROWS = 1500


@dataclass(frozen=True)
class Data:
    """A series is (the simulated one + `signal` x) `unit` + `level`, and its regressor x is
    written as x `x_unit` + `x_level`."""

    name: str
    unit: tuple = (1.0, 1.0)
    level: tuple = (0.0, 0.0)
    signal: tuple = (0.0, 0.0)
    x_unit: float = 1.0
    x_level: float = 0.0
    is_reversed: bool = False

    def by_series(self, values):
        return pd.Series(dict(zip(simulated(self.name), values, strict=False)))

    @property
    def x(self):
        # With lags of y in the mean, b x changes no more than coefficients if x is a trend.
        noise = np.random.default_rng(1).standard_normal(ROWS + 1)
        has_lags = isinstance(VARIANTS[self.name].mean, bm.VARMA)
        return np.linspace(-1, 1, ROWS + 1) if has_lags else noise

    def returns(self, y, x):
        y = y + np.outer(x, self.by_series(self.signal))
        return y * self.by_series(self.unit) + self.by_series(self.level)

    def regressors(self, rows):
        dummies = VARIANTS[self.name].regressors(ROWS + 1)
        exog = pd.DataFrame({"x": self.x[rows] * self.x_unit + self.x_level})
        return {"exog": exog} | {name: x[rows] * self.x_unit for name, x in dummies.items()}

    def model(self):
        y = self.returns(simulated(self.name), self.x[:ROWS])
        y = y.iloc[:, ::-1] if self.is_reversed else y
        return VARIANTS[self.name].model(y, **self.regressors(slice(ROWS)))


LAWS = {
    "scale": {"unit": (0.01, 300.0), "x_unit": 1000.0},
    "location": {"level": (3000.0, -40.0), "x_level": 2015.0},
    "signal": {"signal": (2000.0, -20.0)},
    "order": {"is_reversed": True},
}


@cache
def simulated(name):
    return VARIANTS[name].simulate(ROWS)


@cache
def results(data, method, **options):
    """What a fit gives, put back in the terms of the simulated series, and its warnings."""
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):  # compared as notes
        # A series far from zero may be taken for prices.
        warnings.filterwarnings("ignore", ".*looks like prices", bm.DataWarning)
        fit = getattr(data.model(), method)(**options)
        ahead = fit.forecast(1, **data.regressors(slice(ROWS, None)))
    unit, names = data.by_series(data.unit), list(simulated(data.name))

    def frame(values):
        return pd.DataFrame(np.reshape(values, (-1, len(names))), columns=fit.data.columns)[names]

    at_zero = data.returns(0 * simulated(data.name).iloc[:1], data.x[ROWS:]).iloc[0]
    found = {
        "volatility": frame(fit.conditional_volatility.to_numpy()) / unit,
        "standardised residuals": frame(fit.std_resid.to_numpy()),
        "next mean": (frame(ahead.mean.to_numpy()) - at_zero) / unit,
    }
    return fit, found


def for_each_variant(laws):
    return [
        pytest.param(name, law, marks=pytest.mark.xdist_group(name))
        for name, variant in VARIANTS.items()
        for law in laws
        if law != "order" or variant.k > 1
    ]


@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
@pytest.mark.parametrize(("name", "law"), for_each_variant(LAWS))
def test_a_point_fit_obeys(name, law, method):
    fit, expected = results(Data(name), method)
    other, found = results(Data(name, **LAWS[law]), method)
    for what, values in expected.items():
        np.testing.assert_allclose(found[what], values, atol=2e-3, err_msg=what)
    jacobian = fit.nobs * np.log(Data(name, **LAWS[law]).by_series(LAWS[law].get("unit", (1, 1))))
    assert other.loglik + jacobian.sum() == pytest.approx(fit.loglik, abs=2e-3)
    assert other.converged == fit.converged
    # A search may or may not come across a lower maximum on its way.
    of_estimates = [[n for n in x.notes if n.finding != "several_maxima"] for x in (other, fit)]
    assert len(of_estimates[0]) == len(of_estimates[1])
    if law != "order":
        # The intercepts move with the other coefficients of their equations.
        kept = ~fit.params.index.str.match("mu|omega" if law == "scale" else "mu")
        if law == "scale":
            kept &= np.isfinite(fit.std_err)
            ratios = [(x.params / x.std_err)[kept] for x in (other, fit)]
            np.testing.assert_allclose(*ratios, rtol=0.02, atol=0.02)
        else:
            kept &= ~(fit.params.index.str.match("slope") & (law == "signal"))
            np.testing.assert_allclose(other.params[kept], fit.params[kept], atol=2e-3)
            np.testing.assert_allclose(other.std_err[kept], fit.std_err[kept], rtol=0.02)


@pytest.mark.parametrize(("name", "law"), for_each_variant(["location"]))
def test_in_a_large_sample_the_posterior_mode_is_in_the_confidence_region_of_the_mle(name, law):
    mle, mode = (results(Data(name, **LAWS[law]), method)[0] for method in ("fit_mle", "fit_map"))
    assert -1e-6 < 2 * (mle.loglik - mode.loglik) < stats.chi2.ppf(0.9, len(mle.params))
