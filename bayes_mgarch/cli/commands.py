"""Run a command: check its outputs, do the work, write, and print."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.cli import inputs, outputs, weights
from bayes_mgarch.cli.console import Console, write_line
from bayes_mgarch.cli.outputs import Result
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.summary import Summary

# The commands that other modules hold. They import PyTensor, which `describe` need not wait for.
_MODULES = {"fit": "fitting", "backtest": "fitting", "update": "updating"}
_USUAL_LAGS = 20


def describe(args: Namespace, console: Console) -> Result:
    y, notes, _ = inputs.returns(args, console)
    # Box and Jenkins advise at most a quarter as many lags as observations.
    found = bm.describe(y, args.lags or max(min(_USUAL_LAGS, len(y) // 4), 1))
    moments = found.moments.rename_axis("series")
    both = {"returns": found.autocorrelations, "squares": found.squared_autocorrelations}
    columns = {name: x.rename_axis(columns="series").unstack() for name, x in both.items()}
    long = pd.DataFrame(columns)
    record = {"notes": notes, "moments": moments, "autocorrelations": long, "band": found.band}
    record["tests"] = found.tests
    return Result(repr(found), record, moments)


def _saved(args: Namespace, console: Console) -> list[Any]:
    """Load the fits and repeat their warnings, which hold for all that is computed from them."""
    fits = [inputs.saved_fit(path) for path in args.fits]
    for path, each in zip(args.fits, fits, strict=True):
        for note in each.notes:
            console.warn(as_note(note).after(f"{path}: ") if len(fits) > 1 else note)
    return fits


def forecast(args: Namespace, console: Console) -> Result:
    from bayes_mgarch.report import forecasting

    portfolio, (saved,) = weights.read(args, console), _saved(args, console)
    future = inputs.regressors(args, console)
    options = inputs.given(args, "horizon", "paths", "seed", "innovations")
    ahead = saved.forecast(**options, **future)
    moments = forecasting.moments(ahead, args.prob)
    risk = forecasting.risk(ahead, args.level, portfolio, args.prob)
    record = {
        "model": str(saved._problem.spec),
        "converged": saved.converged,
        **inputs.given(args, "horizon", "level", "prob"),
        "forecast": moments.table,
        "covariance": forecasting.covariances(ahead) if args.json else None,
        "risk": risk.table,
        "notes": [*moments.notes, *risk.notes],
    }
    table = pd.concat([moments.table, risk.table], axis=1)
    text = f"{outputs.as_text(moments, console)}\n\n{outputs.as_text(risk, console)}"
    if portfolio is not None and len(saved.data.columns) > 1:
        parts = record["contributions"] = ahead.risk_contributions(args.level, portfolio)
        last = parts.xs(args.horizon, level="horizon").T.rename_axis(index=None, columns=None)
        title = f"Contributions to the portfolio's risk, up to step {args.horizon}"
        text += f"\n\n{Summary(title, last)}"
    return Result(text, record, table, saved.converged)


def compare(args: Namespace, console: Console) -> Result:
    if len(set(args.fits)) < max(len(args.fits), 2):
        raise ValueError("Give two or more saved fits, each once.")
    fits = _saved(args, console)
    stems = [Path(path).stem for path in args.fits]
    names = stems if len(set(stems)) == len(stems) else args.fits
    if all(isinstance(each, bm.Posterior) for each in fits):
        console.say("Cross-validating. Each model is sampled again, on the past alone, as needed.")
    options = inputs.given(args, "criterion", "rows", "exact", "cores")
    table = bm.compare(dict(zip(names, fits, strict=True)), **options)
    models = {name: str(each._problem.spec) for name, each in zip(names, fits, strict=True)}
    by = "leave-future-out elpd" if "elpd" in table else args.criterion.upper()
    heading = [f"Best first, by {by}", *(f"{name}: {models[name]}" for name in table.index)]
    text = "\n".join([*heading, "", table.to_string(float_format="{:.2f}".format)])
    converged = all(each.converged for each in fits)
    record = {"models": models, "converged": converged, "ranking": table}
    return Result(text, record, table, converged)


def report(args: Namespace, console: Console) -> Result:
    portfolio, fits = weights.read(args, console), _saved(args, console)
    options = inputs.given(args, "title", "horizon", "level", "prob")
    options |= inputs.regressors(args, console)
    console.say(f"Writing {args.output}")
    bm.write_report(args.output, *fits, weights=portfolio, **options)
    converged = all(each.converged for each in fits)
    return Result("", {"output": args.output, "converged": converged}, reliable=converged)


def run(args: Namespace, console: Console) -> bool:
    """Run the command, write its outputs, and say whether its result can be relied on."""
    module = import_module(f"{__package__}.{_MODULES.get(args.command, 'commands')}")
    outputs.check(args, [*inputs.paths(args), *filter(None, [weights.file_of(args)])])
    # Standard output is for the result alone, whatever a dependency prints.
    with redirect_stdout(sys.stderr), pd.option_context("display.unicode.east_asian_width", True):
        result = getattr(module, args.command)(args, console)
    if "notes" in result.record:
        result.record["notes"] = [console.reworded(note) for note in result.record["notes"]]
    writers = result.writers | {"csv": lambda path: outputs.write_csv(result.table, path)}
    try:
        for name, path in inputs.given(args, *writers).items():
            console.say(f"Writing {path}")
            writers[name](path)
    finally:  # a full disk must not cost the result
        if args.json:
            warnings = [console.reworded(note) for note in console.warnings]
            write_line(outputs.as_json(result.record | {"warnings": warnings}), sys.stdout)
        elif result.text:
            write_line(result.text, sys.stdout)
            console.already_shown(result.listed)
    return result.reliable
