"""A forecast from the main job's 4,000 draws, against the sampling that made them."""

from collections.abc import Iterator

import bayes_mgarch as bm
from benchmarks.common import Row, once, rates, versus
from benchmarks.sampling import timed_sample


def rows() -> Iterator[Row]:
    post, seconds = timed_sample(bm.Model(rates(), dist=bm.StudentT()))
    forecast = post.forecast(10)
    ahead = once(lambda: (forecast.mean, forecast.covariance, forecast.bands("cumulative")))
    yield versus("main job: 10-day predictive forecast", ahead, "its sampling", seconds, 1)
    risk = once(lambda: post.forecast(10).value_at_risk(0.01, [0.5, 0.3, 0.2]))
    yield versus("main job: 10-day value at risk, with intervals", risk, "its sampling", seconds)
