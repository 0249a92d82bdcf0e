"""Future paths of many series, with no k × k matrix for each path.

A path's Q is a matrix that all paths share, plus a weighted sum of the path's own past x x′. So a
draw with covariance Q is a draw from the shared matrix, plus each past x times a normal number.
Asymmetric DCC adds each past min(x, 0) in the same way.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.simulation.paths import Future, Paths, check_defined
from bayes_mgarch.support import vech


def _t_factors(
    nu: np.ndarray, paths: int, rng: np.random.Generator, common: bool
) -> Iterator[np.ndarray | float]:
    """For each step, the factors (draw, 1, path) on the variance that make a normal draw a t."""
    while np.isinf(nu).all():
        yield 1.0
    while not common:
        yield (nu - 2) / rng.chisquare(nu, (len(nu), 1, paths))
    stratified = (nu - 2) / special.chdtri(nu, (np.arange(paths) + 0.5) / paths)
    while True:
        yield stratified[..., rng.permutation(paths)]


def _walk(
    engine: PanelEngine,
    future: Future,
    paths: int,
    rng: np.random.Generator,
    common: bool,
    keep_returns: bool,
) -> Iterator[np.ndarray]:
    """Each step's returns (draw, series, path), or else its mean covariance (draw, k, k)."""
    (recursion, targets), shared = engine.q_recursion(), engine.dynamics().Q
    intercept = recursion.intercept(targets)[:, 0]
    a, b, g = (x[:, 0] for x in (recursion.dcc_a, recursion.dcc_b, recursion.dcc_g))
    nu = np.array([p.nu for p in engine.shared])[:, None, None]
    assert shared is not None
    shared, margins = shared[:, 0], engine.dynamics(variances_suffice=True)
    k, streams = engine.problem.k, 1 if common else len(engine)
    remembered = full.memory(b.max(), len(future)) if (a + g).any() else 0
    x = np.empty((len(future), len(engine), k, paths))
    t_factors = _t_factors(nu, paths, rng, common)
    for step, regressors in enumerate(future):
        past = x[max(step - remembered, 0) : step]
        decay = b[..., 0] ** np.arange(len(past))[::-1, None, None]
        weights = a[..., 0] * decay
        if g.any():
            past, weights = np.r_[past, np.fmin(past, 0)], np.r_[weights, g[..., 0] * decay]
        numbers = np.sqrt(weights) * rng.standard_normal((len(past), streams, paths))
        draws = np.linalg.cholesky(shared) @ rng.standard_normal((streams, k, paths))
        draws += np.einsum("sdip,sdp->dip", past, numbers)
        diagonal = np.einsum("sd,sdip,sdip->dip", weights[..., 0], past, past)
        diagonal += np.diagonal(shared, axis1=1, axis2=2)[..., None]
        x[step] = draws * np.sqrt(next(t_factors) / diagonal)
        with np.errstate(all="ignore"):  # the caller looks for paths that overflow
            mean, variances = margins.predict(*regressors)
            e = np.sqrt(variances.diagonal()) * engine.from_latent(x[step])
            margins.advance(e)
            if keep_returns:
                result = mean + e
            else:
                scale = np.sqrt(variances.diagonal() / diagonal)
                result = shared * (scale @ scale.mT / paths)
                for weight, own in zip(weights, past, strict=True):
                    scaled = scale * own
                    result += weight[..., None] * (scaled @ scaled.mT / paths)
        yield result
        shared = intercept + b * shared


def simulate(
    engine: PanelEngine, future: Future, paths: int, seed: int, common: bool, keep_returns: bool
) -> Paths:
    """As the joint engine's `simulate`, but it gives either the returns or the covariances."""
    k, steps, rng = engine.problem.k, len(future), np.random.default_rng(seed)
    # The paths lie side by side in memory, as risk is measured one series and one step at a time.
    returns = np.empty((steps if keep_returns else 0, k, len(engine), paths))
    covariance = np.empty((len(engine), 0 if keep_returns else steps, vech.size(k)))
    for draws, part in engine.chunks(k * max(steps * paths, k)):
        rng = np.random.default_rng(seed) if common else rng
        for step, values in enumerate(_walk(part, future, paths, rng, common, keep_returns)):
            check_defined(values, engine)
            if keep_returns:
                returns[step, :, draws] = values.swapaxes(0, 1)
            else:
                covariance[draws, step] = vech.pack(values, k)
    return Paths(returns.transpose(2, 3, 0, 1), covariance)
