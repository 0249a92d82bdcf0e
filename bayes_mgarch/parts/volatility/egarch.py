"""Exponential GARCH (Nelson 1991)."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.ops.feedback import LogVariance
from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values, namespace
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter, Share, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import ZERO, Shocks
from bayes_mgarch.parts.volatility.base import Expectation, Implied, Response
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin
from bayes_mgarch.support.polynomials import inverse_roots


@dataclass(frozen=True)
class EGARCH(Margin):
    """ln h_t = omega + Σ alpha[i] (|z_{t-i}| - √(2/π)) + Σ gamma[i] z_{t-i} + Σ beta[j] ln h_{t-j}.

    `constraints` are those of GARCH, on beta alone.
    """

    response = Response.KINKED
    expectation = Expectation.EXPONENTIAL

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        arch, garch, free = self.arch, self.garch, Interval()
        prior = Prior("Normal", mu=0, sigma=0.5)

        def level(guess: Guess) -> np.ndarray:
            return (1 - guess.memory * (garch > 0)) * np.log(guess.variance)

        total = 1.0 if self.constraints == "stationary" else np.inf
        support = free if self.constraints == "none" else Share("margin", total)
        memory = default_priors.memory(max(garch, 1))
        beta = Parameter("beta", BY_LAG, support, memory, lambda g: g.memory / garch, lags=garch)
        return [
            Parameter("omega", ("series",), free, prior, level, log_memory="beta"),
            Parameter("alpha", BY_LAG, free, prior, lambda g: 2 * g.reaction / arch, lags=arch),
            Parameter("gamma", BY_LAG, free, prior, 0.0, lags=arch),
            *([beta] if garch else []),
            *self.slope_parameters(sizes, free, power=0),
        ]

    def variances(self, p: Values, shocks: Shocks) -> Array:
        e, time, xp = shocks.e, shocks.time, namespace(p["omega"])
        # Shock terms are 0 before the sample, and so is the centring that belongs to them.
        centring = (-np.sqrt(2 / np.pi) * p["alpha"], xp.ones_like(e), ZERO)
        x = time.recursion(self.intercept(p, shocks.exog), centring)
        # Padding both to one length: row i of a unit matrix places lag i.
        alpha, gamma = (np.eye(self.lags, self.arch) @ p[name] for name in ("alpha", "gamma"))
        beta = np.eye(self.lags, self.garch) @ self.memory(p)
        news = [
            alpha[..., i, :, None] * abs(past) + gamma[..., i, :, None] * past
            for i, past in enumerate(time.lags(e, self.lags))
        ]
        presample = shocks.squares()[1]
        start = presample if shocks.rule == "intercept" else xp.log(presample)
        op = LogVariance(self.lags, shocks.k, shocks.hold(self.lags))
        stacked = xp.stack(np.broadcast_arrays(*news) if xp is np else news, axis=-3)
        return xp.exp(time.feedback(op, start, x, stacked, beta))

    def implied(self, p: Values, downside: Array, exog: Array | None = None) -> Implied:
        """Persistence is that of the log variance."""
        beta = self.memory(p)
        roots = inverse_roots(beta.swapaxes(-1, -2)[..., None, None])
        return Implied(beta.sum(axis=-2), (np.abs(roots) < 1).all(axis=-1))

    def equations(self) -> list[str]:
        shocks = "ln h[t] = omega + Σ alpha[i] (|z[t-i]| - √(2/π)) + Σ gamma[i] z[t-i]"
        return [shocks + " + Σ beta[j] ln h[t-j]" * (self.garch > 0)]
