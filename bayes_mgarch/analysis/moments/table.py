"""What the parameters imply, in one table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.moments import implied
from bayes_mgarch.analysis.moments.closed_forms import Squares
from bayes_mgarch.analysis.moments.long_run import half_life
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.summary import Summary

# With more series than this, their pairs would bury the rest of the table.
_MOST_PAIRED_SERIES = 5

type Row = tuple[str, np.ndarray, np.ndarray | None]
"""A name, its values (draw,) or (draw, series), and whether the condition on each one holds."""


def _persistence(engine: Engine) -> Iterator[Row]:
    long_run = implied.long_run(engine)
    yield "persistence", long_run.persistence, long_run.stationary
    yield "half_life", half_life(long_run.persistence), None
    if long_run.correlation_persistence is not None:
        yield "correlation_persistence", long_run.correlation_persistence, None


def _mean(engine: Engine) -> Iterator[Row]:
    if "ar" in engine.p and not engine.problem.spec.mean.in_mean:
        means = implied.unconditional_mean(engine)
        yield "unconditional_mean", means, np.isfinite(means)


def _volatility(engine: Engine) -> Iterator[Row]:
    variances = implied.long_run(engine).variances
    yield "unconditional_volatility", np.sqrt(variances), np.isfinite(variances)


def _correlation(engine: Engine) -> Iterator[Row]:
    series = engine.problem.data.series
    if 1 < len(series) <= _MOST_PAIRED_SERIES:
        H = implied.long_run(engine).covariance
        for i, j in zip(*np.triu_indices(len(series), 1), strict=True):
            r = H[:, i, j] / np.sqrt(H[:, i, i] * H[:, j, j])
            yield f"unconditional_correlation[{series[i]}, {series[j]}]", r, np.isfinite(r)


def _kurtosis(engine: Engine) -> Iterator[Row]:
    kurtosis = Squares.of(engine).kurtosis()
    yield "kurtosis", kurtosis, np.isfinite(kurtosis)


def _roots(engine: Engine) -> Iterator[Row]:
    for name, roots in implied.roots(engine).items():
        yield f"largest_{name}_root", np.abs(roots[:, 0]), np.abs(roots[:, 0]) < 1


_GROUPS = {
    "Persistence": _persistence,
    "Unconditional mean": _mean,
    "Unconditional volatility": _volatility,
    "Unconditional correlation": _correlation,
    "Kurtosis": _kurtosis,
    "A root": _roots,
}


def _median_and_band(values: np.ndarray, prob: float) -> np.ndarray:
    """The median and an interval of the values that are defined, without interpolating to inf."""
    defined, levels = values[~np.isnan(values)], [0.5, (1 - prob) / 2, (1 + prob) / 2]
    return np.quantile(defined, levels, method="nearest") if len(defined) else np.full(3, np.nan)


def summary(engine: Engine, prob: float) -> Summary:
    """The table of `Fit.implied`."""
    check_prob(prob)
    rows: list[Row] = []
    notes, table, problem = list[str](), {}, engine.problem
    for what, group in _GROUPS.items():
        try:
            rows.extend(group(engine))
        except UndefinedError as reason:
            notes.append(as_note(reason).after(f"{what} is left out. "))
    for name, values, holds in rows:
        each = values.reshape(len(values), -1).T
        shares = np.full(len(each), np.nan) if holds is None else holds.mean(axis=0).ravel()
        for own, x, share in zip(problem.data.series, each, shares, strict=False):
            table[f"{name}[{own}]" if len(each) > 1 else name] = [*_median_and_band(x, prob), share]
    expectation = problem.spec.volatility.expectation
    simulated = "correlation" if expectation < Expectation.NONLINEAR else "volatility"
    is_shown = any(name.startswith(f"unconditional_{simulated}") for name in table)
    if expectation > Expectation.LINEAR and is_shown:
        notes.insert(0, f"The unconditional {simulated} has no formula, and is simulated.")
    if implied.roots(engine) or problem.data.regressors:
        notes.append("Volatility, correlation and kurtosis are those of the residuals.")
    frame = pd.DataFrame(table, ["median", "lower", "upper", "probability"]).T
    if not engine.chains:
        frame = frame[["median"]].set_axis(["value"], axis=1)
    else:
        notes.insert(
            0,
            f"Intervals are {prob * 100:g}%, equal-tailed. The last column is the posterior "
            "probability that the variance is stationary (beside persistence), that the moment is "
            "finite (beside a moment), or that the root is inside the unit circle (beside a root).",
        )
    return Summary("Implied by the parameters", frame, labels.facts(problem), notes)
