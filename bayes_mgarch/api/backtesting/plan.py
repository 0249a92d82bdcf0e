"""What a backtest is to do, and which rows each part of it takes.

A period is the `horizon` rows that one forecast covers. Periods follow one another without overlap.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.api.backtesting.methods import Method
from bayes_mgarch.core.likelihood.problem import Problem

type Arrays = dict[str, np.ndarray]

type Holding = np.ndarray | str
"""Weights (series,) or (period, series), or the name of a rule that sets them."""


def joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    method: Method
    window: int
    expanding: bool
    refit_every: int  # in rows, and a multiple of the horizon
    level: float
    portfolios: dict[str, Holding]
    horizon: int = 1
    is_historical: bool = False
    paths: int | None = None

    @property
    def periods(self) -> range:
        """The first row of each."""
        return range(self.window, len(self.problem.data) - self.horizon + 1, self.horizon)

    @property
    def origins(self) -> range:
        """For each window, the first row after it."""
        return self.periods[:: self.refit_every // self.horizon]

    @property
    def stretches(self) -> list[range]:
        # Long enough for the warm starts to pay, and short enough to share out and to resume.
        # Checkpoints hold stretches by number, so this rule must stay as it is.
        most = 4 if self.method.name in ("nuts", "two-step") else 25
        length = int(np.clip(500 // self.refit_every, 2, most))
        origins = range(self.window, self.periods.stop, self.refit_every)
        return [origins[i : i + length] for i in range(0, len(origins), length)]

    def begin(self, origin: int) -> int:
        return 0 if self.expanding else origin - self.window

    def end(self, origin: int) -> int:
        """The row after those that this window forecasts."""
        return min(origin + self.refit_every, self.periods[-1] + self.horizon)

    def periods_of(self, first: int, last: int) -> slice:
        """The numbers of the periods from the row `first` up to the row `last`."""
        return slice((first - self.window) // self.horizon, (last - self.window) // self.horizon)

    def returns(self, periods: slice = slice(None)) -> np.ndarray:
        """Summed over each period (period, series)."""
        y = self.problem.data.y[:, self.window : self.periods[-1] + self.horizon]
        return y.reshape(len(y), -1, self.horizon)[:, periods].sum(axis=-1).T
