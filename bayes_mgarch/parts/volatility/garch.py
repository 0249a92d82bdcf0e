"""ARCH (Engle 1982) and GARCH (Bollerslev 1986)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import (
    POSITIVE,
    Guess,
    Interval,
    Parameter,
    PositiveIntercept,
    Sizes,
)
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Implied, Linear
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin


@dataclass(frozen=True)
class GARCH(Margin):
    """h_t = omega + Σ alpha[i] e²_{t-i} + Σ beta[j] h_{t-j}. With `garch=0` this is ARCH.

    Parameters
    ----------
    arch : int, default 1
        The lags of the shock.
    garch : int, default 1
        The lags of the variance.
    constraints : {"stationary", "positive", "none"}
        "stationary" keeps all weights non-negative, with a sum below 1. "positive" lifts the bound
        on the sum. "none" allows any sign, as long as every h_t of the sample is positive.

    References
    ----------
    Bollerslev (1986), Generalized autoregressive conditional heteroskedasticity.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.GARCH(arch=2)).priors.index)
    ['mu', 'omega', 'alpha', 'beta']
    """

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        arch, garch = self.arch, self.garch
        support = self.coefficient_support
        prior = default_priors.REACTION
        alpha = Parameter("alpha", BY_LAG, support, prior, lambda g: g.reaction / arch, lags=arch)
        slope_support = Interval() if self.constraints == "none" else PositiveIntercept("omega")
        slopes = self.slope_parameters(sizes, slope_support, power=2)
        if not garch:
            return [self._omega, alpha, *slopes]
        prior = default_priors.memory(garch)
        beta = Parameter("beta", BY_LAG, support, prior, lambda g: g.memory / garch, lags=garch)
        omega, beta = (replace(x, driven_by=("alpha", "gamma")) for x in (self._omega, beta))
        return [replace(x, relative_to="beta") for x in (omega, alpha, beta, *slopes)]

    @property
    def _omega(self) -> Parameter:
        """The intercept. In ARCH it is most of the variance, so its prior is higher there."""
        if self.constraints == "none":
            support, prior = Interval(), Prior("Normal", mu=0, sigma=1)
        elif self.garch:
            support, prior = POSITIVE, default_priors.INTERCEPT
        else:
            support, prior = POSITIVE, Prior("LogNormal", mu=-1, sigma=2)
        return Parameter("omega", ("series",), support, prior, self._first_omega, units=(2,))

    def _first_omega(self, guess: Guess) -> np.ndarray:
        """The starting value under which the long-run variance equals the sample's."""
        return guess.variance * (guess.rest if self.garch else 1 - guess.reaction)

    def level(self, p: Values, shocks: Shocks, presample: Array) -> Array:
        """The part of h_t that does not involve alpha or beta."""
        return self.intercept(p, shocks.exog)

    def variances(self, p: Values, shocks: Shocks) -> Array:
        squares, presample = shocks.squares()
        recursion = Linear(self.level(p, shocks, presample), p["alpha"], self.memory(p))
        return recursion.run(shocks, squares, presample, self.lags)

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        return Linear(self.intercept(p, exog), p["alpha"], self.memory(p)).implied(by_series=True)

    def equations(self) -> list[str]:
        memory = " + Σ beta[j] h[t-j]" if self.garch else ""
        return [f"h[t] = omega + Σ alpha[i] e[t-i]²{memory}"]
