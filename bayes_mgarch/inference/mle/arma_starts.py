"""Starts along the ridge of an ARMA mean, put together from the peaks of a scan of its roots.

A slow mode draws out its share of the row that is conditioned on, at a cost that grows as its root
nears the unit circle. So the highest maxima often pair it with a fast mode that takes up that row.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.arma_scan import Mode, Scan

type Sides = tuple[np.ndarray, np.ndarray]
"""The first lag of ar and of ma."""

_PEAKS, _PAIRS = 16, 40
# So many starts for one series, two, and more.
_STARTS = (12, 24, 54)
# A standardised ma of this norm has eigenvectors that all but lie in one plane.
_LARGE = 8.0


def _ellipses() -> np.ndarray:
    """Complex directions (2, choice) in a plane: ellipses of each shape, tilt and sense."""
    minor, tilt = np.meshgrid([-0.7, -0.35, -0.12, 0.12, 0.35, 0.7], np.arange(10) * np.pi / 10)
    cos, sin = np.cos(tilt), np.sin(tilt)
    u = np.reshape([cos - 1j * minor * sin, sin + 1j * minor * cos], (2, -1))
    return u / np.linalg.norm(u, axis=0)


def _with_fast_mode(mode: Mode, real: Scan, before: np.ndarray) -> tuple[Mode, ...]:
    """With the best real mode along what it leaves of the row `before`."""
    rest = before - mode.roots * (mode.share * mode.u).real
    size = np.linalg.norm(rest, keepdims=True) + 1e-300
    return mode, *real.peaks((rest / size)[:, None], size, 1)


def _slowest(scan: Scan, before: np.ndarray) -> Iterator[tuple[Mode, ...]]:
    """For two or three series, the slowest root in each of a few directions, and in two at once.
    It has maxima in several, of which the scan keeps the best alone."""
    unit, real = np.eye(k := len(before)), scan[scan.roots.imag == 0]
    if k not in (2, 3):
        return
    turns = np.pi * np.array([1, 2, 3, 5, 6, 7] if k == 2 else [2, 6]) / 8
    between = [np.cos(t) * a + np.sin(t) * b for a, b in combinations(unit, 2) for t in turns]
    last = real[real.roots.real.argmax(keepdims=True)]
    modes = [last.peaks(u[:, None], None, 1)[0] for u in (*unit, *between)]
    yield from (_with_fast_mode(mode, real, before) for mode in modes)
    yield from combinations(modes[:k], 2)


def _sets(scan: Scan, before: np.ndarray) -> Iterator[tuple[Mode, ...]]:
    """Promising sets of up to two modes, with no more roots than there are series."""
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
        if roots < k:
            yield from (_with_fast_mode(x, real, before) for x in part.peaks(u, None, _PEAKS))
    yield from combinations(singles, 1)
    pairs = [two for two in combinations(singles, 2) if two[0].roots + two[1].roots <= k]
    yield from sorted(pairs, key=lambda two: -two[0].gain - two[1].gain)[:_PAIRS]


def _sides(modes: tuple[Mode, ...]) -> Sides:
    """ar and ma with these modes. Any other roots are zero."""
    each = [(m.root, m.u, m.b) for m in modes]
    each += [(np.conj(m.root), m.u.conj(), m.b.conj()) for m in modes if m.roots == 2]
    roots, u, b = (np.array(x) for x in zip(*each, strict=True))
    C = ((u.T * roots) @ np.linalg.pinv(u.T)).real
    return C + (u.T @ b).real, -C


def _candidates(y: np.ndarray, variances: np.ndarray) -> list[list[Sides]]:
    """Those of `_sets` and those of `_slowest`, from centred returns (series, row) that begin with
    the row that is conditioned on."""
    sd = np.sqrt(variances)
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(y[:, 1:] / sd)))
    scores = precision @ (y[:, 1:] / sd) / sd
    whiten = np.linalg.cholesky(precision * ((1 / sd) @ (1 / sd).T) / sd.shape[1]).T
    weights = (1 / variances / (1 / variances).mean(axis=1, keepdims=True)).mean(axis=0)
    colour, lagged = np.linalg.inv(whiten), whiten @ y[:, :-1]
    scan = Scan.of(lagged, colour.T @ scores, weights)
    return [
        [(colour @ ar @ whiten, colour @ ma @ whiten) for ar, ma in map(_sides, sets)]
        for sets in (_sets(scan, lagged[:, 0]), _slowest(scan, lagged[:, 0]))
    ]


def along_ridge(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Theta with ar and ma moved to other places where they all but cancel, the highest first."""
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

    scanned, slow = list[np.ndarray](), list[np.ndarray]()
    for group in [np.arange(k)] if problem.spec.mean.couples_series else np.arange(k)[:, None]:
        for starts, sides in zip(
            (scanned, slow), _candidates(y[group], variances[group]), strict=True
        ):
            starts += [start(group, *each) for each in sides]
    heights = np.array([likelihood.rows(x).sum() for x in scanned])
    yield from (scanned[i] for i in np.argsort(-heights)[: _STARTS[min(k, 3) - 1]])
    yield from slow


def across_infinity(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """For a VARMA(1,1) whose ma is running off, its modes mirrored in the plane that they near.

    The forecast passes smoothly through that plane, but ar and ma pass through infinity, so no
    climb can follow the likelihood to a maximum on the other side.
    """
    index, k = problem.layout.index, problem.k
    if any(name not in index or index[name].shape != (1, k, k) for name in ("ar", "ma")):
        return
    mirrored = theta / problem.units.scale
    mu, ar, ma = (mirrored[entries] for entries in (index["mu"], index["ar"][0], index["ma"][0]))
    _, sizes, directions = np.linalg.svd(ma)
    if sizes[0] < _LARGE:
        return
    # The mirror also draws the modes out of the plane, which brings ma back to a moderate size.
    mirror = np.eye(k) - (1 + sizes[0] / _LARGE) * np.outer(directions[0], directions[0])
    new_ma = mirror @ ma @ np.linalg.inv(mirror)
    new_ar = mirror @ (ar + ma) - new_ma
    level = np.linalg.lstsq(np.eye(k) - ar, mu)[0]
    mirrored[index["ar"][0]], mirrored[index["ma"][0]] = new_ar, new_ma
    mirrored[index["mu"]] = level - new_ar @ level
    yield mirrored * problem.units.scale
