"""Extended CCC: alpha[i, j] and beta[i, j] carry series j into the variance of series i.

h_t = omega + alpha (e_t−1 ∘ e_t−1) + beta h_t−1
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
    beta: Tensor,
    corr: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = pt.mean(e**2, axis=0)

    def step(square: Tensor, h: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return omega + alpha @ square + beta @ h

    squares = pt.concatenate([S[None], e[:-1] ** 2])
    h = pytensor.scan(
        step,
        sequences=[squares],
        outputs_info=[S],
        non_sequences=[omega, alpha, beta],
        return_updates=False,
    )
    return common.correlation_density(e, h, corr, nu)


def build(y: np.ndarray) -> pm.Model:
    k, variance = y.shape[1], y.var(axis=0)
    # A spillover converts one series' units into another's.
    spillover_scale = 0.03 / k * np.outer(variance, 1 / variance)
    others = np.nonzero(1 - np.eye(k))

    def with_spillovers(name: str, own: Tensor) -> Tensor:
        spillovers = pm.HalfNormal(f"_{name}_spillovers", spillover_scale[others])
        return pm.Deterministic(name, pt.diag(own)[others].set(spillovers))

    with pm.Model() as model:
        own_alpha, own_beta = common.stationary_prior("_alpha", "_beta", (k,))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * variance),
            alpha=with_spillovers("alpha", own_alpha),
            beta=with_spillovers("beta", own_beta),
            corr=common.correlation_prior("corr", y.shape[1]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
