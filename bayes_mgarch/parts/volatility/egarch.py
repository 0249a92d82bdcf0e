"""Exponential GARCH (Nelson 1991)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values, column, namespace, stacked
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter, Sizes
from bayes_mgarch.parts.timeline import ZERO, Filter, Shocks
from bayes_mgarch.parts.volatility.base import Expectation, Implied, Response
from bayes_mgarch.parts.volatility.margin import BY_LAG, Margin
from bayes_mgarch.support.polynomials import inverse_roots

# Added to the error at each step, so that it never becomes a subnormal number, which is slow.
_LEAST_ERROR = 1e-100


@cache
def _step(arch: int, garch: int) -> ops.Step:
    """The state is ln h, latest first. A row holds the intercept, the lagged residuals, and
    the sizes of all but the latest."""
    start, level = ops.placeholder(), ops.placeholder()
    alpha, gamma, e = ([ops.placeholder() for _ in range(arch)] for _ in range(3))
    beta = [ops.placeholder() for _ in range(garch)]
    log_h = [ops.placeholder() for _ in range(max(arch, garch))]
    older_sizes = [ops.placeholder() for _ in range(arch - 1)]

    xp, size = namespace(level), [abs(e[0]), *older_sizes]
    memory = sum(beta[j] * log_h[j] for j in range(garch))
    news = sum(
        (alpha[i] * size[i] + gamma[i] * e[i]) * xp.exp(-0.5 * log_h[i]) for i in range(arch)
    )
    following = [level + memory + news, *log_h[:-1]]
    constants, row = [start, *alpha, *gamma, *beta], [level, *e, *older_sizes]
    return ops.Step(constants, row, log_h, [start] * len(log_h), following)


@cache
def _error_step(arch: int, garch: int) -> ops.Step:
    """The derivative of `_step`. The state is the error in ln h, latest first, and starts at 1.
    A row holds z, latest first."""
    start = ops.placeholder()
    alpha, gamma, z = ([ops.placeholder() for _ in range(arch)] for _ in range(3))
    beta = [ops.placeholder() for _ in range(garch)]
    error = [ops.placeholder() for _ in range(max(arch, garch))]
    memory = sum(beta[j] * error[j] for j in range(garch))
    news = sum((alpha[i] * abs(z[i]) + gamma[i] * z[i]) * error[i] for i in range(arch))
    following = [memory - 0.5 * news + _LEAST_ERROR, *error[:-1]]
    return ops.Step([start, *alpha, *gamma, *beta], z, error, [start] * len(error), following)


def log_error_growth(p: Values, z: Array, k: int, arch: int, garch: int) -> Array:
    """The logarithm of the factor by which an error in the first ln h has grown by the end of the
    sample, for each of the k series of the tensor `z` (series, time).

    It is the Lyapunov exponent times the number of observations, unless that is below about -230.
    """
    time = Filter(np.ones(1))
    coefficients = [column(p[name], 2) for name in ("alpha", "gamma", "beta") if name in p]
    constants = stacked(np.ones((k, 1)), *coefficients)
    row = stacked(z, *time.lags(z, arch - 1))
    last = time.feedback(_error_step(arch, garch), constants, row, k, 0)[:, -max(arch, garch) :]
    return 0.5 * namespace(z).log((last * last).sum(axis=1))


@dataclass(frozen=True)
class EGARCH(Margin):
    """A recursion in the log variance, which needs no constraint to keep the variance positive.

    ln h_t = omega + Σ alpha[i] (|z_{t-i}| - √(2/π)) + Σ gamma[i] z_{t-i} + Σ beta[j] ln h_{t-j}

    Under t innovations its variance beyond one step is infinite, though its quantiles exist.
    Estimates and posterior draws are kept where the filter is invertible on the sample.

    Parameters
    ----------
    arch : int, default 1
        The lags of the shock.
    garch : int, default 1
        The lags of the variance.
    constraints : {"stationary", "positive", "none"}
        Those of `GARCH`, on beta alone.

    References
    ----------
    Nelson (1991), Conditional heteroskedasticity in asset returns: a new approach.
    Wintenberger (2013), Continuous invertibility and stable QML estimation of the EGARCH(1,1)
    model.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.EGARCH()).priors.index)
    ['mu', 'omega', 'alpha', 'gamma', 'beta']
    """

    response = Response.KINKED
    expectation = Expectation.EXPONENTIAL

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        arch, garch = self.arch, self.garch
        free, prior = Interval(), default_priors.REACTION

        def level(guess: Guess) -> np.ndarray:
            memory = guess.memory if garch else 0.0
            return (1 - memory) * np.log(guess.variance)

        of_level = default_priors.of_long_run_level("beta") if garch else prior
        omega = Parameter("omega", ("series",), free, of_level, level, log_memory="beta")
        alpha = Parameter("alpha", BY_LAG, free, prior, lambda g: 2 * g.reaction / arch, lags=arch)
        gamma = Parameter("gamma", BY_LAG, free, prior, 0.0, lags=arch)
        slopes = self.slope_parameters(sizes, free, power=0)
        if not garch:
            return [omega, alpha, gamma, *slopes]
        support, prior = self.coefficient_support, default_priors.memory(garch)
        beta = Parameter("beta", BY_LAG, support, prior, lambda g: g.memory / garch, lags=garch)
        return [omega, alpha, gamma, beta, *slopes]

    def variances(self, p: Values, shocks: Shocks) -> Array:
        e, time = shocks.e, shocks.time
        xp = namespace(p["omega"])
        # Shock terms are 0 before the sample, and so is the centring that belongs to them.
        centring = (-np.sqrt(2 / np.pi) * p["alpha"], xp.ones_like(e), ZERO)
        level = time.recursion(self.intercept(p, shocks.exog), centring)
        _, presample = shocks.squares()
        start = presample if shocks.rule == "intercept" else xp.log(presample)

        coefficients = [column(p[name], 2) for name in ("alpha", "gamma", "beta") if name in p]
        constants = stacked(start, *coefficients)
        # A missing residual is remembered by its mean, zero, so its size needs a memory of its own.
        older_sizes = time.lags(abs(e), self.arch)[1:] if self.arch > 1 else []
        row = stacked(level, *time.lags(e, self.arch), *older_sizes)
        step = _step(self.arch, self.garch)
        return xp.exp(time.feedback(step, constants, row, shocks.k, shocks.hold(self.lags)))

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        """Persistence is that of the log variance."""
        beta = self.memory(p)
        roots = inverse_roots(beta.swapaxes(-1, -2)[..., None, None])
        return Implied(beta.sum(axis=-2), (np.abs(roots) < 1).all(axis=-1))

    def equations(self) -> list[str]:
        shocks = "ln h[t] = omega + Σ alpha[i] (|z[t-i]| - √(2/π)) + Σ gamma[i] z[t-i]"
        return [f"{shocks} + Σ beta[j] ln h[t-j]" if self.garch else shocks]
