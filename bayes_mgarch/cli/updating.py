"""The command `update`: add new observations to a saved fit, and estimate it again when due."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

import bayes_mgarch as bm
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.api.model import two_step
from bayes_mgarch.cli import inputs, new_returns
from bayes_mgarch.cli.console import Console
from bayes_mgarch.cli.outputs import Result
from bayes_mgarch.support.wording import counted, plain_label
from bayes_mgarch.support.writing import check_writable

# A point fit is stale once it has gained this share of the observations it was estimated on.
_STALE_SHARE = 0.1


@contextmanager
def _locked(path: Path, console: Console) -> Iterator[None]:
    """Wait until no other update is at work on this file, under any of its names.

    The lock is a file beside it, since each save replaces the fit's own. The operating system
    releases the lock if the process is killed.
    """
    path = path.resolve()
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        console.say(f"Waiting for another update of {path.name} to end.")
        lock.acquire()
    try:
        yield
    finally:
        # filelock tries again if it finds that it has locked a deleted file. On Windows an open
        # file cannot be deleted, and filelock removes it on release.
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def _is_given(fit: PointFit | Posterior) -> bool:
    """Whether its values came from the user or from another sampler, under priors unknown."""
    if isinstance(fit, Posterior):
        return not fit._draws.statistics
    return fit.method == "fixed"


def _reason_to_refit(args: Namespace, fit: PointFit | Posterior) -> str | None:
    """Why the fit is due to be estimated again, as a clause. None if it is not."""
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
        return f"as it has gained {counted(appended, 'observation')} since it was estimated"
    return None


def _refitted(args: Namespace, fit: PointFit | Posterior) -> Any:
    """Estimate on all observations, with the method and the settings that made the fit."""
    model = fit.model
    if isinstance(fit, Posterior):
        settings = asdict(fit._draws.settings)
        return model.sample(**settings, cores=args.cores, progress=False if args.quiet else None)
    if fit.method == "two-step":
        return two_step.refitted(fit)
    return (model.fit_map if fit.method == "map" else model.fit_mle)(fit._estimate.cov)


def update(args: Namespace, console: Console) -> Result:
    target = Path(args.save or args.fits[0]).expanduser()
    check_writable(target)
    with _locked(target, console):
        return _updated(args, target, console)


def _updated(args: Namespace, target: Path, console: Console) -> Result:
    old = inputs.saved_fit(args.fits[0])
    if args.refit and _is_given(old):
        raise ValueError(
            f"{args.fits[0]} holds given parameters or draws, which update cannot estimate again. "
            "Leave out --refit."
        )
    y, notes, source, args = new_returns.read(args, old._problem.data, console)
    # A refit may cure what the fit warns of, so its notes are said at the end.
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        fit = old.append(y, **inputs.regressors(args, console)) if len(y) else old
        if added := len(fit._problem.data) - len(old._problem.data):
            fit = inputs.remembering(fit, source)
    # Saved before any refit, so that a refit which fails or is interrupted loses no data.
    if added or args.save:
        fit.save(target)
    last = plain_label(fit._problem.data.index[-1])
    lines = [f"Added {counted(added, 'row')}; the last is {last}."]
    refitted, converged = False, True
    if reason := _reason_to_refit(args, fit):
        console.say(f"Estimating again on all observations, {reason}.")
        again = _refitted(args, fit)
        if converged := again.converged:
            again.save(target)
            fit, refitted = again, True
        kept = "The refit did not converge, so the earlier parameters are kept."
        lines.append(f"Estimated again on all observations, {reason}." if refitted else kept)
    for note in fit.notes:
        console.warn(note)
    converged = converged and fit.converged
    record = {"added": added, "last": last, "nobs": fit.nobs, "refitted": refitted}
    record |= {"converged": converged, "output": str(target), "notes": notes}
    return Result("\n".join(lines), record, reliable=converged)
