"""Starts along the ridge of an ARMA mean, from a scan of the returns' own correlogram.

Under ARMA(1,1) the forecast is Σ_j C^j (ar + ma) y_{t-1-j}, with C = -ma. So each root λ of C adds
one mode, u Σ_j λ^j b′ y_{t-1-j}. Near white noise a mode's best u and b, and what it gains, follow
from the score alone, for every λ at once. The peaks of that gain are the likelihood's maxima.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft

from bayes_mgarch.likelihood.problem import Problem

type Sides = tuple[np.ndarray, np.ndarray]
"""The first lag of ar and of ma."""

_REAL_ROOTS = np.tanh(np.linspace(-3.4, 3.4, 45))
_RADII = (0.4, 0.6, 0.75, 0.85, 0.92, 0.96, 0.98, 0.993)
_LAGS = 1024
# Two roots are on one peak if their weights λ^j are correlated by more than this.
_ALIKE = 0.75
_PEAKS, _PAIRS, _STARTS = 8, 16, 24


@dataclass(frozen=True)
class _Mode:
    """A real root, or a complex one that stands for its conjugate too."""

    gain: float
    root: complex
    u: np.ndarray
    b: np.ndarray

    @property
    def roots(self) -> int:
        return 2 if self.root.imag else 1


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(values)) @ vectors.T


def _spectrum(lagged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid of λ, and Σ_j λ^j lagged[j] at each. One series alone has no use for complex ones."""
    lags = np.arange(len(lagged))
    roots, sums = [_REAL_ROOTS + 0j], [np.tensordot(_REAL_ROOTS[:, None] ** lags, lagged, 1)]
    for radius in _RADII if lagged.shape[1] > 1 else ():
        every = max(int(len(lagged) * (1 - radius) / 6), 1)
        circle = radius * np.exp(-2j * np.pi * fft.rfftfreq(len(lagged))[::every])
        apart = np.abs(circle.imag) > (1 - radius) / 2
        roots.append(circle[apart])
        sums.append(fft.rfft(radius ** lags[:, None, None] * lagged, axis=0)[::every][apart])
    return np.concatenate(roots), np.concatenate(sums)


def _modes(y: np.ndarray, variances: np.ndarray) -> list[_Mode]:
    """The highest peaks, real and complex, for centred returns (series, row)."""
    sd, rows = np.sqrt(variances), y.shape[1]
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(y / sd)))
    score = precision @ (y / sd) / sd
    weight = (variances.mean(axis=1, keepdims=True) / variances).mean(axis=0)
    left = _inverse_root(precision * ((1 / sd) @ (1 / sd).T))
    right = _inverse_root((y * weight) @ y.T / weight.sum())
    # Cross-products of the score with each lag of y, scaled to be about standard normal.
    size = fft.next_fast_len(rows + _LAGS + 1)
    products = fft.rfft(left @ score, size)[:, None] * fft.rfft(right @ y, size).conj()
    roots, sums = _spectrum(np.moveaxis(fft.irfft(products, size), -1, 0)[1 : _LAGS + 1])
    fading = 1 - np.abs(roots) ** 2
    u, strength, b = np.linalg.svd(sums)
    gains = strength[:, 0] ** 2 * fading * np.where(roots.imag == 0, 0.5, 1.0)

    modes = []
    for is_real in (True, False):
        open_ = (roots.imag == 0) == is_real
        for _ in range(_PEAKS):
            if not open_.any():
                break
            i = np.where(open_, gains, -1).argmax()
            slope = strength[i, 0] * fading[i] * b[i, 0].conj() @ right
            modes.append(_Mode(gains[i], roots[i], left @ u[i, :, 0].conj(), slope))
            open_ &= np.sqrt(fading * fading[i]) / np.abs(1 - roots * roots[i].conj()) < _ALIKE
    return modes


def _coefficients(modes: tuple[_Mode, ...], spare: list[np.ndarray]) -> Sides:
    """ar and ma with these modes. Any other roots are zero, along `spare` if it is given."""
    each = [(m.root, m.u, m.b) for m in modes]
    each += [(np.conj(m.root), m.u.conj(), m.b.conj()) for m in modes if m.roots == 2]
    each += [(0j, u, 0 * u) for u in spare]
    roots, u, b = (np.array(x) for x in zip(*each, strict=True))
    C = ((u.T * roots) @ np.linalg.pinv(u.T)).real
    return C + (u.T @ b).real, -C


def _candidates(y: np.ndarray, variances: np.ndarray, before: np.ndarray) -> Iterator[Sides]:
    """The best sets of up to two modes. `before` is the row that is conditioned on: a slow root
    draws out its error unless C maps it to zero, as a spare root can."""
    modes, k = _modes(y, variances), len(y)
    pairs = sorted(combinations(modes, 2), key=lambda two: -two[0].gain - two[1].gain)
    pairs = [two for two in pairs if two[0].roots + two[1].roots <= k]
    for some in [*combinations(modes, 1), *pairs[:_PAIRS]]:
        yield _coefficients(some, [])
        if sum(mode.roots for mode in some) < k:
            yield _coefficients(some, [before])


def along_ridge(problem: Problem, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Theta with ar and ma moved to other places where they all but cancel, the highest first."""
    index, k, likelihood = problem.layout.index, problem.k, problem.likelihood
    if not ({"ar", "ma"} <= index.keys() and problem.free[index["ma"]].any()):
        return
    level = problem.inputs.y.mean(axis=1)
    y, before = problem.inputs.y - level[:, None], problem.inputs.y0[:, 0] - level
    variances = np.broadcast_to(likelihood.filtered(theta)[1].diagonal(), y.shape)
    starts = []
    for group in [np.arange(k)] if problem.spec.mean.couples_series else np.arange(k)[:, None]:
        for ar, ma in _candidates(y[group], variances[group], before[group]):
            starts.append(start := theta.copy())
            for name, first_lag in (("ar", ar), ("ma", ma)):
                entries = index[name][:, group]
                start[entries], start[entries[0]] = 0.0, first_lag.reshape(entries[0].shape)
            start[index["mu"][group]] = level[group] - ar @ level[group]
    heights = np.array([likelihood.rows(start).sum() for start in starts])
    yield from (starts[i] for i in np.argsort(-heights)[:_STARTS])
