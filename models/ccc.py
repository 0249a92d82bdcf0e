"""Constant conditional correlation, with a GARCH(1,1) for each series.

h_it = omega_i + alpha_i e²_i,t−1 + beta_i h_i,t−1
H_t = D_t corr D_t,  D_t = diag(√h_t)
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def margin_variances(e: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """The (T, k) variances. Before the sample, both e² and h are the mean of e²."""
    S = pt.mean(e**2, axis=0)

    def step(square: Tensor, h: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return omega + alpha * square + beta * h

    squares = pt.concatenate([S[None], e[:-1] ** 2])
    return pytensor.scan(
        step,
        sequences=[squares],
        outputs_info=[S],
        non_sequences=[omega, alpha, beta],
        return_updates=False,
    )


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
    return common.correlation_density(e, margin_variances(e, omega, alpha, beta), corr, nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            **common.margin_priors(y),
            corr=common.correlation_prior("corr", y.shape[1]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
