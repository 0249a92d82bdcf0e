"""How often the residual, Wald and likelihood-ratio tests reject a correct model at 5%.

    python -m studies.residual_sizes [t] [normal]

The data are three series from DCC. A test of one series counts once for each of the three. The
Wald and likelihood-ratio tests are of mu = 0 in the first series alone.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from studies.batches import many_dcc

ROWS, SAMPLES = 1000, 500
CORR = 0.5 + 0.5 * np.eye(3)
TRUTH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "corr": CORR, "dcc_a": 0.04, "dcc_b": 0.92}


def pvalues(y: np.ndarray, dist: bm.Normal | bm.StudentT) -> pd.Series:
    table = bm.Model(y, dist=dist).fit_mle().diagnostics().table["p"]
    full, null = (
        bm.Model(y[:, 0], mean, dist=dist).fit_mle() for mean in (bm.Constant(), bm.Zero())
    )
    table["Jarque-Bera, one series"] = full.diagnostics().table.loc["Jarque-Bera", "p"]
    table["Wald"] = full.wald_test("mu = 0").pvalue
    table["Likelihood ratio"] = bm.likelihood_ratio_test(null, full).pvalue
    return table.rename(lambda name: name.split("[")[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.FitWarning)  # every fit is counted
    warnings.simplefilter("ignore", bm.DataWarning)  # the t makes outliers
    innovations = {"t": (bm.StudentT(), {"nu": 5.0}), "normal": (bm.Normal(), {})}
    for dist, extra in map(innovations.__getitem__, sys.argv[1:] or innovations):
        data = many_dcc(TRUTH | extra, ROWS, SAMPLES, np.random.default_rng(1))
        rejected = pd.concat([pvalues(y, dist) for y in data]) < 0.05
        print(dist, (100 * rejected.groupby(level=0, sort=False).mean()).round(1), flush=True)
