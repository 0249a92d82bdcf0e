"""True models of two series to simulate from, with and without spillovers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bayes_mgarch as bm
from studies import simulators

BURN = 300
CORR = [[1, 0.4], [0.4, 1]]


@dataclass(frozen=True)
class Design:
    rows: int
    simulator: Callable[..., np.ndarray]
    values: dict[str, Any]

    def model(self, seed: int, volatility: Any) -> bm.Model:
        """A model with this volatility, on the sample that the seed draws."""
        p = {name: np.array(x, float) for name, x in self.values.items()} | {"mu": np.zeros(())}
        y = self.simulator(p, BURN + self.rows, np.eye(2), np.random.default_rng([self.rows, seed]))
        return bm.Model(y[BURN:], None, volatility, bm.StudentT() if "nu" in p else None)


def _ccc(rows: int, alpha: Any, beta: Any, **more: Any) -> Design:
    values = {"omega": [0.04, 0.05], "alpha": alpha, "beta": beta, "corr": CORR}
    return Design(rows, simulators.ccc, values | more)


OWN = {"alpha": np.diag([0.08, 0.1]), "beta": np.diag([0.88, 0.85])}
FULL_BEKK = Design(
    1500,
    simulators.bekk,
    {
        "omega": [[0.07, 0.02], [0.02, 0.1]],
        "A": [[0.35, -0.1], [0, 0.3]],
        "B": [[0.9, 0.15], [0, 0.8]],
    },
)
NO_SPILLOVER = _ccc(1000, **OWN, nu=7)
DIAGONAL_BEKK = Design(
    1000,
    simulators.bekk,
    {"omega": [[0.04, 0.02], [0.02, 0.05]], "A": OWN["alpha"] ** 0.5, "B": OWN["beta"] ** 0.5},
)
# From the first series to the second alone.
ONE_SPILLOVER = _ccc(1000, [[0.08, 0], [0.1, 0.08]], [[0.88, 0], [0, 0.78]], nu=7)
