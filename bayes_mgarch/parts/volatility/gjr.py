"""GJR-GARCH (Glosten, Jagannathan and Runkle 1993)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Values
from bayes_mgarch.parts.parameters import Parameter, Share, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Implied, Response, Volatility
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.margin import BY_LAG


@dataclass(frozen=True)
class GJR(GARCH):
    """GARCH plus Σ gamma[i] min(e_{t-i}, 0)², with alpha + gamma ≥ 0.

    "stationary" bounds Σ alpha + Σ gamma / 2 + Σ beta by 1, whatever the innovation.
    """

    response = Response.SMOOTH

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        support = self.coefficient_support
        if isinstance(support, Share):
            support = replace(support, weight=0.5, adds_to="alpha")
        prior = Prior("Normal", mu=0, sigma=0.5)
        gamma = Parameter("gamma", BY_LAG, support, prior, 0.0, lags=self.arch)
        omega, alpha, *others = super().parameters(sizes)
        return [omega, alpha, replace(gamma, relative_to=alpha.relative_to), *others]

    def variances(self, p: Values, shocks: Shocks) -> Array:
        squares, presample = shocks.squares()
        n, garch = shocks.negative(), self.recursion(p, shocks.exog)
        leverage = shocks.time.recursion(garch.intercept, (p["gamma"], n * n, presample / 2))
        return replace(garch, intercept=leverage).run(shocks, squares, presample, self.lags)

    def implied(self, p: Values, downside: Array, exog: Array | None = None) -> Implied:
        # In expectation, a squared shock weighs alpha + gamma E min(z, 0)².
        arch = p["alpha"] + np.asarray(downside)[..., None, None] * p["gamma"]
        expected = replace(self.recursion(p, exog), arch=arch)
        return replace(expected.implied(by_series=True), own_garch=None)

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        symmetric = GARCH(self.arch, self.garch, self.constraints)
        return [(symmetric, lambda p: {"gamma": 0.0}), *super().nested(k)]

    def equations(self) -> list[str]:
        return [super().equations()[0] + " + Σ gamma[i] min(e[t-i], 0)²"]
