"""The test of no spillover."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.spillovers import restricted
from bayes_mgarch.spillovers.effects import channels
from bayes_mgarch.support.checks import positions
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.threads import single_threaded

if TYPE_CHECKING:
    from bayes_mgarch.statistics.result import TestResult


def score_statistic(problem: Problem, theta: np.ndarray, tested: np.ndarray) -> float:
    """Neyman's C(α) statistic, χ² with a degree for each tested entry, at estimates under the null.

    It takes from the tested scores all that the other parameters could explain. So neither they
    nor the tested ones need be inside their bounds, and the estimates need only be consistent.
    """
    entries = np.flatnonzero(problem.free | tested)
    directions = (problem.layout.twin == entries[:, None]) * problem.units.scale
    scores = problem.likelihood.scores(theta, directions)
    if not np.isfinite(scores).all():
        raise UndefinedError(
            "Without this spillover, the likelihood is not defined at the estimates. Test it in a "
            'simpler model, such as BEKK() or CCC(spillover="variances").'
        )
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300

    def explained(x: np.ndarray) -> float:
        """The sum of squares that these scores explain of a column of ones."""
        return float(np.linalg.lstsq(x.T, np.ones(x.shape[1]), rcond=1e-8)[0] @ x.sum(axis=1))

    return explained(scores) - explained(scores[~tested[entries]])


def enters_squared(problem: Problem, tested: np.ndarray) -> bool:
    """Whether the entries are roots, as in BEKK. Zero is then no bound, but a score at zero is
    blind to their squares, which carry the source's variance: a likelihood ratio sees more."""
    layout = problem.layout
    return any(p.signless and tested[layout.entries(p)].any() for p in layout.parameters)


class SpilloverTests(FitCore):
    @single_threaded
    def spillover_test(self, *, source: Any = None, target: Any = None) -> "TestResult":
        """Test that the past of `source` does not enter the variance equation of `target`.

        Each is a name, a list of names, or by default all series. This is a score test at a fit
        without the spillover, so it holds where zero is a bound, as it is for `CCC` and `VECH`.
        For `BEKK`, where it is not, it is a likelihood ratio. Either is computed under t
        innovations, even for a normal model.
        """
        from bayes_mgarch.statistics.result import chi_squared

        theta, series = self._ensemble.theta, self._problem.data.series
        distances = np.abs((theta - theta.mean(axis=0)) / self._problem.units.scale).sum(axis=1)
        problem, start = restricted.with_fat_tails(self._problem, theta[distances.argmin()])
        masks, everyone = channels(problem), list(range(problem.k))
        sources = everyone if source is None else positions(source, series, "source")
        targets = everyone if target is None else positions(target, series, "target")
        if not (tested := masks[np.ix_(sources, targets)].any(axis=(0, 1))).any():
            raise ValueError("source and target are one series. A spillover is between two.")
        # Entries that the user holds stay out of the test, unless nothing else is left to test.
        tested = tested & problem.free if problem.free[tested].any() else tested
        estimates, top = restricted.without(problem, tested, start)
        # A likelihood ratio needs a fit in which the entries are free.
        if enters_squared(problem, tested) and problem.free[tested].all():
            name, best = "likelihood ratio", restricted.within(problem, [start, estimates])
            statistic = (
                2 * (problem.likelihood.rows(best) - problem.likelihood.rows(estimates)).sum()
            )
        else:
            name, statistic = "score", score_statistic(problem, estimates, tested)

        def named(chosen: list[int]) -> str:
            return " or ".join(series[i] for i in chosen)

        null = (
            f"the past of {'a series' if source is None else named(sources)} does not enter the "
            f"variance of {'another series' if target is None else named(targets)}"
        )
        note = ""
        # Within a standard error of the top is close enough for this statistic.
        if not (top.converged or top.gain < 1):
            warn(note := f"The fit in which {null} did not converge, so its test is unreliable.")
        return chi_squared(f"Spillover {name} test", null, statistic, int(tested.sum()), note)
