"""Choose lag orders and variants from a grid, by an information criterion on the same sample."""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from bayes_mgarch.api.comparison.inputs import check_rankable
from bayes_mgarch.api.comparison.ranking import check_criterion
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.model import Model
from bayes_mgarch.support.errors import FitWarning, warn
from bayes_mgarch.support.summary import Printed, Summary
from bayes_mgarch.support.wording import listed

_METHODS = {"mle": Model.fit_mle, "map": Model.fit_map, "two-step": Model.fit_two_step}


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Printed):
    """The models of a grid, ranked. Made by `select`.

    Attributes
    ----------
    table : DataFrame
        One row a model, best first: its likelihood and criteria, the `difference` from the best,
        its `status` ("ok", "not converged" or "failed"), and a `note` of what its fit warned of.
    fits : dict
        The fits, under the names of those rows.
    criterion : str
        The criterion by which they are ranked.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> bm.select(y, [bm.Zero(), bm.Constant()], bm.ConstantCovariance()).best.model.mean
    Zero()
    """

    table: pd.DataFrame
    fits: dict[str, PointFit]
    criterion: str

    @property
    def best(self) -> PointFit:
        """The fit that ranks first."""
        return self.fits[self.table.index[0]]

    def _summary(self) -> Summary:
        table = self.table[["loglik", "parameters", "aic", "bic", "hqic", "difference", "status"]]
        numbers = table.select_dtypes(float).map("{:.2f}".format, na_action="ignore")
        facts = {"Best": str(self.best._problem.spec), "Rows": f"{self.best.nobs}, for every model"}
        doubtful = self.table["note"][(self.table["status"] != "ok") | (table["difference"] == 0)]
        notes = [f"{name}: {note}" for name, note in doubtful.items() if note]
        title = f"Models by {self.criterion.upper()}, best first"
        return Summary(title, table.assign(**numbers).rename_axis(None), facts, notes)


def _grid(y: Any, parts: list[Any], options: dict[str, Any]) -> dict[str, Model]:
    """Each model under the names of the parts that vary, all with the same modelled sample."""
    choices = [list(x) if isinstance(x, list | tuple) else [x] for x in parts]
    models = {}
    for chosen in product(*choices):
        model = Model(y, *chosen, **options)
        own = zip((model.mean, model.volatility, model.dist), choices, strict=True)
        models[", ".join(repr(part) for part, among in own if len(among) > 1)] = model
    if len(models) < 2:
        raise ValueError(
            "select needs a list of two or more choices of mean, volatility or dist, such as "
            "mean=[VARMA(ar=p) for p in range(4)]."
        )
    longest = max(model._problem.skipped for model in models.values())
    for model in models.values():
        problem = model._problem
        model._problem = problem.window(longest - problem.skipped, len(problem.data))
    check_rankable([model._problem for model in models.values()])
    return models


def select(
    y: Any,
    mean: Any = None,
    volatility: Any = None,
    dist: Any = None,
    *,
    criterion: str = "bic",
    method: str = "mle",
    **options: Any,
) -> Selection:
    """Fit every combination of the given parts, and rank them by an information criterion.

    Each is estimated and scored on the observations after the longest autoregression's lags.

    Parameters
    ----------
    y
        Returns, one column a series.
    mean, volatility, dist
        Each is one part as for `Model`, or a list of parts to choose among.
    criterion
        "aic", "bic" or "hqic".
    method
        "mle", "map" or "two-step".
    **options
        Other arguments of `Model`, such as `exog=` and `presample=`.

    Returns
    -------
    Selection
        With the `best` fit, the ranking `table`, and all `fits`. A model that cannot be fitted is
        reported, and loses no other.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> found = bm.select(y, [bm.VARMA(ar=p) for p in range(3)], bm.ConstantCovariance())
    >>> [fit.nobs for fit in found.fits.values()]
    [298, 298, 298]
    """
    check_criterion(criterion)
    if method not in _METHODS:
        raise ValueError(f'method must be "mle", "map" or "two-step", not {method!r}.')
    fits, rows = {}, dict[str, dict[str, Any]]()
    for name, model in _grid(y, [mean, volatility, dist], options).items():
        try:
            # What a fit warns of goes into the table; the best one's is warned of below.
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                fits[name] = fit = _METHODS[method](model)  # type: ignore[operator]
        except ValueError as error:
            rows[name] = {"status": "failed", "note": str(error)}
            continue
        rows[name] = {"loglik": fit.loglik, "parameters": len(fit.params), "rows": fit.nobs}
        rows[name] |= {"aic": fit.aic, "bic": fit.bic, "hqic": fit.hqic, "difference": 0.0}
        status = "ok" if fit.converged else "not converged"
        rows[name] |= {"status": status, "note": " ".join(fit.notes)}
    if not fits:
        raise ValueError(f"No model could be fitted. For {name}: {rows[name]['note']}")
    columns = list(rows[next(iter(fits))])
    table = pd.DataFrame.from_dict(rows, "index")[columns].sort_values(criterion, kind="stable")
    table = table.astype({"parameters": "Int64", "rows": "Int64"}).rename_axis("model")
    table["difference"] = table[criterion] - table[criterion].iloc[0]
    found = Selection(table, fits, criterion)
    if unsettled := list(table.index[table["status"] != "ok"]):
        warn(f"These failed or did not converge, and may rank too low: {listed(unsettled, 4)}.")
    for note in found.best.notes:
        warn(note)
    return found
