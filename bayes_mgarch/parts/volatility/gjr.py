"""GJR-GARCH (Glosten, Jagannathan and Runkle 1993)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Embedding, Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Parameter, Share, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Implied, Response, Volatility
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.margin import BY_LAG


@dataclass(frozen=True)
class GJR(GARCH):
    """GARCH plus Σ gamma[i] min(e_{t-i}, 0)²: a fall may weigh more than a rise.

    Parameters
    ----------
    arch : int, default 1
        The lags of the shock.
    garch : int, default 1
        The lags of the variance.
    constraints : {"stationary", "positive", "none"}
        As for `GARCH`, with alpha + gamma ≥ 0. "stationary" bounds Σ alpha + Σ gamma / 2 + Σ beta
        by 1, whatever the innovation.

    References
    ----------
    Glosten, Jagannathan and Runkle (1993), On the relation between the expected value and the
    volatility of the nominal excess return on stocks.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.GJR()).priors.index)
    ['mu', 'omega', 'alpha', 'gamma', 'beta']
    """

    response = Response.SMOOTH

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        support = self.coefficient_support
        if isinstance(support, Share):
            support = replace(support, weight=0.5, adds_to="alpha")
        prior = default_priors.REACTION
        gamma = Parameter("gamma", BY_LAG, support, prior, 0.0, lags=self.arch)
        omega, alpha, *others = super().parameters(sizes)
        return [omega, alpha, replace(gamma, relative_to=alpha.relative_to), *others]

    def level(self, p: Values, shocks: Shocks, presample: Array) -> Array:
        n = shocks.negative()
        leverage = (p["gamma"], n * n, presample / 2)
        return shocks.time.recursion(self.intercept(p, shocks.exog), leverage)

    @staticmethod
    def expected_leverage(p: Values, dist: Innovation) -> Array:
        """gamma E min(z, 0)²: what leverage adds to a squared shock's weight, in expectation."""
        return p["gamma"] * np.asarray(dist.downside(p))[..., None, None]

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        alpha = p["alpha"] + self.expected_leverage(p, dist)
        return replace(super().implied(p | {"alpha": alpha}, dist, exog), own_garch=None)

    @property
    def symmetric(self) -> GARCH:
        """The GARCH model of the same order, which is this one with gamma = 0."""
        return GARCH(self.arch, self.garch, self.constraints)

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        return [(self.symmetric, lambda p: {"gamma": 0.0}), *super().nested(k)]

    def equations(self) -> list[str]:
        return [super().equations()[0] + " + Σ gamma[i] min(e[t-i], 0)²"]
