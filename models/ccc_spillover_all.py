"""CCC in which every lagged product and covariance enters each variance.

h_t = omega + alpha vech(e_t−1 e_t−1′) + beta vech(H_t−1)
H_t = D_t corr D_t,  D_t = diag(√h_t)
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
    """Log likelihood of each row. alpha and beta are (series, pair)."""
    i, j = common.vech_indices(y.shape[1])
    e = y - mu
    products = e[:, i] * e[:, j]
    S = products.mean(axis=0)

    def step(
        product: Tensor, vech_H: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor, corr: Tensor
    ) -> tuple[Tensor, Tensor]:
        h = omega + alpha @ product + beta @ vech_H
        return corr[i, j] * pt.sqrt(h[i] * h[j]), h

    lagged = pt.concatenate([S[None], products[:-1]])
    _, h = pytensor.scan(
        step,
        sequences=[lagged],
        outputs_info=[S, None],
        non_sequences=[omega, alpha, beta, corr],
        return_updates=False,
    )
    return common.correlation_density(e, h, corr, nu)


def build(y: np.ndarray) -> pm.Model:
    k = y.shape[1]
    i, j = common.vech_indices(k)
    own = np.eye(k)[:, :, None] * np.eye(k)[:, None, :]

    def quadratic_forms(name: str, own_weight: float, sd: float) -> Tensor:
        """One positive semidefinite form a series, which keeps its variance positive."""
        root = common.matrix_prior(f"_{name}", np.sqrt(own_weight) * own, sd)
        form = root @ root.mT
        # vech holds each cross product once, where the form counts it twice.
        return pm.Deterministic(name, form[:, i, j] * np.where(i == j, 1, 2))

    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * y.var(axis=0)),
            alpha=quadratic_forms("alpha", 0.06, 0.1),
            beta=quadratic_forms("beta", 0.85, 0.05),
            corr=common.correlation_prior("corr", y.shape[1]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
