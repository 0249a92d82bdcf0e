"""What the scripts share: densities, a few priors, and a command line."""

import argparse
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

Tensor = pt.TensorVariable


def _density(k: int | Tensor, log_det: Tensor, distance: Tensor, nu: Tensor | None) -> Tensor:
    if nu is None:
        return -0.5 * (k * np.log(2 * np.pi) + log_det + distance)
    # nu - 2 in place of nu makes the matrix the covariance of the t, not its scale.
    constant = pt.gammaln((nu + k) / 2) - pt.gammaln(nu / 2) - k / 2 * pt.log(np.pi * (nu - 2))
    return constant - log_det / 2 - (nu + k) / 2 * pt.log1p(distance / (nu - 2))


def univariate_density(e: Tensor, h: Tensor, nu: Tensor | None) -> Tensor:
    """Log density of each residual given its variance: Student-t, or normal if nu is None."""
    return _density(1, pt.log(h), e**2 / h, nu)


def multivariate_density(e: Tensor, H: Tensor, nu: Tensor | None) -> Tensor:
    """The same for rows e (T, k) with covariances H (T, k, k), or one H (k, k) for all rows."""
    chol = pt.linalg.cholesky(H)
    white = pt.linalg.solve_triangular(chol, e, lower=True, b_ndim=1)
    log_det = 2 * pt.log(pt.diagonal(chol, axis1=-2, axis2=-1)).sum(axis=-1)
    return _density(e.shape[-1].astype("float64"), log_det, (white**2).sum(axis=-1), nu)


def correlation_density(e: Tensor, h: Tensor, Q: Tensor, nu: Tensor | None) -> Tensor:
    """The same for variances h (T, k), and correlations Q once scaled to a unit diagonal."""
    scale = pt.sqrt(pt.diagonal(Q, axis1=-2, axis2=-1))
    R = Q / (scale[..., :, None] * scale[..., None, :])
    return multivariate_density(e / pt.sqrt(h), R, nu) - pt.log(h).sum(axis=-1) / 2


def lags(x: Tensor, order: int, presample: Tensor) -> Tensor:
    """The (T, order) matrix whose column i is x lagged i + 1 times."""
    padded = pt.concatenate([pt.full((order,), presample), x])
    return pt.stack([padded[order - i : -i] for i in range(1, order + 1)], axis=1)


def history(presample: Tensor, order: int) -> dict[str, Any]:
    """An entry of outputs_info that hands the step its last `order` values, newest first."""
    # With a single lag, scan wants the state without a time axis.
    initial = presample if order == 1 else pt.full((order,), presample)
    return {"initial": initial, "taps": list(range(-1, -order - 1, -1))}


def vech_indices(k: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the lower triangle, column by column: 11, 21, 31, 22, 32, 33."""
    columns, rows = np.triu_indices(k)
    return rows, columns


def mean_prior(y: np.ndarray) -> Tensor:
    return pm.Normal("mu", 0, y.std(axis=0), initval=y.mean(axis=0))


def nu_prior() -> Tensor:
    """Degrees of freedom above 2, so that the variance exists."""
    above_two = pm.distributions.transforms.Interval(2, None)
    return pm.Gamma("nu", 2, 0.1, default_transform=above_two, initval=8.0)


def correlation_prior(name: str, k: int) -> Tensor:
    chol = pm.LKJCorr(f"_{name}", n=k, eta=1)
    return pm.Deterministic(name, chol @ chol.T)


def covariance_prior(name: str, typical_sd: np.ndarray) -> Tensor:
    sd = pm.LogNormal(f"_{name}_sd", np.log(typical_sd), 1, initval=typical_sd)
    return pm.Deterministic(name, pt.outer(sd, sd) * correlation_prior(f"_{name}", len(typical_sd)))


def matrix_prior(name: str, centre: np.ndarray | float, sd: np.ndarray | float) -> Tensor:
    """A normal, written so that the sampler's jitter of ±1 cannot start on an explosive path."""
    standard = pm.Normal(f"_{name}", shape=np.shape(centre))
    return pm.Deterministic(name, centre + sd * standard)


def stationary_prior(first: str, second: str, shape: tuple[int, ...] = ()) -> tuple[Tensor, Tensor]:
    """Weights of the last shock and of the last state: positive, with a sum below 1."""
    shares = pm.Dirichlet(f"_{first}_{second}", np.array([1.5, 10, 1]), shape=(*shape, 3))
    return pm.Deterministic(first, shares[..., 0]), pm.Deterministic(second, shares[..., 1])


def margin_priors(y: np.ndarray) -> dict[str, Tensor]:
    """A stationary GARCH(1,1) for each series."""
    alpha, beta = stationary_prior("alpha", "beta", y.shape[1:])
    return {"omega": pm.HalfNormal("omega", 0.1 * y.var(axis=0)), "alpha": alpha, "beta": beta}


def run(build: Callable[[np.ndarray], pm.Model], prices: pd.Series | pd.DataFrame) -> None:
    """Sample the model on the latest log returns in percent, and print a summary."""
    parser = argparse.ArgumentParser(description="Sample this model on the ECB's exchange rates.")
    parser.add_argument("--rows", type=int, default=300, help="how many returns to use")
    parser.add_argument("--draws", type=int, default=300, help="draws, and tuning steps, a chain")
    options = parser.parse_args()
    y = 100 * np.diff(np.log(prices.dropna().to_numpy()), axis=0)[-options.rows :]
    with build(y):
        idata = pm.sample(
            options.draws, tune=options.draws, chains=2, target_accept=0.9, random_seed=1
        )
    # A leading underscore marks a variable that only serves to build a prior.
    names = [name for name in idata.posterior.data_vars if not name.startswith("_")]
    print(az.summary(idata, var_names=names).to_string())
