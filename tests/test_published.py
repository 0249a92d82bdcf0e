"""Against published results and other packages. docs/validation.md names the sources."""

from pathlib import Path

import arch
import multiarch
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR
from variants import BOUNDS, allowing

import bayes_mgarch as bm


@pytest.fixture
def dem(reference):
    return reference("dem2gbp.csv")


@pytest.fixture
def stocks(reference):
    return 100 * reference("stata_stocks.csv")[["toyota", "nissan"]]


DEM_ESTIMATES = [-0.00619041, 0.0107613, 0.153134, 0.805974]
DEM_ERRORS = {
    "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
    "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
    "robust": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    "information": [0.00837629, 0.00192881, 0.0194012, 0.0218399],
}


@pytest.mark.parametrize("cov", DEM_ERRORS)
def test_the_dem_gbp_benchmark(dem, cov):
    fit = bm.Model(dem["ret"]).fit_mle(cov)
    assert fit.loglik == pytest.approx(-1106.60788, abs=1e-5)
    assert_allclose(fit.params, DEM_ESTIMATES, rtol=2e-5)
    assert_allclose(fit.std_err, DEM_ERRORS[cov], rtol=1e-4)


def test_plain_bhhh_reaches_the_benchmark(dem):
    fit = bm.Model(dem["ret"]).fit_mle(optimizer="bhhh")
    assert fit.converged
    assert set(fit.iterations["step"]) == {"BHHH"}
    assert fit.iterations["value"].diff().min() > -1e-9
    assert_allclose(fit.params, DEM_ESTIMATES, rtol=2e-5)


def test_gretl_arch(dem):
    fit = bm.Model(dem["ret"], volatility=bm.GARCH(1, 0)).fit_mle()
    assert fit.loglik == pytest.approx(-1206.58767, abs=1e-5)
    assert_allclose(fit.params, [-0.00155065, 0.1465275, 0.3708667], rtol=1e-4)


def test_gretl_regression(dem):
    fit = bm.Model(dem["ret"], exog=dem["monday"]).fit_mle()
    assert fit.loglik == pytest.approx(-1105.84912, abs=1e-5)
    assert fit.params.index[1] == "slope[monday]"
    assert_allclose(fit.params, [-0.0117004, 0.0243081, 0.0107837, 0.155378, 0.804012], rtol=2e-5)


def test_the_short_arch_sample():
    y = pd.read_csv(Path(__file__).parent / "samples" / "arch1_short.csv")["y"]
    pure = bm.Model(y, volatility=bm.GARCH(1, 0)).fit_mle()
    assert pure.loglik == pytest.approx(-151.81439, abs=1e-5)
    assert_allclose(pure.params, [0.031710, 0.834661, 0.399422], atol=2e-6)

    with pytest.warns(bm.FitWarning, match="is negative"):
        free = bm.Model(y, volatility=bm.GARCH(constraints="none")).fit_mle()
    assert free.loglik == pytest.approx(-150.8516, abs=1e-4)
    assert_allclose(free.params, [0.06547, 0.93596, 0.41343, -0.0875], atol=1e-4)

    with pytest.warns(bm.FitWarning, match="On a bound of the constraints: beta"):
        bounded = bm.Model(y).fit_mle()
    assert bounded.params["beta"] == 0
    assert bounded.loglik == pytest.approx(-151.81439, abs=1e-5)
    assert bounded.std_err.isna().tolist() == [False, False, False, True]
    assert "on a bound" in str(bounded.summary())


def test_stata_ccc(stocks):
    fit = bm.Model(stocks, volatility=bm.CCC()).fit_mle("hessian")
    estimates = [0.0277462, 0.0079682, 0.0344153, 0.0603765, 0.0666384, 0.0851778]
    errors = [0.0302805, 0.0349351, 0.0109208, 0.0178318, 0.0101597, 0.0132656]
    assert fit.loglik == pytest.approx(-7282.961, abs=0.002)
    assert_allclose(fit.params, [*estimates, 0.9210688, 0.9016613, 0.6512249], rtol=1e-4)
    assert_allclose(fit.std_err, [*errors, 0.0119214, 0.0150494, 0.0128548], rtol=5e-4)


def test_stata_dcc(stocks):
    estimates = [0.0327834, 0.001907, 0.0374049, 0.0665498, 0.0686004, 0.0960886]
    estimates += [0.9183872, 0.8914556, 0.6653973, 0.0468196, 0.8659869]
    errors = [0.0303756, 0.0349832, 0.0115084, 0.0185192, 0.0104037, 0.0138067]
    errors += [0.0124013, 0.0151421, 0.0189345, 0.0121601, 0.0474458]
    model = bm.Model(stocks)
    params = model.fit_mle().params
    assert (abs(params - estimates) < errors).all()
    assert model.fix(pd.Series(estimates, params.index)).loglik == pytest.approx(
        -7257.559, abs=1e-3
    )


def test_rmgarch_two_step(stocks):
    fit = bm.Model(stocks).fit_two_step()
    estimates = [0.040368, 0.018490, 0.028452, 0.058844, 0.070391, 0.092924, 0.920455, 0.895593]
    errors = [0.030579, 0.036034, 0.014592, 0.029039, 0.015048, 0.027716, 0.017295, 0.029815]
    estimates, errors = [*estimates, 0.043275, 0.894212], [*errors, 0.010592, 0.032218]
    assert (abs(fit.params.drop("corr[toyota, nissan]") - estimates) < errors).all()
    assert_allclose(fit.std_err.drop("corr[toyota, nissan]"), errors, rtol=0.15)


def test_bekks(reference):
    y = reference("bekks_stocksbonds.csv")

    def fit(*form, **options):
        with allowing(*BOUNDS):
            return bm.Model(y, bm.Zero(), bm.BEKK(*form, **options), presample="first").fit_mle(
                "opg"
            )

    full, C = fit(), np.array([[0.01978368, -0.01496272], [0, 0.08526574]])
    A = [[0.178859630, -0.03715201], [-0.007691659, 0.29814734]]
    B = [[0.981184605, 0.01326038], [0.001337367, 0.95143161]]
    published = [*(C.T @ C)[np.triu_indices(2)], *np.ravel(A), *np.ravel(B)]
    assert full.loglik == pytest.approx(-7382.256, abs=0.002)
    assert (abs(full.params - published) < 0.03 * full.std_err).all()
    t_values = (pd.Series(published, full.params.index) / full.std_err).filter(like="A[")
    assert_allclose(t_values, [29.17, -1.641, -3.557, 42.06], rtol=2e-3)
    assert full.loglik >= fit("diagonal").loglik >= -7388.5
    assert fit("scalar").loglik >= -7417.5
    assert fit(asymmetric="joint").loglik >= -7340.20
    assert fit(asymmetric=True).loglik >= -7340.20


def test_tsay_diagonal_vech(reference):
    y = reference("tsay_pfemrk.csv")[["pfe", "mrk"]]
    fit = bm.Model(y, volatility=bm.VECH("diagonal", constraints="none")).fit_mle()
    estimates = [0.01350, 0.01313, 7.544e-04, 7.543e-05, 7.941e-05]
    estimates += [0.07078, 0.02513, 0.04095, 0.7858, 0.9499, 0.9454]
    errors = [0.003149, 0.003043, 3.939e-04, 3.468e-05, 3.871e-05]
    errors += [0.02757, 0.008492, 0.01213, 0.09055, 0.01671, 0.01469]
    assert (abs(fit.params - estimates) < 0.5 * np.array(errors)).all()


def test_posteriordb(reference):
    import arviz as az

    y = reference("posteriordb_garch_data.csv")["y"]
    post = bm.Model(y, presample=0.25, priors="flat").sample(2500, seed=1)
    published = {
        "mu": (5.05002, 0.12403, 4.80008, 5.28758),
        "omega": (1.47076, 0.57182, 0.60881, 2.80399),
        "alpha": (0.56728, 0.12711, 0.33188, 0.82465),
        "beta": (0.29302, 0.12478, 0.06485, 0.52904),
    }
    kinds = [{"method": "mean"}, {"method": "sd"}]
    kinds += [{"method": "quantile", "prob": prob} for prob in (0.025, 0.975)]
    errors = [az.mcse(post.idata, **kind) for kind in kinds]
    for name, expected in published.items():
        x = post.draws[name]
        ours = np.array([x.mean(), x.std(), *x.quantile([0.025, 0.975])])
        # The reference has 10,000 draws too, so the difference has √2 times our error.
        allowed = 4 * np.sqrt(2) * np.array([float(error[name]) for error in errors])
        assert (abs(ours - expected) < allowed).all(), name


@pytest.mark.parametrize(
    ("volatility", "dist", "theirs"),
    [
        (bm.GARCH(), bm.Normal(), {}),
        (bm.GARCH(), bm.StudentT(), {"dist": "t"}),
        (bm.GJR(), bm.StudentT(), {"o": 1, "dist": "t"}),
        (bm.EGARCH(), bm.StudentT(), {"vol": "EGARCH", "o": 1, "dist": "t"}),
        (bm.GARCH(), bm.SkewT(), {"dist": "skewt"}),
        (bm.GARCH(1, 2), bm.Normal(), {"q": 2}),
    ],
    ids=str,
)
def test_arch_package(rates, volatility, dist, theirs):
    y = rates["JPY"]
    expected = arch.arch_model(y, rescale=False, **theirs).fit(disp="off", tol=1e-12)
    model = bm.Model(y, volatility=volatility, dist=dist, presample="backcast")
    fit = model.fit_mle()
    at_theirs = model.fix(pd.Series(expected.params.to_numpy(), fit.params.index))
    assert at_theirs.loglik == pytest.approx(expected.loglikelihood, abs=1e-8)
    assert_allclose(at_theirs.conditional_volatility, expected.conditional_volatility, rtol=1e-10)
    assert -1e-6 < fit.loglik - expected.loglikelihood < 1e-3
    assert (abs(fit.params - at_theirs.params) < 0.02 * fit.std_err).all()


def test_multiarch_asymmetric_dcc(stocks):
    theirs = multiarch.DCC(stocks, model="adcc").fit()
    fit = bm.Model(stocks, volatility=bm.DCC(asymmetric=True), presample="backcast").fit_two_step()
    names = ["dcc_a", "dcc_b", "dcc_g"]
    assert (
        abs(fit.params[names] - theirs.params.iloc[-3:].to_numpy()) < 0.2 * fit.std_err[names]
    ).all()
    assert_allclose(
        fit.conditional_correlation[100:], theirs.conditional_correlation[100:], atol=0.01
    )


def test_a_var_with_constant_covariance_is_least_squares(rates):
    fit = bm.Model(rates, bm.VARMA(ar=2), bm.ConstantCovariance()).fit_mle("hessian")
    expected = VAR(rates.to_numpy()).fit(2)
    assert_allclose(fit.estimates["ar"], expected.coefs, atol=1e-7)
    assert_allclose(fit.estimates["mu"], expected.intercept, atol=1e-7)
    assert_allclose(fit.estimates["omega"], expected.sigma_u_mle, rtol=1e-6)
    assert fit.loglik == pytest.approx(expected.llf, abs=1e-7)
    correction = np.sqrt(expected.df_resid / expected.nobs)
    assert_allclose(fit.std_err[:3], expected.stderr[0] * correction, rtol=1e-5)


def test_tsay_example_10_5(reference):
    """A VAR(2) with zeros, and variance spillovers of either sign."""
    nan, y = np.nan, reference("tsay_ibmspln.csv")[["ibm", "sp"]].iloc[1:]
    zeros = {"ar": [[[nan, 0], [0, 0]], [[nan, nan], [0, 0]]], "alpha": [[nan, 0], [nan, nan]]}
    volatility = bm.CCC(bm.GARCH(constraints="none"), spillover="variances")
    presample = np.diag([16.61908964, 11.42152817])
    model = bm.Model(y, bm.VARMA(2), volatility, presample=presample, fixed=zeros)
    # mu, ar, omega, alpha, beta and corr.
    book = [1.351, 0.703, 0.072, 0.055, -0.119, 2.98, 2.09, 0.079, 0.042, 0.045]
    book += [0.873, -0.031, -0.066, 0.913, 0.614]
    errors = [0.225, 0.155, 0.029, 0.034, 0.044, 0.59, 0.47, 0.013, 0.009, 0.010]
    errors += [0.020, 0.009, 0.015, 0.014, 0.020]
    fit = model.fit_mle()
    at_book = model.fix(dict(zip(fit.params.index, book, strict=True)))
    ibm, sp = y.to_numpy().T
    own = ibm[2:] - 1.351 - 0.072 * ibm[1:-1] - 0.055 * ibm[:-2] + 0.119 * sp[:-2]
    h, expected = presample.diagonal(), 0.0
    for e in np.c_[own, sp[2:] - 0.703]:
        H = np.sqrt(np.outer(h, h)) * [[1, 0.614], [0.614, 1]]
        expected -= (np.linalg.slogdet(2 * np.pi * H)[1] + e @ np.linalg.solve(H, e)) / 2
        h = [[0.079, 0], [0.042, 0.045]] @ e**2 + [[0.873, -0.031], [-0.066, 0.913]] @ h
        h += [2.98, 2.09]
    assert at_book.loglik == pytest.approx(expected, abs=1e-6)
    # The book's point before rounding: the maximum of that loop if it starts
    # from omega + alpha e² of the row before. The reference figure is at this point.
    exact = [1.35105, 0.70329, 0.07214, 0.05512, -0.11923, 2.97535, 2.09394, 0.07912, 0.04193]
    exact += [0.04541, 0.8729, -0.0313, -0.06561, 0.91287, 0.61411]
    assert [round(x, 2 if x > 2 else 3) for x in exact] == book
    unrounded = model.fix(dict(zip(fit.params.index, exact, strict=True)))
    assert unrounded.loglik == pytest.approx(-5316.3501, abs=2e-4)
    assert fit.loglik > at_book.loglik
    assert (abs(fit.params - book) / errors).max() < 0.5
