"""VECH, where vech stacks the lower triangle of a matrix column by column.

    vech H_t = omega + A vech(e_t−1 e_t−1′) + B vech H_t−1

A and B are (pair, source pair) matrices in the full form, and vectors in the diagonal form.
"""

import common
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from common import Tensor


def pair_positions(k: int) -> np.ndarray:
    """The position in vech of each entry of a symmetric matrix."""
    i, j = common.vech_indices(k)
    positions = np.empty((k, k), dtype=int)
    positions[i, j] = positions[j, i] = np.arange(len(i))
    return positions


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    omega: Tensor,
    A: Tensor,
    B: Tensor,
    nu: Tensor | None = None,
    variance_exog: np.ndarray | None = None,
    variance_slope: Tensor | None = None,
) -> Tensor:
    """Log likelihood of each row. Regressors are (T, regressor), and slopes (regressor, pair)."""
    k = y.shape[1]
    i, j = common.vech_indices(k)
    e = y - mu
    products = e[:, i] * e[:, j]
    S = products.mean(axis=0)
    times = pt.dot if A.ndim == 2 else pt.mul

    def step(intercept: Tensor, product: Tensor, vech_H: Tensor, A: Tensor, B: Tensor) -> Tensor:
        return intercept + times(A, product) + times(B, vech_H)

    intercepts = pt.broadcast_to(omega, products.shape)
    if variance_exog is not None:
        intercepts = omega + pt.dot(variance_exog, variance_slope)
    lagged = pt.concatenate([S[None], products[:-1]])
    vech_H = pytensor.scan(
        step,
        sequences=[intercepts, lagged],
        outputs_info=[S],
        non_sequences=[A, B],
        return_updates=False,
    )
    return common.multivariate_density(e, vech_H[:, pair_positions(k)], nu)


def build(y: np.ndarray, form: str = "full") -> pm.Model:
    k = y.shape[1]
    i, j = common.vech_indices(k)
    identity = {"full": np.eye(k), "diagonal": np.ones(k)}[form]

    def coefficients(name: str, weight: float, sd: float) -> Tensor:
        """A sum of k BEKK terms, which keeps H_t positive definite on every path."""
        centre = np.zeros((k, *identity.shape))
        centre[0] = np.sqrt(weight) * identity
        M = common.matrix_prior(f"_{name}", centre, sd)
        if form == "diagonal":
            return pm.Deterministic(name, (M.T @ M)[i, j])
        # Column p is what the terms make of the symmetric matrix with ones at pair p.
        basis = np.eye(len(i))[:, pair_positions(k)]
        images = sum(M[term].T @ basis @ M[term] for term in range(k))
        return pm.Deterministic(name, images[:, i, j].T)

    with pm.Model() as model:
        intercept = common.covariance_prior("_omega", 0.2 * y.std(axis=0))
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            omega=pm.Deterministic("omega", intercept[i, j]),
            A=coefficients("A", 0.06, 0.1),
            B=coefficients("B", 0.86, 0.05),
            nu=common.nu_prior(),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()[["USD", "GBP"]])
