"""Risk measures of the next returns, in closed form: the methods of `Sample`, for one step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.analysis.risk.conditional import after_seeing
from bayes_mgarch.analysis.risk.measures import OneStep
from bayes_mgarch.core.simulation.engine import Engine, evenly_spaced
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech

# The nodes of the Gauss-Legendre integral over the market's tail, in a CoVaR.
_NODES = 64
# That integral takes a CDF at each node for each draw, in each step of a search.
_COVAR_DRAWS = 200
# Half the step, in standard deviations, of the central difference that gives a density.
_DENSITY_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class NextRow:
    """The mean (draw, series) and the packed covariance (draw, pair) of the next returns.

    A measure is that of the mixture over draws, with a leading axis of one; or, if `apart`, that
    of each draw.
    """

    engine: Engine
    mean: np.ndarray
    covariance: np.ndarray
    apart: bool = False

    def _laid_out(self, x: np.ndarray) -> np.ndarray:
        """From (draw, ...) to (mixed, case, ...), where the first axis is averaged over."""
        return x[None] if self.apart else x[:, None]

    def _variance(self, w: np.ndarray) -> np.ndarray:
        return Covariance(core=self.covariance[..., None]).variance_of(w)[:, 0]

    def _portfolio(self, w: np.ndarray) -> OneStep:
        step = OneStep.of(self.engine, w, *map(self._laid_out, (self.mean @ w, self._variance(w))))
        return replace(step, p={name: self._laid_out(x[:, 0]) for name, x in step.p.items()})

    def _slopes(self, w: np.ndarray, step: OneStep) -> np.ndarray:
        """The slope of each series' return on the portfolio's standardised return."""
        covariances = np.array([vech.unpack(packed) @ w for packed in self.covariance])
        return self._laid_out(covariances) / step.sd[..., None]

    def marginals(self, portfolios: np.ndarray) -> OneStep:
        """The returns of these portfolios (portfolio, series), each as one case."""
        variances = np.column_stack([self._variance(w) for w in portfolios])
        return OneStep.of(self.engine, portfolios[0], self.mean @ portfolios.T, variances)

    def of_each(self, name: str, portfolios: np.ndarray, level: float) -> np.ndarray:
        """The "value_at_risk" or "expected_shortfall" of each portfolio, along a last axis."""
        step = self.marginals(portfolios)
        if self.apart:
            return step.each(level, name == "expected_shortfall")[:, None]
        return step.mixed(level, name == "expected_shortfall")[None, None]

    def losses_at(self, w: np.ndarray, level: float) -> np.ndarray:
        """Each series' mean loss, given that the portfolio's is its value at risk."""
        step = self._portfolio(w)
        z = (step.quantile(level) - step.mean) / step.sd
        expected = self._laid_out(self.mean) + self._slopes(w, step) * z[..., None]
        # Each draw counts by its density there, which is the slope of its CDF.
        below = step.dist.partial_moment(step.p, 0, z - _DENSITY_STEP)
        above = step.dist.partial_moment(step.p, 0, z + _DENSITY_STEP)
        density = (above - below) / step.sd
        shares = density / density.sum(axis=0)
        return -(shares[..., None] * expected).sum(axis=0)[:, None]

    def losses_beyond(self, w: np.ndarray, level: float) -> np.ndarray:
        """Each series' mean loss, given that the portfolio's is its value at risk or more."""
        step = self._portfolio(w)
        z = (step.quantile(level) - step.mean) / step.sd
        mass, first = (step.dist.partial_moment(step.p, n, z)[..., None] for n in (0, 1))
        within = self._laid_out(self.mean) * mass + self._slopes(w, step) * first
        return -within.mean(axis=0)[:, None] / level

    def thinned(self) -> "NextRow":
        """The same returns, under as few draws as a CoVaR can afford."""
        some = evenly_spaced(len(self.mean), _COVAR_DRAWS)
        return NextRow(self.engine[some], self.mean[some], self.covariance[some], self.apart)

    def covar(self, w: np.ndarray, level: float, series: list[int]) -> np.ndarray:
        """The value at risk of these series, given that the portfolio is at or beyond its own."""
        few = self.thinned()
        return np.stack([few._covar(w, level, i) for i in series], axis=-1)[:, None]

    def joint_tail(self, w: np.ndarray, level: float, i: int) -> Callable[..., np.ndarray]:
        """P(series i is below x, the portfolio is in its tail), as a function of x and the case."""
        market, own = self._portfolio(w), self._portfolio(np.eye(len(w))[i])
        dist, slope = market.dist, self._slopes(w, market)[..., i]
        mass = dist.partial_moment(market.p, 0, (market.quantile(level) - market.mean) / market.sd)
        # The tail's probabilities are mass s³, which crowds the nodes where the integrand bends.
        nodes, widths = np.polynomial.legendre.leggauss(_NODES)
        s = (nodes[:, None, None] + 1) / 2
        shares = mass * 1.5 * s**2 * widths[:, None, None]
        z = dist.quantile(market.p, np.maximum(mass * s**3, 1e-200))
        factor, p = after_seeing(market.p, z * z, 1)
        centre = own.mean + slope * z
        sd = np.sqrt(factor * np.maximum(own.sd**2 - slope**2, 1e-12 * own.sd**2))

        def probability(x: np.ndarray, case: np.ndarray) -> np.ndarray:
            at_cases = {name: values[:, case] for name, values in p.items()}
            below = dist.partial_moment(at_cases, 0, (x - centre[..., case]) / sd[..., case])
            return (shares[..., case] * below).sum(axis=0).mean(axis=0)

        return probability

    def _covar(self, w: np.ndarray, level: float, i: int) -> np.ndarray:
        """The loss c at which P(series i is below -c, the portfolio is in its tail) = level²."""
        from scipy.optimize.elementwise import find_root

        joint, own = self.joint_tail(w, level, i), self._portfolio(np.eye(len(w))[i])

        def excess(x: np.ndarray, case: np.ndarray) -> np.ndarray:
            return joint(x, case) / level**2 - 1

        # Just outside the losses that perfect dependence, either way, would give.
        bracket = -own.each(level**2 / 2).max(axis=0), -own.each(1 - level / 2).min(axis=0)
        cases = np.arange(len(bracket[0]))
        return -find_root(excess, bracket, args=(cases,), tolerances={"fatol": 1e-9}).x
