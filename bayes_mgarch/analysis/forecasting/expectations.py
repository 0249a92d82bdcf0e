"""Expectations of future returns and covariances, which mostly need no simulation.

None restates a model's equations: each runs them on a few chosen shocks.
"""

from collections.abc import Iterator

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Steps
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.paths import Future, check_defined, fresh_noise, walk
from bayes_mgarch.parts.copula import Copula
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

# A future premium in the mean is simulated on as many paths as a forecast has by default ...
_PREMIUM_PATHS = 40_000
# ... but each draw of a posterior gets enough for its own mean to be within a few percent.
_LEAST_PREMIUM_PATHS_PER_DRAW = 50


def in_logs(problem: Problem) -> np.ndarray:
    """A mask of the series whose recursion is of the log variance."""
    layout, mask = problem.layout, np.zeros(problem.k, dtype=bool)
    for parameter in layout.parameters:
        if parameter.log_memory:
            mask[layout.series_of(parameter)] = True
    return mask


def has_infinite_variances(problem: Problem) -> bool:
    """Whether some variance has no finite expectation beyond one step."""
    if problem.spec.volatility.expectation is not Expectation.EXPONENTIAL:
        return False
    if isinstance(dist := problem.spec.dist, Copula):
        margins = zip(dist.each(problem.k), in_logs(problem), strict=True)
        return any(is_in_logs and not own.has_light_tails for own, is_in_logs in margins)
    return not dist.has_light_tails


def check_finite(problem: Problem, what: str, cure: str) -> None:
    """Refuse a result that rests on an infinite variance."""
    if has_infinite_variances(problem):
        raise UndefinedError(
            f"Beyond one step, the {what} of EGARCH is infinite under {problem.spec.dist}: the "
            f"exponential of a shock with polynomial tails has no mean. {cure}"
        )


def has_exact_variances(problem: Problem) -> bool:
    """Whether `covariances` has the right diagonal at every step."""
    volatility, logs = problem.spec.volatility, in_logs(problem)
    if not logs.any():
        return volatility.expectation < Expectation.NONLINEAR
    margins = getattr(volatility, "margins", None)
    others = [m for i, m in enumerate(margins) if not logs[i]] if type(margins) is tuple else []
    are_linear = all(margin.expectation < Expectation.NONLINEAR for margin in others)
    return problem.spec.dist.has_light_tails and are_linear


def has_exact_covariances(problem: Problem) -> bool:
    """Whether all of `covariances` is right at every step."""
    alone = problem.k == 1 and has_exact_variances(problem)
    return alone or problem.spec.volatility.expectation is Expectation.LINEAR


def stepped(dynamics: Steps, future: Future, packed: bool) -> np.ndarray:
    """E vech H (draw, step, pair) if `packed`, or else E h (draw, step, series).

    It is exact in the first step, and wherever the recursion is linear.
    """
    expected = []
    for step, regressors in enumerate(future):
        with np.errstate(all="ignore"):
            covariance = dynamics.predict(*regressors)[1]
            expected.append((covariance.packed() if packed else covariance.diagonal())[..., 0])
            if step + 1 < len(future):
                dynamics.skip()
    return np.stack(expected, axis=1)


def _exponential_variances(engine: Engine, future: Future) -> np.ndarray:
    """E h (draw, step, series) where ln h is linear in each past max(z, 0) and min(z, 0).

    Paths with a first z of 0, 1 and -1, and none after, give the slopes c on either side. Each
    side then adds its part of E exp(c |z|) to that shock's factor (Nelson 1991).
    """
    dynamics, logs = engine.dynamics(variances_suffice=True), []
    with np.errstate(all="ignore"):
        for step, regressors in enumerate(future):
            h = dynamics.predict(*regressors)[1].diagonal()
            logs.append(np.log(h) + np.zeros(3))
            dynamics.advance(np.sqrt(h) * np.array([0, 1, -1]) * (step == 0))
        calm, *shocked = np.moveaxis(np.stack(logs, axis=1), -1, 0)
        dist, p = engine.dist, engine.innovation(2)
        rises, falls = map(dist.log_upper_exponential, (p, dist.mirrored(p)), shocked - calm)
        return np.exp(calm + np.logaddexp(rises, falls).cumsum(axis=1))


def by_chunk(engine: Engine, future: Future, packed: bool) -> Iterator[np.ndarray]:
    """`stepped` for a few draws at a time, with the exact variances of EGARCH."""
    k, logs = engine.problem.k, in_logs(engine.problem)
    # The joint engine steps 2k paths of matching noise, and the other a few for each margin.
    paths = 2 * k if isinstance(engine, Ensemble) else 2
    for _, part in engine.chunks(paths * (vech.size(k) if packed else k)):
        expected = stepped(part.dynamics(variances_suffice=not packed), future, packed)
        if logs.any() and len(future) > 1:
            places = vech.diagonal(k)[logs] if packed else logs
            expected[:, 1:, places] = _exponential_variances(part, future)[:, 1:, logs]
        check_defined(expected, engine)
        yield expected


def covariances(engine: Engine, future: Future) -> np.ndarray:
    """E vech H (draw, step, pair). The two `has_exact_` functions say where it is exact."""
    return np.concatenate(list(by_chunk(engine, future, packed=True)))


def variances(engine: Engine, future: Future) -> np.ndarray:
    """E h (draw, step, series), which is the diagonal of `covariances`."""
    if engine.has_separate_variances:
        return np.concatenate(list(by_chunk(engine, future, packed=False)))
    return covariances(engine, future)[..., vech.diagonal(engine.problem.k)]


def with_variances(simulated: np.ndarray, exact: np.ndarray, pooled: bool = False) -> np.ndarray:
    """Simulated covariances (draw, step, pair), rescaled to the `exact` variances.

    That takes out most of their error. If `pooled`, it is the means over draws that are matched:
    a ratio from the few paths of one draw would be biased.
    """
    k = exact.shape[-1]
    found = simulated[..., vech.diagonal(k)]
    scale = np.sqrt(exact.mean(axis=0) / found.mean(axis=0) if pooled else exact / found)
    rows, columns = vech.indices(k)
    return simulated * scale[..., rows] * scale[..., columns]


def _expected_risks(engine: Engine, future: Future) -> np.ndarray:
    """E √h or E h (draw, step, series), whichever the mean pays a premium for."""
    problem, mean = engine.problem, engine.problem.spec.mean
    if len(future) == 1 or (mean.in_mean == "variance" and has_exact_variances(problem)):
        return mean.risk(variances(engine, future))
    paths = max(_PREMIUM_PATHS // len(engine), _LEAST_PREMIUM_PATHS_PER_DRAW)
    rng, risks = np.random.default_rng(0), np.empty((len(engine), len(future), problem.k))
    for draws, part in engine.chunks(paths * vech.size(problem.k)):
        dynamics = part.dynamics(variances_suffice=engine.has_separate_variances)
        for step, (y, H) in enumerate(walk(dynamics, future, fresh_noise(part, paths, rng))):
            check_defined(y, engine)
            risks[draws, step] = mean.risk(H.diagonal()).mean(axis=-1)
    return risks


def mean_and_responses(engine: Engine, future: Future) -> tuple[np.ndarray, np.ndarray]:
    """E y (draw, step, series), and its response Ψ (draw, step, series, source) to the first e.

    If no series' mean depends on another's past, Ψ holds its diagonal alone, as one column: see
    `times`. It leaves out what a shock does to a premium in the mean. If that premium is paid for
    an infinite risk, both results are NaN beyond one step.
    """
    problem, k = engine.problem, engine.problem.k
    has_premium, sd = bool(problem.spec.mean.in_mean), problem.resid_sd[:, None]
    defined = future[:1] if has_premium and has_infinite_variances(problem) else future
    risks = _expected_risks(engine, defined) if has_premium else None
    # The first path has no shock. Each other one has a shock to one series, or to all of them.
    is_coupled = problem.spec.mean.couples_series
    first = sd * (np.eye(k, k + 1, 1) if is_coupled else np.array([0.0, 1.0]))
    y = np.full((len(engine), len(future), *first.shape), np.nan)
    per_path = k if engine.has_separate_variances else vech.size(k)
    for draws, part in engine.chunks(first.shape[1] * per_path):
        dynamics = part.dynamics(variances_suffice=True)
        for step, regressors in enumerate(defined):
            e = first if step == 0 else np.zeros_like(first)
            risk = None if risks is None else risks[draws, step, :, None]
            with np.errstate(all="ignore"):
                y[draws, step] = dynamics.predict(*regressors, risk)[0] + e
                if step + 1 < len(defined):
                    dynamics.advance(e[None])
    if not np.isfinite(y[:, : len(defined)]).all():
        raise UndefinedError("The mean is not stationary, and overflows. Use a shorter horizon.")
    return y[..., 0], (y[..., 1:] - y[..., :1]) / (sd.T if is_coupled else sd)


def times(responses: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The matrix product Ψ M, where a diagonal Ψ is held as one column."""
    return responses * matrices if responses.shape[-1] == 1 else responses @ matrices


def convolved(responses: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Σ_j Ψ_j H_{t-j} Ψ_j′ for each step t, from arrays (draw, step, k, k)."""
    total, steps = np.zeros_like(covariances), covariances.shape[1]
    for j in range(steps):
        psi, H = responses[:, j : j + 1], covariances[:, : steps - j]
        # Once the responses have settled, all later lags can be taken at once.
        settled = np.allclose(responses[:, j:], psi, rtol=1e-13, atol=1e-13)
        total[:, j:] += times(psi, times(psi, H.cumsum(axis=1) if settled else H).mT)
        if settled:
            break
    return total
