"""GARCH(1,1) in mean. Each residual depends on its own row's variance, so one loop makes both.

y_t = mu + premium √h_t + e_t,  h_t = omega + alpha e²_t−1 + beta h_t−1
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    premium: Tensor,
    omega: Tensor,
    alpha: Tensor,
    beta: Tensor,
    nu: Tensor | None = None,
    in_mean: str = "volatility",
) -> Tensor:
    """Log likelihood of each row. With in_mean="variance", the premium is on h_t."""
    excess = y - mu
    S = pt.mean(excess**2)

    def step(excess_t: Tensor, square: Tensor, h: Tensor, *parameters: Tensor) -> list[Tensor]:
        premium, omega, alpha, beta = parameters
        h = omega + alpha * square + beta * h
        e = excess_t - premium * (pt.sqrt(h) if in_mean == "volatility" else h)
        return [e, e**2, h]

    e, _, h = pytensor.scan(
        step,
        sequences=[excess],
        outputs_info=[None, S, S],
        non_sequences=[premium, omega, alpha, beta],
        return_updates=False,
    )
    return common.univariate_density(e, h, nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            premium=common.matrix_prior("premium", 0.0, 0.3),
            **common.margin_priors(y),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
