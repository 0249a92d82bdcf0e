"""EGARCH of any order, with z_t = e_t / √h_t.

ln h_t = omega + Σ alpha[i] (|z_t−i| − √(2/π)) + Σ gamma[i] z_t−i + Σ beta[j] ln h_t−j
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
    """Log likelihood of each row. The orders, 1 or more, are the lengths of alpha and beta."""
    arch, garch = pt.get_vector_length(alpha), pt.get_vector_length(beta)
    e = y - mu

    def step(e_t: Tensor, *rest: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        *past, omega, alpha, gamma, beta = rest
        sizes, shocks, log_hs = past[:arch], past[arch : 2 * arch], past[2 * arch :]
        log_h = (
            omega
            + sum(alpha[i] * sizes[i] + gamma[i] * shocks[i] for i in range(arch))
            + sum(beta[j] * log_hs[j] for j in range(garch))
        )
        z = e_t * pt.exp(-log_h / 2)
        return pt.abs(z) - np.sqrt(2 / np.pi), z, log_h

    # Both shock terms are 0 before the sample, which no single z achieves: hence two states.
    no_shocks = [common.history(pt.zeros(()), arch) for _ in range(2)]
    _, _, log_h = pytensor.scan(
        step,
        sequences=[e],
        outputs_info=[*no_shocks, common.history(pt.log(pt.mean(e**2)), garch)],
        non_sequences=[omega, alpha, gamma, beta],
        return_updates=False,
    )
    return common.univariate_density(e, pt.exp(log_h), nu)


def build(y: np.ndarray) -> pm.Model:
    """Normal innovations: under a t, EGARCH has in general no finite unconditional variance."""
    with pm.Model() as model:
        beta = pm.Beta("beta", 10, 1, shape=1)
        mean_log_h = pm.Normal("_mean_log_h", np.log(y.var()), 1)
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.Deterministic("omega", (1 - beta[0]) * mean_log_h),
            alpha=pm.HalfNormal("alpha", 0.3, initval=np.array([0.15]), shape=1),
            gamma=common.matrix_prior("gamma", np.zeros(1), 0.1),
            beta=beta,
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
