"""DCC by exponential smoothing: correlations revert to no long-run level.

    Q_t = (1 − dcc_lambda) z_t−1 z_t−1′ + dcc_lambda Q_t−1

Q_1 is z′z / T scaled to a unit diagonal.
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from ccc import margin_variances
from common import Tensor


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    omega: Tensor,
    alpha: Tensor,
    beta: Tensor,
    dcc_lambda: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    h = margin_variances(e, omega, alpha, beta)
    z = e / pt.sqrt(h)
    unit = z / pt.sqrt(pt.sum(z**2, axis=0))
    first = unit.T @ unit

    def step(shock: Tensor, Q: Tensor, dcc_lambda: Tensor) -> Tensor:
        return (1 - dcc_lambda) * pt.outer(shock, shock) + dcc_lambda * Q

    later = pytensor.scan(
        step,
        sequences=[z[:-1]],
        outputs_info=[first],
        non_sequences=[dcc_lambda],
        return_updates=False,
    )
    return common.correlation_density(e, h, pt.concatenate([first[None], later]), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            **common.margin_priors(y),
            dcc_lambda=pm.Beta("dcc_lambda", 20, 1),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
