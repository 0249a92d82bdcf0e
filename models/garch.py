"""GARCH of any order, with optional regressors in the mean and in the variance.

y_t = mu + slope · x_t + e_t
h_t = omega + Σ alpha[i] e²_t−i + Σ beta[j] h_t−j + variance_slope · w_t
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def variances(e: Tensor, intercept: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """The orders are the static lengths of alpha and beta."""
    arch, garch = pt.get_vector_length(alpha), pt.get_vector_length(beta)
    S = pt.mean(e**2)
    news = intercept + common.lags(e**2, arch, S) @ alpha
    if garch == 0:
        return news

    def step(news_t: Tensor, *rest: Tensor) -> Tensor:
        past_h, weights = rest[:garch], rest[garch:]
        return news_t + sum(weights[j] * past_h[j] for j in range(garch))

    return pytensor.scan(
        step,
        sequences=[news],
        outputs_info=[common.history(S, garch)],
        non_sequences=[beta[j] for j in range(garch)],
        return_updates=False,
    )


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    omega: Tensor,
    alpha: Tensor,
    beta: Tensor,
    nu: Tensor | None = None,
    exog: np.ndarray | None = None,
    slope: Tensor | None = None,
    variance_exog: np.ndarray | None = None,
    variance_slope: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row. Regressors are (T, regressor) arrays."""
    e = y - mu if exog is None else y - mu - pt.dot(exog, slope)
    intercept = omega if variance_exog is None else omega + pt.dot(variance_exog, variance_slope)
    return common.univariate_density(e, variances(e, intercept, alpha, beta), nu)


def build(
    y: np.ndarray,
    arch: int = 1,
    garch: int = 1,
    exog: np.ndarray | None = None,
    variance_exog: np.ndarray | None = None,
) -> pm.Model:
    """The regressors of the variance must not be negative, or h_t could be."""
    with pm.Model() as model:
        slope = variance_slope = None
        if exog is not None:
            slope = pm.Normal("slope", 0, y.std() / exog.std(axis=0))
        if variance_exog is not None:
            variance_slope = pm.HalfNormal(
                "variance_slope", 0.1 * y.var() / variance_exog.mean(axis=0)
            )
        # The share left over keeps the sum of alpha and beta below 1.
        shares = pm.Dirichlet("_shares", np.array([1.5] * arch + [10] * garch + [1]))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * y.var()),
            alpha=pm.Deterministic("alpha", shares[:arch]),
            beta=pm.Deterministic("beta", shares[arch : arch + garch]),
            nu=common.nu_prior(),
            exog=exog,
            slope=slope,
            variance_exog=variance_exog,
            variance_slope=variance_slope,
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
