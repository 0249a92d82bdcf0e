"""GJR-GARCH of any order: a fall may raise the variance by more than a rise does.

h_t = omega + Σ alpha[i] e²_t−i + Σ gamma[i] min(e_t−i, 0)² + Σ beta[j] h_t−j
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    omega: Tensor,
    alpha: Tensor,
    gamma: Tensor,
    beta: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row. The orders are the static lengths of alpha and beta."""
    arch, garch = pt.get_vector_length(alpha), pt.get_vector_length(beta)
    e = y - mu
    S = pt.mean(e**2)
    # Before the sample, half of the variance is put down to falls.
    falls = common.lags(pt.minimum(e, 0) ** 2, arch, S / 2)
    news = omega + common.lags(e**2, arch, S) @ alpha + falls @ gamma
    if garch == 0:
        return common.univariate_density(e, news, nu)

    def step(news_t: Tensor, *rest: Tensor) -> Tensor:
        past_h, weights = rest[:garch], rest[garch:]
        return news_t + sum(weights[j] * past_h[j] for j in range(garch))

    h = pytensor.scan(
        step,
        sequences=[news],
        outputs_info=[common.history(S, garch)],
        non_sequences=[beta[j] for j in range(garch)],
        return_updates=False,
    )
    return common.univariate_density(e, h, nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        # Shares of persistence: rises (alpha / 2), falls ((alpha + gamma) / 2), beta, and slack.
        shares = pm.Dirichlet("_shares", np.array([1, 1, 12, 1]))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * y.var()),
            alpha=pm.Deterministic("alpha", 2 * shares[0:1]),
            gamma=pm.Deterministic("gamma", 2 * (shares[1:2] - shares[0:1])),
            beta=pm.Deterministic("beta", shares[2:3]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
