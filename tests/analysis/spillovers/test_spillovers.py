"""Spillovers, impulse responses and news impact curves."""

import numpy as np
import pandas as pd
import pytest
from given import BEKK, CORR, GARCH, GJR, MARGINS, ccc_paths, posterior_of, returns
from scipy import linalg, stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.spillovers import significance

EXTENDED = bm.CCC(spillover="variances")
DCC = MARGINS | {"corr": CORR, "dcc_a": 0.05, "dcc_b": 0.9}


def spilling(size):
    return GARCH | {"alpha": [[0.1, 0], [size, 0.1]], "beta": 0.85 * np.eye(2), "corr": CORR}


def ccc_path(rows):
    return ccc_paths(rows, spillover=0.1)[0]


def bekk_path(rows):
    H, A, B, path = np.eye(2), BEKK["A"], BEKK["B"], []
    for z in np.random.default_rng(0).standard_normal((rows, 2)):
        path.append(e := np.linalg.cholesky(H) @ z)
        H = BEKK["omega"] + A.T @ np.outer(e, e) @ A + B.T @ H @ B
    return path


@pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")  # true zeros are on a bound
@pytest.mark.parametrize(
    ("volatility", "path"),
    [
        (EXTENDED, ccc_path),
        (bm.CCC(spillover="all"), ccc_path),
        (bm.BEKK(), bekk_path),
        (bm.VECH(), bekk_path),
    ],
)
def test_a_spillover_is_found_in_its_own_direction(volatility, path, monkeypatch):
    monkeypatch.setattr(significance, "_NO_EVIDENCE", 0)  # the bootstrap has tests of its own
    y = pd.DataFrame(path(3000), columns=["oil", "gas"])
    summary = bm.Model(y, volatility=volatility).fit_mle().spillovers()
    assert summary.table.loc[("oil", "gas"), "p"] < 0.001 < summary.table.loc[("gas", "oil"), "p"]
    assert summary.table["effect"].idxmax() == ("oil", "gas")
    assert summary.notes[0].startswith("The past of oil moves the variance of gas")


def test_the_score_test_holds_its_size_on_a_bound_and_under_the_wrong_tails():
    pvalues = [
        bm.Model(y, volatility=EXTENDED).fix(spilling(0.02)).spillover_test(source="y2").pvalue
        for y in ccc_paths(1000, 100, nu=7, spillover=0.02)
    ]
    assert stats.binomtest(np.less(pvalues, 0.1).sum(), 100, 0.1).pvalue > 0.01
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_posterior_gives_the_chance_that_the_effect_exceeds_a_size():
    y, sizes = returns(2), np.linspace(0, 0.04, 21)
    post = posterior_of(bm.Model(y, volatility=EXTENDED), [spilling(x) for x in sizes])
    squares = (y.to_numpy() - 0.02) ** 2
    past, effects = np.vstack([squares.mean(axis=0), squares[:-1]]), []
    for size in sizes:
        h, part, rows = past[0, 1], 0.0, []
        for a, b in past:
            h, part = 0.05 + size * a + 0.1 * b + 0.85 * h, size * a + 0.85 * part
            rows.append((h, part))
        h, part = np.transpose(rows)
        effects.append(np.abs(part - np.median(part)).mean() / h.mean())
    table = post.spillovers(size=0.03).table
    expected = [*np.quantile(effects, [0.5, 0.05, 0.95]), np.mean(np.array(effects) > 0.03)]
    np.testing.assert_allclose(table.loc["a", "b"], expected)
    assert not table.loc["b", "a"].any()


@pytest.mark.parametrize("shock", [None, [-3, 1]])
def test_bekk_responses_are_hafner_and_herwartzs(shock):
    y = returns(2)
    fit, A, B = bm.Model(y, volatility=bm.BEKK()).fix(BEKK), BEKK["A"], BEKK["B"]
    H = fit.conditional_covariance[200].to_numpy()
    e = y.iloc[200].to_numpy() if shock is None else linalg.sqrtm(H) @ shock
    expected = [A.T @ (np.outer(e, e) - H) @ A]
    for _ in range(9):
        expected.append(A.T @ expected[-1] @ A + B.T @ expected[-1] @ B)
    found = fit.impulse_responses(shock, 10, at=y.index[200])
    np.testing.assert_allclose(found["mean"], expected, atol=1e-12)


def test_gjr_responds_more_to_a_fall_and_bands_span_the_draws():
    model = bm.Model(returns(1), bm.VARMA(1, 1), bm.GJR())
    values = [GJR | {"ar": 0.2, "ma": 0.1, "gamma": gamma} for gamma in (0.1, 0.2)]
    h, post = (
        [model.fix(x).forecast().covariance.item() for x in values],
        posterior_of(model, values * 10),
    )
    for z in (-3, 3):
        each = [
            h * (0.02 * 8 + gamma * (9 * (z < 0) - 0.5)) * (0.82 + gamma / 2) ** np.arange(5)
            for h, gamma in zip(h, (0.1, 0.2), strict=True)
        ]
        found = post.impulse_responses(z, 5).squeeze()
        np.testing.assert_allclose([found["lower"], found["upper"]], np.sort(each, axis=0))


def test_simulated_dcc_responses_match_a_plain_loop():
    y = returns(2)
    fit, rng = bm.Model(y).fix(DCC), np.random.default_rng(0)
    Q, corr = np.array(CORR), np.array(CORR)
    for z in fit.std_resid.to_numpy():
        Q = 0.05 * corr + 0.05 * np.outer(z, z) + 0.9 * Q
    first = fit.forecast().covariance[0].to_numpy()

    def expected(e, Q=Q):
        h, means = np.diag(first), []
        for _ in range(5):
            z = e / np.sqrt(h)
            Q = 0.05 * corr + 0.05 * z[:, None] * z[..., None] + 0.9 * Q
            h = 0.05 + MARGINS["alpha"] * e**2 + MARGINS["beta"] * h
            scale = np.sqrt(h / np.einsum("nii->ni", Q))
            H = Q * scale[:, None] * scale[..., None]
            means.append(H.mean(axis=0))
            e = (np.linalg.cholesky(H) @ rng.standard_normal((len(e), 2, 1)))[..., 0]
        return np.array(means)

    root, n = linalg.sqrtm(first), 100_000
    loop = expected(np.tile(root @ [-3, -2], (n, 1))) - expected(rng.standard_normal((n, 2)) @ root)
    np.testing.assert_allclose(fit.impulse_responses([-3, -2], 5)["mean"], loop, rtol=0.03)


def test_news_impact_curves_are_the_textbooks():
    y, z = returns(1), np.array([-2.0, 0.0, 3.0])
    s = ((y["a"] - 0.02) ** 2).mean()
    egarch = s**0.85 * np.exp(0.05 + 0.1 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z)
    second = GARCH | {"alpha": [0.1, 0.02], "beta": [0.5, 0.3]}
    for volatility, values, expected in [
        (bm.GJR(), GJR, 0.05 + 0.8 * s + (0.02 + 0.2 * (z < 0)) * z * z * s),
        (bm.EGARCH(), GARCH | {"gamma": -0.1}, egarch),
        (bm.GARCH(2, 2), second, 0.05 + 0.82 * s + 0.1 * z * z * s),
    ]:
        curves = bm.Model(y, volatility=volatility).fix(values).news_impact(z).squeeze()
        np.testing.assert_allclose(curves["mean"], expected)
        np.testing.assert_allclose(curves["resid"], z * np.sqrt(s))


def test_news_goes_from_the_source_to_the_series():
    curves = bm.Model(returns(2), volatility=EXTENDED).fix(spilling(0.03)).news_impact([0, 2])
    rise = curves["mean"].sel(shock=2) - curves["mean"].sel(shock=0)
    assert rise.sel(source="a", series="b") == pytest.approx(
        0.03 * curves["resid"][1, 0].item() ** 2
    )
    assert rise.sel(source="b", series="a") == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: bm.Model(returns(2)).fix(DCC).spillovers(), "no series enters"),
        (lambda fit: fit.spillovers(size=5), "share"),
        (lambda fit: fit.spillover_test(source="a", target="a"), "between two"),
        (lambda fit: fit.spillover_test(source="c"), "a, b"),
        (lambda fit: fit.impulse_responses(), "Give a shock"),
        (lambda fit: fit.impulse_responses(3), "each of a, b"),
        (lambda fit: fit.impulse_responses(at="2001-03"), "one observation"),
        (lambda fit: fit.impulse_responses(at=pd.Timestamp("1990")), "one observation"),
        (lambda fit: fit.news_impact([]), "finite numbers"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call(bm.Model(returns(2), volatility=bm.BEKK()).fix(BEKK))


@pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")  # the estimate is on a bound
def test_a_negative_weight_is_said_to_be_one():
    rng, h, rows = np.random.default_rng(0), np.ones(2), []
    for _ in range(3000):
        rows.append(e := np.sqrt(h) * rng.standard_normal(2))
        h = 0.2 + 0.2 * e**2 + 0.6 * h
        h[1] = max(h[1] + 0.1 - 0.1 * e[0] ** 2, 0.05)
    fit = bm.Model(pd.DataFrame(rows, columns=["a", "b"]), volatility=EXTENDED).fit_mle()
    summary = fit.spillovers()
    assert "bootstrap samples" in fit.spillover_test(source="a", cores=1).note
    assert summary.table.loc[("a", "b"), "p"] < 1e-4
    assert summary.notes[0].startswith("The data ask for a negative weight on the past of a")
    assert "0.0%" not in " ".join(summary.notes)


def test_by_default_a_small_pvalue_of_bekk_is_a_bootstraps():
    fit = bm.Model(np.array(bekk_path(800)), volatility=bm.BEKK()).fix(BEKK)
    test, plain = (fit.spillover_test(source="y1", replications=n, cores=1) for n in (None, 0))
    assert "bootstrap samples" in test.note
    assert test.statistic == plain.statistic
    assert plain.pvalue < test.pvalue < 0.01


def test_the_bootstrap_tail_is_that_of_the_statistics():
    statistics = 2 * np.random.default_rng(0).chisquare(5, 5000)
    assert significance.tail(2 * stats.chi2.isf(0.05, 5), statistics, 2) == pytest.approx(
        0.05, abs=0.01
    )


def test_bekk_is_bootstrapped_from_the_model_that_fits_the_covariances():
    corr = np.array([[1, 0.8], [0.8, 1]])
    values = MARGINS | {"alpha": [0.2, 0.02], "beta": [0.75, 0.97], "corr": corr}
    ccc = bm.Model(returns(2), volatility=bm.CCC()).fix(values)
    dcc = bm.Model(returns(2)).fix(values | {"dcc_a": 0.05, "dcc_b": 0.9})
    for y, expected in [
        (ccc.simulate(2000, seed=0), bm.CCC()),
        (dcc.simulate(2000, seed=0), bm.DCC()),
        (np.array(bekk_path(2000)), bm.BEKK()),
    ]:
        fit = bm.Model(np.asarray(y), volatility=bm.BEKK()).fix(BEKK)
        tests = significance.SpilloverTests(fit._engine)
        tester, tested = tests.tester, tests.tested("y2", "y1")[0]
        model, _ = significance.null_model(tester.problem, tester.statistic(tested).null, tested)
        assert model.spec.volatility == expected
