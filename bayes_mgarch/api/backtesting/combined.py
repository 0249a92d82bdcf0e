"""The backtest of a mixture of models, from the backtests of those models.

A backtest keeps its risk at one level and for one portfolio, which does not fix a mixture's
quantile. So each model's forecasts are made again, from the estimates that its backtest kept.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress, islice

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from bayes_mgarch.analysis.forecasting.mixed import mixed_moments
from bayes_mgarch.analysis.risk.mixture import Mixture
from bayes_mgarch.api.backtesting import baselines
from bayes_mgarch.api.backtesting.forecasts import PeriodForecast
from bayes_mgarch.api.backtesting.plan import Plan
from bayes_mgarch.api.backtesting.results import Backtest
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.threads import single_threaded


def soft_bayes(scores: np.ndarray) -> np.ndarray:
    """Weights (period + 1, model) from log scores (period, model), each from earlier ones alone.

    This is Soft-Bayes (Orseau, Lattimore and Legg 2017). Each score moves the weights a part of the
    way to what Bayes' rule would make them. That part falls as 1/√t, and in the long run the
    mixture scores as well as the best one with fixed weights. Bayes' rule itself would end with all
    the weight on one model. A period in which any score is missing is passed over.
    """
    models = scores.shape[1]
    weights, t = np.full((len(scores) + 1, models), 1 / models), 0
    for period, own in enumerate(scores):
        latest = weights[period]
        if np.isfinite(own).all():
            t += 1
            rate = np.sqrt(np.log(models) / (2 * models * t))
            latest = (1 - rate) * latest + rate * softmax(np.log(latest) + own)
            # As the rate falls, a little goes back to equal weights, so that no model dies out.
            kept = np.sqrt(t / (t + 1))
            latest = kept * latest + (1 - kept) / models
        weights[period + 1] = latest
    return weights


def _holds_the_same(one: Plan, other: Plan, count: int) -> bool:
    """Whether two plans hold the same portfolios in their last `count` periods."""

    def weights_of(plan: Plan) -> list[np.ndarray]:
        each = map(np.asarray, plan.portfolios.values())
        return [w[-count:] if w.ndim == 2 else w for w in each]

    return list(one.portfolios) == list(other.portfolios) and all(
        map(np.array_equal, weights_of(one), weights_of(other))
    )


def _shared_plan(members: Mapping[str, Backtest]) -> Plan:
    """The plan of the periods that all have. It refuses backtests of different things."""
    # A baseline holds the weights that a rule gave its model, so the rule is taken from the model.
    first = min(members, key=lambda name: members[name]._is_baseline)
    plan, window = members[first]._plan, max(x._plan.window for x in members.values())
    count = min(len(x._plan.periods) for x in members.values())
    has_rule = any(isinstance(holding, str) for holding in plan.portfolios.values())
    for name, member in members.items():
        own, a, b = member._plan, plan.problem.data, member._plan.problem.data
        is_same = {
            "returns": a.series == b.series
            and a.index.equals(b.index)
            and np.array_equal(a.y, b.y),
            "horizon": own.horizon == plan.horizon,
            "windows, by a part of a horizon": (own.window - window) % own.horizon == 0,
            "level": own.level == plan.level,
            "weights": (has_rule and member._is_baseline) or _holds_the_same(plan, own, count),
        }
        for what, holds in is_same.items():
            if not holds:
                raise ValueError(
                    f"{first!r} and {name!r} differ in their {what}, so they cannot be combined. "
                    "Run them on the same returns, with the same horizon, level and weights."
                )
    portfolios = {x: w[-count:] if np.ndim(w) == 2 else w for x, w in plan.portfolios.items()}
    return replace(plan, window=window, portfolios=portfolios, is_historical=False)


def _scores(members: Mapping[str, Backtest], name: str, count: int) -> np.ndarray:
    """A score (period, model) in the last `count` periods."""
    return np.column_stack([x._arrays[name][-count:] for x in members.values()])


def _weights_through_time(members: Mapping[str, Backtest], count: int) -> np.ndarray:
    """Learned from the log scores or, if a model has no density, from the normal one's."""
    for name, factor in (("log_score", 1), ("qlike", -0.5)):
        scores = factor * _scores(members, name, count)
        if np.isfinite(scores).any(axis=0).all():
            return soft_bayes(scores)
    raise UndefinedError(
        "Weights are learned from log scores or QLIKE, and one of these backtests has neither. "
        'Give the weights, or use "equal".'
    )


def learned_weights(members: Mapping[str, Backtest], latest: Observations) -> np.ndarray:
    """The weights that were learned from the periods which end by the last date of `latest`."""
    plan = _shared_plan(members)
    data = plan.problem.data
    ends = np.array(plan.periods) + plan.horizon - 1
    try:
        known = int(np.sum(data.index[ends] <= latest.index[-1]))
    except TypeError:
        known = 0
    if data.series != latest.series or not known:
        raise ValueError(
            "The backtests in weights have no scores of these series up to the forecasts' last "
            "observation. Run them on the returns that the models were fitted to."
        )
    return _weights_through_time(members, len(ends))[known]


def _mixture(members: list[PeriodForecast], weights: np.ndarray, portfolios: np.ndarray) -> Mixture:
    return Mixture([member.marginals(portfolios) for member in members], weights)


class CombinedBacktest(Backtest):
    """Made by `combine`. Without `weights`, they are learned."""

    @single_threaded
    def __init__(self, members: Mapping[str, Backtest], weights: np.ndarray | None) -> None:
        plan = _shared_plan(members)
        self._members, count = dict(members), len(plan.periods)
        if weights is None:
            self._weights = _weights_through_time(members, count)[:-1]
        else:
            self._weights = np.tile(weights, (count, 1))
        self._used = dict(compress(members.items(), self._weights[0] > 0))
        shares = self._weights[:, self._weights[0] > 0]
        is_simulated = any("mc_error" in x._arrays for x in self._used.values())
        plan, arrays = baselines.one_window_each(plan, self._forecasts(), is_simulated)
        arrays["log_score"] = logsumexp(_scores(self._used, "log_score", count), 1, shares)
        notes = [as_note(x).after(f"{name}: ") for name in self._used for x in members[name].notes]
        kind = "learned" if weights is None else "fixed"
        title = f"A mixture of {', '.join(members)}, with {kind} weights"
        super().__init__(plan, arrays, list(notes), title)

    @property
    def model_weights(self) -> pd.DataFrame:
        """The weight of each model in each forecast."""
        return pd.DataFrame(self._weights, self._index, list(self._members), copy=True)

    def _forecasts(self) -> Iterator[PeriodForecast | None]:
        shares = self._weights[:, self._weights[0] > 0]
        each = [
            islice(x._forecasts(), len(x._plan.periods) - len(shares), None)
            for x in self._used.values()
        ]
        for weights, *found in zip(shares, *each, strict=True):
            if None in found:
                yield None
                continue
            moments = mixed_moments(weights, [x.mean for x in found], [x.covariance for x in found])
            yield PeriodForecast(*moments, partial(_mixture, found, weights))
