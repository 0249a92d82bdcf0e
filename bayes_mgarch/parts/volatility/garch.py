"""ARCH (Engle 1982) and GARCH (Bollerslev 1986)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.parameters import (
    INTERCEPT_PRIOR,
    POSITIVE,
    Interval,
    Parameter,
    Share,
    Sizes,
)
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Linear
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin


@dataclass(frozen=True)
class GARCH(Margin):
    """h_t = omega + Σ alpha[i] e²_{t-i} + Σ beta[j] h_{t-j}. With `garch=0` this is ARCH.

    `constraints` is "stationary" (all non-negative, sum below 1), "positive" (no bound on the
    sum) or "none" (any sign, as long as every h_t of the sample is positive).
    """

    @property
    def needs_positive_regressors(self) -> bool:
        return self.constraints != "none"

    @property
    def coefficient_support(self) -> Interval | Share:
        if self.constraints == "none":
            return Interval()
        return Share("margin", 1.0 if self.constraints == "stationary" else np.inf)

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        support, arch, garch = self.coefficient_support, self.arch, self.garch
        scale_free = INTERCEPT_PRIOR if garch else Prior("LogNormal", mu=-1, sigma=2)
        omega = Parameter(
            "omega",
            ("series",),
            Interval() if self.constraints == "none" else POSITIVE,
            Prior("Normal", mu=0, sigma=1) if self.constraints == "none" else scale_free,
            lambda g: g.variance * (g.rest if garch else 1 - g.reaction),
            (2,),
        )
        prior = Prior("Normal", mu=0, sigma=0.5)
        alpha = Parameter("alpha", BY_LAG, support, prior, lambda g: g.reaction / arch, lags=arch)
        prior = Prior("Normal", mu=0.8 / max(garch, 1), sigma=0.5)
        beta = Parameter("beta", BY_LAG, support, prior, lambda g: g.memory / garch, lags=garch)
        if garch:
            omega, beta = (replace(x, driven_by=("alpha", "gamma")) for x in (omega, beta))
        return [omega, alpha, *[beta] * (garch > 0), *self.slope_parameter(sizes, power=2)]

    def expected(self, p: Values, downside: Array, exog: Array | None = None) -> Linear:
        return Linear(self.intercept(p, exog), p["alpha"], self.memory(p))

    def variances(self, p: Values, shocks: Shocks) -> Array:
        return self.expected(p, 0.5, shocks.exog).run(shocks, *shocks.squares(), self.lags)

    def own_garch(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        return p["alpha"], self.memory(p)

    def equations(self) -> list[str]:
        return ["h[t] = omega + Σ alpha[i] e[t-i]²" + " + Σ beta[j] h[t-j]" * (self.garch > 0)]
