"""Maximum likelihood beside the posterior, and why they differ where they do."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_mgarch.api.comparison.inputs import check_same_data
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.parameters.constraints import violation
from bayes_mgarch.inference.mle.bhhh import maximise
from bayes_mgarch.inference.mle.estimate import BOUND
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.support.notes import Note, labelled
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed

# In posterior standard deviations: how far apart two intervals' ends may lie, and how far the
# prior may move the mode. Monte Carlo error in an end is about 0.1 at an ESS of 400.
_LARGEST_GAP = 0.5
_LARGEST_PULL = 0.5
# With more skewness than this, a normal interval is visibly misplaced.
_LARGEST_SKEWNESS = 0.3
_PARTS = ("mean", "volatility", "dist", "sizes", "rule")
_REASONS = {
    "prior": "the prior moves the mode by over half a standard deviation",
    "bound": "the estimate is on one of its constraints",
    "near bound": "the normal interval crosses one of its constraints",
    "skew": "the posterior is skewed, which a normal cannot be",
    "spread": "the widths differ, as robust errors do if the innovation's distribution is wrong",
    "shift": "the centres differ, as they may with several maxima or a two-step estimate",
    "no error": "the point fit has no valid standard error",
}


def check_pair(mle: PointFit, post: Posterior) -> None:
    """Refuse anything but a point fit and a posterior of one model on the same data."""
    if not (isinstance(mle, PointFit) and isinstance(post, Posterior)):
        raise ValueError(
            f"This takes a point fit and then a posterior, not {type(mle).__name__} and "
            f"{type(post).__name__}. Pass model.fit_mle(), model.sample()."
        )
    check_same_data(mle, post, "The point fit and the posterior")
    # The two engines have a class of specification each, with the same fields.
    parts = [[getattr(x._problem.spec, name) for name in _PARTS] for x in (mle, post)]
    if parts[0] != parts[1] or not mle.params.index.equals(post._table(0.5).index):
        raise ValueError(
            f"The fits differ in their parts, presample rule or fixed values ({mle._problem.spec}; "
            f"{post._problem.spec}). Take both from one Model, or rank models with compare()."
        )


def _are_joint(*fits: PointFit | Posterior) -> bool:
    """Whether they have a joint likelihood, with one vector of all parameters."""
    return not any(isinstance(fit._problem, Panel) for fit in fits)


def _reaches_bound(mle: PointFit, reach: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Whether each parameter's normal interval, of half-width `reach`, crosses a constraint.

    The parameters that share the constraint move with it, by their regression on it. Only the
    parameters in the mask `asked` are tried.
    """
    problem, estimate = mle._problem, mle._estimate
    layout, found = problem.layout, np.array(estimate.flags) == BOUND
    entries = np.flatnonzero(problem.free)
    for i in np.flatnonzero(asked & ~found & np.isfinite(reach)):
        slopes = np.eye(1, len(reach), i)[0]
        if estimate.covariance is not None:
            slopes = np.nan_to_num(estimate.covariance[i] / estimate.covariance[i, i])
        step, own = np.zeros(layout.size), ~np.isnan(problem.held)
        step[problem.free] = slopes * reach[i]
        own[next(c.entries for c in problem.transform.places if entries[i] in c.entries)] = True
        for sign in (-1, 1):
            end = (estimate.theta + sign * step[layout.twin]) / problem.units.scale
            found[i] |= violation(layout, np.where(own, end, np.nan), problem.k) is not None
    return found


@single_threaded
def _pull_of_prior(mle: PointFit, post: Posterior) -> np.ndarray:
    """The posterior mode minus the maximum-likelihood estimate."""
    if not post._draws.statistics:
        return np.zeros(len(mle.params))  # the priors of given draws are not known
    modes = []
    for problem in (post._problem, post._problem.without_priors()):
        start = problem.coordinates(mle._estimate.theta, 1e-4)
        top = maximise(Objective(problem), start, tolerance=1e-4, verify=False, max_iterations=100)
        modes.append(problem.theta(top.v)[problem.free])
    return modes[0] - modes[1]


def _flags(mle: PointFit, post: Posterior, table: pd.DataFrame, prob: float) -> pd.DataFrame:
    """For each parameter, the likeliest reason why its two intervals differ (`flag`, or ""), and
    how far the prior moves it (`pull`, in posterior standard deviations)."""
    centre, error, mean, sd, lower, upper = table.to_numpy().T[:6]
    reach, unknown = ndtri((1 + prob) / 2) * error, np.isnan(error)
    gaps = np.abs([centre - reach - lower, centre + reach - upper]).max(axis=0)
    apart = unknown | (gaps > _LARGEST_GAP * sd)
    pull = _pull_of_prior(mle, post) / sd if apart.any() else np.zeros(len(table))
    # The first that holds is given, so that the one that calls for a decision is not lost.
    reasons = {
        "bound": np.array(mle._estimate.flags) == BOUND,
        "prior": np.abs(pull) > _LARGEST_PULL,
        "near bound": _are_joint(mle, post) and _reaches_bound(mle, reach, apart),
        "no error": unknown,
        "skew": post.draws.skew().reindex(table.index).abs().to_numpy() > _LARGEST_SKEWNESS,
    }
    reasons["spread"] = np.abs(2 * reach - (upper - lower)) / 2 > np.abs(centre - mean)
    flags = np.select(list(reasons.values()), list(reasons), "shift")
    return pd.DataFrame({"flag": np.where(apart, flags, ""), "pull": pull}, table.index)


def compare_estimates(mle: PointFit, post: Posterior, prob: float = 0.9) -> Summary:
    """A point fit and a posterior of one model, side by side.

    `flag` marks each parameter whose normal and posterior intervals differ at either end by over
    half a posterior standard deviation, and names the likeliest reason. The notes explain them.

    Parameters
    ----------
    mle, post
        A point fit and a posterior of one `Model`.
    prob
        The probability of each interval.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> model = bm.Model(y)
    >>> bm.compare_estimates(model.fit_mle(), model.sample(seed=1)).table.columns[-1]
    'flag'
    """
    summary = side_by_side(mle, post, prob)
    of_point = labelled(mle.notes, f"Warning ({summary.table.columns[0]})")
    of_posterior = labelled(post.notes, "Warning (posterior)")
    return replace(summary, notes=[post.verdict, *summary.notes, *of_point, *of_posterior])


def side_by_side(mle: PointFit, post: Posterior, prob: float) -> Summary:
    """`compare_estimates`, without the two fits' own notes."""
    check_pair(mle, post)
    posterior, name = post._table(prob), "MLE" if mle.method == "mle" else mle.method
    table = pd.DataFrame({name: mle.params, "std_err": mle.std_err})
    table = table.join(posterior[["mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]])
    found = _flags(mle, post, table, prob)
    table["flag"] = flags = found["flag"].tolist()
    errors, count = f"{mle._estimate.cov} standard errors", len(post._engine)
    facts = post._facts() | {
        name: f"log likelihood {mle.loglik:.4f}, {errors}" if _are_joint(mle, post) else errors,
        "Posterior": f"mean, sd and {prob * 100:g}% equal-tailed interval of {count} draws",
    }
    key = [f"{flag}: {why}" for flag, why in _REASONS.items() if flag in flags]
    notes = ["The two intervals agree for every parameter."]
    if key:
        notes = [f"Flags mark where the two intervals differ. {'; '.join(key)}."]
    pulls = found["pull"][found["flag"] == "prior"].items()
    moves = [f"{'raises' if x > 0 else 'lowers'} {label} by {abs(x):.1f}" for label, x in pulls]
    if moves:
        problem = f"The prior {listed(moves)} posterior standard deviations."
        notes.insert(0, Note(problem, "To check whether that matters, sample with a wider prior."))
    series = post._problem.data.series
    return Summary("Point estimates and posterior", table, facts, notes, post._directions, series)
