"""Asymmetric DCC: joint falls raise correlations by more than joint rises do.

    Q_t = (1 − dcc_a − dcc_b) corr + dcc_a z_t−1 z_t−1′ + dcc_b Q_t−1
          + dcc_g (m_t−1 m_t−1′ − N),  Q_1 = corr

Here m = min(z, 0), and N is the sample mean of m m′.
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from ccc import margin_variances
from common import Tensor


def mean_joint_falls(z: Tensor) -> Tensor:
    m = pt.minimum(z, 0)
    return m.T @ m / z.shape[0]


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
    dcc_g: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    h = margin_variances(e, omega, alpha, beta)
    z = e / pt.sqrt(h)
    intercept = (1 - dcc_a - dcc_b) * corr - dcc_g * mean_joint_falls(z)

    def step(
        shock: Tensor, Q: Tensor, intercept: Tensor, dcc_a: Tensor, dcc_b: Tensor, dcc_g: Tensor
    ) -> Tensor:
        m = pt.minimum(shock, 0)
        return intercept + dcc_a * pt.outer(shock, shock) + dcc_g * pt.outer(m, m) + dcc_b * Q

    later = pytensor.scan(
        step,
        sequences=[z[:-1]],
        outputs_info=[corr],
        non_sequences=[intercept, dcc_a, dcc_b, dcc_g],
        return_updates=False,
    )
    return common.correlation_density(e, h, pt.concatenate([corr[None], later]), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        mu, margins = common.mean_prior(y), common.margin_priors(y)
        corr = common.correlation_prior("corr", y.shape[1])
        dcc_a, dcc_b = common.stationary_prior("dcc_a", "dcc_b")
        # The intercept is positive definite as long as dcc_g is below this ceiling.
        N = mean_joint_falls((y - mu) / pt.sqrt(margin_variances(y - mu, **margins)))
        whiten = pt.linalg.inv(pt.linalg.cholesky(corr))
        eigenvalues, _ = pt.linalg.eigh(whiten @ N @ whiten.T)
        ceiling = (1 - dcc_a - dcc_b) / eigenvalues.max()
        dcc_g = pm.Deterministic("dcc_g", ceiling * pm.Beta("_dcc_g", 1, 2))
        rows = loglik(
            y,
            mu=mu,
            **margins,
            corr=corr,
            dcc_a=dcc_a,
            dcc_b=dcc_b,
            dcc_g=dcc_g,
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
