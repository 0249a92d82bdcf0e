"""Asymmetric power ARCH (Ding, Granger and Engle 1993)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Embedding, Values, namespace, raised
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Lagged, Shocks
from bayes_mgarch.parts.volatility.base import Expectation, Implied, Response, Volatility
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin

# At gamma = ±1, shocks of one sign have no effect, and a derivative may be infinite.
_WITHIN_ONE = Interval(-1 + 1e-6, 1 - 1e-6)


@dataclass(frozen=True)
class APARCH(Margin):
    """A recursion in an estimated power of the volatility s = √h.

    s_t^power = omega + Σ alpha[i] (|e_{t-i}| - gamma[i] e_{t-i})^power + Σ beta[j] s_{t-j}^power

    With `gamma` > 0, a fall raises the variance more than a rise does. `omega` has the data's unit
    to the `power`. Fixing `power` at 2 gives GJR in other parameters, and at 1 threshold GARCH.

    Parameters
    ----------
    arch, garch : int, default 1
        The lags of the shock, and of the volatility.
    constraints : {"stationary", "positive", "none"}
        "stationary" keeps alpha and beta non-negative, and Σ beta below 1. The whole persistence
        depends on the innovation, and is reported. "positive" lifts the bound on the sum, and
        "none" allows any sign as long as every variance of the sample is positive.

    References
    ----------
    Ding, Granger and Engle (1993), A long memory property of stock market returns and a new model.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.APARCH(), fixed={"power": 1}).priors.index)
    ['mu', 'omega', 'alpha', 'gamma', 'beta']
    """

    response = Response.KINKED
    expectation = Expectation.NONLINEAR

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        as_garch = GARCH(self.arch, self.garch, "positive")
        omega, alpha, *memory = as_garch.parameters(replace(sizes, variance_regressors=0))
        omega = replace(omega, unit_power="power")
        alpha = replace(alpha, support=Interval() if self.constraints == "none" else Interval(0.0))
        memory = [replace(beta, support=self.coefficient_support) for beta in memory]

        prior = default_priors.WITHIN_ONE
        gamma = Parameter("gamma", BY_LAG, _WITHIN_ONE, prior, 0.0, lags=self.arch)
        prior = Prior("LogNormal", mu=0.4, sigma=0.5)
        power = Parameter("power", ("series",), Interval(0.05, 8.0), prior, 2.0)
        others = [replace(x, driven_by=("alpha",)) for x in (gamma, *memory, power)]
        return [replace(omega, driven_by=("alpha",)) if memory else omega, alpha, *others]

    def variances(self, p: Values, shocks: Shocks) -> Array:
        time = shocks.time
        power = p["power"][..., None]
        xp = namespace(power)
        _, presample = shocks.squares()
        start = raised(presample, power / 2)

        def news(i: int) -> Lagged:
            """The term of lag i + 1. Each lag transforms the shocks with its own gamma."""
            gamma = p["gamma"][..., i, :, None]
            this_lag = np.eye(self.arch)[:, i, None]
            size, before = shocks.with_presample(lambda e: raised(abs(e) - gamma * e, power), start)
            return this_lag * p["alpha"], size, before

        level = p["omega"][..., None]
        for i in range(1, self.arch):
            level = time.recursion(level, news(i))
        powered = time.recursion(
            level, news(0), (self.memory(p), start), hold=shocks.hold(self.lags)
        )
        return xp.exp(2 / power * xp.log(powered))

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        """Persistence is that of s^power: Σ alpha E(|z| - gamma z)^power + Σ beta."""
        power, gamma = p["power"][..., None, :], p["gamma"]
        own = {x.name: p[x.name][..., None, None] for x in dist.parameters(Sizes(1))}
        falls = (1 + gamma) ** power * dist.lower_moment(own, power)
        rises = (1 - gamma) ** power * dist.lower_moment(dist.mirrored(own), power)
        # An infinite moment does not count where its weight is zero.
        news = p["alpha"] * np.where(p["alpha"] == 0, 0.0, falls + rises)
        persistence = news.sum(axis=-2) + self.memory(p).sum(axis=-2)
        return Implied(persistence, persistence < 1)

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        garch = GARCH(self.arch, self.garch, self.constraints)
        return [(garch, lambda p: {"gamma": 0.0, "power": 2.0}), *super().nested(k)]

    def equations(self) -> list[str]:
        terms = ["omega", "Σ alpha[i] (|e[t-i]| - gamma[i] e[t-i])^power"]
        if self.garch:
            terms.append("Σ beta[j] s[t-j]^power")
        return [f"s[t]^power = {' + '.join(terms)},  s = √h"]
