"""Bad input is refused with its cause; hard input gives a fit or an honest warning."""

import arch
import numpy as np
import pandas as pd
import pytest
from variants import BOUNDS, ONE, allowing

import bayes_mgarch as bm


def changed(y, value, row=5):
    y = y.astype(object) if isinstance(value, str) else y.copy()
    y.iloc[row, 1] = value
    return y


def wide(rows, k):
    return np.random.default_rng(0).standard_normal((rows, k))


REFUSED = {
    r"'GBP'.*row 5.*missing=\"drop\"": lambda y: bm.Model(changed(y, np.nan)),
    r"'GBP'.*infinite in row 5": lambda y: bm.Model(changed(y, np.inf)),
    r"'GBP'.*'n/a' in row 5": lambda y: bm.Model(changed(y, "n/a")),
    "duplicate date": lambda y: bm.Model(y.iloc[[0, *range(500)]]),
    "not sorted": lambda y: bm.Model(y[::-1]),
    "more than one column named 'USD'": lambda y: bm.Model(y[["USD", "USD"]]),
    "'peg' is constant": lambda y: bm.Model(y.assign(peg=0.0)),
    "'cross' is collinear with column 'USD' and column 'JPY'": lambda y: bm.Model(
        y.assign(cross=y["USD"] - y["JPY"])
    ),
    "'one' is collinear with the intercept": lambda y: bm.Model(y, exog=y.assign(one=1)["one"]),
    "collinear with regressor 'USD'": lambda y: bm.Model(y["USD"], exog=y["USD"]),
    "transposed": lambda y: bm.Model(y.to_numpy().T),
    "sample is too short": lambda y: bm.Model(y["USD"][:7]),
    r"do not align.*'GBP'.*row 0": lambda y: bm.Model(y["USD"], exog=y["GBP"].shift()),
    r"do not align.*row 1999": lambda y: bm.Model(y["USD"], exog=y["GBP"][:-1]),
    "1999 rows and the returns 2000": lambda y: bm.Model(y, exog=wide(1999, 1)),
    "'GBP' is negative in row": lambda y: bm.Model(
        y[["USD", "JPY"]], volatility=bm.BEKK(), variance_exog=y["GBP"]
    ),
    "variance_exog is not defined for Constant": lambda y: bm.Model(
        y, volatility=bm.ConstantCovariance(), variance_exog=wide(2000, 1) ** 2
    ),
    "SkewT.* one series": lambda y: bm.Model(y, dist=bm.SkewT()),
    r"at most 1 series.*DCC\(": lambda y: bm.Model(y, volatility=bm.GARCH()),
    "at most 4 series.*fit_two_step": lambda y: bm.Model(wide(900, 5), volatility=bm.VECH()),
    "at most 200 series": lambda y: bm.Model(wide(900, 201), volatility=bm.EWMA()),
    "at most 1,000 series": lambda y: bm.Model(wide(1100, 1001)),
    "joint estimation.*fit_two_step": lambda y: bm.Model(wide(900, 50)).fit_mle(),
    "limit for 200 series": lambda y: bm.Model(wide(5000, 200), volatility=bm.EWMA()),
    "from 1 to 50": lambda y: bm.GARCH(arch=51),
    "'stationary', 'positive', 'none'": lambda y: bm.GARCH(constraints="free"),
    "Spillovers are defined": lambda y: bm.CCC(bm.EGARCH(), spillover="variances"),
    "both smoothing and asymmetric": lambda y: bm.DCC(smoothing=True, asymmetric=True),
    "2 margins for 3 series": lambda y: bm.Model(y, volatility=bm.DCC([bm.GARCH(), bm.GJR()])),
    "Add the brackets": lambda y: bm.Model(y, dist=bm.StudentT),
    "presample must be": lambda y: bm.Model(y, presample=-1.0),
    "'df'.*mu, omega, alpha, beta": lambda y: bm.Model(y["USD"], priors={"df": "flat"}),
    "no prior 'Gama'": lambda y: bm.Model(y, priors={"omega": bm.Prior("Gama", alpha=1)}),
    "wrong arguments": lambda y: bm.Model(y, priors={"mu": bm.Prior("Normal", mu=0, sigma=-1)}),
    'must be "LKJ"': lambda y: bm.Model(y, priors={"corr": bm.Prior("Normal")}),
    r"alpha the shape \(2,\)": lambda y: bm.Model(y, fixed={"alpha": [0.1, 0.1]}),
    "nu = 2.*between": lambda y: bm.Model(y, dist=bm.StudentT(), fixed={"nu": 2}),
    "persistence at most 1": lambda y: bm.Model(y["USD"]).fix(ONE | {"alpha": 0.5}),
    "positive definite matrix": lambda y: bm.Model(y, fixed={"corr": -0.9}),
    "symmetric": lambda y: bm.Model(y.iloc[:, :2], fixed={"corr": [[1, 0.2], [0.3, 1]]}),
    "lacks beta": lambda y: bm.Model(y["USD"]).fix({"mu": 0, "omega": 1, "alpha": 0.1}),
    "not positive definite, or not finite, in row": lambda y: bm.Model(
        y["USD"], volatility=bm.GARCH(constraints="none")
    ).fix(ONE | {"alpha": -0.5}),
    "nothing is left": lambda y: bm.Model(y["USD"], fixed=ONE).fit_mle(),
    "cov must be": lambda y: bm.Model(y).fit_mle("sandwich"),
    "for Normal": lambda y: bm.Model(y, dist=bm.StudentT()).fit_mle("information"),
    "Two steps are for": lambda y: bm.Model(y, volatility=bm.BEKK()).fit_two_step(),
    "draws must be": lambda y: bm.Model(y).sample(0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(rates, message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message](rates)


def test_empty_ends_are_trimmed_and_gaps_dropped_on_request(rates):
    y = changed(changed(changed(rates, np.nan, 0), np.nan, -1), np.nan, 5)
    x = pd.Series(np.arange(2000.0), rates.index, name="x")
    data = bm.Model(y, exog=x[::-1], missing="drop")._problem.data
    assert data.index.equals(rates.index.delete([0, 5, 1999]))
    np.testing.assert_array_equal(data.exog[0], np.delete(np.arange(2000), [0, 5, 1999]))


def test_prices_and_short_samples_are_warned_of(rates):
    with pytest.warns(bm.DataWarning, match="'USD' looks like prices"):
        bm.Model(bm.datasets.ecb_rates()["USD"])
    with pytest.warns(bm.DataWarning, match="sample is short"):
        bm.Model(rates["USD"][:30])


def test_a_hundred_rows(rates):
    with allowing(*BOUNDS):
        model = bm.Model(rates["JPY"][:100], dist=bm.StudentT())
        assert model.fit_mle().converged
        assert model.sample(seed=1).converged


def test_persistence_at_one(rates):
    integrated = bm.Model(rates["USD"]).fix(ONE | {"omega": 1e-3, "alpha": 0.15, "beta": 0.85})
    with allowing(*BOUNDS):
        fit = bm.Model(integrated.simulate(3000, seed=0)).fit_mle()
    assert fit.converged
    assert fit.params["alpha"] + fit.params["beta"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("rows", [slice(800, 1100), slice(0, 1700)], ids=["stale", "pegged"])
def test_runs_of_zeros_give_no_confident_errors(rates, rows):
    y = rates["USD"].copy()
    y.iloc[rows] = 0
    with pytest.warns(bm.DataWarning, match="is zero in"):
        model = bm.Model(y, dist=bm.StudentT())
    with pytest.warns(bm.FitWarning) as caught:
        fit = model.fit_mle()
    assert any("unbounded" in str(w.message) for w in caught)
    assert fit.std_err.isna().all()


@pytest.mark.parametrize("dist", [bm.Normal(), bm.StudentT()], ids=str)
def test_the_franc_in_january_2015(dist):
    y = bm.to_returns(bm.datasets.ecb_rates()["CHF"])["2011":"2018"]
    with pytest.warns(bm.DataWarning, match="2015-01-15"):
        model = bm.Model(y, dist=dist, presample="backcast")
    with allowing(*BOUNDS):
        fit = model.fit_mle()
    assert fit.converged
    theirs = arch.arch_model(y, dist="normal" if dist == bm.Normal() else "t").fit(disp="off")
    assert fit.loglik >= theirs.loglikelihood - 1e-3
