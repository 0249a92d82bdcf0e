"""Filtered historical simulation: past rows' own shocks, in place of the fitted innovation's.

After Barone-Adesi, Giannopoulos and Vosper (1999). Whole rows are drawn, so that series that fell
together do so again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import decorrelated

# Each draw of a posterior has residuals of its own, so no more than so many are used.
MAX_DRAWS = 100


def is_historical(innovations: Any) -> bool:
    if not isinstance(innovations, str) or innovations not in ("fitted", "historical"):
        raise ValueError(f'innovations must be "fitted" or "historical", not {innovations!r}.')
    return innovations == "historical"


@dataclass(frozen=True, eq=False)
class PastShocks:
    """The `shocks` (draw, series, row), and each row's weight (draw, row), which is 1 on average.

    Under a posterior the weights are random, so that an interval also shows how little the rows
    say about a tail (the Bayesian bootstrap; Rubin 1981).
    """

    shocks: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble, seed: int) -> "PastShocks":
        filtered = map(ensemble.problem.likelihood.filtered, ensemble.theta)
        shocks = np.array([decorrelated(*each) for each in filtered])
        draws, _, rows = shocks.shape
        if draws == 1:
            return cls(shocks, np.ones((1, rows)))
        return cls(shocks, rows * np.random.default_rng([seed, 1]).dirichlet(np.ones(rows), draws))

    def draw(self, draws: slice, rng: np.random.Generator, paths: int) -> np.ndarray:
        """Rows of shocks (draw, series, path)."""
        rows, drawn = self.shocks.shape[-1], []
        for shocks, weights in zip(self.shocks[draws], self.weights[draws], strict=True):
            chances = None if len(self.shocks) == 1 else weights / rows
            drawn.append(shocks.take(rng.choice(rows, paths, p=chances), axis=1))
        return np.array(drawn)
