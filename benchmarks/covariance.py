"""A forecast for every day of the 25 stocks of Johansson et al. (2023), beside their package."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from cvx.covariance.combination import from_sigmas
from cvx.covariance.ewma import iterated_ewma

from bayes_mgarch.analysis.forecasting import cm_iewma
from benchmarks.common import Row, once, versus
from studies.covariance_benchmark import FIRST, PUBLIC, forecaster, judged, read, regret


def cvxcovariance(y: pd.DataFrame) -> Iterator[np.ndarray]:
    """With the settings of the paper, and solved for the scored days alone."""
    experts = {
        str(pair): {x.time: x.covariance for x in iterated_ewma(y, *pair, 63, 63)}
        for pair in cm_iewma.STOCK_HALF_LIVES
    }
    fastest, loading = next(iter(experts)), 1 + cm_iewma.DIAGONAL_LOADING * np.eye(y.shape[1])
    experts[fastest] = {time: x * loading for time, x in experts[fastest].items()}
    for result in from_sigmas(experts, y).solve(cm_iewma.LOOK_BACK, y.index[FIRST - 1 : -1]):
        yield result.covariance.to_numpy()


def rows() -> Iterator[Row]:
    y = 100 * read(PUBLIC["25 stocks"])
    next(forecaster(y.iloc[:, :2]))  # so that we do not pay for loading the kernels
    theirs, ours, our_cm_iewma = [], [], []
    their_time = once(lambda: theirs.extend(cvxcovariance(y)))
    time = once(lambda: ours.extend(forecaster(y)))
    cm_time = once(lambda: our_cm_iewma.extend(cm_iewma.forecasts(y.to_numpy(), FIRST)))
    regrets = [regret(y, judged(y, each)) for each in (theirs, our_cm_iewma, ours)]
    print(f"Regret of cvxcovariance, our CM-IEWMA and the forecaster: {np.round(regrets, 3)}")
    assert abs(regrets[0] - regrets[1]) < 0.01
    yield versus("`CovarianceForecaster`, day by day", time, "cvxcovariance", their_time, 1)
    yield versus("our CM-IEWMA", cm_time, "cvxcovariance", their_time)
