"""DCC whose variances have spillovers, and leverage on each series' own shocks.

    h_t = omega + alpha (e_t−1 ∘ e_t−1) + gamma ∘ min(e_t−1, 0)² + beta h_t−1

alpha[i, j] and beta[i, j] carry series j into series i. With dcc_a = 0 this is CCC.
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
    corr: Tensor,
    dcc_a: Tensor,
    dcc_b: Tensor,
    nu: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = pt.mean(e**2, axis=0)

    def step(e_t: Tensor, h: Tensor, Q: Tensor, *parameters: Tensor) -> list[Tensor]:
        omega, alpha, gamma, beta, corr, dcc_a, dcc_b = parameters
        z = e_t / pt.sqrt(h)
        return [
            omega + alpha @ e_t**2 + gamma * pt.minimum(e_t, 0) ** 2 + beta @ h,
            (1 - dcc_a - dcc_b) * corr + dcc_a * pt.outer(z, z) + dcc_b * Q,
        ]

    # Before the sample, half of the variance is put down to falls.
    first = omega + alpha @ S + gamma * S / 2 + beta @ S
    h, Q = pytensor.scan(
        step,
        sequences=[e[:-1]],
        outputs_info=[first, corr],
        non_sequences=[omega, alpha, gamma, beta, corr, dcc_a, dcc_b],
        return_updates=False,
    )
    h, Q = pt.concatenate([first[None], h]), pt.concatenate([corr[None], Q])
    return common.correlation_density(e, h, Q, nu)


def build(y: np.ndarray) -> pm.Model:
    k, variance = y.shape[1], y.var(axis=0)
    # A spillover converts one series' units into another's.
    spillover_scale = 0.03 / k * np.outer(variance, 1 / variance)
    others = np.nonzero(1 - np.eye(k))

    def with_spillovers(name: str, own: Tensor) -> Tensor:
        spillovers = pm.HalfNormal(f"_{name}_spillovers", spillover_scale[others])
        return pm.Deterministic(name, pt.diag(own)[others].set(spillovers))

    with pm.Model() as model:
        # Shares of a series' own persistence: rises, falls, beta, and slack.
        shares = pm.Dirichlet("_shares", np.array([1, 1, 12, 1]), shape=(k, 4))
        rises, falls, own_beta = shares[:, 0], shares[:, 1], shares[:, 2]
        dcc_a, dcc_b = common.stationary_prior("dcc_a", "dcc_b")
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.HalfNormal("omega", 0.1 * variance),
            alpha=with_spillovers("alpha", 2 * rises),
            gamma=pm.Deterministic("gamma", 2 * (falls - rises)),
            beta=with_spillovers("beta", own_beta),
            corr=common.correlation_prior("corr", k),
            dcc_a=dcc_a,
            dcc_b=dcc_b,
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
