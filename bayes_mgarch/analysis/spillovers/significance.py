"""The test of no spillover, and what a point fit says of each direction."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.analysis.spillovers.calibration import Null, bootstrap_pvalue
from bayes_mgarch.analysis.spillovers.effects import channels
from bayes_mgarch.analysis.spillovers.statistic import Tester, is_ratio, with_fat_tails
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import positions
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.threads import single_threaded

# The significance level at which the sentences speak of a finding.
_LEVEL = 0.05
# χ² errs on the small side, so a p-value above this is no evidence either way.
_NO_EVIDENCE = 0.2
# An effect below this prints as 0.0%.
_NO_EFFECT = 5e-4
_NEGATIVE = "The data ask for a negative weight"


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
        problem, start = with_fat_tails(engine.problem, theta[distances.argmin()])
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
                notes.append(
                    "Most bootstrap samples fail, so the p-value is χ²'s: it may be too small."
                )
                warn(notes[-1])
            else:
                notes.append(
                    f"The p-value is from {count} bootstrap samples; χ² gives {test.pvalue:.3g}."
                )
                test = replace(test, pvalue=pvalue)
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
