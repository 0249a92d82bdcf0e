"""GARCH with Hansen's skewed t innovations, which have mean 0 and variance 1.

PyMC's SkewStudentT is another distribution, so the density is written out.
"""

import common
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import Tensor
from garch import variances


def skewt_density(z: Tensor, nu: Tensor, skew: Tensor) -> Tensor:
    log_c = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
    a = 4 * skew * pt.exp(log_c) * (nu - 2) / (nu - 1)
    b = pt.sqrt(1 + 3 * skew**2 - a**2)
    width = pt.where(z < -a / b, 1 - skew, 1 + skew)
    return pt.log(b) + log_c - (nu + 1) / 2 * pt.log1p(((b * z + a) / width) ** 2 / (nu - 2))


def loglik(
    y: np.ndarray,
    *,
    mu: Tensor,
    omega: Tensor,
    alpha: Tensor,
    beta: Tensor,
    nu: Tensor,
    skew: Tensor,
) -> Tensor:
    """Log likelihood of each row. alpha and beta are scalars, or have a lag axis."""
    e = y - mu
    h = variances(e, omega, pt.atleast_1d(alpha), pt.atleast_1d(beta))
    return skewt_density(e / pt.sqrt(h), nu, skew) - pt.log(h) / 2


def build(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        rows = loglik(
            y,
            mu=common.mean_prior(y),
            **common.margin_priors(y),
            nu=common.nu_prior(),
            skew=pm.TruncatedNormal("skew", 0, 0.3, lower=-1, upper=1),
        )
        pm.Potential("loglik", rows.sum())
    return model


if __name__ == "__main__":
    from bayes_mgarch.datasets import ecb_rates

    common.run(build, ecb_rates()["USD"])
