"""The two ways in which a part's equations run.

A part writes its equations once, on arrays whose last two axes are (series, time), and reaches
into the past through a `Timeline` alone. On a `Filter` they build a PyTensor graph over the
whole sample. On a `Stepper` they take one NumPy step; the last axis then holds simulated
paths, and a leading axis holds draws.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.base import Array, namespace, shape_of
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

    def feedback(
        self, step: ops.Step, constants: Array, row: Array, width: int, hold: int
    ) -> Array:
        """The result of a recursion that is not linear, for `width` of them side by side.

        The constants and the row are packed as the step takes them. Its state stays as it starts
        for the first `hold` observations.
        """

    def lags(self, u: Array, count: int, before: Array = ZERO) -> list[Array]:
        """u_{t-1}, ..., u_{t-count}, which are `before` before the sample."""

    def average(self, x: Array) -> Array:
        """The mean over the estimation sample, as one column."""

    def first(self, x: Array) -> Array:
        """The value at the first observation. It serves to start a recursion, and no later."""

    def outer(self, x: Array, k: int) -> Array:
        """vech(x_t x_t′), of a series that comes from the residuals."""

    def steady(self, make: Callable[[], Array]) -> Array:
        """The result of `make`, which does not change over time and so is computed once."""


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
        s = ops.Recursion(hold)(x, *lagged, B, s0)
        self.histories += [_latest(lagged[1], lagged[0].shape[0]), _latest(s, B.shape[0])]
        return s

    def feedback(
        self, step: ops.Step, constants: Array, row: Array, width: int, hold: int
    ) -> Array:
        path, _, last = ops.Feedback(step, width, hold)(row, constants)
        self.histories.append(last)
        return path

    def lags(self, u: Array, count: int, before: Array = ZERO) -> list[Array]:
        self.histories.append(_latest(u, count))
        return [ops.lag(u, before, j + 1) for j in range(count)]

    def average(self, x: Array) -> Array:
        self.averages.append(ops.Average()(x, self.rows))
        return self.averages[-1]

    def first(self, x: Array) -> Array:
        return ops.Average()(x, np.ones(1))

    def outer(self, x: Array, k: int) -> Array:
        return ops.Outer(k)(x)

    def steady(self, make: Callable[[], Array]) -> Array:
        return make()


def _latest(x: Array, count: Array) -> Array:
    """The last `count` values, latest first."""
    return x[:, ::-1][:, :count]


class Stepper:
    """A `Timeline` on which the equations run twice for each observation.

    After `predict()`, they run with any stand-in for the observation, which their result does
    not depend on. After `advance()`, they run with the observation, which is then remembered.
    Arrays are (draw, series, path). On single columns of tensors, it traces one step of the model.
    """

    def __init__(self, averages: list[Array], histories: list[np.ndarray] | None) -> None:
        """Without `histories` (draw, series, lag), it starts before the first observation."""
        self._averages = averages
        self.histories = [[h[..., j, None] for j in range(h.shape[-1])] for h in histories or []]
        self.row_number: Any = 0 if histories is None else np.inf
        self._merging = False
        self._steady: dict[Any, Array] = {}

    def predict(self) -> Stepper:
        # Each recursion's value at this observation. Advancing hands them back in the same order.
        self.results: list[Array] = []
        self._rewind(advancing=False)
        return self

    def advance(self) -> Stepper:
        if self._merging:
            self.histories = [list(map(self._merged, history)) for history in self.histories]
        self._merging = False
        self._rewind(advancing=True)
        self.row_number += 1
        return self

    def merge_paths(self) -> None:
        """From the next observation on, follow the mean of the paths.

        The mean is taken after its equations have run, as they may square a residual.
        """
        self._merging = True

    def _merged(self, x: Array) -> Array:
        return x.mean(axis=-1, keepdims=True) if self._merging else x

    def _rewind(self, advancing: bool) -> None:
        self._advancing = advancing
        self._next_average, self._next_result = iter(self._averages), iter(self.results)
        self._slot = 0

    @property
    def _is_starting(self) -> bool:
        """Whether the next series has no history yet."""
        return self._slot == len(self.histories)

    def _past(self, before: Array, count: int, current: Array) -> list[Array]:
        """The next series' history. When advancing, `current` joins it."""
        if self._is_starting:
            last = shape_of(before)[-1] - 1
            self.histories.append([before[..., min(j, last), None] for j in range(count)])
        past = self.histories[self._slot]
        if self._advancing:
            self.histories[self._slot] = [current, *past][:count]
        self._slot += 1
        return past

    def _result(self, value: Array, s0: Array, hold: int) -> Array:
        """Record a recursion's value, which is s0 for the first `hold` observations."""
        is_held = hold and self.row_number < hold
        if not isinstance(is_held, int):
            value = namespace(is_held).where(is_held, s0[..., :1], value)
        elif is_held:
            value = s0[..., :1]
        self.results.append(self._merged(value))
        return self.results[-1]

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
            past = self._past(before, shape_of(coefficients)[-3 if full else -2], current)
            if self._advancing:
                continue
            for j, value in enumerate(past):
                if full:
                    x = x + coefficients[..., j, :, :] @ value
                else:
                    x = x + coefficients[..., j, :, None] * value
        return known if self._advancing else self._result(x, s0, hold)

    def feedback(
        self, step: ops.Step, constants: Array, row: Array, width: int, hold: int
    ) -> Array:
        state = next(self._next_result) if self._advancing else None
        first = step.start(width, constants) if self._is_starting else None
        (previous,) = self._past(first, 1, state)
        if not self._advancing:
            state = self._result(step.advance(width, constants, row, previous), previous, hold)
        assert state is not None
        return state[..., : ops.entries(step.state[:1]) * width, :]

    def lags(self, u: Array, count: int, before: Array = ZERO) -> list[Array]:
        return self._past(before * np.ones((shape_of(u)[-2], 1)), count, u)

    def average(self, x: Array) -> Array:
        return next(self._next_average)

    def first(self, x: Array) -> Array:
        return x

    def outer(self, x: Array, k: int) -> Array:
        rows, columns = vech.indices(k)
        if x.ndim == 3 and not self._advancing:
            x = x[:1]  # one draw of a stand-in will do
        return x[..., rows, :] * x[..., columns, :]

    def steady(self, make: Callable[[], Array]) -> Array:
        if make.__code__ not in self._steady:
            self._steady[make.__code__] = make()
        return self._steady[make.__code__]


@dataclass(frozen=True)
class Shocks:
    """Residuals, regressors, and the rule for the presample."""

    e: Array
    k: int
    time: Timeline
    rule: str
    given: Array  # the packed covariance (pair, 1) of the rules "backcast" and "given"
    exog: Array | None = None
    # With a premium in the mean, the residuals without it. The presample is made from those.
    plain: Array | None = None

    def select(self, series: np.ndarray) -> Shocks:
        """The shocks of these series alone."""
        pairs = vech.pack(vech.positions(self.k)[np.ix_(series, series)], len(series))
        e = self.e[..., series, :]
        plain = None if self.plain is None else self.plain[..., series, :]
        return replace(self, e=e, k=len(series), given=self.given[pairs], plain=plain)

    def with_presample(self, term: Callable[[Array], Array], given: Array) -> tuple[Array, Array]:
        """term(e), and its value before the sample: its mean or, by the other rules, `given`."""
        series = term(self.e)
        if self.rule not in ("sample", "first"):
            return series, given
        return series, self.time.average(series if self.plain is None else term(self.plain))

    def squares(self) -> tuple[Array, Array]:
        """e², and its value before the sample."""
        return self.with_presample(namespace(self.e).square, self.given[vech.diagonal(self.k)])

    def products(self) -> tuple[Array, Array]:
        """vech(e e′), and its value before the sample."""
        return self.with_presample(lambda e: self.time.outer(e, self.k), self.given)

    def negative(self) -> Array:
        """min(e, 0)."""
        return 0.5 * (self.e - abs(self.e))

    def hold(self, lags: int) -> int:
        """For how many observations the rule sets the variance outright."""
        return lags if self.rule in ("first", "given") else 0
