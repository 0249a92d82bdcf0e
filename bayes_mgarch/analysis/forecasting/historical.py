"""Filtered historical simulation: the sample's own shocks, in place of the fitted innovation's.

After Barone-Adesi, Giannopoulos and Vosper (1999). The shocks of all series on one date are drawn
together, so that series that fell together do so again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.paths import decorrelated
from bayes_mgarch.support.errors import UndefinedError

# Each draw of a posterior has residuals of its own, which must all be held.
MAX_DRAWS = 100


def is_historical(innovations: Any) -> bool:
    if not isinstance(innovations, str) or innovations not in ("fitted", "historical"):
        raise ValueError(f'innovations must be "fitted" or "historical", not {innovations!r}.')
    return innovations == "historical"


@dataclass(frozen=True, eq=False)
class PastShocks:
    """The `shocks` (draw, series, time), and their weights (draw, time), which average 1.

    Under a posterior the weights are random, so that an interval also shows how little the sample
    says about a tail (the Bayesian bootstrap; Rubin 1981).
    """

    shocks: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, engine: Engine, seed: int) -> "PastShocks":
        """From the observations in which no series has a gap."""

        def of_draw(draw: int) -> np.ndarray:
            blocks = engine.filtered(draw)
            each = [decorrelated(H.standardised(e) * np.sqrt(H.diagonal()), H) for e, H in blocks]
            return np.concatenate(each, axis=-1)

        shocks = np.array([of_draw(draw) for draw in range(len(engine))])
        shocks = shocks[..., ~np.isnan(shocks[0]).any(axis=0)]
        if not shocks.size:
            raise UndefinedError(
                "Historical simulation draws all series' shocks from one date, and no date has "
                'them all. Use a subset() of the series, or innovations="fitted".'
            )
        draws, _, rows = shocks.shape
        if draws == 1:
            return cls(shocks, np.ones((1, rows)))
        return cls(shocks, rows * np.random.default_rng([seed, 1]).dirichlet(np.ones(rows), draws))

    def draw(self, draws: slice, rng: np.random.Generator, paths: int) -> np.ndarray:
        """The shocks (draw, series, path) of randomly chosen dates."""
        rows, drawn = self.shocks.shape[-1], []
        for shocks, weights in zip(self.shocks[draws], self.weights[draws], strict=True):
            chances = None if len(self.shocks) == 1 else weights / rows
            drawn.append(shocks.take(rng.choice(rows, paths, p=chances), axis=1))
        return np.array(drawn)
