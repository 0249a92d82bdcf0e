"""Presample rules, regressors and margins against plain loops, and models that nest each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from variants import BEKK, BOUNDS, CORR, DYNAMIC, ONE, TWO, VARIANTS, allowing

import bayes_mgarch as bm


def variances(e, S, held, omega, alpha, beta, gamma=(), drive=0):
    h, omega = [], omega + np.zeros(len(e)) + drive
    for t in range(len(e)):
        value = omega[t]
        value += sum(a * (e[t - i] ** 2 if t >= i else S) for i, a in enumerate(alpha, 1))
        value += sum(
            g * (min(e[t - i], 0) ** 2 if t >= i else S / 2) for i, g in enumerate(gamma, 1)
        )
        value += sum(b * (h[t - j] if t >= j else S) for j, b in enumerate(beta, 1))
        h.append(S if held and t < max(len(alpha), len(beta)) else value)
    return np.array(h)


def log_variances(e, S, omega, alpha, gamma, beta, drive):
    s = [omega + drive[0] + beta * np.log(S)]
    for t in range(1, len(e)):
        z = e[t - 1] * np.exp(-s[-1] / 2)
        s.append(
            omega + drive[t] + alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z + beta * s[-1]
        )
    return np.array(s)


def start(rule, e, y):
    """S for residuals (row, series), and whether the first rows are held at it."""
    if rule in ("sample", "first"):
        return e.T @ e / len(e), rule == "first"
    weights, first = 0.94 ** np.arange(75), (y - y.mean(axis=0))[:75]
    S = {"backcast": first.T * weights @ first / weights.sum(), "intercept": 0 * e.T @ e}
    return S.get(rule, 0.7 * np.eye(e.shape[1])), rule == 0.7


RULES = ["sample", "first", "backcast", "intercept", 0.7]


@pytest.mark.parametrize("rule", RULES)
def test_presample_rules_for_one_series(rates, rule):
    y = rates.to_numpy()[:200, :1]
    values = {"omega": 0.02, "alpha": [0.05, 0.04], "gamma": [0.1, -0.02], "beta": [0.4, 0.2, 0.1]}
    fit = bm.Model(y, volatility=bm.GJR(2, 3), presample=rule).fix({"mu": 0.1, **values})
    S, held = start(rule, y - 0.1, y)
    h = variances(y[:, 0] - 0.1, S.item(), held, **values)
    assert_allclose(fit.conditional_volatility**2, h)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(y[:, 0], 0.1, np.sqrt(h)).sum())


@pytest.mark.parametrize("rule", RULES)
def test_presample_rules_for_bekk(rates, rule):
    y, A, B = rates.to_numpy()[:200, :2], np.array(BEKK["A"]), np.array(BEKK["B"])
    e = y - BEKK["mu"]
    S, held = start(rule, e, y)
    H = [S if held else BEKK["omega"] + A.T @ S @ A + B.T @ S @ B]
    for shock in e[:-1]:
        H.append(BEKK["omega"] + A.T @ np.outer(shock, shock) @ A + B.T @ H[-1] @ B)
    fit = bm.Model(y, volatility=bm.BEKK(), presample=rule).fix(BEKK)
    assert_allclose(fit.conditional_covariance, H)


def test_varma_of_higher_order_with_regressors(rates):
    rng, y = np.random.default_rng(0), rates.to_numpy()[:300, :2]
    x, slope = rng.standard_normal((300, 3)), rng.standard_normal((2, 3))
    ar, ma = rng.uniform(-0.2, 0.2, (3, 2, 2)), rng.uniform(-0.2, 0.2, (2, 2, 2))
    e = np.zeros_like(y)
    for t in range(3, len(y)):
        past = sum(ar[i] @ y[t - 1 - i] for i in range(3)) + sum(
            ma[j] @ e[t - 1 - j] for j in range(2)
        )
        e[t] = y[t] - TWO["mu"] - past - slope @ x[t]
    model = bm.Model(y, bm.VARMA(3, 2), bm.ConstantCovariance(), exog=x)
    fit = model.fix({"mu": TWO["mu"], "ar": ar, "ma": ma, "slope": slope, "omega": CORR})
    assert fit.resid[:3].isna().all().all()
    assert_allclose(fit.resid[3:], e[3:])
    assert fit.loglik == pytest.approx(stats.multivariate_normal(cov=CORR).logpdf(e[3:]).sum())


def test_mixed_margins_with_variance_regressors(rates):
    y, x = rates.to_numpy()[:300], np.random.default_rng(0).uniform(size=300)
    margins = [bm.GJR(), bm.EGARCH(), bm.GARCH(2, 0)]
    values = {"omega": [0.02, -0.1, 0.2], "alpha": [[0.05, 0.2, 0.2], [0, 0, 0.1]]}
    values |= {
        "gamma": [0.1, -0.05, 0],
        "beta": [0.8, 0.9, 0],
        "variance_slope": [0.03, -0.1, 0.05],
    }
    fit = bm.Model(y, bm.Zero(), bm.CCC(margins), variance_exog=x).fix(values | {"corr": np.eye(3)})
    S = (y**2).mean(axis=0)
    expected = [
        variances(y[:, 0], S[0], False, 0.02, [0.05], [0.8], [0.1], 0.03 * x),
        np.exp(log_variances(y[:, 1], S[1], -0.1, 0.2, -0.05, 0.9, -0.1 * x)),
        variances(y[:, 2], S[2], False, 0.2, [0.2, 0.1], [], drive=0.05 * x),
    ]
    assert_allclose(fit.conditional_volatility.T**2, expected)
    assert len(fit.params) == 5 + 5 + 4 + 3


def test_uncorrelated_mixed_margins_fit_as_each_does_alone(rates):
    y, margins = rates[["USD", "JPY"]], [bm.EGARCH(), bm.GJR()]
    joint = bm.Model(y, volatility=bm.CCC(margins), fixed={"corr": np.eye(2)}).fit_mle()
    alone = [bm.Model(y[name], volatility=m).fit_mle() for name, m in zip(y, margins, strict=True)]
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in alone), abs=1e-3)


def loglik(y, volatility, values):
    return bm.Model(y, volatility=volatility, dist=bm.StudentT()).fix(values | {"nu": 6}).loglik


def as_vech(M):
    """L (M′ ⊗ M′) D, with the elimination and duplication matrices of order 2."""
    D = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])
    return np.linalg.pinv(D) @ np.kron(M, M).T @ D


CCC = TWO | {"corr": CORR}
DIAGONAL = CCC | {name: np.diag(TWO[name]) for name in ("alpha", "beta")}
ON_PAIRS = CCC | {name: np.insert(DIAGONAL[name], 1, 0, axis=1) for name in ("alpha", "beta")}
AS_VECH = BEKK | {"omega": [0.08, 0.03, 0.12], "A": as_vech(BEKK["A"]), "B": as_vech(BEKK["B"])}


@pytest.mark.parametrize(
    ("larger", "at", "smaller", "values"),
    [
        (bm.VECH(), AS_VECH, bm.BEKK(), BEKK),
        (bm.DCC(), CCC | {"dcc_a": 0, "dcc_b": 0}, bm.CCC(), CCC),
        (bm.CCC(spillover="variances"), DIAGONAL, bm.CCC(), CCC),
        (bm.CCC(spillover="all"), ON_PAIRS, bm.CCC(), CCC),
        (bm.DCC(asymmetric=True), DYNAMIC | {"dcc_g": 0}, bm.DCC(), DYNAMIC),
        (bm.BEKK(asymmetric=True), BEKK | {"G": 0}, bm.BEKK(), BEKK),
        (bm.BEKK(asymmetric="joint"), BEKK | {"G": 0}, bm.BEKK(), BEKK),
        (bm.DCC(bm.GJR()), DYNAMIC | {"gamma": 0}, bm.DCC(), DYNAMIC),
    ],
    ids=lambda x: "" if isinstance(x, dict) else str(x),
)
def test_nested_models_have_equal_likelihoods(rates, larger, at, smaller, values):
    y = rates.iloc[:300, :2]
    assert loglik(y, larger, at) == pytest.approx(loglik(y, smaller, values), abs=1e-9)


@pytest.mark.parametrize(
    ("volatility", "values"),
    [
        (bm.CCC(), ONE),
        (bm.CCC(spillover="variances"), ONE),
        (bm.CCC(spillover="all"), ONE),
        (bm.DCC(), ONE | {"dcc_a": 0.1, "dcc_b": 0.8}),
        (bm.BEKK(), {"mu": 0.05, "omega": 0.08, "A": 0.1**0.5, "B": 0.82**0.5}),
        (bm.VECH(), {"mu": 0.05, "omega": 0.08, "A": 0.1, "B": 0.82}),
    ],
    ids=lambda x: "" if isinstance(x, dict) else str(x),
)
def test_each_family_with_one_series_is_garch(rates, volatility, values):
    y = rates["JPY"]
    assert loglik(y, volatility, values) == pytest.approx(loglik(y, bm.GARCH(), ONE), abs=1e-8)
    with allowing("singular"):
        fit = bm.Model(y, volatility=volatility).fit_mle()
    assert fit.loglik == pytest.approx(bm.Model(y).fit_mle().loglik, abs=1e-6)


def test_skewed_t_without_skew_is_t(rates):
    skewed = bm.Model(rates["USD"], dist=bm.SkewT()).fix(ONE | {"nu": 6, "skew": 0})
    assert skewed.loglik == pytest.approx(loglik(rates["USD"], bm.GARCH(), ONE))


def test_egarch_without_leverage_ignores_the_sign_of_a_shock(rates):
    values = {"omega": -0.05, "alpha": 0.2, "beta": 0.95}
    logliks = [
        [bm.Model(y, bm.Zero(), bm.EGARCH()).fix(values | {"gamma": g}).loglik for g in (0, 0.1)]
        for y in (rates["USD"], -rates["USD"])
    ]
    assert logliks[0][0] == pytest.approx(logliks[1][0])
    assert abs(logliks[0][1] - logliks[1][1]) > 1


@pytest.mark.parametrize(
    "ladder",
    [
        [bm.BEKK("scalar"), bm.BEKK("diagonal"), bm.BEKK(), bm.VECH(), bm.VECH(constraints="none")],
        [bm.BEKK("diagonal"), bm.VECH("diagonal"), bm.VECH()],
        [bm.CCC(), bm.CCC(spillover="variances"), bm.CCC(spillover="all")],
        [bm.CCC(), bm.DCC(), bm.DCC(asymmetric=True)],
    ],
    ids=["bekk", "diagonal", "spillover", "dcc"],
)
def test_a_larger_model_never_ends_below_one_that_it_nests(ladder):
    y = VARIANTS["ccc"].simulate(800, seed=3)
    with allowing(*BOUNDS, "did not converge", "unbounded"):
        logliks = [bm.Model(y, volatility=volatility).fit_mle().loglik for volatility in ladder]
    assert np.diff(logliks).min() > -1e-5
