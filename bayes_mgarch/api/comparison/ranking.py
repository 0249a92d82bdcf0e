"""Rank models of the same returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

from bayes_mgarch.api.backtesting.results import Backtest
from bayes_mgarch.api.comparison.inputs import check_rankable, check_same_data, modelled_returns
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.inference.mle.criteria import criteria
from bayes_mgarch.statistics.forecast_tests import diebold_mariano, model_confidence_set
from bayes_mgarch.support.checks import check_count, check_prob
from bayes_mgarch.support.errors import UndefinedError, warn

# By default at most four years of daily returns are scored.
_MOST_SCORED = 1000
# No model is sampled on fewer observations than this.
_LEAST_PAST = 20
# This is looser than for a reported fit, as a score averages over draws and over observations.
_MAX_R_HAT = 1.05


def _check_comparable(results: Mapping[str, Backtest], loss: str, rows: pd.Index) -> None:
    """Refuse forecasts of different things. `rows` are the dates that all backtests have."""
    (first, one), *others = results.items()
    own, places = one._outcomes(loss), one.losses(loss).index.get_indexer(rows)
    for name, other in others:
        theirs, their_places = other._outcomes(loss), other.losses(loss).index.get_indexer(rows)
        for what, values in own.items():
            a, b = values[places], theirs[what][their_places]
            if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0):
                raise ValueError(
                    f"{first!r} and {name!r} differ in their {what}, so their {loss} losses cannot "
                    "be compared. Run them alike, or choose another loss=."
                )


def by_loss(results: Mapping[str, Backtest], loss: str, prob: float) -> pd.DataFrame:
    """The table of `compare` for backtests."""
    check_prob(prob)
    each = {name: result.losses(loss) for name, result in results.items()}
    if lacking := [name for name, losses in each.items() if losses.isna().all()]:
        raise UndefinedError(f'{lacking[0]!r} has no {loss} loss at any date. Try loss="quantile".')
    losses = pd.concat(each, axis=1, join="inner").dropna()
    _check_comparable(results, loss, losses.index)
    pvalues = model_confidence_set(losses)
    if len(losses) < (most := max(map(len, each.values()))):
        warn(f"Of {most} forecasts, only the {len(losses)} that every backtest has are compared.")
    means = losses.mean().sort_values(kind="stable")
    tests = [diebold_mariano(losses[name], losses[means.index[0]]) for name in means.index[1:]]
    columns = {
        loss: means,
        "difference": means - means.iloc[0],
        "dm_statistic": [np.nan, *(test.statistic for test in tests)],
        "dm_pvalue": [np.nan, *(test.pvalue for test in tests)],
        "mcs_pvalue": pvalues,
        "in_set": pvalues >= round(1 - prob, 12),
        "rows": len(losses),
    }
    return pd.DataFrame(columns, means.index)


def stacking_weights(scores: np.ndarray) -> np.ndarray:
    """The weights of the mixture that scores best, from log densities (observation, model)."""
    # Each observation's densities may be scaled alike. With many series they would overflow.
    densities, count = softmax(scores, axis=1), scores.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = densities @ weights + 1e-300
        return -np.log(mixed).mean(), -(densities / mixed[:, None]).mean(axis=0)

    whole = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    options = {"jac": True, "bounds": [(1e-12, 1)] * count, "constraints": whole, "tol": 1e-12}
    return minimize(loss, np.full(count, 1 / count), **options).x.round(9)


def check_criterion(criterion: str) -> None:
    if criterion not in ("aic", "bic", "hqic"):
        raise ValueError(f'criterion must be "aic", "bic" or "hqic", not {criterion!r}.')


def _by_criteria(fits: Mapping[str, PointFit], criterion: str) -> pd.DataFrame:
    """Rank point fits by an information criterion of the observations that all of them model."""
    rows, table = min(fit.nobs for fit in fits.values()), {}
    for name, fit in fits.items():
        if not fit.converged:
            warn(f"The fit {name!r} did not converge, so it may rank too low.")
        loglik = float(fit._log_likelihoods[-rows:].sum())
        own = {"loglik": loglik, "parameters": len(fit.params), "rows": rows}
        table[name] = own | criteria(loglik, len(fit.params), rows)
    frame = pd.DataFrame.from_dict(table, "index").sort_values(criterion, kind="stable")
    return frame.assign(difference=frame[criterion] - frame[criterion].iloc[0])


def _by_prediction(
    fits: Mapping[str, Posterior], rows: int | None, exact: bool, cores: int | None
) -> pd.DataFrame:
    """Rank posteriors by leave-future-out cross-validation."""
    from bayes_mgarch.api.comparison.future import leave_future_out

    shared = min(fit.nobs for fit in fits.values())
    if shared < 2 * _LEAST_PAST:
        raise ValueError(f"Cross-validation needs {2 * _LEAST_PAST} observations, not {shared}.")
    rows = min(shared // 2, _MOST_SCORED) if rows is None else rows
    rows, each, refits = check_count("rows", rows, shared - _LEAST_PAST, least=2), {}, {}
    for name, fit in fits.items():
        each[name], r_hats = leave_future_out(fit, rows, exact, cores)
        refits[name] = len(r_hats)
        if not np.isfinite(each[name]).all():
            raise UndefinedError(
                f"{name!r} gives a later observation no density: its covariance ceases to be "
                "positive definite. Use constraints that keep it so, or leave that model out."
            )
        if unsettled := [r for r in r_hats if r > _MAX_R_HAT]:
            warn(
                f"In {len(unsettled)} of {refits[name]} refits of {name!r} the chains disagree "
                f"(R-hat up to {max(unsettled):.2f}). Sample it with more draws, or lower rows=."
            )
    scores = pd.DataFrame(each)
    gaps = scores.sub(scores[scores.sum().idxmax()], axis=0)
    columns = {
        "elpd": scores.sum(),
        "difference": gaps.sum(),
        "difference_se": gaps.std(ddof=0) * np.sqrt(rows),
        "weight": pd.Series(stacking_weights(scores.to_numpy()), scores.columns),
        "rows": rows,
        "refits": pd.Series(refits),
    }
    return pd.DataFrame(columns).sort_values("elpd", ascending=False, kind="stable")


def compare(
    fits: Mapping[str, Any],
    *,
    criterion: str = "bic",
    rows: int | None = None,
    exact: bool = False,
    cores: int | None = None,
    loss: str | None = None,
    prob: float = 0.9,
) -> pd.DataFrame:
    """Rank point fits, posteriors or backtests of the same returns, on the same observations.

    Parameters
    ----------
    fits
        Two or more of one kind, by name.
    criterion
        Point fits are ranked by "aic", "bic" or "hqic".
    rows
        Posteriors are ranked by `elpd`, the log density of each of the last `rows` observations
        given those before it: by default half of all, up to 1,000. Each model is sampled again on
        the past alone, with its own settings and seed, whenever importance sampling fails. A
        two-step posterior cannot be reweighted, and is sampled again four times at equal intervals.
    exact
        Sample again for every one of those observations.
    cores
        For that sampling.
    loss
        Backtests are ranked by the mean of one of `Backtest.losses`; by default "qlike".
    prob
        The probability that their model confidence set holds the best model.

    Returns
    -------
    DataFrame
        Best first, with each one's `difference` from the best. Posteriors have their `weight` in
        the best mixture (stacking). Backtests have the Diebold-Mariano test against the best, and
        whether they are `in_set`, the model confidence set. That allows for the best having been
        picked after the fact, which the pairwise test does not.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> means = {"zero": bm.Zero(), "constant": bm.Constant()}
    >>> fits = {x: bm.Model(y, means[x], bm.ConstantCovariance()).fit_mle() for x in means}
    >>> bm.compare(fits).index.tolist()
    ['zero', 'constant']
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ValueError('compare takes two or more fits by name: {"garch": fit, "gjr": other}.')
    check_criterion(criterion)
    if all(isinstance(each, Backtest) for each in fits.values()):
        if rows is not None or exact:
            raise ValueError("rows= and exact= are for posteriors. Backtests take loss=.")
        return by_loss(fits, loss or "qlike", prob).rename_axis("model")
    if loss is not None:
        raise ValueError("loss= is for backtests alone. Pass what backtest() returns.")
    points = all(isinstance(fit, PointFit) for fit in fits.values())
    if not points and not all(isinstance(fit, Posterior) for fit in fits.values()):
        kinds = ", ".join(f"{name!r} is a {type(fit).__name__}" for name, fit in fits.items())
        raise ValueError(f"Pass point fits alone, or posteriors alone, or backtests: {kinds}.")
    first, *others = fits
    for name in others:
        # The fits of `select` model the same rows, after more or fewer lags.
        if modelled_returns(fits[first]._problem) != modelled_returns(fits[name]._problem):
            check_same_data(fits[first], fits[name], f"{first!r} and {name!r}")
    if points and (rows is not None or exact):
        raise ValueError("rows= and exact= are for posteriors. To test point fits, see backtest().")
    check_rankable([fit._problem for fit in fits.values()])
    table = _by_criteria(fits, criterion) if points else _by_prediction(fits, rows, exact, cores)
    return table.rename_axis("model")
