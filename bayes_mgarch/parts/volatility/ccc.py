"""Constant conditional correlation (Bollerslev 1990), and what it shares with DCC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Values
from bayes_mgarch.parts.parameters import Correlation, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import (
    Covariance,
    Expectation,
    Implied,
    Response,
    Volatility,
)
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.margin import Margin, Mixed, Variances
from bayes_mgarch.parts.volatility.spillover import FullSpillover, VarianceSpillover
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

CORR = Parameter(
    "corr", ("series", "other"), Correlation(), Prior("LKJ", eta=1), lambda g: g.correlation
)


@dataclass(frozen=True)
class Correlated(Volatility):
    """H_t = D_t R_t D_t: variances from the margins, and correlations of their own."""

    margins: Margin | Sequence[Margin] = GARCH()  # noqa: RUF009 (it is immutable)

    @property
    def max_series(self) -> int:
        return 200

    def __post_init__(self) -> None:
        listed = isinstance(self.margins, list | tuple)
        each = tuple(self.margins) if isinstance(self.margins, list | tuple) else (self.margins,)
        if not each or not all(isinstance(margin, Margin) for margin in each):
            raise ValueError(
                f"margins must be GARCH(), GJR() or EGARCH(), or a list with one of them for each "
                f"series, not {self.margins!r}."
            )
        if listed:
            object.__setattr__(self, "margins", each)

    @property
    def own(self) -> Variances:
        """The part that gives the variances."""
        return self.margins if isinstance(self.margins, Margin) else Mixed(tuple(self.margins))

    @property
    def response(self) -> Response:
        return self.own.response

    @property
    def expectation(self) -> Expectation:
        return max(self.own.expectation, Expectation.LINEAR_VARIANCES)

    def nested_margins(self, k: int) -> list[tuple[Volatility, Embedding]]:
        return [(replace(self, margins=m), embed) for m, embed in self.own.nested(k)]  # type: ignore[arg-type]

    def shock_gain(self, p: Values) -> float:
        """By how much the correlations' dynamics multiply a shock to z z′ in the long run."""
        return 1.0

    def implied(self, p: Values, downside: Array, exog: Array | None = None) -> Implied:
        return self.own.implied(p, downside, exog)

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        return self.own.spillovers(k)


@dataclass(frozen=True)
class CCC(Correlated):
    """H_t = D_t corr D_t. `margins` is one margin for all series, or a list with one for each.

    `spillover="variances"` lets each variance feed on every series' squared shock and variance;
    `spillover="all"` on their products and covariances too.
    """

    spillover: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_choice("spillover", [None, "variances", "all"])
        if self.spillover and type(self.margins) is not GARCH:
            raise UndefinedError(
                f"Spillovers are defined for one GARCH margin shared by all series, not for "
                f"{self.margins!r}. BEKK(asymmetric=True) has both spillovers and leverage."
            )
        if self.spillover == "all" and isinstance(self.margins, GARCH) and self.margins.lags > 1:
            raise UndefinedError('spillover="all" is defined for one lag; "variances" takes more.')

    @property
    def own(self) -> Variances:
        if self.spillover and isinstance(self.margins, GARCH):
            return (FullSpillover if self.spillover == "all" else VarianceSpillover)(self.margins)
        return super().own

    @property
    def max_series(self) -> int:
        return {None: super().max_series, "variances": 20, "all": 6}[self.spillover]

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        return [*self.own.parameters(sizes), CORR]

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        return Covariance(self.own.variances(p, shocks), vech.pack(p["corr"], shocks.k)[..., None])

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        if not isinstance(self.own, VarianceSpillover):
            return self.nested_margins(k)
        simpler = "variances" if self.spillover == "all" else None
        return [(replace(self, spillover=simpler), self.own.embed)]

    def equations(self) -> list[str]:
        return [*self.own.equations(), "H[t] = D[t] corr D[t],  D[t] = diag √h[t]"]
