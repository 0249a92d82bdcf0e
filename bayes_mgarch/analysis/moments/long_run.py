"""Persistence and unconditional covariance: by the volatility's formula, or else by simulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mgarch.analysis.forecasting.expectations import has_infinite_variances
from bayes_mgarch.core.simulation.dynamics import Dynamics, correlate
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import check_defined, check_few_series, fresh_noise, walk
from bayes_mgarch.inference.mle.bounds import MARGIN
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.notes import Note

# These results are properties, which take no seed and must not change from call to call.
_SEED = 0
# A simulated growth rate forgets its start for this many steps, and then averages over as many.
_GROWTH_STEPS = 300
# A simulated long-run level does so for this many half-lives, after which under 2% is left ...
_HALF_LIVES = 6
# ... within these limits on the number of steps.
_LEAST_STEPS = 200
_MOST_STEPS = 2000
# One step's covariances hold this many numbers over all draws and paths, so that NumPy's overhead
# for each call is small.
_VALUES_PER_STEP = 4000
# Resampling needs more paths for each draw than a plain average does.
_LEAST_RESAMPLED_PATHS = 100
_LEAST_PATHS = 8
# A simulated result uses as many draws as have this many variances and covariances in all ...
_SIMULATED_ENTRIES = 600
# ... but no fewer than a 90% interval needs.
_LEAST_DRAWS = 20


def half_life(persistence: np.ndarray) -> np.ndarray:
    """The number of periods n at which persistence^n is a half; inf if there is none."""
    with np.errstate(divide="ignore"):
        return np.where(np.abs(persistence) < 1, np.log(0.5) / np.log(np.abs(persistence)), np.inf)


def _without_margin(persistence: np.ndarray) -> np.ndarray:
    """An estimate on the bound stops just short of 1. A result that divides by 1 - persistence
    would only measure the optimiser's margin, so such an estimate counts as 1."""
    return np.where(np.abs(persistence - 1) < MARGIN, 1.0, persistence)


def _paths(engine: Engine, least: int) -> int:
    return max(_VALUES_PER_STEP // (vech.size(engine.problem.k) * len(engine)), least)


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling of each row (draw, path): the paths that go on."""
    draws, paths = weights.shape
    edges = np.ceil(paths * weights.cumsum(axis=1) / weights.sum(axis=1)[:, None] - rng.random())
    edges[:, -1] = paths
    copies = np.diff(np.minimum(edges, paths).astype(int), axis=1, prepend=0)
    return np.repeat(np.arange(draws * paths), copies.ravel()).reshape(draws, paths) % paths


def growth_rate(engine: Ensemble) -> np.ndarray:
    """The factor (draw,) by which E tr H grows in a step once the intercept is taken away.

    For a recursion that scales with its state. A plain mean over paths would miss the rare ones
    that carry the expectation, so each step scales every path back to size 1 and resamples the
    paths by the size that they had reached.
    """
    problem, rng = engine.problem, np.random.default_rng(_SEED)
    paths = _paths(engine, _LEAST_RESAMPLED_PATHS)
    # A trace of the intercept stays, to keep H positive definite.
    faint = {n: 1e-8 * engine.p[n] for n in ("omega", "variance_slope") if n in engine.p}
    dynamics = Dynamics(problem, engine.p | faint, engine.state)
    units, rates = problem.resid_sd[:, None] ** 2, []
    with np.errstate(all="ignore"):
        for _ in range(2 * _GROWTH_STEPS):
            covariance = dynamics.predict(*engine.usual_regressors)[1]
            size = (covariance.diagonal() / units).mean(axis=1) * np.ones(paths)
            check_defined(np.log(size), engine)
            rates.append(np.log(size.mean(axis=1)))
            # Noise with exactly the right second moments removes most of the simulation error.
            z = engine.noise(rng, paths)
            z = np.linalg.inv(np.linalg.cholesky(z @ z.mT / paths)) @ z
            # Resampling comes before the shock, so that copies of a path part at once.
            kept, time = _resampled(size, rng)[:, None], dynamics.time
            time.histories = [
                [np.take_along_axis(x / size[:, None], kept, axis=-1) for x in history]
                for history in time.histories
            ]
            dynamics.advance(correlate(dynamics.predict(*engine.usual_regressors)[1], z))
    return np.exp(np.mean(rates[_GROWTH_STEPS:], axis=0))


def mean_covariance(engine: Engine, steps: int) -> np.ndarray:
    """vech H (draw, pair), averaged over paths and over `steps` steps that follow as many."""
    noise = fresh_noise(engine, _paths(engine, _LEAST_PATHS), np.random.default_rng(_SEED))
    path = walk(engine.dynamics(), [engine.usual_regressors] * 2 * steps, noise)
    with np.errstate(all="ignore"):
        late = (H.packed().mean(axis=-1) for step, (_, H) in enumerate(path) if step >= steps)
        return np.asarray(sum(late)) / steps


@dataclass(frozen=True)
class LongRun:
    """Each result is for all draws if it has a formula, and for fewer if it is simulated."""

    engine: Engine

    @cached_property
    def _few(self) -> "LongRun":
        most = max(_SIMULATED_ENTRIES // vech.size(self.engine.problem.k), _LEAST_DRAWS)
        few = self.engine.thinned(most)
        return self if few is self.engine else LongRun(few)

    @cached_property
    def persistence(self) -> np.ndarray:
        """(draw,), or (draw, series) where each series has its own."""
        engine = self.engine
        exact = engine.implied.persistence
        if exact is not None:
            return _without_margin(exact)
        if not (engine.implied.has_persistence and isinstance(engine, Ensemble)):
            raise UndefinedError(
                f"{engine.problem.spec.volatility} is not linear in its state and in e², so its "
                "persistence and long-run level are not known.",
                "See forecast() at a long horizon.",
            )
        return growth_rate(engine) if self._few is self else self._few.persistence

    @cached_property
    def stationary(self) -> np.ndarray:
        """Shaped as `persistence`. A value on the bound is not."""
        exact = self.engine.implied.stationary
        return self.persistence < 1 if exact is None else exact & (self.persistence != 1)

    @cached_property
    def correlation_persistence(self) -> np.ndarray | None:
        """(draw,), or None if the correlations have no dynamics of their own."""
        exact = self.engine.implied.correlation_persistence
        return None if exact is None else _without_margin(exact)

    @cached_property
    def _formula(self) -> np.ndarray | None:
        """The variances or the packed covariance."""
        engine, spec = self.engine, self.engine.problem.spec
        if has_infinite_variances(engine.problem):
            raise UndefinedError(
                f"Under {spec.dist} innovations the unconditional variance of {spec.volatility} is "
                "in general infinite, as E exp(c |z|) is.",
                "Use quantiles of a forecast, or Normal().",
            )
        if (level := engine.implied.long_run) is None:
            return None
        on_bound = (self.persistence == 1).reshape(len(level), -1)
        return np.where(on_bound, np.inf, level)

    @cached_property
    def _finite(self) -> np.ndarray:
        """Whether each series has a variance (draw, series)."""
        shape = len(self.stationary), self.engine.problem.k
        return np.broadcast_to(self.stationary.reshape(shape[0], -1), shape)

    @cached_property
    def _simulated(self) -> np.ndarray:
        """The simulated covariance (draw, series, other), under all of this engine's draws."""
        check_few_series(self.engine, "Simulating the unconditional covariance")
        slowest = np.abs(self.persistence).reshape(len(self.engine), -1)
        slowest = np.where(self._finite, slowest, 0).max(axis=1)
        if self.correlation_persistence is not None:
            slowest = np.maximum(slowest, self.correlation_persistence)
        needed = _HALF_LIVES * np.quantile(half_life(slowest), 0.75, method="lower")
        if needed > 2 * _MOST_STEPS and self._formula is None:
            note = Note(
                "Persistence is so close to 1 that simulation does not reach the unconditional "
                "variance, which is probably understated.",
                "Use forecast() for a stated horizon.",
                command_line="Use the forecast command for a stated --horizon.",
            )
            warn(note)
        packed = mean_covariance(self.engine, int(np.clip(needed, _LEAST_STEPS, _MOST_STEPS)))
        check_defined(packed[self._finite.all(axis=1)], self.engine)
        return vech.unpack(packed)

    @cached_property
    def variances(self) -> np.ndarray:
        """(draw, series); inf where not stationary."""
        k = self.engine.problem.k
        if self._formula is not None:
            exact = self._formula
            return exact if exact.shape[1] == k else exact[:, vech.diagonal(k)]
        few = self._few
        return np.where(few._finite, few._simulated.diagonal(axis1=1, axis2=2), np.inf)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(draw, series, other); NaN between two series unless both have a variance."""
        k, memory = self.engine.problem.k, self.correlation_persistence
        if k > 1 and memory is not None and (memory >= 1).all():
            raise UndefinedError(
                "The correlations have persistence 1, as under smoothing, EWMA or on a bound, so "
                "they return to no level.",
                "See unconditional_volatility and conditional_correlation.",
            )
        if self._formula is not None and self._formula.shape[1] == vech.size(k):
            variances, matrix = self.variances, vech.unpack(self._formula)
        else:
            variances, matrix = self._few.variances, self._few._simulated
            # Where a lucky path took a variance past its known value, its covariances went along.
            with np.errstate(all="ignore"):
                shrink = np.sqrt(np.minimum(variances / matrix.diagonal(axis1=1, axis2=2), 1))
                matrix = matrix * (shrink[:, :, None] * shrink[:, None])
        finite = np.isfinite(variances)
        between = np.where(finite[:, :, None] & finite[:, None], matrix, np.nan)
        return np.where(np.eye(k, dtype=bool), variances[:, None], between)
