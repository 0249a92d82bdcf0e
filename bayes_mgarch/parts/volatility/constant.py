"""A covariance that does not move."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Parameter, Semidefinite, Sizes, whole_matrix
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Covariance, Implied, Linear, Volatility
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class ConstantCovariance(Volatility):
    """H_t = omega. With a VAR mean and normal innovations, this is least squares.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.ConstantCovariance()).priors.index)
    ['mu', 'omega']
    """

    max_series = 30

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        support = Semidefinite(whole_matrix)
        prior = default_priors.flat_near_zero(2 * np.eye(sizes.series))
        return [
            Parameter("omega", ("series", "other"), support, prior, lambda g: g.covariance, (1, 1))
        ]

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        return Covariance(core=vech.pack(p["omega"], shocks.k)[..., None])

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        omega = vech.pack(p["omega"], p["omega"].shape[-1])
        none = np.zeros_like(omega)[..., None, :]
        return Linear(omega[..., None], none, none).implied()

    def equations(self) -> list[str]:
        return ["H[t] = omega"]
