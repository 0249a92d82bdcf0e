"""Variances that depend on one another: the extended CCC (Jeantheau 1998), and a wider form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Values, column, namespace, stacked
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import (
    Guess,
    Interval,
    Parameter,
    Semidefinite,
    Sizes,
)
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import (
    Expectation,
    Implied,
    Linear,
    Response,
    pairs_with,
    spillover_masks,
)
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.gjr import GJR
from bayes_mgarch.parts.volatility.margin import Variances
from bayes_mgarch.support import vech

_COUPLED = ("alpha", "beta")
# The prior of a spillover. Most are small. Lagged variances are so collinear that the data seldom
# overrule a prior on their weights, so that one needs the heavier tail.
_ACROSS = {"alpha": default_priors.heavy_tailed(0.1), "beta": default_priors.cauchy(0.1)}
# The prior's scale where the weights are the diagonal of a quadratic form, in `FullSpillover`.
_ACROSS_IN_FORM = {"alpha": 0.04, "beta": 0.02}
# Spillovers start a little inside their bound, at this share of the series' own coefficient.
_STARTING_SHARE = 0.005


def _spread(own: Parameter, guess: Guess) -> np.ndarray:
    """Starting coefficients (series, source) on the variances, from a margin's own start."""
    k = len(guess.variance)
    ratios = np.outer(guess.variance, 1 / guess.variance)
    value = own.start(guess) if callable(own.start) else own.start
    return value * ((1 - _STARTING_SHARE) * np.eye(k) + _STARTING_SHARE / k * ratios)


@dataclass(frozen=True)
class VarianceSpillover(Variances):
    """The vector of variances is a GARCH with matrix coefficients.

    With a GJR margin, leverage acts on a series' own shocks (McAleer, Hoti and Chan 2009).
    """

    margin: GARCH

    @property
    def response(self) -> Response:
        return self.margin.response

    def coupled(self, own: Parameter, k: int) -> Parameter:
        """The declaration of alpha or beta as a matrix, from the margin's `own` declaration."""
        return replace(
            own,
            dims=("lag", "series", "source"),
            support=Interval() if self.margin.constraints == "none" else Interval(0.0),
            prior=own.prior._with(_ACROSS[own.name]),
            start=lambda guess: _spread(own, guess),
            units=(0, 2, -2),
        )

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        # Stationarity is a matter of all series together, so no series' own sum is bounded.
        is_free = self.margin.constraints == "none"
        margin = replace(self.margin, constraints="none" if is_free else "positive")
        declared = {x.name: x for x in margin.parameters(sizes)}
        for name in declared.keys() & _COUPLED:
            declared[name] = self.coupled(declared[name], sizes.series)
        if "gamma" in declared:
            # It adds to a series' own alpha, and so the two are constrained together.
            declared["alpha"] = replace(declared["alpha"], support=margin.coefficient_support)
        return list(declared.values())

    def _recursion(self, level: Array, alpha: Array, p: Values) -> Linear:
        beta = p["beta"] if self.margin.garch else alpha[..., :0, :, :]
        return Linear(level, alpha, beta, full=True)

    def variances(self, p: Values, shocks: Shocks) -> Array:
        squares, presample = shocks.squares()
        recursion = self._recursion(self.margin.level(p, shocks, presample), p["alpha"], p)
        return recursion.run(shocks, squares, presample, self.margin.lags)

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        alpha = p["alpha"]
        if isinstance(self.margin, GJR):
            leverage = self.margin.expected_leverage(p, dist)
            alpha = alpha + leverage[..., None] * np.eye(alpha.shape[-1])
        return self._recursion(self.margin.intercept(p, exog), alpha, p).implied()

    def embed(self, p: Values) -> Values:
        """This model's values that reproduce the values `p` of the model without spillovers."""
        return {n: p[n][..., None] * np.eye(len(p["omega"])) for n in _COUPLED if n in p}

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        masks = spillover_masks(np.eye(k, dtype=bool), np.eye(k, dtype=bool))[:, :, None]
        orders = {"alpha": self.margin.arch, "beta": self.margin.garch}
        return {name: masks.repeat(lags, axis=2) for name, lags in orders.items() if lags}

    def equations(self) -> list[str]:
        return [self.margin.equations()[0] + "    (alpha and beta are matrices)"]


def quadratic_forms(k: int) -> np.ndarray:
    """The `Semidefinite` weights that keep each variance of `FullSpillover` positive.

    Row i of the parameter, times vech X, is the trace of X times a semidefinite matrix. Series i
    comes first in that matrix, as a Cholesky factor is best conditioned when its largest entry
    leads.
    """
    orders = (np.arange(k) - np.arange(k)[:, None]) % k
    pairs = [vech.pack(vech.positions(k)[np.ix_(order, order)], k) for order in orders]
    return (1.0 + np.not_equal(*vech.indices(k)))[:, None] * np.eye(vech.size(k))[pairs]


@cache
def _on_covariances(k: int, from_presample: bool) -> ops.Step:
    """The step h_t = x_t + beta vech H_{t-1}, whose state is h and the covariances R √(h h′).

    If `from_presample`, the first covariances are those of the presample matrix S. Otherwise they
    have its variances and the correlations R.
    """
    i, j = vech.indices(k)
    on_diagonal = vech.diagonal(k)
    between = np.flatnonzero(i != j)
    S, beta, R = ops.placeholder(len(i)), ops.placeholder(k, len(i)), ops.placeholder(len(i))
    x, h, covariances = ops.placeholder(k), ops.placeholder(k), ops.placeholder(len(between))

    def state(variances: Array) -> list[Array]:
        sd = namespace(variances).sqrt(variances)
        return [variances, (R * sd[i] * sd[j])[between]]

    first = [S[on_diagonal], S[between]] if from_presample else state(S[on_diagonal])
    following = state(x + beta[:, on_diagonal] @ h + beta[:, between] @ covariances)
    return ops.Step([S, beta, R], [x], [h, covariances], first, following)


@dataclass(frozen=True)
class FullSpillover(VarianceSpillover):
    """Each variance depends on every lagged product of shocks, and on every lagged covariance."""

    expectation = Expectation.NONLINEAR

    def coupled(self, own: Parameter, k: int) -> Parameter:
        on_variances = np.eye(vech.size(k))[vech.diagonal(k)]
        free = self.margin.constraints == "none"
        sizes = np.diag([1.0, *[_ACROSS_IN_FORM[own.name]] * (k - 1)])
        entrywise = own.prior._with(_ACROSS[own.name])
        return replace(
            own,
            dims=("series", "pair"),
            support=Interval() if free else Semidefinite(quadratic_forms),
            prior=entrywise if free else default_priors.heavy_tailed_matrix(sizes),
            start=lambda guess: _spread(own, guess) @ on_variances,
            units=(2, -1),
            lags=0,
        )

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        return Implied()

    def variances(self, p: Values, shocks: Shocks) -> Array:
        k = shocks.k
        products, presample = shocks.products()
        lagged = (p["alpha"][..., None, :, :], products, presample)
        x = shocks.time.recursion(self.margin.intercept(p, shocks.exog), lagged, full=True)
        beta = p["beta"] if self.margin.garch else 0 * p["alpha"]
        step = _on_covariances(k, from_presample=not shocks.hold(1))
        constants = stacked(presample, column(beta, 2), vech.pack(p["corr"], k)[..., None])
        return shocks.time.feedback(step, constants, x, 1, shocks.hold(1))

    def embed(self, p: Values) -> Values:
        """The values that reproduce a model whose only spillovers are between variances."""
        k = len(p["omega"])
        return {n: p[n][0] @ np.eye(vech.size(k))[vech.diagonal(k)] for n in _COUPLED if n in p}

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        masks = spillover_masks(pairs_with(k), np.eye(k, dtype=bool))
        return dict.fromkeys(_COUPLED if self.margin.garch else ["alpha"], masks)

    def equations(self) -> list[str]:
        memory = " + beta[i] · vech H[t-1]" if self.margin.garch else ""
        return ["h[i, t] = omega[i] + alpha[i] · vech(e[t-1] e[t-1]′)" + memory]
