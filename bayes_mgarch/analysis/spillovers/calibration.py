"""The distribution of a spillover statistic under its null, by a parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from bayes_mgarch.analysis.spillovers.statistic import SEARCH_OPTIONS, Tester, is_ratio
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import bootstrap
from bayes_mgarch.inference.mle.criteria import criteria
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.parts.volatility.ccc import CCC
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.workers import spread

# By default the samples double from the first number until the p-value is clear of the range
# beside it: the fewer they are, the further from 0.05 it must be.
_STAGES = {12: (1e-4, 0.4), 24: (2e-3, 0.2), 48: (0.015, 0.11), 96: (0.0, 0.0)}
# In the variance of the bootstrap statistics, that of a scaled χ² counts as this many samples.
_PRIOR_SAMPLES = 20


def null_model(
    problem: Problem, null: np.ndarray, tested: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """A model without the spillover, and its theta, to draw samples from.

    BEKK's weights drive the covariances too, so it finds spillovers wherever it fits those badly.
    Its samples therefore come from CCC or DCC, which have none, if one has the lower BIC. DCC alone
    would not do: where correlations are constant, it finds some movement in half of all samples,
    and BEKK fits draws that have it better than it fits the data.
    """
    if not is_ratio(problem, tested):
        return problem, null

    def bic(model: Problem, theta: np.ndarray, zeros: int = 0) -> float:
        loglik = model.likelihood.rows(theta).sum()
        return criteria(loglik, int(model.free.sum()) - zeros, model.nobs)["bic"]

    candidates = [(bic(problem, null, tested.sum()), problem, null)]
    for volatility in (CCC(), DCC()):
        spec = replace(problem.spec, volatility=volatility)
        rival = Problem(spec, problem.data, None, {}, problem.first_covariance).without_priors()
        theta = rival.theta(Search(options=SEARCH_OPTIONS).best(rival).v)
        candidates.append((bic(rival, theta), rival, theta))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


@dataclass(frozen=True)
class Null:
    """The problem, the estimates under the null, and the entries that it holds at zero."""

    problem: Problem
    theta: np.ndarray
    tested: np.ndarray


@single_threaded
def resampled_statistic(null: Null, y: np.ndarray, cores: int) -> float:
    """The statistic of one bootstrap sample, or NaN if it is not defined there."""
    try:
        return Tester(bootstrap.on_sample(null.problem, y), null.theta).statistic(null.tested).value
    except ValueError:
        return np.nan


def tail(value: float | np.ndarray, statistics: np.ndarray, df: int) -> np.ndarray:
    """The p-value under the scaled χ² with the mean and variance of these statistics. That takes
    far fewer samples than counting does, and reaches past the largest of them."""
    count, mean = len(statistics), statistics.mean()
    observed = statistics.var(ddof=1) / mean**2
    relative = np.average([observed, 2 / df], weights=[count, _PRIOR_SAMPLES])
    degrees = 2 / relative
    # The mean is itself estimated, with `count` times the degrees, which makes the ratio an F.
    return fdtrc(degrees, count * degrees, np.maximum(value, 0) / mean)


def staged_pvalue(
    value: float, df: int, first: Callable[[int], np.ndarray], replications: int | None = None
) -> tuple[float, int]:
    """The p-value, and the number of samples that it rests on. It is NaN if too few are defined.

    `first(count)` gives that many bootstrap statistics. More are asked for until the p-value is
    clearly on one side of 0.05.
    """
    stages, pvalue = _STAGES if replications is None else {replications: (0.0, 0.0)}, np.nan
    for count, (low, high) in stages.items():
        statistics = first(count)
        statistics = statistics[np.isfinite(statistics)]
        if len(statistics) > count / 2:
            pvalue = float(tail(value, statistics, df))
            if not low < pvalue < high:
                break
    return pvalue, len(statistics)


def bootstrap_pvalue(
    null: Null, value: float, replications: int | None, seed: int | None, cores: int | None
) -> tuple[float, int]:
    """`staged_pvalue`, on samples that are drawn without the spillover."""
    model, theta = null_model(null.problem, null.theta, null.tested)
    most, rng = replications or max(_STAGES), np.random.default_rng(seed)
    drawn = [y for batch in bootstrap.samples(model, theta, most, rng) for y in batch]
    found: dict[int, float] = {}

    def first(count: int) -> np.ndarray:
        tasks = {i: y for i, y in enumerate(drawn[:count]) if i not in found}
        found.update(spread(resampled_statistic, null, tasks, cores, None))
        return np.array([found[i] for i in sorted(found)])

    return staged_pvalue(value, int(null.tested.sum()), first, replications)
