"""The conditional mean."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Part, Values
from bayes_mgarch.parts.default_priors import heavy_tailed
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import ZERO, Timeline

_WIDE = Prior("Normal", mu=0, sigma=2.5)
_ONE_ROOT = Prior("BetaScaled", alpha=2, beta=2, lower=-1, upper=1)


@dataclass(frozen=True)
class Mean(Part):
    """An intercept if the part has one, and regressors if the model has any."""

    has_intercept: ClassVar[bool] = True

    @property
    def conditioned_rows(self) -> int:
        """The rows at the start of the data that serve as lags and are not modelled."""
        return 0

    @property
    def couples_series(self) -> bool:
        return False

    @property
    def ridge(self) -> tuple[str, str] | None:
        """The names of two lag polynomials that can cancel, the shorter first."""
        return None

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        mu = Parameter("mu", ("series",), Interval(), _WIDE, lambda g: g.intercept, (1,))
        dims = ("series", "regressor")
        slope = Parameter("slope", dims, Interval(), _WIDE, lambda g: g.slope, (1, -1))
        intercept = [mu] if self.has_intercept else []
        return [*intercept, slope] if sizes.regressors else intercept

    def conditional(
        self, p: Values, y: Array, y0: Array, exog: Array | None, time: Timeline
    ) -> Array:
        """E[y_t | the past]. y0 holds the conditioned rows, latest first."""
        level = p["mu"][..., None] if self.has_intercept else ZERO
        return level if exog is None else level + p["slope"] @ exog

    def nested(self, k: int) -> list[tuple["Mean", Embedding]]:
        """Simpler means, on the same rows, whose fit is a good start for this one."""
        return []

    def polynomials(self, p: Values) -> dict[str, np.ndarray]:
        """The matrices C[j] of I - Σ C[j] L^j, for the AR and MA sides that the mean has."""
        return {}


@dataclass(frozen=True)
class Zero(Mean):
    """No intercept: y_t = e_t, plus any regressors."""

    has_intercept = False

    def equations(self) -> list[str]:
        return ["y[t] = e[t]"]


@dataclass(frozen=True)
class Constant(Mean):
    """y_t = mu + e_t, plus any regressors."""

    def equations(self) -> list[str]:
        return ["y[t] = mu + e[t]"]


@dataclass(frozen=True)
class VARMA(Mean):
    """y_t = mu + Σ ar[i] y_{t-i} + Σ ma[j] e_{t-j} + e_t. If `diagonal`, own lags alone."""

    ar: int = 1
    ma: int = 0
    diagonal: bool = False

    def __post_init__(self) -> None:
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
        """With both sides, their sum is what predicts and is shrunk. A root that they share
        predicts nothing, so its prior is wide."""

        def across(scale: float) -> Prior | None:
            return None if self.diagonal else heavy_tailed(scale)

        if not self.ridge:
            return dict.fromkeys(("ar", "ma"), Prior("Normal", mu=0, sigma=0.5)._with(across(0.2)))
        root, other = self.ridge
        wide = _ONE_ROOT if getattr(self, root) == 1 else heavy_tailed(0.4)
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
        self, p: Values, y: Array, y0: Array, exog: Array | None, time: Timeline
    ) -> Array:
        mean, full = super().conditional(p, y, y0, exog, time), not self.diagonal
        if self.ar:
            mean = time.recursion(mean, (p["ar"], y, y0), full=full)
        if self.ma:
            # A lagged residual is the lagged y less the lagged mean; before the sample it is 0.
            zero = 0 * y0[..., :1]
            mean = time.recursion(mean, (p["ma"], y, zero), (-p["ma"], zero), full=full)
        return mean

    def nested(self, k: int) -> list[tuple[Mean, Embedding]]:
        if not self.ma:
            return []
        simpler: list[tuple[Mean, Embedding]] = [(replace(self, ma=0), lambda p: {"ma": 0.0})]
        if k > 1 and not self.diagonal:
            names = [name for name in ("ar", "ma") if getattr(self, name)]
            widen: Embedding = lambda p: {n: p[n][..., None] * np.eye(k) for n in names}  # noqa: E731
            simpler.append((replace(self, diagonal=True), widen))
        return simpler

    def polynomials(self, p: Values) -> dict[str, np.ndarray]:
        sides = {name: sign * p[name] for name, sign in [("ar", 1), ("ma", -1)] if name in p}
        if self.diagonal:
            return {name: c[..., None] * np.eye(c.shape[-1]) for name, c in sides.items()}
        return sides

    def equations(self) -> list[str]:
        terms = ["Σ ar[i] y[t-i]"] * (self.ar > 0) + ["Σ ma[j] e[t-j]"] * (self.ma > 0)
        return [" + ".join(["y[t] = mu", *terms, "e[t]"])]
