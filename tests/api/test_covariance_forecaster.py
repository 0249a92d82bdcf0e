"""`CovarianceForecaster` against a plain loop, in pieces, with gaps, and inside other packages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from studies import panels

Y = panels.simulated(330, 3, seed=0, nu=8)
Y.index = pd.bdate_range("2001-01-01", periods=len(Y))


def forecast(y, **options):
    return bm.CovarianceForecaster(cores=1, **options).fit(y).covariance_


def test_it_is_a_plain_loop_on_the_two_step_dcc():
    # The sample sizes of the estimates are 50, 62, 77, 96, 120, 150, 187, 233, 291 and 363.
    model = bm.Model(Y[:291], bm.Zero(), bm.DCC(), bm.StudentT())
    fit = model.fit_two_step(composite=True, shrink=True, cores=1).append(Y[291:])
    dcc = [*fit.conditional_covariance.to_numpy(), fit.forecast(1).covariance[0].to_numpy()]
    sd, decay = np.sqrt((Y[:291] ** 2).mean()), 0.5 ** (1 / (50 * np.sqrt(3)))
    ewma, scale = fit.estimates["corr"].to_numpy() * np.outer(sd, sd), 1.0
    for y, H in zip(Y.to_numpy(), dcc, strict=False):
        surprise = y @ np.linalg.solve(0.4 * H + 0.6 * ewma, y) / 3
        scale = 0.1 + 0.1 * min(surprise, 10) + 0.8 * scale
        ewma = decay * ewma + (1 - decay) * np.outer(y, y)
    np.testing.assert_allclose(forecast(Y), scale * (0.4 * dcc[-1] + 0.6 * ewma), rtol=1e-5)


def test_pieces_equal_one_pass_so_no_forecast_sees_later_returns():
    y = Y[:200].mask(np.random.default_rng(0).random((200, 3)) < 0.04)
    y.iloc[:110, 1] = y.iloc[170] = y.iloc[-8:, 2] = np.nan
    forecaster, begin = bm.CovarianceForecaster(cores=1), 0
    with pytest.warns(bm.DataWarning, match="NaN for"):
        for end in (1, 30, 100, 101, 160, 170, 171, 199, 200):
            forecaster = pickle.loads(pickle.dumps(forecaster.partial_fit(y[begin:end])))
            if end >= 100:
                np.testing.assert_allclose(forecaster.covariance_, forecast(y[:end]), rtol=1e-12)
                assert list(np.isnan(forecaster.covariance_[0])) == [False, end <= 160, False]
            begin = end


def test_units_and_the_order_of_the_series_change_nothing_else():
    units = np.array([0.01, 1, 30])
    found = forecast((Y * units).iloc[:, ::-1])[::-1, ::-1]
    np.testing.assert_allclose(found, forecast(Y) * np.outer(units, units), rtol=1e-3)


def test_gaps_do_not_shrink_the_covariances():
    y = panels.simulated(1000, 4, seed=1)
    ragged = y.mask(np.random.default_rng(1).random(y.shape) < 0.2)
    ragged.iloc[:800, 1], ragged.iloc[-30:] = np.nan, y.iloc[-30:]
    # Zeros in the gaps would lower the covariances by a third or more. One entry is too noisy to
    # show that, so each series is judged by its covariance with the sum of all.
    np.testing.assert_allclose(forecast(ragged).sum(axis=1), forecast(y).sum(axis=1), rtol=0.15)


def test_more_series_than_observations_beat_the_diagonal():
    y = np.random.default_rng(0).multivariate_normal(np.zeros(70), panels.target(70), 260)
    forecaster = bm.CovarianceForecaster(cores=1).fit(y[:60])
    best, diagonal = (
        stats.multivariate_normal(cov=x).logpdf(y[60:]).mean()
        for x in (panels.target(70), np.eye(70))
    )
    assert forecaster.score(y[60:]) > (best + diagonal) / 2


def test_the_score_is_the_normal_density_of_what_was_seen():
    forecaster, later = bm.CovarianceForecaster().fit(Y[:100]), Y[100:110].assign(s2=np.nan)
    normal = stats.multivariate_normal(cov=forecaster.covariance_[:2, :2])
    assert forecaster.score(later) == pytest.approx(normal.logpdf(later[["s0", "s1"]]).mean())


def test_it_works_inside_scikit_learn_and_skfolio():
    pytest.importorskip("skfolio")
    from skfolio.moments import EWMu
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior
    from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

    y = Y[:140] / 100
    prior = EmpiricalPrior(EWMu(), bm.CovarianceForecaster(half_life=30))
    optimiser = MeanRisk(min_weights=None, max_weights=None, prior_estimator=prior)
    expected = np.linalg.solve(forecast(y, half_life=30), np.ones(3))
    np.testing.assert_allclose(optimiser.fit(y).weights_, expected / expected.sum(), atol=1e-4)
    online = prior.partial_fit(y[:130]).partial_fit(y[130:]).return_distribution_.covariance
    np.testing.assert_allclose(online, forecast(y, half_life=30))
    grid = {"half_life": [1, 100]}
    search = GridSearchCV(
        bm.CovarianceForecaster(dcc_weight=0.01), grid, cv=TimeSeriesSplit(2, test_size=30)
    )
    assert search.fit(y).best_params_ == {"half_life": 100}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.fit(Y[:40]), "50 returns or more"),
        (lambda f: f.fit(Y.assign(s2=2 * Y["s0"])), "collinear"),
        (lambda f: f.partial_fit(Y[99:]), "only later ones"),
        (lambda f: f.partial_fit(Y[100:].iloc[:, ::-1]), "same order"),
        (lambda f: f.partial_fit(Y.iloc[100]), "table of one row"),
        (lambda f: f.partial_fit(Y[100:] * np.inf), "infinite"),
        (lambda f: f.set_params(dcc_weight=0).fit(Y), "dcc_weight"),
        (lambda f: f.set_params(half_life="long").fit(Y), "half_life"),
        (lambda f: f.set_params(decay=0.9), "no parameter 'decay'"),
    ],
)
def test_bad_input_is_refused_and_changes_no_forecast(call, words):
    forecaster = bm.CovarianceForecaster().fit(Y[:100])
    before = forecaster.covariance_.copy()
    with pytest.raises(ValueError, match=words):
        call(forecaster)
    np.testing.assert_array_equal(forecaster.covariance_, before)
