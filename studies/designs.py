"""True models to simulate from, most of them far from the default priors' centres."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bayes_mgarch as bm
from studies import simulators

BURN = 300
CORR = [[1, 0.4], [0.4, 1]]
GARCH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}


@dataclass(frozen=True)
class Design:
    rows: int
    simulator: Callable[..., np.ndarray]
    volatility: Any
    values: dict[str, Any]

    def model(self, seed: int, volatility: Any = None, **options: Any) -> bm.Model:
        """On the sample that this seed draws."""
        p = {name: np.array(x, float) for name, x in self.values.items()} | {"mu": np.zeros(())}
        k = 1 if self.simulator is simulators.garch else 2
        rng = np.random.default_rng([self.rows, seed])
        y = self.simulator(p, BURN + self.rows, 1.0 if k == 1 else np.eye(k), rng).reshape(-1, k)
        mean = bm.VARMA(1, int("ma" in p)) if "ar" in p else None
        if mean:
            y = simulators.varma(y, np.atleast_2d(p["ar"]), p.get("ma", 0) * np.eye(k))
        dist = bm.StudentT() if "nu" in p else None
        return bm.Model(y[BURN:], mean, volatility or self.volatility, dist, **options)

    def truth(self, model: bm.Model) -> Any:
        """By label."""
        values = dict(self.values)
        if self.volatility == bm.CCC():
            values |= {name: np.diagonal(values[name]) for name in ("alpha", "beta")}
        return model.fix(values | {"mu": 0}).params


def _garch(rows: int, **values: float) -> Design:
    return Design(rows, simulators.garch, bm.GARCH(), GARCH | values)


def _ccc(rows: int, spillover: str | None, alpha: Any, beta: Any, **more: Any) -> Design:
    values = {"omega": [0.04, 0.05], "alpha": alpha, "beta": beta, "corr": CORR}
    return Design(rows, simulators.ccc, bm.CCC(spillover=spillover), values | more)


OWN = {"alpha": np.diag([0.08, 0.1]), "beta": np.diag([0.88, 0.85])}
DESIGNS = {
    "arma": _garch(300, ar=0.8, ma=-0.4),
    "arma-near-ridge": _garch(1000, ar=0.95, ma=-0.85),
    "arma-negative": _garch(500, ar=-0.7, ma=0.4),
    "short-persistent": _garch(100, omega=0.02, alpha=0.08, beta=0.9),
    "short-memory": _garch(500, omega=0.45, alpha=0.3, beta=0.25),
    "var": _ccc(400, None, **OWN, ar=[[0.2, 0.4], [-0.25, 0.5]]),
    "bekk": Design(
        1500,
        simulators.bekk,
        bm.BEKK(),
        {
            "omega": [[0.07, 0.02], [0.02, 0.1]],
            "A": [[0.35, -0.1], [0, 0.3]],
            "B": [[0.9, 0.15], [0, 0.8]],
        },
    ),
    "ccc-variances": _ccc(
        1500, "variances", [[0.08, 0.02], [0.1, 0.08]], [[0.85, 0.02], [0.1, 0.68]]
    ),
    "ccc-all": _ccc(
        1500,
        "all",
        [[0.09, 0.02, 0.02], [0.1, -0.04, 0.08]],
        [[0.83, 0.02, 0.02], [0.08, 0.06, 0.7]],
    ),
    "vech": Design(
        1500,
        simulators.vech,
        bm.VECH(),
        {
            "omega": [0.05, 0.02, 0.06],
            "A": [[0.1, 0.02, 0.015], [0.02, 0.07, 0.01], [0.09, 0.04, 0.09]],
            "B": [[0.82, 0.02, 0.015], [0.03, 0.72, 0.005], [0.06, 0.08, 0.7]],
        },
    ),
}
NO_SPILLOVER = _ccc(1000, None, **OWN, nu=7)
DIAGONAL_BEKK = Design(
    1000,
    simulators.bekk,
    bm.BEKK(),
    {"omega": [[0.04, 0.02], [0.02, 0.05]], "A": OWN["alpha"] ** 0.5, "B": OWN["beta"] ** 0.5},
)
# From the first series to the second alone.
ONE_SPILLOVER = _ccc(1000, "variances", [[0.08, 0], [0.1, 0.08]], [[0.88, 0], [0, 0.78]], nu=7)
