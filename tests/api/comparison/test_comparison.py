"""Estimators side by side, likelihood ratios and rankings."""

from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.api.comparison.future import leave_future_out
from bayes_mgarch.api.comparison.ranking import stacking_weights
from studies import simulators

pytestmark = pytest.mark.filterwarnings(
    "ignore:(The effective sample size|The chains disagree|On a bound):bayes_mgarch.FitWarning"
)
GARCH = {"mu": 0.05, "omega": 0.1, "alpha": 0.2, "beta": 0.7}
CONSTANT = bm.ConstantCovariance()
Y = simulators.garch(GARCH | {"nu": 4.5}, 1000, 1.0, np.random.default_rng(0))
NOISE = np.random.default_rng(1).standard_normal(400)


def sample(model, draws=500):
    return model.sample(draws, chains=2, tune=200, seed=0, cores=1)


def flags(model):
    return bm.compare_estimates(model.fit_mle(), sample(model, 1500)).table["flag"].to_dict()


def test_estimates_agree_where_the_posterior_is_normal():
    assert flags(bm.Model(NOISE, volatility=CONSTANT)) == {"mu": "", "omega": ""}


def test_flags_name_the_prior_and_skew():
    priors = {"mu": bm.Prior("Normal", mu=0.2, sigma=0.05)}
    model = bm.Model(NOISE, volatility=CONSTANT, priors=priors)
    with pytest.warns(bm.FitWarning, match="conflicts with the data for mu"):
        summary = bm.compare_estimates(model.fit_mle(), sample(model, 1500))
    assert summary.table.loc["mu", "flag"] == "prior"
    # For a normal mean with a normal prior, the mode is the precision-weighted average.
    of_data, of_prior = len(NOISE) / np.var(NOISE), 0.05**-2
    pull = of_prior * (0.2 - np.mean(NOISE)) / np.sqrt(of_data + of_prior)
    assert summary.notes[1].startswith("The prior raises mu by ")
    assert float(summary.notes[1].split()[5]) == pytest.approx(pull, rel=0.1)
    # The posterior of a variance is an inverse gamma.
    short = bm.Model(NOISE[:30], volatility=CONSTANT, priors="flat")
    assert flags(short)["omega"] == "skew"


def test_a_bound_is_flagged_printed_and_drawn():
    model = bm.Model(
        pd.read_csv(Path(__file__).parents[2] / "samples" / "arch1_short.csv").iloc[:, -1]
    )
    mle, post = model.fit_mle(), sample(model)
    summary = bm.compare_estimates(mle, post)
    assert summary.table.loc["beta", "flag"].startswith("bound")
    assert summary.notes[0] == post.verdict and mle.notes[0] in " ".join(summary.notes)
    assert max(map(len, repr(summary).splitlines())) <= 120
    figures = [bm.plots.estimates(mle, post), *map(bm.plots.autocorrelations, (mle, post, Y))]
    assert [len(figure.axes) for figure in figures] == [4, 2, 2, 2]
    figures[0].savefig(BytesIO())
    with pytest.raises(ValueError, match="a point fit and then a posterior"):
        bm.compare_estimates(post, mle)
    with pytest.raises(ValueError, match="one Model"):
        bm.compare_estimates(bm.Model(mle.data, bm.Zero()).fit_mle(), post)


def test_autoregressions_are_scored_on_the_same_rows_as_by_least_squares():
    fits = {n: bm.Model(Y, bm.VARMA(n), CONSTANT).fit_mle() for n in (1, 3)}
    x = np.column_stack([np.ones(997), Y[2:-1], Y[1:-2], Y[:-3]])
    short, long = sm.OLS(Y[3:], x[:, :2]).fit(), sm.OLS(Y[3:], x).fit()
    result = bm.likelihood_ratio_test(fits[1], fits[3])
    assert (result.statistic, result.pvalue, result.df) == pytest.approx(
        long.compare_lr_test(short), rel=1e-5
    )
    assert not result.note
    table = bm.compare(fits)
    # statsmodels does not count the variance as a parameter.
    assert table.loc[3, "bic"] == pytest.approx(long.bic + np.log(997))
    assert table.loc[3, "aic"] == pytest.approx(long.aic + 2)
    assert table.loc[1, "loglik"] == pytest.approx(short.llf, abs=0.05)


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        ({}, {"dist": bm.StudentT()}, "bound"),
        ({"volatility": bm.GARCH(1, 0)}, {}, "bound"),
        ({"fixed": {"beta": 0}}, {}, "bound"),
        ({"volatility": CONSTANT}, {}, "beta is not identified"),
        ({}, {"volatility": bm.GJR()}, ""),
        ({"fixed": {"beta": 0.6}}, {}, ""),
    ],
)
def test_likelihood_ratio_says_where_chi_squared_fails(small, large, reason, recwarn):
    result = bm.likelihood_ratio_test(*(bm.Model(Y, **x).fit_mle() for x in (small, large)))
    assert reason in result.note and bool(reason) == bool(result.note) == bool(recwarn)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"mean": bm.Zero()}, "more entries of mu"),
        ({"volatility": bm.EGARCH()}, "another thing"),
        ({"dist": bm.StudentT(), "presample": "first"}, "presample"),
        ({}, "no fewer"),
    ],
)
def test_models_that_are_not_nested_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        bm.likelihood_ratio_test(bm.Model(Y).fit_mle(), bm.Model(Y, **other).fit_mle())


def test_regressors_nest_by_their_values_whatever_their_names():
    x = np.random.default_rng(2).standard_normal((len(Y), 3))
    large, inside, outside = (
        bm.Model(Y, volatility=CONSTANT, exog=x[:, columns]).fit_mle()
        for columns in ([0, 1], [1], [2])
    )
    assert bm.likelihood_ratio_test(inside, large).df == 1
    with pytest.raises(ValueError, match="the first alone has the regressor"):
        bm.likelihood_ratio_test(outside, large)


def test_leave_future_out_matches_the_exact_predictive_of_a_normal_mean():
    y = NOISE[:150] + 0.8 * (np.arange(150) >= 100)
    model = bm.Model(y, volatility=CONSTANT, priors="flat", fixed={"omega": 1})
    found, n = leave_future_out(sample(model, 2000), 50, False, 1), np.arange(100, 150)
    expected = stats.norm.logpdf(y[n], y.cumsum()[n - 1] / n, np.sqrt(1 + 1 / n))
    assert len(found.r_hats) > 1, "the shift should force a refit"
    # The mean has sd 0.1; with 100 effective draws and a residual of 3, one standard error is 0.03.
    assert found.rows == pytest.approx(expected, abs=0.1)
    assert found.rows.sum() == pytest.approx(expected.sum(), abs=0.5)


def test_approximate_leave_future_out_matches_exact_refits_and_sees_no_future():
    post = sample(bm.Model(Y[:150]))
    approximate, exact = (leave_future_out(post, 6, x, 1) for x in (False, True))
    assert len(exact.r_hats) == 6 > len(approximate.r_hats)
    assert approximate.rows == pytest.approx(exact.rows, abs=0.1)
    changed = leave_future_out(sample(bm.Model(np.append(Y[:149], 6.0))), 6, False, 1)
    assert changed.rows[:-1] == pytest.approx(approximate.rows[:-1], abs=1e-12)


def test_the_true_model_ranks_first():
    models = {
        "normal": bm.Model(Y, bm.VARMA(2)),
        "true": bm.Model(Y, dist=bm.StudentT()),
    }
    points = bm.compare({name: model.fit_mle() for name, model in models.items()})
    table = bm.compare(
        {name: sample(model, 200) for name, model in models.items()}, rows=300, cores=1
    )
    assert list(points.index) == list(table.index) == ["true", "normal"]
    assert table["weight"].idxmax() == "true" and table["weight"].sum() == pytest.approx(1)


def test_stacking_matches_arviz_at_any_level_of_the_scores():
    from arviz_stats import compare
    from arviz_stats.utils import ELPDDataLOO

    scores = stats.norm.logpdf(Y[:, None], scale=[0.5, 1.0, 2.0])
    unused = {"se": 1, "p": 1, "n_samples": 1, "warning": False, "good_k": 0.7}
    shared = {"scale": "log", "n_data_points": len(Y), **unused}
    each = {
        name: ELPDDataLOO(elpd=x.sum(), elpd_i=xr.DataArray(x), **shared)
        for name, x in zip("abc", scores.T, strict=True)
    }
    expected = compare(each, round_to="none")["weight"].sort_index().to_numpy()
    assert stacking_weights(scores + 900) == pytest.approx(expected, abs=1e-3)


def test_bad_comparisons_are_refused():
    fit, post = bm.Model(Y).fit_mle(), sample(bm.Model(Y), 50)
    for fits, options, message in [
        ([fit, fit], {}, "by name"),
        ({"a": fit, "b": post}, {}, "point fits alone"),
        ({"a": fit, "b": bm.Model(Y / 100).fit_mle()}, {}, "same units"),
        ({"a": fit, "b": fit}, {"criterion": "waic"}, "hqic"),
        ({"a": post, "b": post}, {"rows": 1000}, "from 2 to 980"),
    ]:
        with pytest.raises(ValueError, match=message):
            bm.compare(fits, **options)


def test_a_parameter_is_flagged_for_its_own_constraints_alone(rates):
    found = flags(bm.Model(rates, dist=bm.StudentT()))
    assert not {"bound", "prior"} & set(found.values())
    # GBP's persistence is within 0.001 of 1, which is no concern of the other series.
    near = [label for label, flag in found.items() if flag == "near bound"]
    assert near and all("GBP" in label for label in near)
