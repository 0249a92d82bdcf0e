"""Risk under a mixture of forecasts, whose quantile is not the mean of its members' quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayes_mgarch.analysis.risk.next_row import NextRow

# A quantile is found to this relative precision.
_PRECISION = 1e-12
# The search for it starts this far, in relative terms, outside the members' own quantiles.
_BRACKET_ROOM = 1e-6
# Half the step, relative to the width of the distribution, of the difference that gives a density.
_DENSITY_STEP = 1e-4


class Marginals(Protocol):
    """The distributions of several portfolios' returns. Every array has one value a portfolio."""

    def probability(self, x: np.ndarray) -> np.ndarray:
        """The probability of a return at or below x."""

    def quantile(self, level: float) -> np.ndarray:
        """The least return at which that probability reaches `level`."""

    def mean_excess(self, x: np.ndarray) -> np.ndarray:
        """E max(x − return, 0). It is NaN where the return has no mean."""

    def quantile_error(self, level: float) -> np.ndarray:
        """The Monte Carlo standard error of the quantile."""


def value_at_risk_and_shortfall(returns: Marginals, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Both are positive for a loss."""
    quantile = returns.quantile(level)
    return -quantile, returns.mean_excess(quantile) / level - quantile


def _crossing(
    probability: Callable[[np.ndarray], np.ndarray], level: float, guesses: np.ndarray
) -> np.ndarray:
    """Where an increasing function reaches `level`, between the `guesses` (guess, case)."""
    from scipy.optimize.elementwise import find_root

    size, x = np.abs(guesses).max(), guesses[0].copy()

    def excess(at: np.ndarray, unsolved: np.ndarray) -> np.ndarray:
        x[unsolved] = at
        # Just under the level, so that a step which ends on it is found at its start.
        return probability(x)[unsolved] - level * (1 - _PRECISION)

    room = _BRACKET_ROOM * size or _BRACKET_ROOM
    bracket = guesses.min(axis=0) - room, guesses.max(axis=0) + room
    tolerances = {"xatol": _PRECISION * size}
    return find_root(excess, bracket, args=(np.arange(len(x)),), tolerances=tolerances).x


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `Marginals` of a return that comes from each member with the probability in `weights`."""

    members: Sequence[Marginals]
    weights: np.ndarray

    def probability(self, x: np.ndarray) -> np.ndarray:
        return self.weights @ [member.probability(x) for member in self.members]

    def quantile(self, level: float) -> np.ndarray:
        each = np.array([member.quantile(level) for member in self.members])
        return _crossing(self.probability, level, each)

    def mean_excess(self, x: np.ndarray) -> np.ndarray:
        return self.weights @ [member.mean_excess(x) for member in self.members]

    def quantile_error(self, level: float) -> np.ndarray:
        """This is approximate, and allows for members that share their random numbers."""
        return self.weights @ [member.quantile_error(level) for member in self.members]


@dataclass(frozen=True, eq=False)
class MixedRow:
    """The measures of `NextRow`, for a mixture of several."""

    members: Sequence[NextRow]
    weights: np.ndarray

    def marginals(self, portfolios: np.ndarray) -> Mixture:
        return Mixture([member.marginals(portfolios) for member in self.members], self.weights)

    def of_each(self, name: str, portfolios: np.ndarray, level: float) -> np.ndarray:
        both = value_at_risk_and_shortfall(self.marginals(portfolios), level)
        return both[name == "expected_shortfall"][None, None]

    def _tails(self, w: np.ndarray, level: float) -> list[tuple[NextRow, float, float]]:
        """Each member that reaches the mixture's tail, its weight, and its probability of it."""
        mixture = self.marginals(w[None])
        quantile = mixture.quantile(level)
        own = [min(x.probability(quantile).item(), 1 - _PRECISION) for x in mixture.members]
        each = zip(self.members, self.weights, own, strict=True)
        return [(row, weight, tail) for row, weight, tail in each if tail > _PRECISION * level]

    def losses_beyond(self, w: np.ndarray, level: float) -> np.ndarray:
        tails = self._tails(w, level)
        each = [member.losses_beyond(w, tail) for member, _, tail in tails]
        return np.average(each, axis=0, weights=[weight * tail for _, weight, tail in tails])

    def losses_at(self, w: np.ndarray, level: float) -> np.ndarray:
        """Each member counts by its density at the mixture's quantile."""
        each, densities = [], []
        for member, weight, tail in self._tails(w, level):
            own = member.marginals(w[None])
            x, step = own.quantile(tail), _DENSITY_STEP * own.sd.mean()
            slope = (own.probability(x + step) - own.probability(x - step)).item() / step
            each.append(member.losses_at(w, tail))
            densities.append(weight * slope)
        return np.average(each, axis=0, weights=densities)

    def covar(self, w: np.ndarray, level: float, series: list[int]) -> np.ndarray:
        tails, alone = self._tails(w, level), np.eye(len(w))

        def of_series(i: int) -> np.ndarray:
            each = [(weight, x.thinned().joint_tail(w, tail, i)) for x, weight, tail in tails]

            def in_both_tails(x: np.ndarray) -> np.ndarray:
                return np.asarray(sum(weight * joint(x, [0]) for weight, joint in each))

            # Just outside the losses that perfect dependence, either way, would give.
            own = self.marginals(alone[[i]])
            ends = np.array([own.quantile(level**2 / 2), own.quantile(1 - level / 2)])
            return -_crossing(in_both_tails, level**2, ends)

        return np.stack([of_series(i) for i in series], axis=-1)[:, None]
