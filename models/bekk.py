"""BEKK, in which A[i, j] and B[i, j] carry series i into series j.

    H_t = omega + A′ e_t−1 e_t−1′ A + B′ H_t−1 B

A and B are matrices in the full form, vectors in the diagonal form, and numbers in the scalar.
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def sandwich(A: Tensor, X: Tensor) -> Tensor:
    """A′ X A, where a vector or a number stands for a diagonal matrix."""
    if A.ndim == 2:
        return A.T @ X @ A
    return (pt.outer(A, A) if A.ndim == 1 else A**2) * X


def loglik(
    y: np.ndarray, *, mu: Tensor, omega: Tensor, A: Tensor, B: Tensor, nu: Tensor | None = None
) -> Tensor:
    """Log likelihood of each row."""
    e = y - mu
    S = e.T @ e / len(y)

    def step(shock: Tensor, H: Tensor, omega: Tensor, A: Tensor, B: Tensor) -> Tensor:
        return omega + sandwich(A, pt.outer(shock, shock)) + sandwich(B, H)

    first = omega + sandwich(A, S) + sandwich(B, S)
    later = pytensor.scan(
        step,
        sequences=[e[:-1]],
        outputs_info=[first],
        non_sequences=[omega, A, B],
        return_updates=False,
    )
    return common.multivariate_density(e, pt.concatenate([first[None], later]), nu)


def build(y: np.ndarray, form: str = "full") -> pm.Model:
    k = y.shape[1]
    identity = {"full": np.eye(k), "diagonal": np.ones(k), "scalar": 1.0}[form]
    with pm.Model() as model:
        # −A and −B fit as well as A and B. Priors centred on positive diagonals pick the sign.
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=common.covariance_prior("omega", np.exp(-1.5) * y.std(axis=0)),
            A=common.matrix_prior("A", 0.25 * identity, 0.1),
            B=common.matrix_prior("B", 0.93 * identity, 0.05),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
