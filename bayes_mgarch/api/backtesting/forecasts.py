"""One window's forecasts, up to the next window, as arrays by period."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.analysis.forecasting import expectations, historical
from bayes_mgarch.analysis.forecasting.losses import Losses
from bayes_mgarch.analysis.forecasting.predictive import predictive_of
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.analysis.risk.conditional import is_elliptical
from bayes_mgarch.analysis.risk.mixture import Marginals, value_at_risk_and_shortfall
from bayes_mgarch.api.backtesting import holdings
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import Engine, evenly_spaced
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.statistics.coverage import qlike
from bayes_mgarch.support import vech

# The last axis of the array "figures", which checkpoints hold under that name.
RISK_COLUMNS = ("value_at_risk", "expected_shortfall", "pit")
# The default number of paths for each simulated forecast. It puts 20 beyond a 1% value at risk.
PATHS = 2000
# The periods' covariances are kept only if they are at most this many numbers (160 MB).
MAX_KEPT = 20_000_000
# A window keeps at most this number of its posterior's draws, from which `combine` forecasts again.
MAX_KEPT_DRAWS = 1000


@dataclass(frozen=True)
class PeriodForecast:
    """The distribution of the returns over one period."""

    mean: np.ndarray
    covariance: np.ndarray
    # From weights (portfolio, series) to the distributions of those portfolios' returns.
    marginals: Callable[[np.ndarray], Marginals]


def kept_draws(each: list[np.ndarray]) -> Arrays:
    """The draws (draw, entry) of several windows, end to end. A failed window has none."""
    each = [theta[evenly_spaced(len(theta), MAX_KEPT_DRAWS)] for theta in each]
    return {"draws": np.concatenate(each), "draw_counts": np.array([len(x) for x in each])}


def _has_exact_steps(plan: Plan) -> bool:
    """Whether the risk of one step under the fitted innovation has a closed form."""
    return plan.problem.k == 1 or is_elliptical(plan.problem.spec.dist)


def is_simulated(plan: Plan) -> bool:
    """Whether the value at risk is simulated, and so has a Monte Carlo error."""
    return plan.horizon > 1 or not (plan.is_historical or _has_exact_steps(plan))


def shapes(plan: Plan) -> dict[str, tuple[int, ...]]:
    """The shape of each array that is kept for one period."""
    k, count = plan.problem.k, len(plan.portfolios)
    kept = {"mean": (k,), "log_score": (), "qlike": (), "figures": (count, len(RISK_COLUMNS))}
    kept["volatility"] = (count,)
    if len(plan.periods) * vech.size(k) <= MAX_KEPT:
        kept["covariance"] = (vech.size(k),)
    if any(isinstance(holding, str) for holding in plan.portfolios.values()):
        kept["weights"] = (k,)
    if is_simulated(plan):
        kept["mc_error"] = (count,)
    return kept


def completed(plan: Plan, periods: slice, arrays: Arrays) -> Arrays:
    """The arrays with QLIKE and volatilities added, and without covariances too large to keep."""
    errors, loss, variances = plan.returns(periods) - arrays["mean"], [], []
    for i, (e, packed) in enumerate(zip(errors, arrays["covariance"], strict=True)):
        H = vech.unpack(packed)
        weights = weights_in(plan, periods.start + i, arrays.get("weights"), i)
        variances.append(np.vecdot(weights @ H, weights))
        try:
            loss.append(qlike(e[None], H[None])[0])
        except ValueError:  # a singular covariance, as from fewer observations than series
            loss.append(np.nan)
    found = arrays | {"qlike": np.array(loss), "volatility": np.sqrt(variances)}
    return {name: x for name, x in found.items() if name != "covariance" or name in shapes(plan)}


def weights_in(plan: Plan, period: int, by_rule: np.ndarray | None, place: int = 0) -> np.ndarray:
    """The weights (portfolio, series) in this period. If a rule set them, `by_rule[place]`."""
    if by_rule is not None:
        return by_rule[place][None]
    each = map(np.asarray, plan.portfolios.values())
    return np.array([w if holdings.is_fixed(w) else w[period] for w in each])


def _log_scores(problem: Problem, theta: np.ndarray, rows: slice) -> np.ndarray:
    """The log predictive density of these observations, averaged over the draws in theta."""
    scores = np.array([problem.likelihood.rows(values)[rows] for values in theta])
    if not np.isfinite(scores).all():
        raise ValueError("A forecast covariance is not positive definite, or not finite.")
    return scores[0] if len(theta) == 1 else logsumexp(scores, 0) - np.log(len(theta))


def _all_at_once(plan: Plan, problem: Problem, rows: slice, theta: np.ndarray) -> Arrays:
    """All of a window's one-step forecasts for fixed weights, in closed form."""
    y, weights = problem.inputs.y[:, rows], weights_in(plan, 0, None)
    means, covariance = np.empty((len(theta), *y.shape)), 0.0
    variances = np.empty((len(weights), len(theta), y.shape[1]))
    for draw, values in enumerate(theta):
        resid, H = problem.likelihood.filtered(values)
        packed, means[draw] = H.in_rows(rows).packed(), y - resid[:, rows]
        variances[:, draw] = [H.in_rows(rows).variance_of(w) for w in weights]
        covariance += packed / len(theta)
    ensemble, figures = Ensemble(problem, theta), []
    for w, variance in zip(weights, variances, strict=True):
        step = measures.OneStep.of(ensemble, w, w @ means, variance)
        figures.append([*step.predictive(plan.level), step.probability(w @ y)])
    mean, (i, j) = means.mean(axis=0), vech.indices(problem.k)
    spread = np.einsum("dit,djt->ijt", means - mean, means - mean)[i, j] / len(theta)
    return {
        "mean": mean.T,
        "covariance": (covariance + spread).T,
        "figures": np.moveaxis(np.array(figures), -1, 0),
    }


def judged(plan: Plan, period: int, forecast: PeriodForecast, with_error: bool) -> Arrays:
    """All arrays of one period but its log score. `with_error` adds the Monte Carlo error."""
    own, k = slice(period, period + 1), plan.problem.k
    found = {"mean": forecast.mean, "covariance": vech.pack(forecast.covariance, k)}
    if rule := next((x for x in plan.portfolios.values() if isinstance(x, str)), None):
        found["weights"] = holdings.by_rule(rule, forecast.covariance)
    weights = found["weights"][None] if rule else weights_in(plan, period, None)
    returns = forecast.marginals(weights)
    pit = returns.probability(weights @ plan.returns(own)[0])
    found["figures"] = np.column_stack([*value_at_risk_and_shortfall(returns, plan.level), pit])
    if with_error:
        found["mc_error"] = returns.quantile_error(plan.level)
    return completed(plan, own, {name: x[None] for name, x in found.items()})


def by_period(plan: Plan, origin: int, start: Engine) -> Iterator[PeriodForecast]:
    """A window's forecasts, from the engine at its origin. Use each before asking for the next."""
    data, k = plan.problem.data, plan.problem.k
    start = start.thinned(historical.MAX_DRAWS) if plan.is_historical else start
    history = historical.PastShocks.of(start, plan.method.seed) if plan.is_historical else None
    has_rule = any(isinstance(holding, str) for holding in plan.portfolios.values())
    dynamics = start.dynamics()
    for first in range(origin, plan.end(origin), plan.horizon):
        steps = range(first, first + plan.horizon)
        future = [(data.exog[:, t], data.variance_exog[:, t]) for t in steps]
        now = start if first == origin else start.resumed(dynamics)
        predictive = predictive_of(now, future, plan.paths or PATHS, plan.method.seed_of(first))
        covariance = np.full((k, k), np.nan)
        # A rule needs the covariance, so it is asked for even if that must raise an error.
        if plan.horizon == 1 or has_rule or not expectations.has_infinite_variances(plan.problem):
            covariance = predictive.error_covariance(cumulative=True)[-1]
        mean = predictive.means[0].sum(axis=1).mean(axis=0)
        yield PeriodForecast(mean, covariance, Losses(predictive, history).marginals)
        for t, regressors in zip(steps, future, strict=True):
            dynamics.predict(*regressors)
            dynamics.observe(data.y[:, t])


def one_by_one(plan: Plan, origin: int, start: Engine) -> Arrays:
    """The arrays of a window's periods, made with no more than one k × k covariance at a time."""
    each = enumerate(by_period(plan, origin, start), plan.periods.index(origin))
    return joined([judged(plan, period, x, is_simulated(plan)) for period, x in each])


def forecast(plan: Plan, origin: int, last: int, theta: np.ndarray) -> Arrays:
    """The forecasts of the window with this origin, mixed over the draws theta (draw, entry).

    The window's batch ends before the observation `last`.
    """
    begin, end = plan.begin(origin), plan.end(origin)
    start = Ensemble(plan.problem.window(begin, origin), theta)
    if plan.horizon > 1 or plan.is_historical:  # such forecasts have no density
        found = one_by_one(plan, origin, start)
    else:
        # The likelihood is set up anew for each length of data, so expanding windows all use the
        # length of their batch. The filter never looks ahead, and its presample is the window's.
        problem = plan.problem.window(begin, last if plan.expanding else end, origin - begin)
        rows = slice(origin - begin - problem.skipped, end - begin - problem.skipped)
        found = {"log_score": _log_scores(problem, theta, rows)}
        if _has_exact_steps(plan) and all(map(holdings.is_fixed, plan.portfolios.values())):
            arrays = _all_at_once(plan, problem, rows, theta)
            found |= completed(plan, plan.periods_of(origin, end), arrays)
        else:
            found |= one_by_one(plan, origin, start)
    return found
