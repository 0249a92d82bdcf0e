"""How often 95% intervals hold the truth on a bound, on the ARMA ridge, and in two steps.

python -m studies.coverage_on_bounds [widened] [ridge] [edge] [two-step] [bootstrap]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed
from bayes_mgarch.analysis.moments.mean_level import unconditional_mean_and_error
from bayes_mgarch.inference.mle.estimate import estimate
from studies.batches import many_dcc

GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
ALONE = {"corr": 1.0, "dcc_a": 0.0, "dcc_b": 0.0}
# The model, the data's values, and the truth by the model's labels.
ON_BOUNDS = {
    "second beta 0": (
        bm.GARCH(1, 2),
        GARCH,
        {"omega": 0.05, "alpha": 0.1, "beta[1]": 0.85, "beta[2]": 0},
    ),
    "second alpha 0": (
        bm.GARCH(2, 1),
        GARCH,
        {"omega": 0.05, "alpha[1]": 0.1, "alpha[2]": 0, "beta": 0.85},
    ),
    "persistence 1": (bm.GARCH(), GARCH | {"beta": 0.9}, GARCH | {"beta": 0.9}),
}


def data(values: dict[str, object], rows: int, count: int, seed: int = 100) -> np.ndarray:
    return many_dcc(ALONE | values, rows, count, np.random.default_rng(seed))


def covered(ends: pd.DataFrame, truth: dict[str, float]) -> pd.Series:
    """NaN where there is no interval."""
    values, ends = pd.Series(truth), ends.loc[list(truth)]
    holds = (ends["lower"] - 1e-9 <= values) & (values <= ends["upper"] + 1e-9)
    return holds.astype(float).where(ends["lower"].notna())


def show(name: str, rows: list[pd.Series]) -> None:
    """Each share, and the number of samples that have the figure."""
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    print(name, *(f"{k} {x.mean():.1%} of {x.count()};" for k, x in table.items()), flush=True)


def widened() -> None:
    """Wald intervals, in all fits and in those that end on the bound."""
    for name, (volatility, values, truth) in ON_BOUNDS.items():
        fits = [bm.Model(y, bm.Zero(), volatility).fit_mle() for y in data(values, 2000, 500)]
        show(name, [covered(fit.conf_int(), truth) for fit in fits])
        bound = [fit for fit in fits if any("On a bound" in note for note in fit.notes)]
        show("  on the bound", [covered(fit.conf_int(), truth) for fit in bound])


def ridge() -> None:
    """ARMA(1,1) on white noise: whether the ridge is found, and the unconditional mean covered."""
    rows = []
    for y in data(GARCH, 1000, 300):
        model = bm.Model(0.1 + y, bm.VARMA(1, 1))
        raw = estimate(model._problem.without_priors(), "mle", "robust")
        fit = bm.PointFit(model._problem, reviewed(model._problem, raw))
        mean, error = unconditional_mean_and_error(model._problem, raw.theta, raw.covariance)
        holds = float(abs(mean[0] - 0.1) < 1.96 * error[0]) if np.isfinite(error[0]) else np.nan
        figures = {"withheld": np.isnan(fit.std_err["mu"]), "given": holds >= 0, "covered": holds}
        rows.append(pd.Series(figures, dtype=float))
    show("ridge", rows)


def edge() -> None:
    """CCC data without spillovers, fitted with all of them and no constraints."""
    values = GARCH | {"corr": [[1, 0.5], [0.5, 1]], "dcc_a": 0.0, "dcc_b": 0.0}
    truth = {"mu[y1]": 0, "omega[y1]": 0.05, "corr[y1, y2]": 0.5}
    truth |= {"alpha[y1, y1:y1]": 0.1, "alpha[y1, y1:y2]": 0, "alpha[y1, y2:y2]": 0}
    volatility = bm.CCC(bm.GARCH(constraints="none"), "all")
    fits = [bm.Model(y, None, volatility).fit_mle() for y in data(values, 1000, 500)]
    for name, is_on in (("on the edge", True), ("inside", False)):
        kept = [fit for fit in fits if ("invertibility" in " ".join(fit.notes)) == is_on]
        show(name, [covered(fit.conf_int(), truth) for fit in kept])


def two_step() -> None:
    for a, b, rows in [
        (0.03, 0.94, 1000),
        (0.06, 0.91, 2000),
        (0.025, 0.97, 1000),
        (0.04, 0.955, 2000),
    ]:
        values = GARCH | {"corr": [[1, 0.45], [0.45, 1]], "dcc_a": a, "dcc_b": b}
        fits = [bm.Model(y).fit_two_step() for y in data(values, rows, 300, seed=101)]
        show(f"{a} {b} {rows}", [covered(x.conf_int(), {"corr[y1, y2]": 0.45}) for x in fits])


def bootstrap() -> None:
    for name, (volatility, values, truth) in list(ON_BOUNDS.items())[1:]:
        samples = data(values, 1000, 300, seed=102)
        fits = [bm.Model(y, bm.Zero(), volatility).fit_mle() for y in samples]
        show(name, [covered(fit.conf_int(0.95, "bootstrap", cores=1), truth) for fit in fits])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.FitWarning)  # fits on a bound are what is studied
    parts = {
        "widened": widened,
        "ridge": ridge,
        "edge": edge,
        "two-step": two_step,
        "bootstrap": bootstrap,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
