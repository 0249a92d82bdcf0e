"""Backtests: refit a model through time, and forecast each observation from earlier ones."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_mgarch.analysis.forecasting.historical import is_historical
from bayes_mgarch.api.backtesting import forecasts, holdings, panel_windows
from bayes_mgarch.api.backtesting.checkpoint import Checkpoint
from bayes_mgarch.api.backtesting.methods import Method
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.api.backtesting.results import LEAST_IN_TAIL, Backtest
from bayes_mgarch.api.backtesting.windows import run_batch
from bayes_mgarch.api.model import Model
from bayes_mgarch.core.likelihood.options import least_rows
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.inference.mle.estimate import check_size
from bayes_mgarch.inference.mle.two_step import correlated
from bayes_mgarch.support.checks import check_count, check_level
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.workers import check_workers, spread


def _finished_batches(store: Checkpoint, plan: Plan) -> dict[int, Arrays]:
    """The checkpoint's results. Release 0.1.0 kept no QLIKE or volatility, so those are added."""
    done, batches = store.read(), plan.batches
    for number, arrays in done.items():
        if "qlike" not in arrays:
            periods = plan.periods_of(batches[number][0], plan.end(batches[number][-1]))
            done[number] = forecasts.completed(plan, periods, arrays)
    return done


def _notes_on(plan: Plan) -> list[str]:
    """Warnings that follow from the settings alone."""
    notes, data = list[str](), plan.problem.data
    if plan.horizon > 1 and (data.regressors or data.variance_regressors):
        notes.append(
            Note(
                f"The regressors are taken as known {plan.horizon} observations ahead. Unless they "
                "are, as a calendar is, the forecasts see the future.",
                f"Lag them by {plan.horizon} observations.",
            )
        )
    if plan.is_historical and plan.level * plan.window < LEAST_IN_TAIL:
        notes.append(
            Note(
                f"Fewer than {LEAST_IN_TAIL} of a window's {plan.window} observations lie beyond "
                f"the level {plan.level:g}, so historical simulation is rough.",
                "Raise level= or window=.",
                command_line="Raise --level or --window.",
            )
        )
    return notes


def backtest(
    model: Model,
    window: int,
    *,
    expanding: bool = False,
    refit_every: int = 1,
    method: str = "mle",
    level: float = 0.01,
    weights: Any = None,
    sampler: Mapping[str, Any] | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    client: Any = None,
    horizon: int = 1,
    innovations: str = "fitted",
    paths: int | None = None,
    composite: bool | None = None,
    shrink: bool | None = None,
) -> Backtest:
    """Forecast each observation after the first `window` from earlier ones, and judge the results.

    Parameters
    ----------
    model
        The model, on all of the observations.
    window
        The number of observations in each estimation window or, if `expanding`, in the first.
    expanding
        Estimate on all observations so far.
    refit_every
        The number of observations between estimates, rounded up to a multiple of `horizon`. In
        between, the variances follow the new returns under the latest estimates.
    method
        "mle", "map", "two-step" or "nuts". Under "nuts", forecasts mix over the draws.
    level
        The probability of the tail: 0.01 for a "99%" value at risk.
    weights
        A list, a dict by name, or "equal". Or a DataFrame by date, each row of which is held from
        that date's return on. Or "minimum-variance" or "long-only", for the weights of least
        variance under each forecast. Without it, each series stands alone.
    sampler
        For "nuts": arguments of `Model.sample`, such as `{"draws": 500}`.
    seed
        The seed of the sampler, and of simulated forecasts.
    checkpoint
        A file that keeps finished work. The same call goes on from it.
    cores, client
        The number of processes (by default one for each core, once the job proves long enough), or
        a Dask client whose cluster does the work. The results are the same either way.
    horizon
        Each forecast is of the sum of `horizon` returns. The sums do not overlap, so that the tests
        of the value at risk stay valid.
    innovations
        "historical" for filtered historical simulation, from each window's residuals.
    paths
        The number of paths for each forecast that is simulated. By default it is 2,000.
    composite, shrink
        For "two-step": as for `Model.fit_two_step`.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-400:]
    >>> model = bm.Model(y, volatility=bm.ConstantCovariance())
    >>> len(bm.backtest(model, 300, refit_every=50).forecasts)
    100
    """
    if not isinstance(model, Model):
        raise ValueError(f"backtest takes a Model, not {type(model).__name__}: pass Model(y, ...).")
    how = Method.checked(method, ("mle", "map", "two-step", "nuts"), sampler, seed)
    problem, notes = how.posed(replace(model._problem))
    problem, how = panel_windows.posed(problem, how, composite, shrink)
    window = check_count("window", window, len(problem.data) - 1)
    refit_every = check_count("refit_every", refit_every, MAX_ROWS)
    horizon = check_count("horizon", horizon, len(problem.data) - window)
    refit_every = -(-refit_every // horizon) * horizon
    paths = None if paths is None else check_count("paths", paths, MAX_ROWS, least=100)
    if expanding not in (False, True):
        raise ValueError(f"expanding must be True or False, not {expanding!r}.")
    check_level(level)
    check_workers(cores, client)
    if method == "two-step":
        correlated(problem)
    elif problem.free.any():
        check_size(problem)
    count = int(problem.free.sum())
    if window < (least := least_rows(problem)):
        raise ValueError(
            f"A window of {window} observations is too short for {count} parameters. It needs "
            f"{least} at the very least, and hundreds to be of use."
        )

    plan = Plan(problem, how, window, bool(expanding), refit_every, float(level), {}, horizon)
    portfolios = holdings.checked(weights, problem.data, plan.periods)
    plan = replace(
        plan, portfolios=portfolios, is_historical=is_historical(innovations), paths=paths
    )
    store = None if checkpoint is None else Checkpoint(checkpoint, plan)
    done = {} if store is None else _finished_batches(store, plan)
    notes = _notes_on(plan) + (store.notes if store is not None and done else [])
    left = {number: x for number, x in enumerate(plan.batches) if number not in done}
    for number, arrays in spread(run_batch, plan, left, cores, client):
        done[number] = arrays
        # A failure may be the machine's and not the data's, so the next run tries again.
        if store is not None and "failed" not in arrays["status"]:
            store.write(number, arrays)
    result = Backtest(plan, joined([done[number] for number in sorted(done)]), notes)
    for note in notes + result.notes:
        warn(note)
    return result
