"""Each series' own innovation, joined by a copula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from studies.panels import TRUTH, simulated, target

Y, GIVEN = simulated(400, 3, 0, nu=6), TRUTH | {"corr": target(3)}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")


@pytest.mark.parametrize(
    ("dist", "kind", "own", "of_margins"),
    [(bm.StudentT(), "t", {"nu": 6}, {"margin_nu": 6}), (bm.Normal(), "normal", {}, {})],
)
def test_a_copula_on_its_own_margins_is_the_joint_distribution(dist, kind, own, of_margins):
    joint = bm.Model(Y, dist=dist).fix(GIVEN | own)
    copula = bm.Model(Y, dist=bm.Copula(dist, kind)).fix(GIVEN | own | of_margins)
    assert_allclose(copula.loglik, joint.loglik, atol=1e-5)
    assert_allclose(copula.conditional_covariance, joint.conditional_covariance, rtol=1e-6)
    for measure in ("value_at_risk", "expected_shortfall"):
        methods = (getattr(x.forecast(5), measure) for x in (copula, joint))
        ours, exact = (method(0.01, [1, -1, 2], mc_error=True) for method in methods)
        errors = np.hypot(ours["mc_error"], exact["mc_error"])
        assert (abs(ours[measure] - exact[measure]) < 4 * errors).all()


@pytest.mark.parametrize("kind", ["t", "normal"])
def test_against_multiarch(rates, kind):
    multiarch, y = pytest.importorskip("multiarch"), rates[-1000:]
    theirs = multiarch.DCC(y, dist="t", copula=kind).fit(se=None)
    ours = bm.Model(y, dist=bm.Copula(kind=kind), presample="backcast").fit_two_step()
    names = ["dcc_a", "dcc_b", "nu"][: 2 + (kind == "t")]
    # It does not scale the target to a unit diagonal.
    assert (
        abs(ours.params[names] - theirs.params[-len(names) :].to_numpy())
        < 0.1 * ours.std_err[names]
    ).all()
    assert_allclose(ours.loglik, theirs.loglik, atol=0.2)


@pytest.mark.filterwarnings("ignore::bayes_mgarch.DataWarning")
@pytest.mark.parametrize("dist", [bm.Copula(bm.SkewT()), bm.Copula(bm.Normal(), "t")])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_is_finite_through_october_1987(reference, dist, sign):
    y = sign * reference("dji30ret_first5.csv", index_col=0)[:1000]
    assert y.abs().max(axis=None) > 0.2
    fit = bm.Model(y, dist=dist).fit_two_step(composite=True)
    assert fit.converged
    assert np.isfinite([fit.loglik, *fit.params, *fit.conditional_correlation.data.flat]).all()


def test_paths_have_each_margin_and_the_copulas_dependence():
    dist, own = bm.Copula([bm.SkewT(), bm.GED(), bm.Normal()]), {"nu": 4, "skew[s0]": -0.4}
    own |= {"margin_nu[s0]": 5, "shape[s1]": 1.0}
    forecast = bm.Model(Y, dist=dist).fix(GIVEN | own).forecast(paths=100_000)
    z = ((forecast.paths - forecast.mean) / forecast.volatility)[:, 0].to_numpy()
    skewed = pytest.importorskip("arch.univariate").SkewStudent()
    cdfs = [lambda x: skewed.cdf(x, [5, -0.4]), stats.laplace(scale=0.5**0.5).cdf, stats.norm.cdf]
    assert min(stats.kstest(x, cdf).pvalue for x, cdf in zip(z.T, cdfs, strict=True)) > 1e-3
    tau = 2 / np.pi * np.arcsin(forecast.correlation[0, 0, 1].item())
    assert_allclose(stats.kendalltau(z[:, 0], z[:, 1]).statistic, tau, atol=0.01)


def test_a_backtest_forecasts_as_an_appended_fit_does():
    y, dist = simulated(520, 3, 0, nu=6), bm.Copula(bm.SkewT())
    options = {"refit_every": 20, "method": "two-step", "composite": True, "level": 0.05}
    result = bm.backtest(bm.Model(y, dist=dist), 500, weights="equal", paths=20_000, **options)
    fit = bm.Model(y[:500], dist=dist).fit_two_step(composite=True)
    forecast, last = fit.append(y[500:519]).forecast(), result.forecasts.iloc[-1]
    assert_allclose(result.covariance[-1], forecast.covariance[0], rtol=1e-6)
    assert_allclose(result.scores["log_score"].sum(), fit.append(y[500:]).loglik - fit.loglik)
    expected = forecast.value_at_risk(0.05, "equal").iloc[0]
    assert_allclose(last["value_at_risk"], expected["value_at_risk"], atol=5 * last["mc_error"])


def test_bad_copulas_are_refused():
    with pytest.raises(ValueError, match="kind must be"):
        bm.Copula(kind="clayton")
    with pytest.raises(ValueError, match="margins must be"):
        bm.Copula(bm.SkewT)
    with pytest.raises(ValueError, match="2 margins for 3 series"):
        bm.Model(Y, dist=bm.Copula([bm.GED(), bm.GED()]))
    with pytest.raises(bm.UndefinedError, match=r"copula.*fit_two_step"):
        bm.Model(Y, dist=bm.Copula()).fit_mle()
