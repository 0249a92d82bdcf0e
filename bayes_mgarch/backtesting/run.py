"""Backtests: refit a model through time, and forecast each row from those before it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.backtesting.checkpoint import Checkpoint
from bayes_mgarch.backtesting.methods import Method
from bayes_mgarch.backtesting.results import Backtest
from bayes_mgarch.backtesting.windows import Plan, run_stretch
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.likelihood.options import least_rows
from bayes_mgarch.mle.estimate import check_size
from bayes_mgarch.mle.two_step import correlated
from bayes_mgarch.model import Model
from bayes_mgarch.risk import measures
from bayes_mgarch.support.checks import check_count, check_level
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.workers import check_workers, spread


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
) -> Backtest:
    """Forecast each row after the first `window`, one step ahead, from earlier rows alone.

    - Every `refit_every` rows, the model is estimated on the last `window` rows or, if
      `expanding`, on all so far. In between, the latest estimates filter the new rows.
    - `method` is "mle", "map", "two-step" or "nuts". For "nuts", `sampler` holds arguments of
      `Model.sample`, such as `{"draws": 500}`, and forecasts mix over the draws.
    - `level` and `weights` are as for `Forecast.value_at_risk`.
    - `checkpoint` is a file that keeps finished work. The same call goes on from it.
    - It runs on `cores` processes (by default all, once the job proves long enough), or on the
      cluster of a Dask `client`. The numbers are the same either way.
    """
    if not isinstance(model, Model):
        raise ValueError(f"backtest takes a Model, not {type(model).__name__}: pass Model(y, ...).")
    how = Method.checked(method, ("mle", "map", "two-step", "nuts"), sampler, seed)
    problem, notes = how.posed(replace(model._problem))
    window = check_count("window", window, len(problem.data) - 1)
    refit_every = check_count("refit_every", refit_every, MAX_ROWS)
    if expanding not in (False, True):
        raise ValueError(f"expanding must be True or False, not {expanding!r}.")
    check_level(level)
    portfolios = measures.portfolios(weights, problem.data.series)
    check_workers(cores, client)
    if method == "two-step":
        correlated(problem)
    elif problem.free.any():
        check_size(problem)
    count = int(problem.free.sum())
    if window < (least := least_rows(problem)):
        raise ValueError(
            f"A window of {window} rows is too short for {count} parameters. It needs {least} at "
            "the very least, and hundreds to be of use."
        )

    plan = Plan(problem, how, window, bool(expanding), refit_every, float(level), portfolios)
    store = None if checkpoint is None else Checkpoint(checkpoint, plan)
    done = {} if store is None else store.read()
    remarks = store.notes if store is not None and done else []
    left = {number: x for number, x in enumerate(plan.stretches) if number not in done}
    for number, arrays in spread(run_stretch, plan, left, cores, client):
        done[number] = arrays
        # A failure may be the machine's and not the data's, so the next run tries again.
        if store is not None and "failed" not in arrays["status"]:
            store.write(number, arrays)
    parts = [done[number] for number in sorted(done)]
    arrays = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    result = Backtest(plan, arrays, remarks)
    for note in notes + result.notes:
        warn(note)
    return result
