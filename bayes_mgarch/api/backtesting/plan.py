"""What a backtest is to do, and which observations each part of it takes.

Observations are numbered from 0. The terms used throughout this folder are:

    window    the observations that one estimate is made from
    origin    the first observation after a window, which is the first that it forecasts
    period    the `horizon` observations that one forecast covers; periods do not overlap
    batch   a few successive windows: one task for a worker, and one entry of a checkpoint
"""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.api.backtesting.methods import Method
from bayes_mgarch.core.likelihood.problem import Problem

type Arrays = dict[str, np.ndarray]

type Holding = np.ndarray | str
"""Weights (series,) or (period, series), or the name of a rule that sets them."""

# A batch is long enough for each window to gain by starting from the estimate before it, and
# short enough to be shared out and resumed. Checkpoints number batches, so these must not change.
OBSERVATIONS_IN_BATCH = 500
LEAST_WINDOWS_IN_BATCH = 2
MOST_WINDOWS_IN_BATCH = 25
# This limit applies to sampling and to two steps, whose windows take longer.
MOST_SLOW_WINDOWS_IN_BATCH = 4


def joined(parts: list[Arrays]) -> Arrays:
    """The results of successive parts of a backtest, joined end to end.

    An array is left out if any part lacks it, as one from the checkpoint of an earlier release may.
    """
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked arguments of `backtest`."""

    problem: Problem
    method: Method
    window: int
    expanding: bool
    refit_every: int  # in observations, and a multiple of the horizon
    level: float
    portfolios: dict[str, Holding]
    horizon: int = 1
    is_historical: bool = False
    paths: int | None = None

    @property
    def periods(self) -> range:
        """The first observation of each period."""
        return range(self.window, len(self.problem.data) - self.horizon + 1, self.horizon)

    @property
    def origins(self) -> range:
        """For each window, the first observation after it."""
        return self.periods[:: self.refit_every // self.horizon]

    @property
    def batches(self) -> list[range]:
        """The origins of the windows in each batch."""
        is_slow = self.method.name in ("nuts", "two-step")
        most = MOST_SLOW_WINDOWS_IN_BATCH if is_slow else MOST_WINDOWS_IN_BATCH
        wanted = OBSERVATIONS_IN_BATCH // self.refit_every
        length = min(max(wanted, LEAST_WINDOWS_IN_BATCH), most)
        origins = range(self.window, self.periods.stop, self.refit_every)
        return [origins[i : i + length] for i in range(0, len(origins), length)]

    def begin(self, origin: int) -> int:
        """The first observation of the window with this origin."""
        return 0 if self.expanding else origin - self.window

    def end(self, origin: int) -> int:
        """The first observation after those that the window with this origin forecasts."""
        return min(origin + self.refit_every, self.periods[-1] + self.horizon)

    def periods_of(self, first: int, last: int) -> slice:
        """The numbers of the periods from observation `first` up to, but without, `last`."""
        return slice((first - self.window) // self.horizon, (last - self.window) // self.horizon)

    def returns(self, periods: slice = slice(None)) -> np.ndarray:
        """The returns (period, series), summed over each period."""
        y = self.problem.data.y[:, self.window : self.periods[-1] + self.horizon]
        return y.reshape(len(y), -1, self.horizon)[:, periods].sum(axis=-1).T
