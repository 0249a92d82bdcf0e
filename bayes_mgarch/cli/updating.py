"""The command `update`: carry a saved fit on to the rows that are new, and refit it when due."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.analysis.forecasting import overlap
from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.analysis.forecasting.new_rows import far_from
from bayes_mgarch.api.fits import two_step
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.cli import inputs
from bayes_mgarch.cli.console import Console
from bayes_mgarch.cli.outputs import Result
from bayes_mgarch.files.series import took_for
from bayes_mgarch.support.wording import counted, listed, plain_label
from bayes_mgarch.support.writing import check_writable

# A point fit is stale once it has gained this share of the rows that it was estimated on.
_STALE_SHARE = 0.1
# Returns that start more than so many rows late leave a gap that no holiday explains.
_LONGEST_BREAK = 10
_SAMPLER = ("draws", "chains", "tune", "thin", "target_accept", "max_depth", "seed")


def _returns(args: Namespace, fit: Any, console: Console) -> tuple[pd.DataFrame, list[str]]:
    """The fit's own series, so that a gap in another column costs no row."""
    series = list(fit._problem.data.series)
    if np.isnan(fit._problem.data.y).any():
        args = Namespace(**vars(args) | {"missing": "keep"})
    try:
        y, notes = inputs.returns(
            Namespace(**vars(args) | {"columns": args.columns or series}), console
        )
    except ValueError:
        if args.columns:
            raise
        y, notes = inputs.returns(args, console)  # a series may be named after its file
    if absent := [name for name in series if name not in y]:
        raise ValueError(
            f"The data have no series {absent[0]!r}: they have {listed(list(y))}, and the fit has "
            f"{listed(series)}. Give the files and the columns= that the fit was made from."
        )
    return y[series], notes


def _check_joins(args: Namespace, fit: Any, y: pd.DataFrame, are_prices: bool) -> None:
    """Refuse returns that do not carry on the fit's: they would spoil its file for good."""
    data = fit._problem.data
    if not overlap.are_comparable(data.index, y.index):
        raise ValueError(
            "update tells new rows from old ones by their dates, so the fit and the data must both "
            "have dates, of the same kind. In Python, append() takes rows without them."
        )
    last, (places, changed) = data.index[-1], overlap.changes(data, y)
    shared, new = (places >= 0).sum(), y[y.index > last]
    # One revised price changes two returns.
    if shared > 4 and changed.sum(axis=0).max() > shared / 2:
        raise ValueError(
            f"Most of the {shared} rows that the fit has already differ from its own. Check "
            "kind=, values= and columns=; if the history has been revised, fit it again."
        )
    if len(new) and (doubt := far_from(data, new.to_numpy().T)):
        raise ValueError(f"{doubt} values= says what the files hold.")
    if not len(new) or last in y.index:
        return
    if are_prices:
        options = inputs.given(args, *inputs.SPELLING, *inputs.LAYOUT)
        has_gap = not all(last in bm.read(path, **options).dropna().index for path in args.files)
    else:
        has_gap = new.index[0] > following(data.index, _LONGEST_BREAK)[-1]
    if has_gap:
        raise ValueError(
            f"The data lack the fit's last date, {plain_label(last)}, so returns would be missing "
            f"before {plain_label(new.index[0])}. Give a file that reaches back to it."
        )


def _is_given(fit: PointFit | Posterior) -> bool:
    """Whether its values came from the user or from another sampler, under priors unknown."""
    if isinstance(fit, Posterior):
        return not fit._draws.statistics
    return isinstance(fit, bm.PanelPosterior) or fit.method == "fixed"


def _reason_to_refit(args: Namespace, fit: PointFit | Posterior) -> str | None:
    data = fit._problem.data
    appended = len(data) - data.estimation_rows
    if args.refit is not None:
        return "as asked" if args.refit else None
    if _is_given(fit):
        return None
    if isinstance(fit, Posterior) and fit.stale:
        return "as the posterior is stale"
    usual = np.inf if isinstance(fit, Posterior) else _STALE_SHARE * data.estimation_rows
    if appended >= (args.refit_every or usual):
        return f"as it has gained {counted(appended, 'row')} since it was estimated"
    return None


def _refitted(args: Namespace, fit: PointFit | Posterior) -> Any:
    """On all rows, by the method and with the settings that made it."""
    model = fit.model
    if isinstance(fit, Posterior):
        settings = {name: getattr(fit._draws.settings, name) for name in _SAMPLER}
        return model.sample(**settings, cores=args.cores, progress=False if args.quiet else None)
    if fit.method == "two-step":
        return two_step.refitted(fit)
    return (model.fit_map if fit.method == "map" else model.fit_mle)(fit._estimate.cov)


def update(args: Namespace, console: Console) -> Result:
    (source,) = args.fits
    old, target = inputs.saved_fit(source), Path(args.save or source).expanduser()
    check_writable(target)
    if args.refit and _is_given(old):
        raise ValueError(
            f"{source} holds given parameters or draws, which update cannot estimate again. "
            "Leave out --refit."
        )
    y, notes = _returns(args, old, console)
    are_prices = any(note.startswith(took_for("prices")) for note in notes)
    _check_joins(args, old, y, are_prices)
    # A refit may cure what the fit warns of, so its notes are said at the end.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        fit = old.append(y, **inputs.regressors(args, console))
    added = fit.nobs - old.nobs
    # Saved before any refit, so that one which fails or is interrupted costs no row.
    if added or args.save:
        fit.save(target)
    last = plain_label(fit._problem.data.index[-1])
    lines = [f"Added {counted(added, 'row')}; the last is {last}."]
    refitted, converged = False, True
    if reason := _reason_to_refit(args, fit):
        console.say(f"Estimating again on all rows, {reason}.")
        again = _refitted(args, fit)
        if converged := again.converged:
            again.save(target)
            fit, refitted = again, True
        kept = "The refit did not converge, so the earlier parameters are kept."
        lines.append(f"Estimated again on all rows, {reason}." if refitted else kept)
    for note in fit.notes:
        console.warn(note)
    converged = converged and fit.converged
    record = {"added": added, "last": last, "nobs": fit.nobs, "refitted": refitted}
    record |= {"converged": converged, "output": str(target), "notes": notes}
    return Result("\n".join(lines), record, reliable=converged)
