"""The test of no spillover, with its p-value from a parametric bootstrap under the null."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import fdtrc

from bayes_mgarch.analysis.spillovers import statistic
from bayes_mgarch.analysis.spillovers.effects import channels
from bayes_mgarch.analysis.spillovers.statistic import Tester, is_ratio
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.inference.mle import bootstrap
from bayes_mgarch.inference.mle.criteria import criteria
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.parts.volatility.ccc import CCC
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import positions
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.workers import spread

# The significance level at which the sentences speak of a finding.
_LEVEL = 0.05
# χ² errs on the small side, so a p-value above this is no evidence either way.
_NO_EVIDENCE = 0.2
# An effect below this prints as 0.0%.
_NO_EFFECT = 5e-4
_NEGATIVE = "The data ask for a negative weight"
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
        theta = rival.theta(Search(options=statistic.SEARCH_OPTIONS).best(rival).v)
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


def sentence(source: str, target: str, effect: float, test: TestResult, is_negative: bool) -> str:
    """The effect and the test of one direction in words, which must not contradict each other."""
    evidence = f"(p-value {test.pvalue:.3g} for no spillover)"
    if effect >= _NO_EFFECT:
        moves = f"The past of {source} moves the variance of {target} by {effect:.1%} {evidence}."
        return f"{moves} {_NEGATIVE} among its terms." if is_negative else moves
    if test.pvalue >= _LEVEL:
        return f"The fit gives the past of {source} no part in the variance of {target} {evidence}."
    if is_negative:
        return (
            f"{_NEGATIVE} on the past of {source} in the variance of {target} {evidence}, and the "
            'fit has none. constraints="none" allows one.'
        )
    return (
        f"The test finds the past of {source} in the variance of {target} {evidence}, but the fit "
        "gives it no part: its constraints, fixed values or innovation keep it out."
    )


class SpilloverTests:
    """Tests of no spillover, which start from the draw nearest to the mean of an engine's draws."""

    def __init__(self, engine: Engine) -> None:
        channels(engine.problem)  # which refuses a model without spillovers
        theta, self.series = engine.theta, engine.problem.data.series
        distances = np.abs((theta - theta.mean(axis=0)) / engine.problem.units.scale).sum(axis=1)
        problem, start = statistic.with_fat_tails(engine.problem, theta[distances.argmin()])
        self.tester = Tester(problem.without_priors(), start)

    def tested(self, source: Any, target: Any) -> tuple[np.ndarray, str]:
        """A mask of the entries that the null holds at zero, and the null in words."""
        problem, series = self.tester.problem, self.series
        masks, everyone = channels(problem), list(range(problem.k))
        sources = everyone if source is None else positions(source, series, "source")
        targets = everyone if target is None else positions(target, series, "target")
        if not (tested := masks[np.ix_(sources, targets)].any(axis=(0, 1))).any():
            raise ValueError("source and target are one series. A spillover is between two.")

        def named(chosen: list[int]) -> str:
            return " or ".join(series[i] for i in chosen)

        null = (
            f"the past of {'a series' if source is None else named(sources)} does not enter the "
            f"variance of {'another series' if target is None else named(targets)}"
        )
        # Entries that the user fixed stay out of the test, unless nothing else is left to test.
        return (tested & problem.free if problem.free[tested].any() else tested), null

    @single_threaded
    def test(
        self,
        source: Any,
        target: Any,
        replications: int | None = None,
        seed: int | None = 0,
        cores: int | None = None,
    ) -> tuple[TestResult, bool]:
        """The result of `spillover_test`, and whether it finds a negative weight."""
        (tested, null), problem = self.tested(source, target), self.tester.problem
        found, notes = self.tester.statistic(tested), []
        name = "likelihood ratio" if is_ratio(problem, tested) else "score"
        test = chi_squared(f"Spillover {name} test", null, found.value, int(tested.sum()))
        if not found.converged:
            notes.append(f"The fit in which {null} did not converge, so its test is unreliable.")
            warn(notes[-1])
        if replications or (replications is None and test.pvalue < _NO_EVIDENCE):
            restricted = Null(problem, found.null, tested)
            pvalue, count = bootstrap_pvalue(restricted, test.statistic, replications, seed, cores)
            if np.isnan(pvalue):
                note = "Most bootstrap samples fail, so the p-value is χ²'s: it may be too small."
                warn(note)
            else:
                note = f"The p-value is from {count} bootstrap samples; χ² gives {test.pvalue:.3g}."
                test = replace(test, pvalue=pvalue)
            notes.append(note)
        is_negative = found.is_negative and test.pvalue < _LEVEL
        if is_negative:
            notes.append(f"{_NEGATIVE}.")
        return replace(test, note=" ".join(notes)), is_negative

    def of_pair(self, i: int, j: int, effect: float) -> tuple[dict[str, float], str]:
        """The row and the sentence of `spillovers()` for the direction from series i to j."""
        source, target = (self.series[x] for x in (i, j))
        test, is_negative = self.test(source, target)
        row = {"effect": effect, "statistic": test.statistic, "df": test.df or 0, "p": test.pvalue}
        return row, sentence(source, target, effect, test, is_negative)
