"""The exponentially weighted moving average of RiskMetrics, with its decay estimated.

H_t = decay H_t−1 + (1 − decay) e_t−1 e_t−1′
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def loglik(y: np.ndarray, *, mu: Tensor, decay: Tensor, nu: Tensor | None = None) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = e.T @ e / len(y)

    def step(shock: Tensor, H: Tensor, decay: Tensor) -> Tensor:
        return decay * H + (1 - decay) * pt.outer(shock, shock)

    later = pytensor.scan(
        step, sequences=[e[:-1]], outputs_info=[S], non_sequences=[decay], return_updates=False
    )
    return common.multivariate_density(e, pt.concatenate([S[None], later]), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        decay = pm.Beta("decay", 20, 1)
        rows = loglik(y, mu=common.mean_prior(y), decay=decay, nu=common.nu_prior())
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
