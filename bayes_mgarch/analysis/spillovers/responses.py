"""What one shock does to later covariances: impulse responses and news impact curves."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.predictive import check_size
from bayes_mgarch.analysis.risk.conditional import Conditional
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Steps
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.intervals import mean_and_band
from bayes_mgarch.core.simulation.paths import (
    Future,
    check_defined,
    check_few_series,
    fresh_noise,
    simulate,
    walk,
)
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support import vech

# A simulated response uses at most this many of a posterior's draws.
_MOST_DRAWS = 100
# Each draw gets as many paths as give this many variances and covariances in one step ...
_VALUES_PER_STEP = 600_000
# ... within these limits.
_LEAST_PATHS = 1000
_MOST_PATHS = 40_000


def lags(problem: Problem) -> int:
    """The number of observations in which the presample can set the variance outright."""
    return max([1, *(p.lags for p in problem.spec.volatility.parameters(problem.spec.sizes))])


def _before(engine: Engine, row: int) -> Steps:
    """The dynamics that have seen the modelled observations before this one."""
    if row == engine.problem.nobs:
        return engine.dynamics()
    dynamics = engine.dynamics(at_end=False)
    for y, regressors in zip(engine.returns.T[:row], engine.regressors, strict=False):
        dynamics.predict(*regressors)
        dynamics.observe(y)
    return dynamics


def _symmetric_root(packed: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(vech.unpack(packed))
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT


def _start(engine: Engine, row: int, horizon: int) -> tuple[Engine, Future, int]:
    """The engine before the observation `row`, the regressors from that one on, and the number of
    paths for each draw where a response is simulated."""
    problem = engine.problem
    check_few_series(engine, "An impulse response")
    expectations.check_finite(problem, "variance", "For the first step, see news_impact().")
    if not expectations.has_exact_covariances(problem):
        engine = engine.thinned(_MOST_DRAWS)
    future = [engine.usual_regressors] * (horizon + 1)
    if row < problem.nobs:
        future[0] = engine.regressors[row]
    affordable = _VALUES_PER_STEP // (len(engine) * vech.size(problem.k))
    paths = int(np.clip(affordable, _LEAST_PATHS, _MOST_PATHS))
    return engine.resumed(_before(engine, row)), future, paths


def impulse_responses(
    engine: Engine, row: int, z: np.ndarray | None, horizon: int, seed: int | None
) -> np.ndarray:
    """E[vech H | the shock] - E[vech H] (draw, step, pair), given the data before the shock.

    The shock is H^½ z, with the symmetric root (Hafner and Herwartz 2006), or the observed
    residual if z is None. It strikes in the modelled observation `row`, or just after the data.
    """
    problem, (plain, future, paths) = engine.problem, _start(engine, row, horizon)
    dynamics = plain.dynamics()
    covariance = dynamics.predict(*future[0])[1]
    if z is None:
        dynamics.observe(engine.returns[:, row])
    else:
        dynamics.advance(_symmetric_root(covariance.packed()[..., 0]) @ z[:, None])
    shared = int(np.random.default_rng(seed).integers(2**32))

    def expected(start: Engine, skip: int) -> np.ndarray:
        steps = future[skip:]
        if expectations.has_exact_covariances(problem):
            return expectations.covariances(start, steps)
        # Both expectations see the same shocks after the first, so most of their error cancels.
        found = simulate(start, steps, paths, shared, common=True, skip=skip, keep_returns=False)
        simulated = found.covariance
        if not expectations.has_exact_variances(problem):
            return simulated
        return expectations.with_variances(simulated, expectations.variances(start, steps))

    return expected(plain.resumed(dynamics), 1) - expected(plain, 0)[:, 1:]


def averaged_responses(
    engine: Engine, row: int, z: np.ndarray, known: list[int], horizon: int, seed: int | None
) -> np.ndarray:
    """The same, where the residuals of the series `known` are z of their own standard deviations,
    and the other residuals are drawn given them (Koop, Pesaran and Potter 1996)."""
    problem, (plain, future, paths) = engine.problem, _start(engine, row, horizon)
    shared, pairs = int(np.random.default_rng(seed).integers(2**32)), vech.size(problem.k)
    is_linear = problem.spec.volatility.expectation <= Expectation.LINEAR_VARIANCES
    half, found = paths // 2, []

    def expected(part: Engine, first: np.ndarray, chunk: int) -> np.ndarray:
        """The covariances after these shocks (draw, series, path), with the same ones to follow."""
        dynamics, merged = part.dynamics(), part.dynamics()
        for each in (dynamics, merged):
            each.predict(*future[0])
            each.advance(each.residuals(first), first)
        if is_linear:  # the mean of the states then gives the mean of what follows
            merged.merge_paths()
            exact = expectations.stepped(merged, future[1:], packed=True)
            if expectations.has_exact_covariances(problem):
                return exact
        # Each draw has shocks of its own: one rare path that all shared would bend every response.
        later = np.random.default_rng([shared, 2, chunk])
        steps = walk(dynamics, future[1:], fresh_noise(part, 2 * half, later))
        simulated = np.stack([H.packed().mean(axis=-1) for _, H in steps], axis=1)
        if not is_linear:
            return simulated
        return expectations.with_variances(simulated, exact[..., vech.diagonal(problem.k)])

    for draws, part in plain.chunks(pairs * paths):
        dynamics = part.dynamics()
        covariance, outcomes = dynamics.predict(*future[0])[1], []
        shocks = dynamics.shocks(np.sqrt(covariance.diagonal()) * z[:, None])[..., 0]
        for series in (known, []):
            H = covariance.matrices()[:, 0]
            given = Conditional.given(part.dist, part.innovation(), H, series, shocks[:, series])
            p = {name: x[:, None, None] for name, x in given.p.items()}
            noise = given.noise(p, np.random.default_rng([shared, 1]), half)
            outcomes.append(expected(part, given.residuals(noise), draws.start))
        found.append(outcomes[0] - outcomes[1])
    check_defined(responses := np.concatenate(found), engine)
    return responses


def _curves(engine: Engine, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`news_impact` for series without gaps or a copula."""
    problem, k = engine.problem, engine.problem.k
    resid = engine.thinned(_MOST_DRAWS).mean_of(lambda e, H: e)
    usual = resid @ resid.T / resid.shape[1]
    steady = Problem(replace(problem.spec, rule="given"), problem.data, first_covariance=usual)
    shocks = np.outer(sizes, np.sqrt(usual.diagonal()))
    regressors, curves = engine.usual_regressors, np.empty((len(engine), len(sizes), k, k))
    for draws, part in Ensemble(steady, engine.theta).chunks(vech.size(k) * len(sizes)):
        for source, unit in enumerate(np.eye(k)):
            dynamics = part.dynamics(at_end=False, variances_suffice=engine.has_separate_variances)
            # With several lags, the presample sets as many covariances: pass them by.
            for _ in range(lags(problem) - 1):
                dynamics.predict(*regressors)
                dynamics.skip()
            dynamics.predict(*regressors)
            dynamics.advance(np.outer(unit, shocks[:, source])[None])
            with np.errstate(all="ignore"):
                curves[draws, :, source] = dynamics.predict(*regressors)[1].diagonal().mT
    check_defined(curves, engine)
    return curves, shocks


def news_impact(engine: Engine, sizes: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """The next variances after a residual in one series alone, and those residuals (shock, source).

    The variances are a mean over draws and its interval (3, shock, source, series). The `sizes` are
    in standard deviations. The covariance before the shock is that of the sample's residuals, which
    exists even where the model has no long-run level.
    """
    k, done = engine.problem.k, 0
    check_size(3 * len(sizes) * k * k, "3 × shocks × series²", "Ask for fewer shocks")
    variances, shocks = np.empty((3, len(sizes), k, k)), np.empty((len(sizes), k))
    for margin in engine.margins:
        own, done = slice(done, done + margin.problem.k), done + margin.problem.k
        # A residual in a series outside the margin acts on it as a residual of zero does.
        curves, resid = _curves(margin, np.append(sizes, 0.0))
        curves = mean_and_band(curves, prob)
        variances[..., own] = curves[:, -1:, :1]
        variances[:, :, own, own], shocks[:, own] = curves[:, :-1], resid[:-1]
    return variances, shocks
