"""GARCH with the generalised error distribution. With r = Γ(3/shape) / Γ(1/shape),

the density of z is shape √r / (2 Γ(1/shape)) exp(−(√r |z|)^shape)
"""

import common
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import Tensor
from garch import variances


def loglik(
    y: np.ndarray, *, mu: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor, shape: Tensor
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    h = variances(e, omega, alpha, beta)
    r = pt.gamma(3 / shape) / pt.gamma(1 / shape)
    height = shape * pt.sqrt(r / h) / (2 * pt.gamma(1 / shape))
    return pt.log(height) - (pt.sqrt(r / h) * pt.abs(e)) ** shape


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        alpha, beta = common.stationary_prior("alpha", "beta", (1,))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * y.var()),
            alpha=alpha,
            beta=beta,
            shape=pm.LogNormal("shape", 0.4, 0.3),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
