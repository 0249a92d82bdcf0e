"""One model, fitted to each of many series alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed, reviewed_draws
from bayes_mgarch.api.backtesting.methods import Method, reason
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.api.model import Model
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.data.row_labels import with_date_index
from bayes_mgarch.data.tables import as_table
from bayes_mgarch.inference.mle.estimate import Estimate, estimate
from bayes_mgarch.inference.sampling import nuts
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Note, warnings_among
from bayes_mgarch.support.summary import Printed, Summary
from bayes_mgarch.support.wording import listed, quoted
from bayes_mgarch.support.workers import check_workers, spread


class Fits(Printed, Mapping[str, PointFit | Posterior]):
    """The fits by series. Made by `fit_many`.

    Attributes
    ----------
    failures : dict
        For each series that has no fit, the reason.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> bm.fit_many(y, volatility=bm.ConstantCovariance())["GBP"].nobs
    300
    """

    def __init__(
        self, names: list[str], fits: dict[str, PointFit | Posterior], failures: dict[str, str]
    ) -> None:
        self._names, self._fits = names, {name: fits[name] for name in names if name in fits}
        self.failures = {name: failures[name] for name in names if name in failures}

    def __getitem__(self, name: str) -> PointFit | Posterior:
        if name in self.failures:
            raise KeyError(f"The fit of {name!r} failed: {self.failures[name]}")
        if name not in self._fits:
            raise KeyError(f"There is no fit of {name!r}, only of {quoted(self._fits)}.")
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """By series: estimates or posterior means, a `status`, and any warnings in `note`."""
        rows: dict[str, dict[str, Any]] = {}
        for name, fit in self.items():
            if isinstance(fit, PointFit):
                rows[name] = {**fit.params, "loglik": fit.loglik, "bic": fit.bic}
            else:
                rows[name] = {**fit.draws.mean()}
            status = "ok" if fit.converged else "not converged"
            rows[name] |= {"nobs": fit.nobs, "status": status, "note": " ".join(fit.notes)}
        rows |= {name: {"status": "failed", "note": why} for name, why in self.failures.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").astype({"nobs": "Int64"})
        return table.loc[self._names].rename_axis("series")

    def _summary(self) -> Summary:
        table, spec = self.table, next(iter(self.values()))._problem.spec
        notes = [f"{name}: {note}" for name, note in table["note"].items() if note]
        return Summary(f"Separate fits of {spec}", table.drop(columns="note"), notes=notes)


def _columns(y: Any) -> dict[str, Any]:
    """Each series under the name that a `Model` would give it, gaps and all."""
    if isinstance(y, Mapping):
        labels, columns = list(y), list(y.values())
    else:
        y = with_date_index(y)
        y = y.to_pandas() if hasattr(y, "to_pandas") else y
        if np.ndim(y) not in (1, 2):
            raise ValueError("y must be a table with one column a series, or a dict of series.")
        frame = pd.DataFrame(y)
        labels, columns = list(frame.columns), [column for _, column in frame.items()]
    names = as_table(pd.DataFrame(0.0, [0], labels), what="returns").columns
    return dict(zip(names, columns, strict=True))


def _fit(how: Method, task: tuple[int, Problem], cores: int) -> Estimate | nuts.Draws | str:
    """The estimate, the draws, or why it failed. The caller's process gives the warnings."""
    number, problem = task[0], replace(task[1])
    try:
        if how.name != "nuts":
            return reviewed(problem, estimate(problem, how.name, "robust"))
        return reviewed_draws(problem, nuts.sample(problem, how.settings(number), cores, False))
    except Exception as error:  # whatever it is, it must not cost the other series
        return reason(error)


def fit_many(
    y: Any,
    mean: Mean | None = None,
    volatility: Volatility | None = None,
    dist: Innovation | None = None,
    *,
    method: str = "mle",
    sampler: Mapping[str, Any] | None = None,
    seed: int = 0,
    cores: int | None = None,
    client: Any = None,
    **options: Any,
) -> Fits:
    """Fit each column of `y`, or each series of a dict, alone. Their dates may differ.

    Parameters
    ----------
    y
        A table with one column a series, or a dict of series.
    mean, volatility, dist, **options
        As for `Model`.
    method
        "mle", "map" or "nuts".
    sampler, seed, cores, client
        As for `backtest`.

    Returns
    -------
    Fits
        A mapping by series, with a `table`. If one series fails, the others keep their fits.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> bm.fit_many(y, volatility=bm.ConstantCovariance()).table["status"].tolist()
    ['ok', 'ok']
    """
    how = Method.checked(method, ("mle", "map", "nuts"), sampler, seed)
    check_workers(cores, client)
    columns, problems, failures, notes = _columns(y), {}, {}, {}
    for number, (name, column) in enumerate(columns.items()):
        try:
            model = Model(pd.Series(column, name=name), mean, volatility, dist, **options)
            problems[number], notes[number] = how.posed(model._problem)
        except ValueError as error:
            failures[name] = str(error)
    names, fits = list(columns), dict[str, PointFit | Posterior]()
    tasks = {number: (number, problem) for number, problem in problems.items()}
    for number, found in spread(_fit, how, tasks, cores, client):
        if isinstance(found, str):
            failures[names[number]] = found
        elif isinstance(found, Estimate):
            fits[names[number]] = PointFit(problems[number], found)._made_by(Model._from_problem)
        else:
            draws = replace(found, notes=notes[number] + found.notes)
            fits[names[number]] = Posterior(problems[number], draws)._made_by(Model._from_problem)
    if not fits:
        raise ValueError(f"No series could be fitted. For {names[0]!r}: {failures[names[0]]}")
    result = Fits(names, fits, failures)
    if failures:
        warn(Note(f"No fit for {listed(result.failures)}.", "See .failures for the reasons."))
    if doubtful := [name for name, fit in result.items() if warnings_among(fit.notes)]:
        warn(Note(f"The fits of {listed(doubtful)} have warnings.", "See the notes in .table."))
    return result
