"""How often a dummy for ordinary days is found significant at 5%, with robust errors.

    python -m studies.placebo_days [samples] [design ...]

Each sample has 1,000 observations of a GARCH, and one dummy for each number of days. The days
are drawn at random. A fit that gives the slope no error rejects nothing, and its share is shown.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm

OBSERVATIONS, DAYS = 1000, (1, 2, 3, 5, 10)
# For each design: the series, the true nu, the model's parts, its argument and its method.
DESIGNS = {
    "mean, normal": (1, None, {}, "exog", "fit_mle"),
    "mean, t": (1, 5, {"dist": bm.StudentT()}, "exog", "fit_mle"),
    "mean, normal on t": (1, 5, {}, "exog", "fit_mle"),
    "mean, mode": (1, None, {}, "exog", "fit_map"),
    "mean, EGARCH t": (1, 5, {"volatility": bm.EGARCH(), "dist": bm.StudentT()}, "exog", "fit_mle"),
    "mean, 2 series t": (2, 5, {"volatility": bm.CCC(), "dist": bm.StudentT()}, "exog", "fit_mle"),
    "mean, 3 series in two steps": (3, None, {"volatility": bm.CCC()}, "exog", "fit_two_step"),
    "variance, normal": (1, None, {}, "variance_exog", "fit_mle"),
    "variance, t": (1, 5, {"dist": bm.StudentT()}, "variance_exog", "fit_mle"),
    "variance, ARCH": (1, None, {"volatility": bm.GARCH(1, 0)}, "variance_exog", "fit_mle"),
    "variance, EGARCH": (1, None, {"volatility": bm.EGARCH()}, "variance_exog", "fit_mle"),
    "variance, EGARCH t": (
        1,
        5,
        {"volatility": bm.EGARCH(), "dist": bm.StudentT()},
        "variance_exog",
        "fit_mle",
    ),
    "variance, 2 series": (2, None, {"volatility": bm.CCC()}, "variance_exog", "fit_mle"),
}


def simulated(k: int, nu: float | None, rng: np.random.Generator) -> pd.DataFrame:
    """GARCH returns of k series with correlations of 0.7."""
    z = rng.multivariate_normal(np.zeros(k), 0.7 + 0.3 * np.eye(k), OBSERVATIONS)
    if nu:
        z *= np.sqrt((nu - 2) / rng.chisquare(nu, (OBSERVATIONS, 1)))
    h = np.ones(k)
    for row in z:
        row *= np.sqrt(h)
        h = 0.05 + 0.08 * row**2 + 0.87 * h
    return pd.DataFrame(z, columns=list("abc"[:k]))


def p_values(design: str, samples: int, seed: int = 0) -> np.ndarray:
    """The p-values (sample, dummy) of the Wald test that all slopes of a dummy are zero.

    The mean takes all dummies in one fit. The variance takes one at a time, as each slope bounds
    the intercept that they share.
    """
    (k, nu, parts, argument, method), rng = DESIGNS[design], np.random.default_rng(seed)
    name, found = "slope" if argument == "exog" else "variance_slope", []
    for _ in range(samples):
        y, dummies = simulated(k, nu, rng), np.zeros((OBSERVATIONS, len(DAYS)))
        dates = rng.choice(OBSERVATIONS, sum(DAYS), replace=False)
        dummies[dates, np.repeat(np.arange(len(DAYS)), DAYS)] = 1
        x = pd.DataFrame(dummies, columns=[f"d{days}" for days in DAYS])
        for group in [x] if argument == "exog" else [x[[column]] for column in x]:
            fit = getattr(bm.Model(y, **parts, **{argument: group}), method)()
            for column in group:
                labels = fit.params.filter(regex=rf"^{name}\[.*{column}\]").index
                if fit.std_err[labels].isna().any():
                    found.append(np.nan)
                else:
                    found.append(fit.wald_test(*(f"{label} = 0" for label in labels)).pvalue)
    return np.reshape(found, (samples, len(DAYS)))


if __name__ == "__main__":
    # The notes on few observations and on bounds are expected here.
    warnings.simplefilter("ignore", bm.FitWarning)
    warnings.simplefilter("ignore", bm.DataWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    print(f"| design | {' | '.join(map(str, DAYS))} | no error |")
    for design in sys.argv[2:] or DESIGNS:
        p = p_values(design, count)
        rates = " | ".join(f"{rate:.1%}" for rate in (p < 0.05).mean(axis=0))
        print(f"| {design} | {rates} | {np.isnan(p).mean():.0%} |", flush=True)
