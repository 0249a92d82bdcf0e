"""ARCH (Engle 1982) and GARCH (Bollerslev 1986)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.parameters import (
    POSITIVE,
    Guess,
    Interval,
    Parameter,
    Share,
    Sizes,
)
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Implied, Linear
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin


@dataclass(frozen=True)
class GARCH(Margin):
    """h_t = omega + Σ alpha[i] e²_{t-i} + Σ beta[j] h_{t-j}. With `garch=0` this is ARCH.

    `constraints` is "stationary" (all non-negative, sum below 1), "positive" (no bound on the
    sum) or "none" (any sign, as long as every h_t of the sample is positive).
    """

    @property
    def coefficient_support(self) -> Interval | Share:
        if self.constraints == "none":
            return Interval()
        return Share("margin", 1.0 if self.constraints == "stationary" else np.inf)

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        support, arch, garch = self.coefficient_support, self.arch, self.garch
        free = self.constraints == "none"
        omega = Parameter(
            "omega", ("series",), POSITIVE, default_priors.INTERCEPT, self._first_omega, units=(2,)
        )
        if free:
            omega = replace(omega, support=Interval(), prior=Prior("Normal", mu=0, sigma=1))
        elif not garch:
            omega = replace(omega, prior=Prior("LogNormal", mu=-1, sigma=2))
        prior = Prior("Normal", mu=0, sigma=0.5)
        alpha = Parameter("alpha", BY_LAG, support, prior, lambda g: g.reaction / arch, lags=arch)
        slopes = self.slope_parameters(sizes, Interval() if free else Interval(0.0), power=2)
        if not garch:
            return [omega, alpha, *slopes]
        prior = default_priors.memory(garch)
        beta = Parameter("beta", BY_LAG, support, prior, lambda g: g.memory / garch, lags=garch)
        omega, beta = (replace(x, driven_by=("alpha", "gamma")) for x in (omega, beta))
        return [replace(x, relative_to="beta") for x in (omega, alpha, beta, *slopes)]

    def _first_omega(self, guess: Guess) -> np.ndarray:
        """The value under which the long-run variance is the sample's."""
        return guess.variance * (guess.rest if self.garch else 1 - guess.reaction)

    def recursion(self, p: Values, exog: Array | None) -> Linear:
        return Linear(self.intercept(p, exog), p["alpha"], self.memory(p))

    def variances(self, p: Values, shocks: Shocks) -> Array:
        squares, presample = shocks.squares()
        return self.recursion(p, shocks.exog).run(shocks, squares, presample, self.lags)

    def implied(self, p: Values, downside: Array, exog: Array | None = None) -> Implied:
        return self.recursion(p, exog).implied(by_series=True)

    def equations(self) -> list[str]:
        return ["h[t] = omega + Σ alpha[i] e[t-i]²" + " + Σ beta[j] h[t-j]" * (self.garch > 0)]
