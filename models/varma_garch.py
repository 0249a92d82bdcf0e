"""A VARMA(1,1) mean with CCC-GARCH(1,1) errors. ar and ma are (series, source).

y_t = mu + ar y_t−1 + ma e_t−1 + e_t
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
    ar: Tensor,
    ma: Tensor,
    omega: Tensor,
    alpha: Tensor,
    beta: Tensor,
    corr: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row but the first, which is conditioned on and has residual 0."""

    def step(now: Tensor, before: Tensor, e: Tensor, mu: Tensor, ar: Tensor, ma: Tensor) -> Tensor:
        return now - mu - ar @ before - ma @ e

    e = pytensor.scan(
        step,
        sequences=[pt.as_tensor(y[1:]), pt.as_tensor(y[:-1])],
        outputs_info=[pt.zeros(y.shape[1])],
        non_sequences=[mu, ar, ma],
        return_updates=False,
    )
    return common.correlation_density(e, margin_variances(e, omega, alpha, beta), corr, nu)


def build(y: np.ndarray) -> pm.Model:
    k, sd = y.shape[1], y.std(axis=0)
    # On nearly white returns ar and ma can cancel, so both are shrunk toward 0.
    centre, scale = np.zeros((k, k)), 0.2 * np.outer(sd, 1 / sd)
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            ar=common.matrix_prior("ar", centre, scale),
            ma=common.matrix_prior("ma", centre, scale),
            **common.margin_priors(y),
            corr=common.correlation_prior("corr", y.shape[1]),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
