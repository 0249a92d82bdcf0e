"""ARCH of any order. The variance depends on past residuals alone, so it needs no scan.

h_t = omega + Σ alpha[i] e²_t−i
"""

import common
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import Tensor


def loglik(
    y: np.ndarray, *, mu: Tensor, omega: Tensor, alpha: Tensor, nu: Tensor | None = None
) -> Tensor:
    """Log likelihood of each row. The order is the static length of alpha."""
    e = y - mu
    h = omega + common.lags(e**2, pt.get_vector_length(alpha), pt.mean(e**2)) @ alpha
    return common.univariate_density(e, h, nu)


def build(y: np.ndarray, arch: int = 1) -> pm.Model:
    with pm.Model() as model:
        # The share left over keeps the sum of alpha below 1.
        shares = pm.Dirichlet("_shares", np.ones(arch + 1))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", y.var()),
            alpha=pm.Deterministic("alpha", shares[:arch]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
