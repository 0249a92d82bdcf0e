"""What one shock does to later covariances: impulse responses and news impact curves."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.risk.conditional import Conditional
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics, correlate
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import (
    Future,
    check_defined,
    fresh_noise,
    in_chunks,
    simulate,
    walk,
)
from bayes_mgarch.core.simulation.resuming import resumed
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support import vech

# Where responses are simulated: so many draws at most, each with as many paths, within these
# limits, as give so many covariances a step.
_DRAWS, _PATHS, _VALUES = 100, (1000, 40_000), 600_000


def lags(problem: Problem) -> int:
    """For how many rows the presample can set the variance outright."""
    return max([1, *(p.lags for p in problem.spec.volatility.parameters(problem.spec.sizes))])


def _before(ensemble: Ensemble, row: int) -> Dynamics:
    """The dynamics that have seen so many modelled rows."""
    inputs = ensemble.problem.inputs
    if row == inputs.y.shape[1]:
        return ensemble.dynamics()
    dynamics = ensemble.dynamics(at_end=False)
    for t in range(row):
        mean, _ = dynamics.predict(inputs.exog[:, t], inputs.variance_exog[:, t])
        dynamics.advance(inputs.y[:, t, None] - mean)
    return dynamics


def _symmetric_root(packed: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(vech.unpack(packed))
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT


def _start(ensemble: Ensemble, row: int, horizon: int) -> tuple[Ensemble, Future, int]:
    """The draws to use, as they stand before this row; the regressors from it on; and the paths
    that each draw gets where a response is simulated."""
    problem, inputs = ensemble.problem, ensemble.problem.inputs
    expectations.check_finite(problem, "variance", "For the first step, see news_impact().")
    if not expectations.has_exact_covariances(problem):
        ensemble = ensemble.thinned(_DRAWS)
    future = [ensemble.usual_regressors] * (horizon + 1)
    if row < inputs.y.shape[1]:
        future[0] = inputs.exog[:, row], inputs.variance_exog[:, row]
    paths = int(np.clip(_VALUES // (len(ensemble) * vech.size(problem.k)), *_PATHS))
    return resumed(ensemble, _before(ensemble, row)), future, paths


def impulse_responses(
    ensemble: Ensemble, row: int, z: np.ndarray | None, horizon: int, seed: int | None
) -> np.ndarray:
    """E[vech H | the shock] - E[vech H] (draw, step, pair), given the rows before the shock's.

    The shock is H^½ z, with the symmetric root (Hafner and Herwartz 2006), or the row's own
    residual if z is None. Its modelled `row` may be the one after the data.
    """
    problem, (plain, future, paths) = ensemble.problem, _start(ensemble, row, horizon)
    dynamics = plain.dynamics()
    mean, covariance = dynamics.predict(*future[0])
    if z is None:
        dynamics.advance(problem.inputs.y[:, row, None] - mean)
    else:
        dynamics.advance(_symmetric_root(covariance.packed()[..., 0]) @ z[:, None])
    shared = int(np.random.default_rng(seed).integers(2**32))

    def expected(start: Ensemble, skip: int) -> np.ndarray:
        steps = future[skip:]
        if expectations.has_exact_covariances(problem):
            return expectations.covariances(start, steps)
        # Both expectations see the same shocks after the first, so most of their error cancels.
        simulated = simulate(
            start, steps, paths, shared, common=True, skip=skip, keep_returns=False
        ).covariance
        if not expectations.has_exact_variances(problem):
            return simulated
        return expectations.with_variances(simulated, expectations.covariances(start, steps))

    return expected(resumed(plain, dynamics), 1) - expected(plain, 0)[:, 1:]


def averaged_responses(
    ensemble: Ensemble, row: int, sizes: dict[int, float], horizon: int, seed: int | None
) -> np.ndarray:
    """The same, where the residuals of some series are so many of their own standard deviations,
    and those of the rest are drawn given them (Koop, Pesaran and Potter 1996)."""
    problem, (plain, future, paths) = ensemble.problem, _start(ensemble, row, horizon)
    shared, pairs = int(np.random.default_rng(seed).integers(2**32)), vech.size(problem.k)
    linear = problem.spec.volatility.expectation <= Expectation.LINEAR_VARIANCES
    known, half, found = list(sizes), paths // 2, []

    def expected(part: Ensemble, first: np.ndarray, chunk: int) -> np.ndarray:
        """After these residuals (draw, series, path), with the same shocks to follow each time."""
        dynamics, merged = part.dynamics(), part.dynamics()
        for each in (dynamics, merged):
            each.predict(*future[0])
            each.advance(first)
        if linear:  # the mean of the states then gives the mean of what follows
            merged.merge_paths()
            exact = expectations.expected_covariances(part, merged, future[1:])
            if expectations.has_exact_covariances(problem):
                return exact
        # Each draw has shocks of its own: one rare path that all shared would bend every response.
        later = np.random.default_rng([shared, 2, chunk])
        steps = walk(dynamics, future[1:], fresh_noise(part, 2 * half, later))
        simulated = np.stack([H.packed().mean(axis=-1) for _, H in steps], axis=1)
        return expectations.with_variances(simulated, exact) if linear else simulated

    for draws, part in in_chunks(plain, pairs * paths):
        H = vech.unpack(part.dynamics().predict(*future[0])[1].packed()[..., 0])
        resid = np.sqrt(H[:, known, known]) * list(sizes.values())
        outcomes = []
        for series, e in ((known, resid), ([], resid[:, :0])):
            given = Conditional.given(problem.spec.dist, part.innovation(), H, series, e)
            p = {name: x[:, None, None] for name, x in given.p.items()}
            noise = given.noise(p, np.random.default_rng([shared, 1]), half)
            outcomes.append(expected(part, given.residuals(noise), draws.start))
        found.append(outcomes[0] - outcomes[1])
    check_defined(responses := np.concatenate(found), ensemble)
    return responses


def news_impact(ensemble: Ensemble, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The next variances (draw, shock, source, series) after a residual in one series alone, and
    those residuals (shock, source), whose `sizes` are in standard deviations.

    The covariance before the shock is that of the sample's residuals, which exists even where
    the model has no long-run level.
    """
    problem, k = ensemble.problem, ensemble.problem.k
    resid = ensemble.thinned(_DRAWS).mean_of(lambda e, H: e)
    usual = resid @ resid.T / resid.shape[1]
    steady = Problem(replace(problem.spec, rule="given"), problem.data, first_covariance=usual)
    shocks = np.outer(sizes, np.sqrt(usual.diagonal()))
    regressors, curves = ensemble.usual_regressors, np.empty((len(ensemble), len(sizes), k, k))
    chunks = in_chunks(Ensemble(steady, ensemble.theta), vech.size(k) * len(sizes))
    for rows, part in chunks:
        for source, unit in enumerate(np.eye(k)):
            dynamics = part.dynamics(at_end=False)
            # With several lags, the covariance is held for as many rows: pass them by.
            for _ in range(lags(problem) - 1):
                covariance = dynamics.predict(*regressors)[1]
                dynamics.advance(correlate(covariance, expectations.matching_noise(part)))
                dynamics.merge_paths()
            dynamics.predict(*regressors)
            dynamics.advance(np.outer(unit, shocks[:, source])[None])
            with np.errstate(all="ignore"):
                curves[rows, :, source] = dynamics.predict(*regressors)[1].diagonal().mT
    check_defined(curves, ensemble)
    return curves, shocks
