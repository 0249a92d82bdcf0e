"""BEKK in mean: each series is paid a premium for its own volatility.

y_t = mu + premium ∘ √diag H_t + e_t,  H_t = omega + A′ e_t−1 e_t−1′ A + B′ H_t−1 B
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from bekk import sandwich
from common import Tensor


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    premium: Tensor,
    omega: Tensor,
    A: Tensor,
    B: Tensor,
    nu: Tensor | None = None,
    in_mean: str = "volatility",
) -> Tensor:
    """Log likelihood of each row. With in_mean="variance", the premium is on diag H_t."""
    excess = y - mu
    S = excess.T @ excess / len(y)

    def step(excess_t: Tensor, products: Tensor, H: Tensor, *parameters: Tensor) -> list[Tensor]:
        premium, omega, A, B = parameters
        H = omega + sandwich(A, products) + sandwich(B, H)
        e = excess_t - premium * (pt.sqrt(pt.diag(H)) if in_mean == "volatility" else pt.diag(H))
        return [e, pt.outer(e, e), H]

    e, _, H = pytensor.scan(
        step,
        sequences=[excess],
        outputs_info=[None, S, S],
        non_sequences=[premium, omega, A, B],
        return_updates=False,
    )
    return common.multivariate_density(e, H, nu)


def build(y: np.ndarray) -> pm.Model:
    k = y.shape[1]
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            premium=common.matrix_prior("premium", np.zeros(k), 0.3),
            omega=common.covariance_prior("omega", np.exp(-1.5) * y.std(axis=0)),
            A=common.matrix_prior("A", 0.25 * np.eye(k), 0.1),
            B=common.matrix_prior("B", 0.93 * np.eye(k), 0.05),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
