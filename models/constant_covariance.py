"""No GARCH effects: the baseline that the other models have to beat.

H_t = omega
"""

import common
import numpy as np
import pymc as pm
from common import Tensor


def loglik(y: np.ndarray, *, mu: Tensor, omega: Tensor, nu: Tensor | None = None) -> Tensor:
    """Log likelihood of each row."""
    return common.multivariate_density(y - mu, omega, nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=common.covariance_prior("omega", y.std(axis=0)),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
