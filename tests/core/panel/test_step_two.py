"""The composite and full likelihoods, the target, and their errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain_loops import dcc
from scipy import integrate

import bayes_mgarch as bm
from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.asymmetry import negative_mean
from bayes_mgarch.core.panel.options import as_panel
from bayes_mgarch.core.panel.pairs import Composite, choose_pairs
from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.inference.two_step import second_step
from bayes_mgarch.inference.two_step.estimate import estimate
from bayes_mgarch.inference.two_step.target import estimate_target, shrunk_eigenvalues
from studies.panels import TRUTH, ragged, simulated, target, truths

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")


@pytest.mark.parametrize("nu", [np.inf, 6.0])
@pytest.mark.parametrize("gaps", [False, True])
def test_both_likelihoods_match_a_plain_loop(nu, gaps):
    y, corr, p = simulated(60, 5, 0), target(5), Shared(0.07, 0.85, nu)
    x = (ragged(y, 0) if gaps else y).to_numpy()
    rows, last = dcc(x, corr, 0.07, 0.85, nu)
    assert_allclose(full.Full(x).rows(x, corr, p), rows, atol=1e-10)
    assert_allclose(full.unit_diagonal(full.last_q(x, corr, p)), last)
    pairs = choose_pairs(x)
    each = [dcc(x[:, ij], corr[np.ix_(ij, ij)], 0.07, 0.85, nu, least=2)[0] for ij in pairs]
    assert len(pairs) == 10
    assert_allclose(Composite(x, pairs).rows(x, corr, p), sum(each), atol=1e-10)


def test_asymmetric_likelihoods_match_a_plain_loop_with_gaps():
    x, corr = simulated(40, 3, 0).to_numpy(copy=True), target(3)
    x[[5, 6, 20], [0, 2, 1]] = x[30] = np.nan
    offset = negative_mean(x, corr)
    p, own = Shared(0.05, 0.85, 6.0, 0.08, offset), {"nu": 6.0, "g": 0.08}
    rows, last = dcc(x, corr, 0.05, 0.85, offset=offset, **own)
    assert_allclose(full.Full(x).rows(x, corr, p), rows, atol=1e-8)
    assert_allclose(full.unit_diagonal(full.last_q(x, corr, p)), last, atol=1e-8)
    pair = np.ix_([0, 2], [0, 2])
    rows = dcc(x[:, ::2], corr[pair], 0.05, 0.85, least=2, offset=offset[pair], **own)[0]
    assert_allclose(Composite(x, np.array([[0, 2]])).rows(x, corr, p), rows, atol=1e-8)


def test_a_gap_counts_in_the_mean_of_negative_products_as_normal_returns_would():
    x = np.random.default_rng(0).multivariate_normal(np.zeros(3), target(3), 200_000)
    m = np.minimum(x, 0)
    x[10:, 0] = np.nan
    assert_allclose(negative_mean(x, target(3)), m.T @ m / len(m), atol=0.01)


@pytest.mark.parametrize(("nu", "g"), [(np.inf, 0.0), (6.0, 0.0), (6.0, 0.05)])
def test_slopes_match_differences(nu, g):
    x, corr = simulated(50, 4, 0).to_numpy(), target(4)
    p = Shared(0.07, 0.85, nu, g, negative_mean(x, corr))
    along_x, along_corr = simulated(50, 4, 1).to_numpy(), corr - np.eye(4)
    for likelihood in (full.Full(x), Composite(x, choose_pairs(x))):
        dx, dcorr = likelihood.slopes(x, corr, p)
        for u, v in ((along_x, 0), (0, along_corr)):
            up, down = (likelihood.rows(x + h * u, corr + h * v, p).sum() for h in (1e-6, -1e-6))
            assert_allclose((dx * u).sum() + (dcorr * v).sum(), (up - down) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_the_full_likelihood_gives_the_graphs_estimates_and_errors(rates, asymmetric):
    y = rates
    if asymmetric:
        given = TRUTH | {"corr": target(3), "dcc_a": 0.02, "dcc_g": 0.06, "dcc_b": 0.9}
        y = bm.Model(y, volatility=bm.DCC(asymmetric=True)).fix(given).simulate(2000, seed=0)
    model = bm.Model(
        y, volatility=bm.DCC(asymmetric=asymmetric), dist=bm.StudentT() if y is rates else None
    )
    panel, expected = as_panel(model._problem), model.fit_two_step()
    found = bm.PanelFit(panel, estimate(panel, composite=False, shrink=False))
    labels = expected.params.index
    assert_allclose(found.params[labels], expected.params, rtol=1e-3)
    assert_allclose(found.std_err[labels], expected.std_err, rtol=0.1)
    assert_allclose(found.loglik, expected.loglik, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayes_mgarch.DataWarning")
def test_the_composite_estimate_on_stocks(stocks, monkeypatch):
    """multiarch and a plain loop give 0.020 and 0.956, with neighbouring pairs."""
    model, names = bm.Model(stocks), ["dcc_a", "dcc_b"]
    ours = model.fit_two_step(composite=True, cores=1)
    assert (abs(ours.params[names] - [0.020, 0.956]) < ours.std_err[names]).all()
    neighbours = np.column_stack([np.arange(99), np.arange(1, 100)])
    monkeypatch.setattr(second_step, "choose_pairs", lambda x: neighbours)
    assert_allclose(
        model.fit_two_step(composite=True, cores=1).params[names], [0.020, 0.956], atol=6e-4
    )


@pytest.mark.filterwarnings("ignore:The sample is short")
def test_the_order_and_units_of_the_columns_do_not_matter():
    y = simulated(300, 60, 0)
    assert len(choose_pairs(y.to_numpy())) < 60 * 59 / 2
    first, other = (
        bm.Model(x).fit_two_step(composite=True, shrink=True, cores=1)
        for x in (y, y.sample(frac=1, axis=1, random_state=0) / 100)
    )
    for name in ("dcc_a", "dcc_b"):
        assert_allclose(other.params[name], first.params[name], rtol=1e-4)
        assert_allclose(other.std_err[name], first.std_err[name], rtol=1e-3)
    reordered = other.estimates["corr"].sel(series=list(y), other=list(y))
    assert_allclose(reordered, first.estimates["corr"], atol=1e-4)


def test_shrinkage_matches_a_hilbert_transform_by_quadrature():
    n, k = 200, 12
    values = np.linalg.eigvalsh(np.corrcoef(simulated(n, k, 0).T))
    expected = []
    for x in values:
        density = hilbert = 0.0
        for centre in values:
            width = centre * n ** (-1 / 3)

            def kernel(t, centre=centre, width=width):
                return max(1 - ((t - centre) / width) ** 2 / 5, 0) * 0.75 / 5**0.5 / width

            ends = centre + np.array([-1, 1]) * 5**0.5 * width
            hilbert += integrate.quad(kernel, *ends, weight="cauchy", wvar=x)[0] / (np.pi * k)
            density += kernel(x) / k
        stieltjes = np.pi * (hilbert + 1j * density)
        expected.append(x / abs(1 - k / n - k / n * x * stieltjes) ** 2)
    assert_allclose(shrunk_eigenvalues(values, n), expected, rtol=1e-6)


def test_a_shrunk_target_is_nearer_the_truth():
    x = np.random.default_rng(0).multivariate_normal(np.zeros(100), target(100), 200)
    plain, shrunk = (np.linalg.norm(estimate_target(x, s) - target(100)) for s in (False, True))
    assert shrunk < plain
    assert np.linalg.cond(estimate_target(x, True)) < np.linalg.cond(estimate_target(x, False)) / 3


def test_with_gaps_the_truth_is_recovered_and_the_errors_cover():
    distances = []
    for seed in range(12):
        model = bm.Model(ragged(simulated(1500, 4, seed), seed), missing="keep")
        fit = model.fit_two_step(composite=seed > 0, cores=1)
        distances.append((fit.params - truths(fit.params.index, 4)) / fit.std_err)
    for name in ("dcc", "corr", "alpha", "beta"):
        own = np.concatenate([x.filter(like=name) for x in distances])
        assert (np.abs(own) < 1.645).mean() >= 0.75, name
        assert 0.6 < np.sqrt(np.mean(own**2)) < 1.5, name


def test_constant_correlations_leave_the_dynamics_without_errors():
    """Each product has the opposite sign to the last, so the best dcc_a is its bound."""
    y = simulated(400, 2, 0).to_numpy(copy=True)
    y[:, 1] = np.abs(y[:, 1]) * np.sign(y[:, 0]) * (-1) ** np.arange(400)
    fit = bm.Model(y, bm.Zero(), fixed={"dcc_b": 0.5}).fit_two_step(composite=True)
    assert fit.params["dcc_a"] == 0
    assert np.isnan(fit.std_err["dcc_a"])
    assert any("bound" in note and "dcc_a" in note for note in fit.notes)


def test_a_dummy_for_one_day_gets_that_days_volatility_as_its_error():
    y, day = simulated(600, 3, 0), np.eye(600)[300]
    y.iloc[10::25, 0] = np.nan
    fit = bm.Model(y, volatility=bm.CCC(), exog=day, missing="keep").fit_two_step(cores=1)
    errors = fit.std_err.filter(like="slope")
    assert_allclose(errors, fit.conditional_volatility.iloc[300], rtol=0.1)
    covariance = fit.param_cov.loc[errors.index, errors.index].to_numpy()
    assert_allclose(full.unit_diagonal(covariance), fit.estimates["corr"], atol=0.2)
