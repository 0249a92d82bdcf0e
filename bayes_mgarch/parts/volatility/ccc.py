"""Constant conditional correlation (Bollerslev 1990), and what it shares with DCC."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Values
from bayes_mgarch.parts.innovations import Innovation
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
from bayes_mgarch.parts.volatility.gjr import GJR
from bayes_mgarch.parts.volatility.margin import Mixed, Variances
from bayes_mgarch.parts.volatility.spillover import FullSpillover, VarianceSpillover
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

CORR = Parameter(
    "corr", ("series", "other"), Correlation(), Prior("LKJ", eta=1), lambda g: g.correlation
)


@dataclass(frozen=True)
class Correlated(Volatility):
    """The base of CCC and DCC: H_t = D_t R_t D_t, with the variances in D_t from the margins."""

    margins: Variances | Sequence[Variances] = GARCH()  # noqa: RUF009 (it is immutable)
    spillover: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.margins, list):
            object.__setattr__(self, "margins", tuple(self.margins))
        each = self.margins if isinstance(self.margins, tuple) else (self.margins,)
        if not each or not all(isinstance(margin, Variances) for margin in each):
            raise ValueError(
                f"margins must be GARCH(), GJR(), EGARCH(), APARCH() or a Custom volatility, or a "
                f"list with one of them for each series, not {self.margins!r}."
            )
        self._check_choice("spillover", [None, "variances", "all"])
        if self.spillover and not isinstance(self.margins, GARCH):
            raise UndefinedError(
                f"Spillovers are defined for one GARCH or GJR margin shared by all series, not for "
                f"{self.margins!r}. For another form, write a Custom volatility of several series."
            )

    @property
    def max_series(self) -> int:
        return {None: 200, "variances": 20, "all": 6}[self.spillover]

    @property
    def own(self) -> Variances:
        """The part that gives the variances."""
        if self.spillover and isinstance(self.margins, GARCH):
            return (FullSpillover if self.spillover == "all" else VarianceSpillover)(self.margins)
        return self.margins if isinstance(self.margins, Variances) else Mixed(tuple(self.margins))

    @property
    def response(self) -> Response:
        return self.own.response

    @property
    def expectation(self) -> Expectation:
        return max(self.own.expectation, Expectation.LINEAR_VARIANCES)

    def nested_margins(self, k: int) -> list[tuple[Volatility, Embedding]]:
        """The same model with fewer spillovers or, if it has none, with simpler margins."""
        own = self.own
        if not isinstance(own, VarianceSpillover):
            return [(replace(self, margins=m), embed) for m, embed in own.nested(k)]  # type: ignore[arg-type]
        fewer = replace(self, spillover="variances" if self.spillover == "all" else None)
        if not isinstance(own.margin, GJR):
            return [(fewer, own.embed)]
        symmetric = replace(self, margins=own.margin.symmetric)
        return [(fewer, own.embed), (symmetric, lambda p: {"gamma": 0.0})]

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        return self.own.implied(p, dist, exog)

    def spillovers(self, k: int) -> dict[str, np.ndarray]:
        return self.own.spillovers(k)


@dataclass(frozen=True)
class CCC(Correlated):
    """H_t = D_t corr D_t, where D_t is diagonal with entries √h_t.

    Parameters
    ----------
    margins : volatility of one series, or a list with one for each, default GARCH()
        `GARCH`, `GJR`, `EGARCH`, `APARCH` or a `Custom`.
    spillover : {None, "variances", "all"}
        "variances" lets each variance feed on every series' squared shock and variance, with one
        GARCH or GJR margin for all. "all" adds their products and covariances, with GARCH.

    References
    ----------
    Bollerslev (1990), Modelling the coherence in short-run nominal exchange rates.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.CCC(bm.GJR(), spillover="variances")).priors.index)
    ['mu', 'omega', 'alpha', 'gamma', 'beta', 'corr']
    """

    spillover: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        is_simple = type(self.margins) is GARCH and self.margins.lags == 1
        if self.spillover == "all" and not is_simple:
            raise UndefinedError(
                'spillover="all" is defined for one lag of GARCH; "variances" takes more, and GJR.'
            )

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        return [*self.own.parameters(sizes), CORR]

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        R = shocks.time.steady(lambda: vech.pack(p["corr"], shocks.k)[..., None])
        return Covariance(self.own.variances(p, shocks), R)

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        return self.nested_margins(k)

    def equations(self) -> list[str]:
        return [*self.own.equations(), "H[t] = D[t] corr D[t],  D[t] = diag √h[t]"]
