"""The likelihood-ratio test of one model inside another."""

from typing import Any

import numpy as np

from bayes_mgarch.api.comparison.inputs import check_same_data
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import restrictions
from bayes_mgarch.inference.mle.bhhh import maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.parts.parameters import Interval, Parameter, Semidefinite, Share
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed

# A larger model may end this far below a smaller one by the optimiser's tolerance.
_SLACK = 1e-3


def _declared(problem: Problem) -> dict[int, Parameter]:
    """The declaration of each entry that the model uses."""
    layout = problem.layout
    return {i: p for p in layout.parameters for i in layout.entries(p).flat if layout.distinct[i]}


def _named(problem: Problem, name: str) -> list[Parameter]:
    return [p for _, p in sorted(_declared(problem).items()) if p.name == name]


def _obstacle(small: Problem, large: Problem) -> str | None:
    """A reason why `small` is not a special case of `large`, as a clause. None if none is found."""
    first_covariances: Any = small.first_covariance, large.first_covariance
    if small.spec.rule != large.spec.rule or not np.array_equal(*first_covariances):
        return "their presample rules differ"
    for kind, array in [("regressors", "exog"), ("variance_regressors", "variance_exog")]:
        for name, x in zip(getattr(small.data, kind), getattr(small.data, array), strict=True):
            # By value, as arrays bring no names of their own.
            if not any(np.allclose(x, z, rtol=1e-12, atol=0) for z in getattr(large.data, array)):
                return f"the first alone has the regressor {name}, or these values of it"
    for name, index in small.layout.index.items():
        own, other = _named(small, name), _named(large, name)
        if len(own) > len(other):
            return f"the first has more entries of {name}"
        is_other_form = {p.log_memory for p in own} != {p.log_memory for p in other}
        if is_other_form or (other[0].signless and not own[0].signless):
            return f"{name} means another thing in each"
        if index.shape == large.layout.index[name].shape:
            held, wider = small.held[index], large.held[large.layout.index[name]]
            if (~np.isnan(wider) & (held != wider)).any():
                return f"the second fixes {name} where the first does not, or at another value"
    return None if small.free.sum() < large.free.sum() else "the first has no fewer parameters"


def _ends_at_null(parameter: Parameter) -> bool:
    """Whether entries that a smaller model lacks are on a bound there: at 0, or for nu at ∞."""
    support = parameter.support
    if isinstance(support, Interval):
        return bool(support.lower == 0 or np.isfinite(support.cap))
    return (
        support.adds_to is None if isinstance(support, Share) else isinstance(support, Semidefinite)
    )


def _null(restricted: PointFit, full: PointFit) -> tuple[list[str], list[str]]:
    """What is restricted, and the reasons why χ² does not hold."""
    small, large = restricted._problem, full._problem
    held, names, reasons = np.full(large.layout.size, np.nan), [], []
    for name, index in large.layout.index.items():
        own, wider = _named(small, name), _named(large, name)
        if len(own) < len(wider):
            names.append(name)
            if any(map(_ends_at_null, wider)):
                reasons.append(restrictions.ON_BOUND)
            if wider[0].signless and not own:
                reasons.append(restrictions.SINGULAR.format(name))
            if (drivers := set(wider[0].driven_by)) and not drivers & small.layout.index.keys():
                reasons.append(restrictions.UNIDENTIFIED.format(name))
        elif index.shape == small.layout.index[name].shape:
            held[index] = small.held[small.layout.index[name]]
    if (pinned := ~np.isnan(held) & large.free).any():
        R = np.eye(large.free.sum())[pinned[large.free]]
        reasons += restrictions.irregularities(large, full._estimate.theta, R, held[pinned])
    return [*names, *large.labels[pinned]], list(dict.fromkeys(reasons))


@single_threaded
def _maximum(fit: PointFit, skipped: int) -> float:
    """The greatest log likelihood of the observations after the first `skipped`."""
    problem = fit._problem
    if skipped == problem.skipped:
        return fit.loglik
    problem = problem.window(skipped - problem.skipped, len(problem.data)).without_priors()
    top = maximise(Objective(problem), problem.coordinates(fit._estimate.theta))
    return float(problem.likelihood.rows(problem.theta(top.v)).sum())


def likelihood_ratio_test(restricted: PointFit, full: PointFit) -> TestResult:
    """Test a model against a larger one that contains it, both fitted by `fit_mle`.

    If their AR orders differ, the shorter is fitted again to the longer's sample. Where χ² does
    not hold, as on a bound, it warns, and the result's `note` says why. Unlike a Wald test with
    robust errors, it relies on the innovation's distribution being right.

    Parameters
    ----------
    restricted, full
        Maximum-likelihood fits of the same returns, the first a special case of the second.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> bm.likelihood_ratio_test(bm.Model(y, bm.Zero()).fit_mle(), bm.Model(y).fit_mle()).df
    1
    """
    for fit in (restricted, full):
        if not isinstance(fit, PointFit) or fit.method != "mle":
            raise ValueError(
                "A likelihood-ratio test takes two fits from fit_mle(). See compare()."
            )
        if not fit.converged or len(fit._problem.data) > fit._problem.data.estimation_rows:
            raise ValueError(
                f"The fit of {fit._problem.spec} is not at its maximum: it did not converge, or "
                "has appended observations. Fit it again."
            )
    check_same_data(restricted, full, "The two models")
    small, large = restricted._problem, full._problem
    if obstacle := _obstacle(small, large):
        raise ValueError(
            f"The first model is not a special case of the second: {obstacle}. Pass the restricted "
            "model first, or use compare() for models that are not nested."
        )
    gain = _maximum(full, large.skipped) - _maximum(restricted, large.skipped)
    if gain < -_SLACK:
        raise ValueError(
            f"The larger model's log likelihood is lower, by {-gain:.3g}. Either the models are "
            "not nested, or it is at a local maximum: fit it with restarts=."
        )
    names, reasons = _null(restricted, full)
    if note := restrictions.caveat(reasons):
        warn(note)
    null, df = f"the restrictions on {listed(names)} hold", full.params.size
    return chi_squared("Likelihood ratio", null, 2 * gain, df - restricted.params.size, note)
