"""What parameters imply, against closed forms and plain simulations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.tsa.arima_process import ArmaProcess
from variants import VARIANTS

import bayes_mgarch as bm
from bayes_mgarch.analysis.moments import long_run
from bayes_mgarch.inference.sampling.draws import Draws, Settings

Y = np.random.default_rng(0).standard_normal((300, 2))
R = np.array([[1, 0.6], [0.6, 1]])
BEKK = {
    "omega": 0.1 * R,
    "A": np.array([[0.3, 0.05], [-0.1, 0.25]]),
    "B": np.array([[0.9, -0.03], [0.04, 0.88]]),
}


def given(volatility, dist=None, k=1, scale=1.0, **p):
    return bm.Model(scale * Y[:, :k], bm.Zero(), volatility, dist).fix(p)


def posterior_of(*fits):
    """A posterior whose draws are these fits' parameters."""
    theta = np.array([[fit._estimate.theta for fit in fits]])
    statistics = dict.fromkeys(
        ("diverging", "reached_max_treedepth"), np.zeros((1, len(fits)), bool)
    )
    return bm.Posterior(replace(fits[0]._problem), Draws(theta, statistics, Settings()))


def test_arch_1_has_its_textbook_moments():
    fit = given(bm.GARCH(1, 0), omega=1, alpha=0.5)
    assert [float(fit.moment(n)) for n in (2, 4, 6)] == pytest.approx([2, 36, np.inf])
    assert (float(fit.persistence), float(fit.half_life)) == pytest.approx((0.5, 1))
    assert fit.squared_autocorrelations(4)["implied"].values == pytest.approx(0.5 ** np.r_[1:5])


@pytest.mark.parametrize(("order", "z_moment"), [(4, 3), (6, 15), (8, 105), (10, 945)])
def test_arch_1_moments_exist_up_to_engles_bound(order, z_moment):
    bound = z_moment ** (-2 / order)
    fits = [given(bm.GARCH(1, 0), omega=1, alpha=bound * x) for x in (0.5, 0.9, 0.999, 1.001)]
    post = posterior_of(*fits)
    assert np.isfinite(post.moment(order)).values.tolist() == [[True, True, True, False]]
    assert float(post.moment_probability(order)) == 0.75


@pytest.mark.parametrize(("nu", "k4", "k6"), [(None, 3, 15), (12, 3.75, 31.25)])
def test_garch_1_1_matches_closed_forms(nu, k4, k6):
    w, a, b = 0.3, 0.1, 0.8
    dist, shape = (bm.StudentT(), {"nu": nu}) if nu else (None, {})
    fit = given(bm.GARCH(), dist, omega=w, alpha=a, beta=b, **shape)
    # Powers of h = w + (a z² + b) h, expanded by hand.
    c1, c2 = a + b, k4 * a**2 + 2 * a * b + b**2
    c3 = k6 * a**3 + 3 * k4 * a**2 * b + 3 * a * b**2 + b**3
    h1 = w / (1 - c1)
    h2 = (w**2 + 2 * w * c1 * h1) / (1 - c2)
    h3 = (w**3 + 3 * w**2 * c1 * h1 + 3 * w * c2 * h2) / (1 - c3)
    assert [float(fit.moment(n)) for n in (2, 4, 6)] == pytest.approx([h1, k4 * h2, k6 * h3])
    first = a * (1 - a * b - b**2) / (1 - 2 * a * b - b**2)
    assert fit.squared_autocorrelations(5)["implied"].values == pytest.approx(
        first * c1 ** np.r_[:5]
    )


def test_a_t_has_no_moment_from_nu_on():
    fit = given(bm.GARCH(), bm.StudentT(), omega=1, alpha=0, beta=0.5, nu=4)
    assert float(fit.kurtosis) == float(fit.moment(6)) == np.inf
    assert fit.squared_autocorrelations()["implied"].isnull().all()


def test_higher_orders_match_statsmodels_and_a_long_simulation():
    alpha, beta, rng = np.array([0.04, 0.1]), np.array([0.3, 0.1, 0.2]), np.random.default_rng(1)
    fit = given(bm.GARCH(2, 3), omega=0.26, alpha=alpha, beta=beta)
    arma, acf = fit.squared_arma, fit.squared_autocorrelations(8)["implied"].values
    assert arma["ar"].values == pytest.approx([0.34, 0.2, 0.2])
    assert arma["ma"].values == pytest.approx(-beta)
    assert acf == pytest.approx(ArmaProcess.from_coeffs([0.34, 0.2, 0.2], -beta).acf(9)[1:])
    squares, h = np.ones((2, 1100, 2000))
    for t in range(3, len(h)):
        h[t] = 0.26 + alpha @ squares[t - 2 : t][::-1] + beta @ h[t - 3 : t][::-1]
        squares[t] = h[t] * rng.standard_normal(2000) ** 2
    x = squares[100:] - 1
    fourth = (squares[100:] ** 2).mean(axis=0)
    assert float(fit.moment(4)) == pytest.approx(fourth.mean(), abs=4 * stats.sem(fourth))
    assert acf == pytest.approx([(x[j:] * x[:-j]).mean() / x.var() for j in range(1, 9)], abs=0.005)


def test_leverage_counts_with_the_innovations_own_downside():
    from arch.univariate import SkewStudent

    def integrand(z):
        return z * z * np.exp(SkewStudent().loglikelihood([6, -0.4], np.array([z]), np.ones(1)))

    total = 0.03 + 0.1 * integrate.quad(integrand, -np.inf, 0)[0] + 0.85
    fit = given(bm.GJR(), bm.SkewT(), omega=0.1, alpha=0.03, gamma=0.1, beta=0.85, nu=6, skew=-0.4)
    assert float(fit.persistence) == pytest.approx(total)
    assert float(fit.unconditional_covariance) == pytest.approx(0.1 / (1 - total))


def test_normal_egarch_matches_nelsons_product():
    w, a, g, b = 0.05, 0.2, -0.1, 0.9
    up, down = (a + g) * b ** np.arange(500), (a - g) * b ** np.arange(500)
    terms = sum(np.exp(c * c / 2) * special.ndtr(c) for c in (up, down))
    variance = np.exp((w - a * np.sqrt(2 / np.pi)) / (1 - b)) * terms.prod()
    fit = given(bm.EGARCH(), omega=w, alpha=a, gamma=g, beta=b)
    assert float(fit.moment(2)) == pytest.approx(variance, rel=0.01)


def test_bekk_matches_its_kronecker_form():
    fit, total = given(bm.BEKK(), k=2, **BEKK), sum(np.kron(BEKK[n], BEKK[n]).T for n in "AB")
    level = np.linalg.solve(np.eye(4) - total, BEKK["omega"].ravel())
    assert float(fit.persistence) == pytest.approx(np.abs(np.linalg.eigvals(total)).max())
    assert fit.unconditional_covariance.values.ravel() == pytest.approx(level)


@pytest.mark.parametrize(("stretch", "scale"), [(1.0, 1e-3), (1.1, 1.0), (0.0, 1.0)])
def test_simulated_persistence_finds_that_of_a_symmetric_bekk(stretch, scale):
    p = BEKK | {"B": stretch * BEKK["B"], "omega": BEKK["omega"] * scale**2}
    fit = given(bm.BEKK(), bm.StudentT(), 2, scale, nu=6, **p)
    radius = np.abs(np.linalg.eigvals(sum(np.kron(p[n], p[n]) for n in "AB"))).max()
    assert long_run.growth_rate(fit._engine) == pytest.approx(radius, abs=1e-3)


def test_asymmetric_diagonal_bekk_has_gjr_variances():
    A, G, B = np.array([[0.2, 0.1], [0.3, 0.4], [0.9, 0.85]])
    fit = given(bm.BEKK("diagonal", asymmetric=True), k=2, omega=0.1 * R, A=A, G=G, B=B)
    total = A**2 + G**2 / 2 + B**2
    assert float(fit.persistence) == pytest.approx(total.max(), abs=1e-3)
    assert fit.moment(2).values == pytest.approx(0.1 / (1 - total), rel=0.01)


def test_full_spillover_without_cross_terms_is_variance_spillover():
    alpha, beta = np.array([[0.05, 0.03], [0.02, 0.1]]), np.array([[0.8, 0.05], [0.1, 0.7]])
    wide = {"alpha": np.insert(alpha, 1, 0, axis=1), "beta": np.insert(beta, 1, 0, axis=1)}
    exact = given(bm.CCC(spillover="variances"), k=2, omega=0.1, corr=R, alpha=alpha, beta=beta)
    simulated = given(bm.CCC(spillover="all"), k=2, omega=0.1, corr=R, **wide)
    radius = np.linalg.eigvals(alpha + beta).max()
    level = np.linalg.solve(np.eye(2) - alpha - beta, [0.1, 0.1])
    assert float(exact.persistence) == pytest.approx(radius)
    assert exact.moment(2).values == pytest.approx(level)
    assert float(simulated.persistence) == pytest.approx(radius, abs=1e-3)
    assert simulated.moment(2).values == pytest.approx(level, rel=0.01)


def test_dcc_covariance_matches_a_plain_simulation():
    w, a, b = np.array([[0.1, 0.4], [0.15, 0.1], [0.75, 0.7]])[..., None]
    fit = given(bm.DCC(), k=2, omega=w, alpha=a, beta=b, corr=R, dcc_a=0.1, dcc_b=0.8)
    rng, h, q, products = np.random.default_rng(2), np.ones((2, 1)), np.array([[1], [0.6], [1]]), []
    for _ in range(600):
        r, (u, v) = q[1] / np.sqrt(q[0] * q[2]), rng.standard_normal((2, 2000))
        z = np.array([u, r * u + np.sqrt(1 - r * r) * v])
        products.append(np.mean(r * np.sqrt(h[0] * h[1])))
        h = w + (a * z * z + b) * h
        q = 0.1 * np.array([[1], [0.6], [1]]) + 0.1 * z[[0, 0, 1]] * z[[0, 1, 1]] + 0.8 * q
    H = fit.unconditional_covariance.values
    assert H.diagonal() == pytest.approx([1, 2])
    assert H[0, 1] == H[1, 0] == pytest.approx(np.mean(products[100:]), rel=0.02)
    assert float(fit.correlation_persistence) == pytest.approx(0.9)


def test_draws_that_are_not_stationary_are_counted_and_infinite():
    volatility = bm.CCC(bm.GARCH(constraints="positive"))
    betas = (0.5, 0.6, 0.7, 0.95)
    post = posterior_of(
        *(given(volatility, k=2, omega=0.1, alpha=0.1, beta=[0.8, b], corr=R) for b in betas)
    )
    assert post.stationary_probability.values == pytest.approx([1, 0.75])
    last = post.unconditional_covariance.values[0, -1]
    assert last == pytest.approx(np.array([[1, np.nan], [np.nan, np.inf]]), nan_ok=True)
    row = post.implied().table.loc["half_life[y2]"]
    assert (row["lower"], row["upper"]) == pytest.approx((np.log(0.5) / np.log(0.6), np.inf))


def test_roots_match_statsmodels():
    ar, ma = [0.5, -0.3], [0.4]
    model = bm.Model(Y[:, 0], bm.VARMA(2, 1), bm.ConstantCovariance())
    roots = model.fix({"mu": 0, "ar": ar, "ma": ma, "omega": 1}).inverse_roots
    process = ArmaProcess.from_coeffs(ar, ma)
    assert np.sort(roots["ar"].values) == pytest.approx(np.sort(1 / process.arroots))
    assert roots["ma"].values == pytest.approx(1 / process.maroots)


def test_variance_regressors_count_at_their_mean():
    model = bm.Model(Y[:, 0], bm.Zero(), variance_exog=np.arange(300) % 2)
    fit = model.fix({"omega": 0.1, "alpha": 0.1, "beta": 0.8, "variance_slope": 0.4})
    assert float(fit.moment(2)) == pytest.approx(3)
    with pytest.raises(bm.UndefinedError, match="regressors"):
        fit.moment(4)


LEVERAGE = {"omega": 0.1, "alpha": 0.05, "gamma": 0.1, "beta": 0.8}
MARGINS = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}
NEGATIVE = {"omega": 1, "alpha": 0.1, "beta": -0.05}


@pytest.mark.parametrize(
    ("parts", "p", "name", "reason"),
    [
        ((bm.GJR(),), LEVERAGE, "kurtosis", "symmetric"),
        (
            (bm.EGARCH(), bm.StudentT()),
            LEVERAGE | {"nu": 8},
            "unconditional_covariance",
            "infinite",
        ),
        (
            (bm.DCC(smoothing=True), None, 2),
            MARGINS | {"dcc_lambda": 0.95},
            "unconditional_covariance",
            "no level",
        ),
        ((bm.GARCH(constraints="none"),), NEGATIVE, "kurtosis", "negative"),
    ],
)
def test_what_is_undefined_is_refused_and_left_out_of_the_table(parts, p, name, reason):
    fit = given(*parts, **p)
    with pytest.raises(bm.UndefinedError, match=reason):
        getattr(fit, name)
    assert any(reason in note for note in fit.implied().notes)


@pytest.mark.parametrize(
    ("order", "message"), [(3, "even"), (0, "whole number"), (4.0, "whole"), (6, r"GARCH\(1,1\)")]
)
def test_bad_orders_are_refused(order, message):
    with pytest.raises(ValueError, match=message):
        given(bm.GARCH(2, 1), omega=0.1, alpha=0.05, beta=0.8).moment(order)


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_answers_over_a_batch_of_draws(name, monkeypatch):
    # Accuracy is tested above; here the simulations are cut short.
    for steps in ("_GROWTH_STEPS", "_LEAST_STEPS", "_MOST_STEPS"):
        monkeypatch.setattr(long_run, steps, 20)
    monkeypatch.setattr(long_run, "warn", lambda message: None)
    variant = VARIANTS[name]
    fit = variant.model(Y[:240, : variant.k]).fix(variant.values)
    post = posterior_of(*[fit] * 210)
    table = post.implied().table
    assert table.notna()[["median", "lower", "upper"]].all(axis=None)
    assert table.index[0].startswith("persistence")
    assert (table["probability"].iloc[0] > 0.5) == (name != "ewma")
    assert fit.diagnostics(5).table["p"].between(0, 1).sum() == 5 * variant.k + 4 * (variant.k > 1)
    assert post.predictive_check(20).table.notna().all(axis=None)
