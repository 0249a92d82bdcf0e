"""The component model (Engle and Lee 1999): a long-run level q, and a variance h about it.

    q_t = omega + rho q_t−1 + phi (e²_t−1 − h_t−1)
    h_t = q_t + alpha (e²_t−1 − q_t−1) + beta (h_t−1 − q_t−1)

Both start at the mean of e². docs/custom.md writes the same model as a `bm.Custom`.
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
    rho: Tensor,
    phi: Tensor,
    alpha: Tensor,
    beta: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = pt.mean(e**2)

    def step(shock: Tensor, h: Tensor, q: Tensor, *parameters: Tensor) -> list[Tensor]:
        omega, rho, phi, alpha, beta = parameters
        level = omega + rho * q + phi * (shock**2 - h)
        return [level + alpha * (shock**2 - q) + beta * (h - q), level]

    later, _ = pytensor.scan(
        step,
        sequences=[e[:-1]],
        outputs_info=[S, S],
        non_sequences=[omega, rho, phi, alpha, beta],
        return_updates=False,
    )
    return common.univariate_density(e, pt.concatenate([S[None], later]), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        # With alpha + beta < rho and phi < beta, every variance is positive.
        rho = pm.Beta("rho", 30, 1)
        shares = common.stationary_prior("_alpha", "_beta")
        beta = pm.Deterministic("beta", rho * shares[1])
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.05 * y.var()),
            rho=rho,
            phi=pm.Deterministic("phi", beta * pm.Beta("_phi", 1, 15)),
            alpha=pm.Deterministic("alpha", rho * shares[0]),
            beta=beta,
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
