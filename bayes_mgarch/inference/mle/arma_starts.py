"""Starts along the ridge of an ARMA mean, put together from the peaks of a scan of its roots.

A slow component draws out its share of the first observation, at a cost that grows as its root
nears the unit circle. So the highest maxima often pair it with a fast one that absorbs the rest.
"""

from collections.abc import Iterator

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.arma_scan import Component, Scan

type Sides = tuple[np.ndarray, np.ndarray]
"""The first lag of ar and of ma."""

# The number of peaks taken from each scan. Each costs one evaluation of the likelihood.
_PEAKS = 16
# The number of candidates that become starts, for one series, for two, and for more.
_STARTS = 12, 24, 54
# A standardised ma with this norm is diverging: its eigenvectors nearly lie in one plane.
_DIVERGING_NORM = 8.0
# A complex component traces an ellipse. These are the ratios of its axes, signed by its sense.
_AXIS_RATIOS = -0.7, -0.35, -0.12, 0.12, 0.35, 0.7
# The number of its orientations, evenly spread over half a turn.
_TILTS = 10


def _ellipses() -> np.ndarray:
    """Complex directions (2, choice) in a plane: ellipses of each shape, tilt and sense."""
    minor, tilt = np.meshgrid(_AXIS_RATIOS, np.arange(_TILTS) * np.pi / _TILTS)
    cos, sin = np.cos(tilt), np.sin(tilt)
    u = np.reshape([cos - 1j * minor * sin, sin + 1j * minor * cos], (2, -1))
    return u / np.linalg.norm(u, axis=0)


def _sets(scan: Scan, before: np.ndarray) -> Iterator[tuple[Component, ...]]:
    """Promising sets of up to two components, with no more roots than there are series.

    `before` is the first observation, which is conditioned on.
    """
    k, is_real = len(before), scan.roots.imag == 0
    real, singles = scan[is_real], []
    for roots, part in [(1, real), (2, scan[~is_real])][:k]:
        if (roots, k) == (2, 2):
            u = _ellipses()
            conjugates = np.stack([u.T, u.T.conj()], axis=-1)
            singles += part.peaks(u, np.linalg.solve(conjugates, before)[:, 0], _PEAKS)
            continue
        u = part.best_directions()
        singles += part.peaks(u, before @ u.conj(), _PEAKS)
        for slow in part.peaks(u, None, _PEAKS) if roots < k else ():
            # Its partner is the best real component for what it leaves of the first observation.
            rest = before - slow.roots * (slow.share * slow.u).real
            size = np.linalg.norm(rest, keepdims=True) + np.finfo(float).tiny
            yield slow, *real.peaks((rest / size)[:, None], size, 1)
    yield from ((single,) for single in singles)


def _sides(components: tuple[Component, ...]) -> Sides:
    """The ar and ma that have these components. Any other roots are zero."""
    each = [(m.root, m.u, m.b) for m in components]
    each += [(np.conj(m.root), m.u.conj(), m.b.conj()) for m in components if m.roots == 2]
    roots, u, b = (np.array(x) for x in zip(*each, strict=True))
    C = ((u.T * roots) @ np.linalg.pinv(u.T)).real
    return C + (u.T @ b).real, -C


def _candidates(y: np.ndarray, variances: np.ndarray) -> list[Sides]:
    """The ar and ma of each of the `_sets`. The centred returns y (series, time) begin with the
    observation that is conditioned on, and their `variances` with the next."""
    sd = np.sqrt(variances)
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(y[:, 1:] / sd)))
    scores = precision @ (y[:, 1:] / sd) / sd
    whiten = np.linalg.cholesky(precision * ((1 / sd) @ (1 / sd).T) / sd.shape[1]).T
    weights = (1 / variances / (1 / variances).mean(axis=1, keepdims=True)).mean(axis=0)
    colour, lagged = np.linalg.inv(whiten), whiten @ y[:, :-1]
    scan = Scan.of(lagged, colour.T @ scores, weights)
    sides = map(_sides, _sets(scan, lagged[:, 0]))
    return [(colour @ ar @ whiten, colour @ ma @ whiten) for ar, ma in sides]


def along_ridge(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Starts with ar and ma moved to other places where they nearly cancel, the highest first."""
    index, k, likelihood = problem.layout.index, problem.k, problem.likelihood
    if not ({"ar", "ma"} <= index.keys() and problem.free[index["ma"]].any()):
        return
    variances = np.broadcast_to(likelihood.filtered(theta)[1].diagonal(), problem.inputs.y.shape)
    level = np.average(problem.inputs.y, axis=1, weights=1 / variances)
    y = np.c_[problem.inputs.y0[:, 0], problem.inputs.y] - level[:, None]

    def start(group: np.ndarray, ar: np.ndarray, ma: np.ndarray) -> np.ndarray:
        moved = theta.copy()
        for name, first_lag in (("ar", ar), ("ma", ma)):
            entries = index[name][:, group]
            moved[entries], moved[entries[0]] = 0.0, first_lag.reshape(entries[0].shape)
        moved[index["mu"][group]] = level[group] - ar @ level[group]
        return moved

    groups = [np.arange(k)] if problem.spec.mean.couples_series else np.arange(k)[:, None]
    scanned = [start(x, *sides) for x in groups for sides in _candidates(y[x], variances[x])]
    values = np.array([likelihood.rows(x).sum() for x in scanned])
    yield from (scanned[i] for i in np.argsort(-values)[: _STARTS[min(k, 3) - 1]])


def reflected_ma(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """For a VARMA(1,1) whose ma is diverging, a start with its eigenvectors reflected in the plane
    that they approach.

    The forecast passes smoothly through that plane, but ar and ma pass through infinity, so no
    run can follow the likelihood to a maximum on the other side.
    """
    index, k = problem.layout.index, problem.k
    if any(name not in index or index[name].shape != (1, k, k) for name in ("ar", "ma")):
        return
    mirrored = theta / problem.units.scale
    mu, ar, ma = (mirrored[entries] for entries in (index["mu"], index["ar"][0], index["ma"][0]))
    _, sizes, directions = np.linalg.svd(ma)
    if sizes[0] < _DIVERGING_NORM:
        return
    # The mirror also draws the eigenvectors out of the plane, so that ma has a moderate size again.
    mirror = np.eye(k) - (1 + sizes[0] / _DIVERGING_NORM) * np.outer(directions[0], directions[0])
    new_ma = mirror @ ma @ np.linalg.inv(mirror)
    new_ar = mirror @ (ar + ma) - new_ma
    level = np.linalg.lstsq(np.eye(k) - ar, mu)[0]
    mirrored[index["ar"][0]], mirrored[index["ma"][0]] = new_ar, new_ma
    mirrored[index["mu"]] = level - new_ar @ level
    yield mirrored * problem.units.scale
