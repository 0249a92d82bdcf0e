"""Value at risk and expected shortfall. Both are losses: a positive figure is a fall."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch import vech
from bayes_mgarch.analysis.ensemble import Ensemble
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation


def check_level(level: float) -> None:
    if not 0 < level <= 0.5:
        raise ValueError(
            f"level is the probability of the loss, above 0 and at most 0.5, not {level}. "
            "For a 99% value at risk, pass 0.01."
        )


def portfolios(weights: Any, series: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The weights as {"portfolio": vector}; or each series alone, if there are none."""
    if weights is None:
        return dict(zip(series, np.eye(len(series)), strict=True))
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name in dict(weights) if name not in series]:
            raise ValueError(
                f"weights names {unknown[0]!r}, but the series are {', '.join(series)}."
            )
        weights = [weights.get(name, 0.0) for name in series]
    vector = np.atleast_1d(np.asarray(weights, dtype=float))
    if vector.shape != (len(series),) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"weights must be one finite number for each of {', '.join(series)}, not all zero; "
            f"got {weights!r}."
        )
    return {"portfolio": vector}


@dataclass(frozen=True)
class OneStep:
    """A portfolio's next return under each draw: mean + sd z. Arrays are (draw, case)."""

    dist: Innovation
    p: Values
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(
        cls, ensemble: Ensemble, w: np.ndarray, mean: np.ndarray, packed: np.ndarray
    ) -> "OneStep":
        """From means (draw, series, case) and packed covariances (draw, pair, case)."""
        rows, columns = vech.indices(len(w))
        variance = (w[rows] * w[columns] * (1 + (rows != columns))) @ packed
        dist, p = ensemble.problem.spec.dist, ensemble.innovation(1)
        # Innovations of several series are symmetric. A short position in one turns its skew.
        return cls(dist, dist.mirrored(p) if w[0] < 0 else p, w @ mean, np.sqrt(variance))

    def probability(self, x: np.ndarray) -> np.ndarray:
        """The predictive probability of a return below x (case,)."""
        return self.dist.partial_moment(self.p, 0, (x - self.mean) / self.sd).mean(axis=0)

    def _loss_below(self, x: np.ndarray, level: float) -> np.ndarray:
        mass, first = (
            self.dist.partial_moment(self.p, n, (x - self.mean) / self.sd) for n in (0, 1)
        )
        return -(self.mean * mass + self.sd * first) / level

    def each(self, level: float, shortfall: bool = False) -> np.ndarray:
        """The figure under each draw (draw, case)."""
        x = self.mean + self.sd * self.dist.quantile(self.p, level)
        return self._loss_below(x, level) if shortfall else -x

    def predictive(self, level: float, shortfall: bool = False) -> np.ndarray:
        """The figure of the mixture over draws (case,)."""
        each = -self.each(level)
        low, high = each.min(axis=0), each.max(axis=0)
        x = low
        if len(each) > 1:
            from scipy.optimize.elementwise import find_root

            def excess(at: np.ndarray, case: np.ndarray) -> np.ndarray:
                part = OneStep(self.dist, self.p, self.mean[:, case], self.sd[:, case])
                return part.probability(at) - level

            room, cases = 1e-6 * self.sd.mean(axis=0), np.arange(len(low))
            x = find_root(
                excess, (low - room, high + room), args=(cases,), tolerances={"xrtol": 1e-12}
            ).x
        return self._loss_below(x, level).mean(axis=0) if shortfall else -x


def from_paths(returns: np.ndarray, level: float, shortfall: bool) -> np.ndarray:
    """The figure from simulated returns (..., path, step)."""
    x = np.quantile(returns, level, axis=-2, keepdims=True, method="median_unbiased")
    excess = np.maximum(x - returns, 0).mean(axis=-2) / level if shortfall else 0.0
    return excess - x[..., 0, :]
