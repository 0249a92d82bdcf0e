"""Which estimate of a large covariance forecasts best, on stocks and out of sample.

    python -m studies.panel_forecasts 100 [NAME ...]

Each is estimated on 1,000 rows and then forecasts the next 506, one at a time; there are two such
windows. The log scores are normal ones.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

import bayes_mgarch as bm
from bayes_mgarch.inference.two_step.target import shrunk_eigenvalues
from benchmarks.common import REFERENCE

WINDOW, APART = 1000, 506
FITS = {
    "composite, shrunk": {"composite": True, "shrink": True},
    "composite": {"composite": True, "shrink": False},
    "CCC, shrunk": {"composite": True, "shrink": True},
    "full, shrunk": {"composite": False, "shrink": True},
    "full": {"composite": False, "shrink": False},
}


def _static(past: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.cov(past.T))
    return vectors * shrunk_eigenvalues(values, len(past) - 1) @ vectors.T


def _baseline(y: np.ndarray, decay: float) -> Iterator[tuple[float, float]]:
    """The least-variance return and the log score, from a shrunk covariance that then decays."""
    for origin in range(WINDOW, len(y), APART):
        past = y[origin - WINDOW : origin]
        mean, H = past.mean(axis=0), _static(past)
        for t in range(origin - WINDOW, min(origin + APART, len(y))):
            e = y[t] - mean
            if t >= origin:
                # A fast decay forgets all but a few rows, and rounding leaves it singular.
                factor = cho_factor(H + 1e-10 * np.eye(len(H)))
                raw, logdet = cho_solve(factor, np.ones(len(H))), 2 * np.log(factor[0].diagonal())
                score = -(logdet.sum() + e @ cho_solve(factor, e) + len(H) * np.log(2 * np.pi)) / 2
                yield raw @ y[t] / raw.sum(), score
            H = decay * H + (1 - decay) * np.outer(e, e)


def run(y: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray, str]:
    if name not in FITS:
        decay = 1.0 if name == "static, shrunk" else float(name.removeprefix("EWMA "))
        returns, scores = np.transpose(list(_baseline(y.to_numpy(), decay)))
        return returns, scores, ""
    model = bm.Model(y, volatility=bm.CCC() if "CCC" in name else bm.DCC())
    options = {"refit_every": APART, "weights": "minimum-variance", "cores": 1, **FITS[name]}
    result = bm.backtest(model, WINDOW, method="two-step", **options)
    dcc_a = ", ".join(f"{a:.4f}" for a in result.params.get("dcc_a", []))
    return result.forecasts["return"].to_numpy(), result.scores["log_score"].to_numpy(), dcc_a


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=bm.DataWarning)  # of single large returns
    prices = pd.read_csv(REFERENCE / "sp500_460_prices.csv", index_col=0, parse_dates=True)
    y = bm.to_returns(prices.iloc[:, : int(sys.argv[1])])
    print("| estimate | dcc_a | volatility, % a year | log score |\n|---|---|---|---|")
    for name in sys.argv[2:] or ["static, shrunk", "EWMA 0.94", "EWMA 0.997", *FITS]:
        returns, scores, dcc_a = run(y, name)
        risk = returns.std() * np.sqrt(252)
        print(f"| {name} | {dcc_a} | {risk:.2f} | {scores.mean():.2f} |", flush=True)
