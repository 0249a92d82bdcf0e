"""The commands that estimate: `fit` and `backtest`."""

from __future__ import annotations  # the fits come with PyTensor, which bad input need not wait for

from argparse import Namespace
from dataclasses import asdict
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.cli import inputs, weights
from bayes_mgarch.cli.console import Console
from bayes_mgarch.cli.inputs import given
from bayes_mgarch.cli.outputs import Result, as_text, write_csv
from bayes_mgarch.cli.rewording import flag
from bayes_mgarch.support.notes import labelled
from bayes_mgarch.support.summary import Summary

_SEARCH = ("cov", "optimizer", "max_iterations", "restarts")
_SAMPLER = ("draws", "chains", "tune", "thin", "target_accept", "max_depth")
_TWO_STEP = ("composite", "shrink")
# By default a backtest estimates on four years of daily returns, if it has twice as many.
_USUAL_WINDOW = 1000
# The flags that have no effect, by --method.
_UNUSED = {
    None: _TWO_STEP,
    "mle": (*_SAMPLER, *_TWO_STEP, "prior"),
    "map": (*_SAMPLER, *_TWO_STEP),
    "two-step": (*_SEARCH, *_SAMPLER, "prior"),
    "nuts": (*_SEARCH, *_TWO_STEP),
}


def _point(model: Any, args: Namespace, console: Console) -> bm.PointFit:
    if not model._problem.free.any():
        return model.fix({})
    console.say("Maximising.")
    if args.method == "two-step":
        return model.fit_two_step(**given(args, *_TWO_STEP, "cores"))
    search = model.fit_map if args.method == "map" else model.fit_mle
    return search(**given(args, *_SEARCH, "seed"))


def _posterior(model: Any, args: Namespace, console: Console) -> bm.Posterior:
    console.say(f"Sampling the posterior.{'' if args.method else ' --method mle skips this.'}")
    progress = False if args.quiet else None
    return model.sample(**given(args, *_SAMPLER, "cores", "seed"), progress=progress)


def _parameters(summary: Summary, fit: bm.PointFit | bm.Posterior) -> pd.DataFrame:
    """The summary's table, with a last column `direction` if any entry has one."""
    table, directions = summary.table.rename_axis("parameter"), fit._directions
    return table.assign(direction=table.index.map(directions)) if directions else table


def _record(fit: bm.PointFit | bm.Posterior, prob: float) -> dict[str, Any]:
    """What --json prints about one fit."""
    if isinstance(fit, bm.Posterior):
        return {
            "converged": fit.converged,
            "verdict": fit.verdict,
            "divergences": fit._draws.statistics["diverging"].sum(),
            **asdict(fit._draws.settings),
            "prob": prob,
            "parameters": _parameters(fit.summary(prob), fit),
        }
    names = ("method", "converged", "loglik", "aic", "bic", "hqic")
    record = {name: getattr(fit, name) for name in names}
    return record | {"cov": fit._estimate.cov, "parameters": _parameters(fit.summary(), fit)}


def _through_time(fit: bm.PointFit | bm.Posterior) -> pd.DataFrame:
    """The table of --series-csv: the returns, volatilities and correlations of each date."""
    data, names = fit.data, list(fit.data)
    volatility = pd.DataFrame(fit.conditional_volatility).set_axis(names, axis=1)
    rows, columns = np.triu_indices(len(names), 1)
    pairs = [f"correlation[{names[i]}, {names[j]}]" for i, j in zip(rows, columns, strict=True)]
    correlation = fit.conditional_correlation.to_numpy()[:, rows, columns]
    tables = [
        data.rename(columns="return[{}]".format),
        volatility.rename(columns="volatility[{}]".format),
        pd.DataFrame(correlation, data.index, pairs),
    ]
    return pd.concat(tables, axis=1).rename_axis(data.index.name or "row")


def _warn_of_unused(args: Namespace, console: Console) -> None:
    for name in _UNUSED[args.method]:
        if getattr(args, name, None):
            console.warn(f"{flag(name)} has no effect with --method {args.method}.", UserWarning)


def fit(args: Namespace, console: Console) -> Result:
    """Estimate by one method, or by maximum likelihood and then by NUTS."""
    _warn_of_unused(args, console)
    earlier = len(console.warnings)
    y, notes, source = inputs.returns(args, console)
    model = inputs.model(args, y, console)
    data_warnings = labelled(console.warnings[earlier:])
    fits: dict[str, Any] = {}
    if args.method != "nuts":
        fits["point"] = _point(model, args, console)
    if args.method == "nuts" or (args.method is None and model._problem.free.any()):
        fits["posterior"] = _posterior(model, args, console)

    last = fits.get("posterior") or fits["point"]
    if len(fits) == 2:
        summary = bm.compare_estimates(fits["point"], last, args.prob)
    else:
        summary = last.summary(args.prob) if "posterior" in fits else last.summary()
    converged = all(each.converged for each in fits.values())
    record = {
        "model": str(last._problem.spec),
        "series": list(y),
        "nobs": last.nobs,
        "notes": notes,
        "converged": converged,
        # Only if it is asked for, as the likelihood of many series takes long.
        **{name: _record(each, args.prob) for name, each in fits.items() if args.json},
    }
    # The report lists the fits' own warnings, but cannot know those about the data.
    remarks = [*notes, *data_warnings]
    writers = {
        "save": lambda path: inputs.remembering(last, source).save(path),
        "series_csv": lambda path: write_csv(_through_time(last), path),
        "report": lambda path: bm.write_report(path, *fits.values(), prob=args.prob, notes=remarks),
    }
    table = _parameters(summary, last)
    listed = [note for each in fits.values() for note in each.notes]
    return Result(as_text(summary, console), record, table, converged, writers, listed)


def backtest(args: Namespace, console: Console) -> Result:
    _warn_of_unused(args, console)
    portfolio = weights.read(args, console, changing=True)
    y, notes, _ = inputs.returns(args, console)
    model, window = inputs.model(args, y, console), args.window or min(len(y) // 2, _USUAL_WINDOW)
    options = given(args, "expanding", "refit_every", "method", "level", "seed")
    options |= given(args, "horizon", "innovations", "paths")
    options |= given(args, *_TWO_STEP) if args.method == "two-step" else {}
    sampler = given(args, *_SAMPLER) if args.method == "nuts" else None
    horizon = args.horizon or 1
    # Forecasts do not overlap, so estimates are a whole number of horizons apart.
    apart = ceil((args.refit_every or 1) / horizon) * horizon
    if count := len(range(window, len(y) - horizon + 1, apart)):
        console.say(f"Estimating on {count:,} windows by {args.method}; --refit-every makes fewer.")
    unrecorded = given(args, "checkpoint", "cores")
    found = bm.backtest(model, window, **options, **unrecorded, weights=portfolio, sampler=sampler)
    summary, status = found.summary(), found.windows["status"]
    converged = bool((status == "ok").all())
    record = {
        "model": str(model._problem.spec),
        "notes": notes,
        "converged": converged,
        "window": window,
        **options | {"refit_every": apart},
        "windows": status.value_counts().to_dict(),
        "tests": summary.table.rename_axis("series"),
        "scores": found.scores.mean().to_dict() if (status != "failed").any() else None,
    }
    table = found.forecasts
    table.index = table.index.set_names([name or "row" for name in table.index.names])
    text = as_text(summary, console)
    if args.baselines:
        from bayes_mgarch.api.backtesting.baselines import KINDS

        results = {"model": found} | {kind: found.baseline(kind) for kind in KINDS}
        ranking = bm.compare(results, loss="quantile")
        breaches = {name: x.forecasts["breach"].sum() for name, x in results.items()}
        record["ranking"] = ranking = ranking.assign(breaches=pd.Series(breaches))
        text += f"\n\n{Summary('Against baselines, best first', ranking.rename_axis(None))}"
    return Result(text, record, table, converged, listed=found.notes)
