"""Dynamic conditional correlation (Engle 2002; Cappiello, Engle and Sheppard 2006)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.base import Array, Embedding, Values
from bayes_mgarch.parts.default_priors import MEMORY, REACTION
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Interval, Parameter, Share, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import (
    Covariance,
    Implied,
    Intercept,
    Response,
    Volatility,
)
from bayes_mgarch.parts.volatility.ccc import CCC, CORR, Correlated
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError


def _one_lag(scalar: Array) -> Array:
    """A number as the coefficients (..., lag, pair) of a recursion with one lag."""
    return scalar[..., None, None]


@dataclass(frozen=True)
class DCC(Correlated):
    """H_t = D_t R_t D_t, where R_t is Q_t scaled to a unit diagonal.

    Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z_{t-1} z_{t-1}′ + dcc_b Q_{t-1}

    Parameters
    ----------
    margins : volatility of one series, or a list with one for each, default GARCH()
        `GARCH`, `GJR`, `EGARCH`, `APARCH` or a `Custom`.
    smoothing : bool, default False
        Exponential smoothing of z z′ by `dcc_lambda`, with no intercept.
    asymmetric : bool, default False
        Adds `dcc_g`, the extra weight of joint falls.
    spillover : {None, "variances"}
        As for `CCC`.

    References
    ----------
    Engle (2002), Dynamic conditional correlation. Cappiello, Engle and Sheppard (2006), Asymmetric
    dynamics in the correlations of global equity and bond returns.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> list(bm.Model(y, volatility=bm.DCC()).priors.index)
    ['mu', 'omega', 'alpha', 'beta', 'corr', 'dcc_a', 'dcc_b']
    """

    smoothing: bool = False
    asymmetric: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_choice("smoothing", [False, True])
        self._check_choice("asymmetric", [False, True])
        if self.spillover == "all":
            raise UndefinedError(
                'spillover="all" is defined for CCC. Use DCC(spillover="variances"), or BEKK().'
            )
        if self.smoothing and self.asymmetric:
            raise UndefinedError(
                "DCC cannot be both smoothing and asymmetric: smoothing has no intercept to "
                "offset the asymmetric term. Choose one."
            )

    @property
    def response(self) -> Response:
        return max(self.own.response, Response.SMOOTH if self.asymmetric else Response.SYMMETRIC)

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        margins = self.own.parameters(sizes)
        if self.smoothing:
            return [*margins, Parameter("dcc_lambda", (), Interval(1e-3, 1.0), MEMORY, 0.98)]
        # The more series share dcc_a, the smaller it tends to be.
        small = 0.5 / max(sizes.series / 3, 1)
        a = Parameter("dcc_a", (), Share("dcc"), REACTION, lambda g: small * g.reaction)
        b = Parameter("dcc_b", (), Share("dcc"), MEMORY, lambda g: g.memory + g.reaction / 2)
        a = replace(a, relative_to="dcc_b")
        b = replace(b, driven_by=("dcc_a", "dcc_g"))
        corr = replace(CORR, weakly_identified_by="dcc_a")
        if not self.asymmetric:
            return [*margins, corr, a, b]
        g = Parameter("dcc_g", (), Share("dcc", weight=0.5, weighed_by_data=True), REACTION, 0.002)
        return [*margins, corr, a, g, b]

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        k, time = shocks.k, shocks.time
        h = self.own.variances(p, shocks)
        scaled = ops.standardise(shocks.e, h)
        z = scaled.z
        zz = time.outer(z, k)
        if self.smoothing:
            b = _one_lag(p["dcc_lambda"])
            a = 1 - b
            intercept = 0 * b
            zz_bar = time.average(zz)
            Q_1 = time.steady(lambda: vech.unit_diagonal(zz_bar, k))
        else:
            a, b = _one_lag(p["dcc_a"]), _one_lag(p["dcc_b"])
            Q_1 = time.steady(lambda: vech.pack(p["corr"], k)[..., None])
            intercept = time.steady(lambda: (1 - a - b) * Q_1)
        condition = None
        if self.asymmetric:
            g = _one_lag(p["dcc_g"])
            m = 0.5 * (z - abs(z))
            mm = time.outer(m, k)
            mm_bar = time.average(mm)
            intercept = intercept - g * mm_bar
            condition = Intercept(intercept, target=Q_1, offset=mm_bar)
            intercept = time.recursion(intercept, (g, mm, mm_bar))
        # With Q_1 in place of every presample term, the first observation has Q_1.
        Q = time.recursion(intercept, (a, zz, Q_1), (b, Q_1))
        return Covariance(h, Q, condition, scaled)

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        if self.smoothing:
            return self.nested_margins(k)
        if self.asymmetric:
            return [(replace(self, asymmetric=False), lambda p: {"dcc_g": 0.0})]
        return [
            (CCC(self.margins, self.spillover), lambda p: {"dcc_a": 0.0}),
            *self.nested_margins(k),
        ]

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        memory = np.ones_like(p["dcc_lambda"]) if self.smoothing else p["dcc_a"] + p["dcc_b"]
        return replace(super().implied(p, dist, exog), correlation_persistence=memory)

    def equations(self) -> list[str]:
        q = "Q[t] = (1 - dcc_a - dcc_b) corr + dcc_a z[t-1] z[t-1]′ + dcc_b Q[t-1]"
        if self.smoothing:
            q = "Q[t] = (1 - dcc_lambda) z[t-1] z[t-1]′ + dcc_lambda Q[t-1]"
        if self.asymmetric:
            q += " + dcc_g (m[t-1] m[t-1]′ - its mean),  m = min(z, 0)"
        scaled = "H[t] = D[t] R[t] D[t],  D[t] = diag √h[t],  R[t] = Q[t] scaled to a unit diagonal"
        return [*self.own.equations(), q, scaled]
