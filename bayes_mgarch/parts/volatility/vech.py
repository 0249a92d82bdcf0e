"""VECH (Bollerslev, Engle and Wooldridge 1988)."""

from dataclasses import dataclass, replace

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
    packed_matrix,
)
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility import regressors
from bayes_mgarch.parts.volatility.base import (
    Covariance,
    Implied,
    Linear,
    Volatility,
    pairs_with,
    spillover_masks,
)
from bayes_mgarch.parts.volatility.bekk import BEKK
from bayes_mgarch.support import vech


def sum_of_bekk_terms(k: int) -> np.ndarray:
    """The `Semidefinite` weights of a full VECH matrix that keeps H_t positive definite.

    Such a matrix maps vech X to vech(Σ_r M_r′ X M_r), a sum of BEKK terms. Its entries are linear
    in the positive semidefinite matrix Σ_r vec M_r vec M_r′, of order k².
    """
    i, j = vech.indices(k)
    pairs, gram = np.arange(vech.size(k)), vech.positions(k * k)
    weights = np.zeros((len(pairs), len(pairs), vech.size(k * k)))
    for a in range(k):
        for b in range(k):
            weights[pairs, vech.positions(k)[a, b], gram[a * k + i, b * k + j]] += 1
    return weights.reshape(1, len(pairs) ** 2, -1)


@dataclass(frozen=True)
class VECH(Volatility):
    """vech H_t = omega + A vech(e_{t-1} e_{t-1}′) + B vech H_{t-1}.

    With `Model(variance_exog=)`, each regressor adds a matrix times its value.

    Parameters
    ----------
    form : {"full", "diagonal"}
        Of A and B.
    constraints : {"positive", "none"}
        "positive" keeps H_t positive definite on any path. With "none" the coefficients are free,
        as long as every H_t of the sample is positive definite.

    References
    ----------
    Bollerslev, Engle and Wooldridge (1988), A capital asset pricing model with time-varying
    covariances.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.VECH("diagonal")).priors.index)
    ['mu', 'omega', 'A', 'B']
    """

    form: str = "full"
    constraints: str = "positive"

    def __post_init__(self) -> None:
        self._check_choice("form", ["full", "diagonal"])
        self._check_choice("constraints", ["positive", "none"])

    @property
    def max_series(self) -> int:
        return 4 if self.form == "full" else 20

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        k = sizes.series
        full = self.form == "full"
        free = self.constraints == "none"
        own = np.eye(vech.size(k)) if full else np.ones(vech.size(k))
        cone = Semidefinite(sum_of_bekk_terms if full else packed_matrix)

        # The priors are wide along the scalar BEKK that the model contains, and narrow otherwise.
        scalar = np.eye(k).ravel() if full else np.ones(k)

        def matrix(name: str, mu: float, spread: float, weight: str) -> Parameter:
            prior = Prior("Normal", mu=mu, sigma=0.5)
            if not free:
                size = np.outer(scalar, scalar) + spread * np.eye(len(scalar))
                prior = default_priors.heavy_tailed_matrix(size)
            elif full:
                prior = prior._with(across=default_priors.heavy_tailed(0.1))
            return Parameter(
                name,
                ("pair", "source_pair") if full else ("pair",),
                Interval() if free else cone,
                prior,
                lambda guess: own * getattr(guess, weight),
                (1, -1) if full else (),
            )

        def start(guess: Guess) -> np.ndarray:
            return guess.rest * vech.pack(guess.covariance, k)

        support = Interval() if free else Semidefinite(packed_matrix)
        prior = Prior("Normal", mu=0, sigma=1) if free else default_priors.INTERCEPT
        omega = Parameter("omega", ("pair",), support, prior, start, (1,))
        A = matrix("A", mu=0.0, spread=0.04, weight="reaction")
        B = matrix("B", mu=0.8, spread=0.01, weight="memory")
        omega, A = (replace(x, relative_to="B") for x in (omega, A))
        return [omega, A, B, *regressors.covariance_slopes(sizes, free)]

    def recursion(self, p: Values, exog: Array | None) -> Linear:
        """The equation for vech H_t."""
        full = self.form == "full"
        A, B = (namespace(p[n]).expand_dims(p[n], -3 if full else -2) for n in "AB")
        return Linear(regressors.intercept(p["omega"], p, exog), A, B, full)

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        products, presample = shocks.products()
        return Covariance(core=self.recursion(p, shocks.exog).run(shocks, products, presample))

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        bekk = BEKK(self.form)

        def from_bekk(p: Values) -> Values:
            return {"omega": vech.pack(p["omega"], k)} | {n: bekk.on_pairs(p[n], k) for n in "AB"}

        simpler: list[tuple[Volatility, Embedding]] = [(bekk, from_bekk)]
        if self.constraints == "none":
            simpler = [(replace(self, constraints="positive"), lambda p: {})]
        if self.form == "full":
            diagonal = replace(self, form="diagonal")
            simpler.append((diagonal, lambda p: {n: np.diag(p[n]) for n in "AB"}))
        return simpler

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        return self.recursion(p, exog).implied()

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        variances = np.eye(vech.size(k), dtype=bool)[vech.diagonal(k)]
        masks = spillover_masks(pairs_with(k), variances)
        return dict.fromkeys("AB", masks) if self.form == "full" else {}

    def equations(self) -> list[str]:
        return ["vech H[t] = omega + A vech(e[t-1] e[t-1]′) + B vech H[t-1]"]
