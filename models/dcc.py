"""Dynamic conditional correlation, with a GARCH(1,1) for each series and z_t = e_t / √h_t.

    Q_t = (1 − dcc_a − dcc_b) corr + dcc_a z_t−1 z_t−1′ + dcc_b Q_t−1,  Q_1 = corr

The correlation matrix of row t is Q_t scaled to a unit diagonal.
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
    corr: Tensor,
    dcc_a: Tensor,
    dcc_b: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    h = margin_variances(e, omega, alpha, beta)
    z = e / pt.sqrt(h)

    def step(shock: Tensor, Q: Tensor, corr: Tensor, dcc_a: Tensor, dcc_b: Tensor) -> Tensor:
        return (1 - dcc_a - dcc_b) * corr + dcc_a * pt.outer(shock, shock) + dcc_b * Q

    later = pytensor.scan(
        step,
        sequences=[z[:-1]],
        outputs_info=[corr],
        non_sequences=[corr, dcc_a, dcc_b],
        return_updates=False,
    )
    return common.correlation_density(e, h, pt.concatenate([corr[None], later]), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        dcc_a, dcc_b = common.stationary_prior("dcc_a", "dcc_b")
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            **common.margin_priors(y),
            corr=common.correlation_prior("corr", y.shape[1]),
            dcc_a=dcc_a,
            dcc_b=dcc_b,
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
