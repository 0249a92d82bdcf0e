"""APARCH(1,1), with s = √h.

s_t^power = omega + alpha (|e_t−1| − gamma e_t−1)^power + beta s_t−1^power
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
    omega: Tensor,
    alpha: Tensor,
    gamma: Tensor,
    beta: Tensor,
    power: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    news = (pt.abs(e) - gamma * e) ** power

    def step(news_t: Tensor, s_power: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        return omega + alpha * news_t + beta * s_power

    s_power = pytensor.scan(
        step,
        sequences=[pt.concatenate([news.mean()[None], news[:-1]])],
        outputs_info=[pt.mean(e**2) ** (power / 2)],
        non_sequences=[omega, alpha, beta],
        return_updates=False,
    )
    return common.univariate_density(e, s_power ** (2 / power), nu)


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        alpha, beta = common.stationary_prior("alpha", "beta")
        power = pm.LogNormal("power", 0.4, 0.3)
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.Deterministic("omega", pm.HalfNormal("_omega", 0.1) * y.std() ** power),
            alpha=alpha,
            gamma=pm.Uniform("gamma", -1, 1),
            beta=beta,
            power=power,
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
