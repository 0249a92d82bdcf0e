"""The conditional mean."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Part, Values, namespace
from bayes_mgarch.parts.default_priors import WITHIN_ONE, heavy_tailed, of_long_run_level
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import ZERO, Timeline

# The prior of a standardised intercept or slope, which least squares puts at zero.
_WIDE = Prior("Normal", mu=0, sigma=2.5)


@dataclass(frozen=True)
class Mean(Part):
    """The base class of means: an intercept if `has_intercept`, any regressors, and any premium."""

    in_mean: str | None = field(default=None, kw_only=True)

    has_intercept: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_choice("in_mean", [None, "volatility", "variance"])

    @property
    def conditioned_rows(self) -> int:
        """The number of observations at the start that serve only as lags."""
        return 0

    @property
    def couples_series(self) -> bool:
        """Whether the mean of one series depends on the past of another."""
        return False

    @property
    def ridge(self) -> tuple[str, str] | None:
        """The names of two lag polynomials that can cancel, the shorter first, or None.

        Where they share a root, the likelihood is flat along a ridge.
        """
        return None

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        prior = of_long_run_level("ar") if self.ridge else _WIDE
        mu = Parameter("mu", ("series",), Interval(), prior, lambda g: g.intercept, (1,))
        dims = ("series", "regressor")
        slope = Parameter("slope", dims, Interval(), _WIDE, lambda g: g.slope, (1, -1))
        declared = [mu] if self.has_intercept else []
        if self.in_mean:
            units = (0 if self.in_mean == "volatility" else -1,)
            prior = Prior("Normal", mu=0, sigma=1)
            declared.append(Parameter("premium", ("series",), Interval(), prior, 0.0, units))
        return [*declared, slope] if sizes.regressors else declared

    def risk(self, h: Array) -> Array:
        """The regressor of the premium, from the variances h: the volatility or the variance."""
        return namespace(h).sqrt(h) if self.in_mean == "volatility" else h

    def conditional(
        self, p: Values, y: Array, y0: Array, exog: Array | None, time: Timeline, risk: Array = None
    ) -> Array:
        """E[y_t

        the past], for the returns y (series, time) and the regressors `exog`.

        y0 holds the observations that serve only as lags, latest first. The premium is left out
        unless the `risk` of each observation is given.
        """
        level = p["mu"][..., None] if self.has_intercept else ZERO
        if risk is not None:
            level = level + p["premium"][..., None] * risk
        return level if exog is None else level + p["slope"] @ exog

    def nested(self, k: int) -> list[tuple["Mean", Embedding]]:
        """Simpler means that model the same observations, and whose fits are good starts."""
        return [(replace(self, in_mean=None), lambda p: {"premium": 0.0})] if self.in_mean else []

    def polynomials(self, p: Values) -> dict[str, np.ndarray]:
        """The matrices C[j] of I - Σ C[j] L^j, for the AR and MA sides that the mean has."""
        return {}

    def _lagged_terms(self) -> list[str]:
        return []

    def equations(self) -> list[str]:
        terms = ["mu"] if self.has_intercept else []
        if self.in_mean:
            terms.append("premium √h[t]" if self.in_mean == "volatility" else "premium h[t]")
        return ["y[t] = " + " + ".join([*terms, *self._lagged_terms(), "e[t]"])]


@dataclass(frozen=True)
class Zero(Mean):
    """No intercept: y_t = e_t, plus any regressors.

    Parameters
    ----------
    in_mean : {None, "volatility", "variance"}
        Adds `premium` (series) times the series' own √h_t or h_t (Engle, Lilien and Robins 1987).

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, bm.Zero()).priors.index)
    ['omega', 'alpha', 'beta']
    """

    has_intercept = False


@dataclass(frozen=True)
class Constant(Mean):
    """y_t = mu + e_t, plus any regressors.

    Parameters
    ----------
    in_mean : {None, "volatility", "variance"}
        Adds `premium` (series) times the series' own √h_t or h_t (Engle, Lilien and Robins 1987).

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, bm.Constant(in_mean="volatility")).priors.index)
    ['mu', 'premium', 'omega', 'alpha', 'beta']
    """


@dataclass(frozen=True)
class VARMA(Mean):
    """y_t = mu + Σ ar[i] y_{t-i} + Σ ma[j] e_{t-j} + e_t, plus any regressors.

    The first `ar` rows are conditioned on, and residuals before them are 0. Stationarity and
    invertibility are reported, not imposed.

    Parameters
    ----------
    ar : int, default 1
        The lags of the returns.
    ma : int, default 0
        The lags of the residuals.
    diagonal : bool, default False
        Whether each series has its own lags alone.
    in_mean : {None, "volatility", "variance"}
        Adds `premium` (series) times the series' own √h_t or h_t (Engle, Lilien and Robins 1987).

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, bm.VARMA(ar=1, ma=1)).priors.index)
    ['mu', 'ar', 'ma', 'omega', 'alpha', 'beta']
    """

    ar: int = 1
    ma: int = 0
    diagonal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("ar")
        self._check_order("ma")
        self._check_choice("diagonal", [False, True])

    @property
    def conditioned_rows(self) -> int:
        return self.ar

    @property
    def couples_series(self) -> bool:
        return not self.diagonal and self.ar + self.ma > 0

    @property
    def ridge(self) -> tuple[str, str] | None:
        if not (self.ar and self.ma):
            return None
        return ("ma", "ar") if self.ma <= self.ar else ("ar", "ma")

    def _priors(self) -> dict[str, Prior]:
        """The default priors of `ar` and `ma`.

        If the model has both, only their sum helps to predict, so the sum is shrunk toward zero. A
        root that they share predicts nothing, so the shorter polynomial has a wide prior.
        """

        def across(scale: float) -> Prior | None:
            return None if self.diagonal else heavy_tailed(scale)

        if not self.ridge:
            return dict.fromkeys(("ar", "ma"), Prior("Normal", mu=0, sigma=0.5)._with(across(0.2)))
        root, other = self.ridge
        wide = WITHIN_ONE if getattr(self, root) == 1 else heavy_tailed(0.4)
        return {root: wide._with(across(0.1)), other: heavy_tailed(0.2)._with(across(0.15), root)}

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        dims = ("lag", "series") if self.diagonal else ("lag", "series", "source")
        units = (0, 0) if self.diagonal else (0, 1, -1)
        priors = self._priors()

        def start(guess: Guess) -> np.ndarray:
            return guess.ar.diagonal(axis1=1, axis2=2) if self.diagonal else guess.ar

        ar = Parameter("ar", dims, Interval(), priors["ar"], start, units, self.ar)
        ma = Parameter("ma", dims, Interval(), priors["ma"], 0.0, units, self.ma)
        return super().parameters(sizes) + [p for p in (ar, ma) if p.lags]

    def conditional(
        self, p: Values, y: Array, y0: Array, exog: Array | None, time: Timeline, risk: Array = None
    ) -> Array:
        mean = super().conditional(p, y, y0, exog, time, risk)
        full = not self.diagonal
        if self.ar:
            mean = time.recursion(mean, (p["ar"], y, y0), full=full)
        if self.ma:
            # A lagged residual is the lagged y less the lagged mean; before the sample it is 0.
            zero = 0 * y0[..., :1]
            mean = time.recursion(mean, (p["ma"], y, zero), (-p["ma"], zero), full=full)
        return mean

    def nested(self, k: int) -> list[tuple[Mean, Embedding]]:
        def widen(p: Values) -> Values:
            return {name: p[name][..., None] * np.eye(k) for name in ("ar", "ma") if name in p}

        if self.in_mean or not self.ma:
            return super().nested(k)
        simpler: list[tuple[Mean, Embedding]] = [(replace(self, ma=0), lambda p: {"ma": 0.0})]
        if k > 1 and not self.diagonal:
            simpler.append((replace(self, diagonal=True), widen))
        return simpler

    def polynomials(self, p: Values) -> dict[str, np.ndarray]:
        sides = {name: sign * p[name] for name, sign in [("ar", 1), ("ma", -1)] if name in p}
        if self.diagonal:
            return {name: c[..., None] * np.eye(c.shape[-1]) for name, c in sides.items()}
        return sides

    def _lagged_terms(self) -> list[str]:
        orders = {"Σ ar[i] y[t-i]": self.ar, "Σ ma[j] e[t-j]": self.ma}
        return [term for term, order in orders.items() if order]
