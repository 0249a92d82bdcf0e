"""BEKK with regressors, such as a crisis dummy, that are not negative.

    H_t = omega + Σ x_rt variance_slope[r] + A′ e_t−1 e_t−1′ A + B′ H_t−1 B

Row r of variance_slope is the vech of a positive semidefinite matrix.
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from bekk import sandwich
from common import Tensor
from vech import pair_positions


def loglik(
    y: np.ndarray,
    *,
    variance_exog: np.ndarray,
    mu: Tensor,
    omega: Tensor,
    A: Tensor,
    B: Tensor,
    variance_slope: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row. The regressors are a (T, regressor) array."""
    e = y - mu
    S = e.T @ e / len(y)
    intercepts = omega + pt.dot(variance_exog, variance_slope)[:, pair_positions(y.shape[1])]
    products = pt.concatenate([S[None], e[:-1, :, None] * e[:-1, None, :]])

    def step(intercept: Tensor, product: Tensor, H: Tensor, A: Tensor, B: Tensor) -> Tensor:
        return intercept + sandwich(A, product) + sandwich(B, H)

    H = pytensor.scan(
        step,
        sequences=[intercepts, products],
        outputs_info=[S],
        non_sequences=[A, B],
        return_updates=False,
    )
    return common.multivariate_density(e, H, nu)


def build(y: np.ndarray) -> pm.Model:
    """With a dummy for the last third of the rows."""
    k, typical_sd = y.shape[1], np.exp(-1.5) * y.std(axis=0)
    late = np.arange(len(y))[:, None] >= 2 * len(y) / 3
    with pm.Model() as model:
        shift = common.covariance_prior("shift", typical_sd)
        rows = loglik(
            y,
            variance_exog=late.astype(float),
            mu=common.mean_prior(y),
            omega=common.covariance_prior("omega", typical_sd),
            A=common.matrix_prior("A", 0.25 * np.eye(k), 0.1),
            B=common.matrix_prior("B", 0.93 * np.eye(k), 0.05),
            variance_slope=shift[common.vech_indices(k)][None],
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
