"""Notes on parameter values at which the filtered and forecast volatilities are unreliable.

They need nothing but a problem and its parameters, so joint fits, the margins of a two-step fit
and the windows of a backtest all share them.
"""

from functools import partial

import numpy as np

from bayes_mgarch.core.likelihood import egarch_limit
from bayes_mgarch.core.likelihood.evaluation import Likelihood
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.wording import listed

# The first return is moved by this share of its series' standard deviation: far above rounding
# error, and small enough for the response to be linear.
_PERTURBATION = 1e-6
# The response to it is compared with its peak over this share of the sample.
_EARLY_SHARE = 0.1
# A recursion that reads a sample average keeps some of the response for ever. So the response
# must grow by this factor before the filter counts as not invertible.
_GROWTH = 2.0
# The number of posterior draws that are checked. Each costs a pass or two through the data.
_DRAWS_CHECKED = 200
# With this share of the draws in doubt, the end of a 95% interval is affected.
_NOTABLE_SHARE = 0.025
# At this nu, the standard deviation of a t is already 4.6 times its scale.
_NU_NEAR_TWO = 2.1

# Makes a note whose advice is a simpler model.
_note_on_filter = partial(
    Note,
    advice="Use more observations, or volatility=GJR().",
    command_line="Use more observations, or --volatility GJR.",
)


def _is_not_invertible(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """For each row of `thetas`, whether a tiny change in the first return has grown by the end of
    the sample. Only recursions that are not linear are checked."""
    spec, inputs = problem.spec, problem.inputs
    found = np.zeros(len(thetas), dtype=bool)
    if not (spec.mean.in_mean or spec.volatility.expectation >= Expectation.NONLINEAR):
        return found
    y = inputs.y.copy()
    y[:, 0] += _PERTURBATION * y.std(axis=1)
    perturbed, early = Likelihood(spec, inputs._replace(y=y)), int(_EARLY_SHARE * problem.nobs) + 2
    for i, theta in enumerate(thetas):
        h, moved = (x.filtered(theta)[1].diagonal() for x in (problem.likelihood, perturbed))
        # Either measure alone would grow merely because the variance rises, or falls.
        changes = np.abs([(moved - h) / h, (moved - h) / h.mean(axis=1, keepdims=True)]).max(axis=1)
        found[i] = not (changes[:, -1] <= _GROWTH * changes[:, :early].max(axis=1)).any()
    return found


def _series_in(problem: Problem, entries: np.ndarray) -> str:
    """The names of the series whose alpha is in the mask `entries`, or else all names."""
    has_entries = entries[problem.layout.index["alpha"]].any(axis=0)
    return listed(np.array(problem.data.series)[has_entries | (not has_entries.any())])


def on_invertibility(problem: Problem, theta: np.ndarray) -> list[Note]:
    """A note if the filter is not invertible at `theta`, or is on the edge of it."""
    if _is_not_invertible(problem, theta[None])[0]:
        problem_found = (
            f"The variance filter of {listed(problem.data.series)} is not invertible at these "
            "parameters: a tiny change in the first return grows through the sample. The "
            "volatilities, the likelihood and any standard errors are unreliable, and new "
            "observations may blow the filter up."
        )
        return [_note_on_filter(problem_found, severity=Severity.FAILURE)]
    if not (edge := egarch_limit.on_edge(problem, theta[None])[0]).any():
        return []
    problem_found = (
        f"On a bound of invertibility: the EGARCH filter of {_series_in(problem, edge)} barely "
        "forgets its starting value, if at all, and estimates are not allowed to go further. Its "
        "parameters have no valid standard errors, and new observations may blow the filter up."
    )
    return [_note_on_filter(problem_found, parameter=listed(problem.labels[edge]))]


def on_estimate(problem: Problem, theta: np.ndarray) -> list[Note]:
    """The notes on a point estimate: its invertibility, a perverse EGARCH, and a nu near 2."""
    notes, index = on_invertibility(problem, theta), problem.layout.index
    if not notes and egarch_limit.applies(problem):
        perverse = egarch_limit.entries_of(problem, theta[index["alpha"]].sum(axis=0) < 0)
        if perverse.any():
            problem_found = (
                f"In the EGARCH of {_series_in(problem, perverse)}, alpha is negative, so large "
                "shocks lower the variance. The filter is invertible on this sample, but a few "
                "large returns could end that and drive the volatility to zero."
            )
            notes.append(_note_on_filter(problem_found, parameter="alpha"))
    if "nu" in index and (problem.free & (theta < _NU_NEAR_TWO))[index["nu"]].any():
        note = Note(
            f"The estimate of nu has run to {theta[index['nu']].min():.3f}, next to 2, where "
            f"the variance of a t is infinite. The tails of {listed(problem.data.series)} are "
            "too heavy for the sample to determine a variance, so volatilities may be many "
            "times too high. Quantiles, such as the value at risk, are less affected.",
            'Use more observations, fit_map(), or fixed={"nu": 4}.',
            command_line="Use more observations, --method map, or --fixed nu=4.",
            parameter="nu",
        )
        notes.append(note)
    return notes


def on_draws(problem: Problem, thetas: np.ndarray) -> list[Note]:
    """A note if a notable share of the draws (..., entry) is at or past the edge of
    invertibility."""
    thetas = thetas.reshape(-1, problem.layout.size)
    thetas = thetas[:: max(len(thetas) // _DRAWS_CHECKED, 1)]
    series = listed(problem.data.series)
    if (share := _is_not_invertible(problem, thetas).mean()) >= _NOTABLE_SHARE:
        problem_found = (
            f"The variance filter of {series} is not invertible in {share:.0%} of the draws: a "
            "tiny change in the first return grows through the sample."
        )
    elif (share := egarch_limit.on_edge(problem, thetas).any(axis=1).mean()) >= _NOTABLE_SHARE:
        problem_found = (
            f"The posterior presses on the edge of invertibility: in {share:.0%} of the draws, the "
            f"EGARCH filter of {series} barely forgets its starting value. No draw is allowed "
            "further, and this limit shapes the intervals."
        )
    else:
        return []
    return [_note_on_filter(f"{problem_found} New observations may blow the filter up.")]
