"""How often `spillover_test` rejects a true null at 5%.

    python -m studies.spillover_sizes [variances all vech bekk bekk-on-ccc]

The data come from a plain loop, with no spillover. Bootstrap sizes are by the warp-speed method of
Giacomini, Politis and White (2013): each sample gets one bootstrap sample, and these are pooled.
Each test then draws its 12 to 96 statistics from that pool, by the rule of `spillover_test`.
"""

import sys
import warnings

import numpy as np
from scipy.special import chdtrc

import bayes_mgarch as bm
from bayes_mgarch.analysis.spillovers import significance
from bayes_mgarch.inference.mle import bootstrap
from studies import simulators

ROWS, BURN, SAMPLES = 750, 200, 500
CORR = np.array([[1.0, 0.5], [0.5, 1.0]])
MARGINS = {"mu": 0.0, "omega": 0.05, "alpha": 0.1 * np.eye(2), "beta": 0.85 * np.eye(2)}
CCC = simulators.ccc, MARGINS | {"corr": CORR}
# A scalar BEKK, in vech form.
WEIGHTS = {"A": 0.1 * np.eye(3), "B": 0.85 * np.eye(3)}
BEKK = simulators.vech, {"mu": 0.0, "omega": np.array([0.05, 0.025, 0.05])} | WEIGHTS
ON_PAIRS = np.eye(3)[[0, 2]]
ROOTS = {"mu": 0.0, "omega": 0.05 * CORR, "A": 0.1**0.5 * np.eye(2), "B": 0.85**0.5 * np.eye(2)}
# The model, the values from which the test's own fits start, and the data.
DESIGNS = {
    "bekk-on-ccc": (bm.BEKK(), ROOTS, CCC),
    "all": (
        bm.CCC(spillover="all"),
        CCC[1] | {"alpha": 0.1 * ON_PAIRS, "beta": 0.85 * ON_PAIRS},
        CCC,
    ),
    "variances": (bm.CCC(spillover="variances"), CCC[1], CCC),
    "bekk": (bm.BEKK(), ROOTS, BEKK),
    "vech": (bm.VECH(), BEKK[1], BEKK),
}


def replicate(name: str, nu: float | None, seed: int) -> tuple[float, float, int]:
    """The statistic, that of a bootstrap sample or NaN, and the degrees of freedom."""
    volatility, start, (simulate, truth) = DESIGNS[name]
    rng = np.random.default_rng([seed, int(nu or 0)])
    y = simulate(truth | ({"nu": nu} if nu else {}), BURN + ROWS, CORR, rng)[BURN:]
    fit = bm.Model(y, volatility=volatility).fix(start)
    tests = significance.SpilloverTests(fit._engine)
    tester, tested = tests.tester, tests.tested("y1", "y2")[0]
    found, again = tester.statistic(tested), np.nan
    model, theta = significance.null_model(tester.problem, found.null, tested)
    for drawn in next(bootstrap.samples(model, theta, 1, rng)):
        null = significance.Null(tester.problem, found.null, tested)
        again = significance.resampled_statistic(null, drawn, 1)
    return max(found.value, 0), again, int(tested.sum())


def sizes(values: np.ndarray, again: np.ndarray, df: int) -> tuple[float, float]:
    """By χ², and by the bootstrap. For the latter, each test is repeated ten times."""
    pvalues, rng, rejections = chdtrc(df, values), np.random.default_rng(0), 0
    for value in np.repeat(values[pvalues < 0.2], 10):
        pool = rng.permutation(again)
        rejections += significance.staged_pvalue(value, df, lambda n, x=pool: x[:n])[0] < 0.05
    return np.mean(pvalues < 0.05), rejections / (10 * len(values))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.FitWarning)  # true zeros are on a bound
    print("| design | innovation | χ² | bootstrap |")
    for name in sys.argv[1:] or DESIGNS:
        for nu in (5.0, None):
            innovation = f"t({nu:g})" if nu else "normal"
            values, again, df = np.transpose([replicate(name, nu, i) for i in range(SAMPLES)])
            plain, resampled = sizes(values, again, int(df[0]))
            print(f"| {name} | {innovation} | {plain:.1%} | {resampled:.1%} |", flush=True)
