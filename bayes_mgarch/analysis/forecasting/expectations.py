"""Expectations of future rows that, but for a premium in the mean, need no simulation.

None restates a model's equations: each runs them on a few chosen shocks.
"""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.dynamics import Dynamics, correlate
from bayes_mgarch.core.simulation.ensemble import Ensemble, matching_noise
from bayes_mgarch.core.simulation.paths import Future, check_defined, fresh_noise, in_chunks, walk
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

# Where the risk in a future mean is simulated: so many paths in all, and at least so many a draw.
_RISK_PATHS, _RISK_PATHS_EACH = 40_000, 50


def in_logs(problem: Problem) -> np.ndarray:
    """A mask of the series whose recursion is of the log variance."""
    layout, mask = problem.layout, np.zeros(problem.k, dtype=bool)
    for parameter in layout.parameters:
        if parameter.log_memory:
            mask[layout.series_of(parameter)] = True
    return mask


def has_infinite_variances(problem: Problem) -> bool:
    """Beyond one step."""
    exponential = problem.spec.volatility.expectation is Expectation.EXPONENTIAL
    return exponential and not problem.spec.dist.has_light_tails


def check_finite(problem: Problem, what: str, cure: str) -> None:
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
    return problem.spec.dist.has_light_tails and all(
        m.expectation < Expectation.NONLINEAR for m in others
    )


def has_exact_covariances(problem: Problem) -> bool:
    """Whether all of `covariances` is right at every step."""
    alone = problem.k == 1 and has_exact_variances(problem)
    return alone or problem.spec.volatility.expectation is Expectation.LINEAR


def expected_covariances(ensemble: Ensemble, dynamics: Dynamics, future: Future) -> np.ndarray:
    """E vech H (draw, step, pair), exact in step one and wherever the recursion is linear.

    The state of a linear recursion depends on the innovation through its second moments alone,
    so a few points with those moments give its expectation exactly.
    """
    noise, expected = matching_noise(ensemble), []
    for step, regressors in enumerate(future):
        with np.errstate(all="ignore"):
            covariance = dynamics.predict(*regressors)[1]
            expected.append(covariance.packed()[..., 0])
            if step + 1 < len(future):
                dynamics.advance(correlate(covariance, noise))
                dynamics.merge_paths()
    return np.stack(expected, axis=1)


def _exponential_variances(ensemble: Ensemble, future: Future) -> np.ndarray:
    """E h (draw, step, series) where ln h is linear in each past max(z, 0) and min(z, 0).

    Paths with a first z of 0, 1 and -1, and none after, give the slopes c on either side. For a
    symmetric z, each side then adds E[exp(c z) 1(z > 0)] to that shock's factor (Nelson 1991).
    """
    dynamics, dist, logs = ensemble.dynamics(), ensemble.problem.spec.dist, []
    with np.errstate(all="ignore"):
        for step, regressors in enumerate(future):
            h = dynamics.predict(*regressors)[1].diagonal()
            logs.append(np.log(h) + np.zeros(3))
            dynamics.advance(np.sqrt(h) * np.array([0, 1, -1]) * (step == 0))
        calm, *shocked = np.moveaxis(np.stack(logs, axis=1), -1, 0)
        rises, falls = (
            dist.log_upper_exponential(ensemble.innovation(2), c) for c in shocked - calm
        )
        factors = np.logaddexp(rises, falls)
        return np.exp(calm + factors.cumsum(axis=1))


def covariances(ensemble: Ensemble, future: Future) -> np.ndarray:
    """E vech H (draw, step, pair): exact in step one, and later as the two `has_exact_` say."""
    k, logs, parts = ensemble.problem.k, in_logs(ensemble.problem), []
    for _, part in in_chunks(ensemble, 2 * k * vech.size(k)):
        parts.append(expected_covariances(part, part.dynamics(), future))
        if logs.any() and len(future) > 1:
            variances = _exponential_variances(part, future)
            parts[-1][:, 1:, vech.diagonal(k)[logs]] = variances[:, 1:, logs]
    check_defined(expected := np.concatenate(parts), ensemble)
    return expected


def with_variances(simulated: np.ndarray, exact: np.ndarray, pooled: bool = False) -> np.ndarray:
    """Simulated covariances (draw, step, pair), rescaled to the exact ones' diagonal.

    That takes out most of their error. If `pooled`, it is the means over draws that are matched:
    a ratio from the few paths of one draw would be biased.
    """
    k = vech.order(exact.shape[-1])
    wanted, found = exact[..., vech.diagonal(k)], simulated[..., vech.diagonal(k)]
    scale = np.sqrt(wanted.mean(axis=0) / found.mean(axis=0) if pooled else wanted / found)
    rows, columns = vech.indices(k)
    return simulated * scale[..., rows] * scale[..., columns]


def _expected_risks(ensemble: Ensemble, future: Future) -> np.ndarray:
    """E √h or E h (draw, step, series), whichever the mean pays a premium for."""
    problem, mean = ensemble.problem, ensemble.problem.spec.mean
    if len(future) == 1 or (mean.in_mean == "variance" and has_exact_variances(problem)):
        return mean.risk(covariances(ensemble, future)[..., vech.diagonal(problem.k)])
    paths = max(_RISK_PATHS // len(ensemble), _RISK_PATHS_EACH)
    rng, risks = np.random.default_rng(0), np.empty((len(ensemble), len(future), problem.k))
    for draws, part in in_chunks(ensemble, paths * vech.size(problem.k)):
        steps = walk(part.dynamics(), future, fresh_noise(part, paths, rng))
        for step, (y, H) in enumerate(steps):
            check_defined(y, ensemble)
            risks[draws, step] = mean.risk(H.diagonal()).mean(axis=-1)
    return risks


def mean_and_responses(ensemble: Ensemble, future: Future) -> tuple[np.ndarray, np.ndarray]:
    """E y (draw, step, series), and its response Ψ (draw, step, series, source) to the first e.

    Ψ leaves out what a shock does to a premium in the mean. If that premium is paid for an infinite
    risk, both are NaN beyond one step.
    """
    problem, k = ensemble.problem, ensemble.problem.k
    has_premium, sd = bool(problem.spec.mean.in_mean), problem.data.scales[:k]
    defined = future[:1] if has_premium and has_infinite_variances(problem) else future
    risks = _expected_risks(ensemble, defined) if has_premium else None
    y = np.full((len(ensemble), len(future), k, k + 1), np.nan)
    for draws, part in in_chunks(ensemble, (k + 1) * vech.size(k)):
        dynamics = part.dynamics()
        for step, regressors in enumerate(defined):
            # The first path has no shock, and each other one a shock to one series.
            e = np.eye(k, k + 1, 1) * sd[:, None] if step == 0 else np.zeros((k, k + 1))
            risk = None if risks is None else risks[draws, step, :, None]
            with np.errstate(all="ignore"):
                y[draws, step] = dynamics.predict(*regressors, risk)[0] + e
                if step + 1 < len(defined):
                    dynamics.advance(e[None])
    if not np.isfinite(y[:, : len(defined)]).all():
        raise UndefinedError("The mean is not stationary, and overflows. Use a shorter horizon.")
    return y[..., 0], (y[..., 1:] - y[..., :1]) / sd


def convolved(responses: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Σ_j Ψ_j H_{t-j} Ψ_j′ for each step t, from arrays (draw, step, k, k)."""
    total, steps = np.zeros_like(covariances), covariances.shape[1]
    for j in range(steps):
        psi, H = responses[:, j : j + 1], covariances[:, : steps - j]
        # Once the responses have settled, all later lags can be taken at once.
        settled = np.allclose(responses[:, j:], psi, rtol=1e-13, atol=1e-13)
        total[:, j:] += psi @ (H.cumsum(axis=1) if settled else H) @ psi.mT
        if settled:
            break
    return total
