"""The exponentially weighted moving average of RiskMetrics (1996)."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.timeline import ZERO, Shocks
from bayes_mgarch.parts.volatility.base import Covariance, Implied, Linear, Volatility


@dataclass(frozen=True)
class EWMA(Volatility):
    """H_t = decay H_{t-1} + (1 - decay) e_{t-1} e_{t-1}′, for any number of series.

    Its forecasts are flat, and it has no long-run level.

    Parameters
    ----------
    decay : float or None, default 0.94
        RiskMetrics' value for daily returns. With None, `decay` is a parameter to estimate.

    References
    ----------
    J.P. Morgan and Reuters (1996), RiskMetrics: technical document.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.Model(y, bm.Zero(), bm.EWMA()).fix({}).forecast(5).covariance.shape
    (5, 2, 2)
    """

    decay: float | None = 0.94

    max_series = 200

    def __post_init__(self) -> None:
        if self.decay is None:
            return
        if not (isinstance(self.decay, Real) and 0 < self.decay < 1):
            raise ValueError(
                f"EWMA: decay must lie between 0 and 1, or be None to estimate it, not "
                f"{self.decay!r}. It is the weight of the past, such as 0.94."
            )
        object.__setattr__(self, "decay", float(self.decay))

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        if self.decay is not None:
            return []
        # The more series there are, the longer the memory that keeps H from being singular.
        start = 1 - 0.04 / np.sqrt(sizes.series)
        return [Parameter("decay", (), Interval(1e-3, 1.0), default_priors.MEMORY, start)]

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        decay = p.get("decay", np.array(self.decay))[..., None, None]
        products, presample = shocks.products()
        return Covariance(core=Linear(ZERO, 1 - decay, decay).run(shocks, products, presample))

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        # It is integrated by design, which calls for no warning that it is not stationary.
        draws = max(map(len, p.values()), default=1)
        return Implied(persistence=np.ones(draws), correlation_persistence=np.ones(draws))

    def equations(self) -> list[str]:
        return ["H[t] = decay H[t-1] + (1 - decay) e[t-1] e[t-1]′"]
