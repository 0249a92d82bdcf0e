"""Asymmetric BEKK, in the full, diagonal or scalar form.

    H_t = omega + A′ e_t−1 e_t−1′ A + G′ n_t−1 n_t−1′ G + B′ H_t−1 B

Under the "elementwise" rule n_t = min(e_t, 0). Under the "joint" rule, that of the R package
BEKKs, n_t = e_t when no series rose, and 0 otherwise.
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
    omega: Tensor,
    A: Tensor,
    B: Tensor,
    G: Tensor,
    nu: Tensor | None = None,
    rule: str = "elementwise",
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = e.T @ e / len(y)
    if rule == "elementwise":
        n = pt.minimum(e, 0)
    elif rule == "joint":
        n = e * pt.all(e <= 0, axis=1, keepdims=True)
    else:
        raise ValueError(f'rule must be "elementwise" or "joint", not {rule!r}')

    def step(
        shock: Tensor, fall: Tensor, H: Tensor, omega: Tensor, A: Tensor, B: Tensor, G: Tensor
    ) -> Tensor:
        news = sandwich(A, pt.outer(shock, shock)) + sandwich(G, pt.outer(fall, fall))
        return omega + news + sandwich(B, H)

    # Before the sample, half of the covariance is put down to falls.
    first = omega + sandwich(A, S) + sandwich(G, S / 2) + sandwich(B, S)
    later = pytensor.scan(
        step,
        sequences=[e[:-1], n[:-1]],
        outputs_info=[first],
        non_sequences=[omega, A, B, G],
        return_updates=False,
    )
    return common.multivariate_density(e, pt.concatenate([first[None], later]), nu)


def build(y: np.ndarray, form: str = "full", rule: str = "elementwise") -> pm.Model:
    k = y.shape[1]
    identity = {"full": np.eye(k), "diagonal": np.ones(k), "scalar": 1.0}[form]
    with pm.Model() as model:
        # Each matrix fits as well as its negative. Priors on positive diagonals favour one sign.
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=common.covariance_prior("omega", 0.2 * y.std(axis=0)),
            A=common.matrix_prior("A", 0.2 * identity, 0.1),
            B=common.matrix_prior("B", 0.93 * identity, 0.05),
            G=common.matrix_prior("G", 0.2 * identity, 0.1),
            nu=common.nu_prior(),
            rule=rule,
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
