"""BEKK (Engle and Kroner 1995), run in vech form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Embedding, Values, namespace
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import (
    Guess,
    Interval,
    Parameter,
    Semidefinite,
    Sizes,
    whole_matrix,
)
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility import regressors
from bayes_mgarch.parts.volatility.base import (
    Covariance,
    Expectation,
    Implied,
    Linear,
    Response,
    Volatility,
)
from bayes_mgarch.support import vech

_DIMS = {"scalar": (), "diagonal": ("series",), "full": ("source", "series")}
# For A ("reaction") and B ("memory"): the priors on the diagonal and off it. The centres are near
# the square roots of a typical GARCH's alpha and beta.
_PRIORS = {
    "reaction": (default_priors.heavy_tailed(0.15, 0.25), default_priors.heavy_tailed(0.12)),
    "memory": (default_priors.cauchy(0.07, 0.97), default_priors.heavy_tailed(0.06)),
}


@dataclass(frozen=True)
class BEKK(Volatility):
    """H_t = omega + A′ e_{t-1} e_{t-1}′ A + B′ H_{t-1} B, so A[i, j] carries series i into j.

    With `Model(variance_exog=)`, each regressor adds its value times a semidefinite matrix.

    Parameters
    ----------
    form : {"full", "diagonal", "scalar"}
        Of A and B.
    asymmetric : {False, True, "joint"}
        True adds G′ n n′ G with n = min(e, 0). With "joint", n is e on days when no series rose,
        and 0 otherwise.

    References
    ----------
    Engle and Kroner (1995), Multivariate simultaneous generalized ARCH.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.BEKK("diagonal", asymmetric=True)).priors.index)
    ['mu', 'omega', 'A', 'G', 'B']
    """

    form: str = "full"
    asymmetric: bool | str = False

    def __post_init__(self) -> None:
        self._check_choice("form", ["full", "diagonal", "scalar"])
        self._check_choice("asymmetric", [False, True, "joint"])

    @property
    def max_series(self) -> int:
        return 10 if self.form == "full" else 30

    @property
    def response(self) -> Response:
        if self.asymmetric == "joint":
            return Response.JUMPING
        return Response.SMOOTH if self.asymmetric else Response.SYMMETRIC

    @property
    def expectation(self) -> Expectation:
        # E[n n′] depends on the correlations, and not linearly.
        return Expectation.NONLINEAR if self.asymmetric else Expectation.LINEAR

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        k = sizes.series
        dims = _DIMS[self.form]
        own = np.eye(k) if self.form == "full" else np.ones((k,) * len(dims))

        def matrix(name: str, weight: str, share: float = 1.0) -> Parameter:
            def start(guess: Guess) -> np.ndarray:
                return own * np.sqrt(share * getattr(guess, weight))

            prior, across = _PRIORS[weight]
            units = (-1, 1) if self.form == "full" else ()
            if self.form == "full":
                prior = prior._with(across)
            return Parameter(name, dims, Interval(), prior, start, units, signless=True)

        omega = Parameter(
            "omega",
            ("series", "other"),
            Semidefinite(whole_matrix),
            default_priors.INTERCEPT,
            lambda guess: guess.rest * guess.covariance,
            units=(1, 1),
        )
        A, B = matrix("A", "reaction"), matrix("B", "memory")
        leverage = [matrix("G", "reaction", 0.25)] if self.asymmetric else []
        return [omega, A, *leverage, B, *regressors.covariance_slopes(sizes)]

    def on_pairs(self, M: Array, k: int) -> Array:
        """The coefficients that take vech X to vech(M′ X M)."""
        i, j = vech.indices(k)
        if self.form == "scalar":
            return (M * M)[..., None]
        if self.form == "diagonal":
            return M[..., i] * M[..., j]
        # Row (i, j) and column (a, b) hold M[a, i] M[b, j] + M[b, i] M[a, j], once if a = b.
        first, second = M[..., i, :].mT, M[..., j, :].mT
        both = first[..., i, :] * second[..., j, :] + second[..., i, :] * first[..., j, :]
        return both * np.where(i == j, 0.5, 1.0)

    def _coefficients(self, M: Array, k: int) -> Array:
        """`on_pairs`, with the axis of one lag that `Linear` expects."""
        return namespace(M).expand_dims(self.on_pairs(M, k), -3 if self.form == "full" else -2)

    def recursion(self, p: Values, k: int, exog: Array | None) -> Linear:
        """The equation for vech H_t, without the asymmetric term."""
        A, B = self._coefficients(p["A"], k), self._coefficients(p["B"], k)
        intercept = regressors.intercept(vech.pack(p["omega"], k), p, exog)
        return Linear(intercept, A, B, full=self.form == "full")

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        if self.asymmetric:
            return Implied()
        return self.recursion(p, p["omega"].shape[-1], exog).implied()

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        k, e = shocks.k, shocks.e
        products, presample = shocks.products()
        linear = self.recursion(p, k, shocks.exog)
        if self.asymmetric:
            n = shocks.negative()
            if self.asymmetric == "joint":
                n = e * (e <= 0).all(axis=-2, keepdims=True)
            lagged = (self._coefficients(p["G"], k), shocks.time.outer(n, k), presample / 2)
            leverage = shocks.time.recursion(linear.intercept, lagged, full=linear.full)
            linear = replace(linear, intercept=leverage)
        return Covariance(core=linear.run(shocks, products, presample))

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        def widen(p: Values) -> Values:
            spread: Any = np.diag if self.form == "full" else lambda x: np.full(k, x)
            return {name: spread(p[name]) for name in ("A", "B", "G") if name in p}

        simpler: list[tuple[Volatility, Embedding]] = []
        if self.form != "scalar":
            narrower = "diagonal" if self.form == "full" else "scalar"
            simpler.append((replace(self, form=narrower), widen))
        if self.asymmetric:
            simpler.append((replace(self, asymmetric=False), lambda p: {"G": 0.0}))
        return simpler

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        masks = np.eye(k * k, dtype=bool).reshape(k, k, k, k) & ~np.eye(k, dtype=bool)
        names = ["A", "B", "G"] if self.asymmetric else ["A", "B"]
        return dict.fromkeys(names, masks) if self.form == "full" else {}

    def equations(self) -> list[str]:
        falls = "e[t] if no series rose, else 0" if self.asymmetric == "joint" else "min(e[t], 0)"
        leverage = f" + G′ n[t-1] n[t-1]′ G,  n[t] = {falls}" if self.asymmetric else ""
        return ["H[t] = omega + A′ e[t-1] e[t-1]′ A + B′ H[t-1] B" + leverage]
