"""The test of no spillover, and what a point fit says of each direction."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.analysis.spillovers import restricted
from bayes_mgarch.analysis.spillovers.calibration import Null, bootstrap_pvalue
from bayes_mgarch.analysis.spillovers.effects import channels
from bayes_mgarch.analysis.spillovers.statistic import Tester, is_ratio
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import check_cores, check_count, check_seed, positions
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.threads import single_threaded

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
        return moves + f" {_NEGATIVE} among its terms." * is_negative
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


class SpilloverTests(FitCore):
    """A fit's test of no spillover."""

    @cached_property
    def _tester(self) -> Tester:
        theta = self._ensemble.theta
        distances = np.abs((theta - theta.mean(axis=0)) / self._problem.units.scale).sum(axis=1)
        problem, start = restricted.with_fat_tails(self._problem, theta[distances.argmin()])
        return Tester(problem.without_priors(), start)

    def _tested(self, source: Any, target: Any) -> tuple[np.ndarray, str]:
        """A mask of the entries that the null holds at zero, and the null in words."""
        problem, series = self._tester.problem, self._problem.data.series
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
        # Entries that the user holds stay out of the test, unless nothing else is left to test.
        return (tested & problem.free if problem.free[tested].any() else tested), null

    def spillover_test(
        self,
        *,
        source: Any = None,
        target: Any = None,
        replications: int | None = None,
        seed: int | None = 0,
        cores: int | None = None,
    ) -> TestResult:
        """Test that the past of `source` does not enter the variance equation of `target`.

        This is a score test at a fit without the spillover, so it holds where zero is a bound, as
        it is for `CCC` and `VECH`. For `BEKK`, where it is not, it is a likelihood ratio. Either is
        computed under t innovations, even for a normal model.

        Parameters
        ----------
        source, target
            Each a name, a list of names, or by default all series.
        replications
            The samples of a parametric bootstrap, or 0 for the χ² p-value. By default 12 to 96 are
            drawn, more as the p-value nears 0.05; and none if χ²'s is above 0.2 already.
        seed
            Of the bootstrap.
        cores
            Processes for the bootstrap. By default all, once there is enough work to pay for them.

        Returns
        -------
        TestResult
            Its `note` says if the p-value is a bootstrap's, and if the data ask for a negative
            weight.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> fit = bm.Model(y, volatility=bm.CCC(spillover="variances")).fit_map()
        >>> fit.spillover_test(source="USD", target="JPY", replications=0).df
        2
        """
        if replications is not None and replications != 0:
            check_count("replications", replications, 10_000, least=10)
        return self._test(source, target, replications, check_seed(seed), check_cores(cores))[0]

    @single_threaded
    def _test(
        self,
        source: Any,
        target: Any,
        replications: int | None = None,
        seed: int | None = 0,
        cores: int | None = None,
    ) -> tuple[TestResult, bool]:
        """`spillover_test`, and whether it finds a negative weight."""
        (tested, null), problem = self._tested(source, target), self._tester.problem
        found, notes = self._tester.statistic(tested), []
        name = "likelihood ratio" if is_ratio(problem, tested) else "score"
        test = chi_squared(f"Spillover {name} test", null, found.value, int(tested.sum()))
        if not found.converged:
            notes.append(f"The fit in which {null} did not converge, so its test is unreliable.")
            warn(notes[-1])
        if replications or (replications is None and test.pvalue < _NO_EVIDENCE):
            pvalue, count = bootstrap_pvalue(
                Null(problem, found.null, tested), test.statistic, replications, seed, cores
            )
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

    def _of_point(self, i: int, j: int, effect: float) -> tuple[dict[str, float], str]:
        """The row and the sentence of `spillovers()` for the direction from series i to j."""
        source, target = (self._problem.data.series[x] for x in (i, j))
        test, is_negative = self._test(source, target)
        row = {"effect": effect, "statistic": test.statistic, "df": test.df or 0, "p": test.pvalue}
        return row, sentence(source, target, effect, test, is_negative)
