"""The two ways in which a part's equations run.

A part writes its equations once, on arrays whose last two axes are (row, time), and reaches
into the past through a `Timeline` alone. On a `Filter` they build a PyTensor graph over the
whole sample. On a `Stepper` they take one NumPy step; the last axis then holds simulated
paths, and a leading axis holds draws.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bayes_mgarch.ops.feedback import Feedback
from bayes_mgarch.ops.products import Average, Outer
from bayes_mgarch.ops.recursion import Recursion, lag
from bayes_mgarch.parts.base import Array, namespace
from bayes_mgarch.support import vech

ZERO = np.zeros((1, 1))

type Lagged = tuple[Array, Array, Array]
"""Coefficients (lag first), the series that they multiply, and its values before the sample."""


class Timeline(Protocol):
    def recursion(
        self,
        x: Array,
        lagged: Lagged,
        memory: tuple[Array, Array] | None = None,
        *,
        full: bool = False,
        hold: int = 0,
    ) -> Array:
        """s_t = x_t + Σ A[i] u_{t-1-i} + Σ B[j] s_{t-1-j}, for (A, u, u0) and (B, s0).

        Coefficients are matrices if `full`, else diagonals. The first `hold` values are s0.
        """

    def feedback(self, op: Feedback, s0: Array, *arguments: Array) -> Array:
        """A recursion that is not linear."""

    def lags(self, u: Array, count: int) -> list[Array]:
        """u_{t-1}, ..., u_{t-count}, with zeros before the sample."""

    def average(self, x: Array) -> Array:
        """The mean over the estimation sample, as one column."""

    def first(self, x: Array) -> Array:
        """The first row's value. It is of use while a recursion holds that row, and no later."""

    def outer(self, x: Array, k: int) -> Array:
        """vech(x_t x_t′)."""


class Filter:
    """The whole sample at once. It records what a `Stepper` needs in order to carry on."""

    def __init__(self, estimation_rows: Array) -> None:
        self.rows = estimation_rows
        self.averages: list[Array] = []
        self.histories: list[Array] = []

    def recursion(
        self,
        x: Array,
        lagged: Lagged,
        memory: tuple[Array, Array] | None = None,
        *,
        full: bool = False,
        hold: int = 0,
    ) -> Array:
        B, s0 = memory or (np.zeros((0, 1, 1) if full else (0, 1)), ZERO)
        s = Recursion(hold)(x, *lagged, B, s0)
        self.histories += [_latest(lagged[1], lagged[0].shape[0]), _latest(s, B.shape[0])]
        return s

    def feedback(self, op: Feedback, s0: Array, *arguments: Array) -> Array:
        s = op(s0, *arguments)[0]
        self.histories.append(_latest(s, op.lags))
        return s

    def lags(self, u: Array, count: int) -> list[Array]:
        self.histories.append(_latest(u, count))
        return [lag(u, ZERO, j + 1) for j in range(count)]

    def average(self, x: Array) -> Array:
        self.averages.append(Average()(x, self.rows))
        return self.averages[-1]

    def first(self, x: Array) -> Array:
        return Average()(x, np.ones(1))

    def outer(self, x: Array, k: int) -> Array:
        return Outer(k)(x)


def _latest(x: Array, count: Array) -> Array:
    return x[:, ::-1][:, :count]


class Stepper:
    """One row at a time. Each row runs the equations twice.

    After `predict()`, they run with any stand-in for the current row, which their result does
    not depend on. After `advance()`, they run with the row itself, which is then remembered.
    """

    def __init__(self, averages: list[np.ndarray], histories: list[np.ndarray] | None) -> None:
        """Without `histories` (draw, row, lag), it starts before the sample's first row."""
        self._averages = averages
        self.histories = [[h[..., j, None] for j in range(h.shape[-1])] for h in histories or []]
        self._t = 0 if histories is None else np.inf

    def predict(self) -> "Stepper":
        self._results: list[np.ndarray] = []
        self._rewind(advancing=False)
        return self

    def advance(self) -> "Stepper":
        self._rewind(advancing=True)
        self._t += 1
        return self

    def _rewind(self, advancing: bool) -> None:
        self._advancing = advancing
        self._next_average, self._next_result = iter(self._averages), iter(self._results)
        self._slot = 0

    def _past(self, before: np.ndarray, count: int, current: Any) -> list[np.ndarray]:
        """The next series' history. When advancing, `current` joins it."""
        if self._slot == len(self.histories):
            last = before.shape[-1] - 1
            self.histories.append([before[..., min(j, last), None] for j in range(count)])
        past = self.histories[self._slot]
        if self._advancing:
            self.histories[self._slot] = [current, *past][:count]
        self._slot += 1
        return past

    def _result(self, value: np.ndarray, s0: np.ndarray, hold: int) -> np.ndarray:
        self._results.append(s0[..., :1] if self._t < hold else value)
        return self._results[-1]

    def recursion(
        self,
        x: Array,
        lagged: Lagged,
        memory: tuple[Array, Array] | None = None,
        *,
        full: bool = False,
        hold: int = 0,
    ) -> Array:
        B, s0 = memory or (np.zeros((0, 1, 1) if full else (0, 1)), ZERO)
        known = next(self._next_result) if self._advancing else None
        for coefficients, current, before in [lagged, (B, known, s0)]:
            by_lag = np.moveaxis(coefficients, -3 if full else -2, 0)
            past = self._past(before, len(by_lag), current)
            for c, value in zip(by_lag, past, strict=True) if known is None else ():
                x = x + (c @ value if full else c[..., None] * value)
        return self._result(x, s0, hold) if known is None else known

    def feedback(self, op: Feedback, s0: Array, *arguments: Array) -> Array:
        known = next(self._next_result) if self._advancing else None
        past = self._past(s0, op.lags, known)
        return self._result(op.step(np, past, *arguments), s0, op.hold) if known is None else known

    def lags(self, u: Array, count: int) -> list[Array]:
        return self._past(np.zeros((u.shape[-2], 1)), count, u)

    def average(self, x: Array) -> Array:
        return next(self._next_average)

    def first(self, x: Array) -> Array:
        return x

    def outer(self, x: Array, k: int) -> Array:
        rows, columns = vech.indices(k)
        return x[..., rows, :] * x[..., columns, :]


@dataclass(frozen=True)
class Shocks:
    """What a volatility is driven by: residuals, regressors, and the rule for the presample."""

    e: Array
    k: int
    time: Timeline
    rule: str
    given: Array  # the packed covariance (pair, 1) of the rules "backcast" and "given"
    exog: Array | None = None

    def select(self, series: np.ndarray) -> "Shocks":
        pairs = vech.pack(vech.positions(self.k)[np.ix_(series, series)], len(series))
        return replace(self, e=self.e[..., series, :], k=len(series), given=self.given[pairs])

    def squares(self) -> tuple[Array, Array]:
        """e², and its value before the sample."""
        return self._with_presample(
            namespace(self.e).square(self.e), self.given[vech.diagonal(self.k)]
        )

    def products(self) -> tuple[Array, Array]:
        """vech(e e′), and its value before the sample."""
        return self._with_presample(self.time.outer(self.e, self.k), self.given)

    def negative(self) -> Array:
        """min(e, 0)."""
        return 0.5 * (self.e - abs(self.e))

    def hold(self, lags: int) -> int:
        """For how many rows the rule sets the variance outright."""
        return lags if self.rule in ("first", "given") else 0

    def _with_presample(self, x: Array, given: Array) -> tuple[Array, Array]:
        return x, self.time.average(x) if self.rule in ("sample", "first") else given
