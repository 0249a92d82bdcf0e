"""What one more root of an ARMA mean would gain, for a grid of roots at once.

Under ARMA(1,1) the forecast is a sum of modes, one for each root λ of C = -ma. A mode is u s_t,
with s_t = λ s_{t-1} + b′ y_{t-1}. It starts from its `share` of the row that is conditioned on,
which is the sum of share · u over the modes. Given λ, all that is a regression of rank one on the
filtered returns and on λ^t, whose moments for every λ on a circle are one Fourier transform.

Returns are whitened here, so that their mean precision is the identity.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

# The gaps between the circles and the unit circle shrink by this factor, down to the nearest that
# so many rows can tell from it, or to the last.
_WIDEST, _SHRINKING, _IN_ROWS, _LAST = 0.85, 0.6, 2.0, 1e-3
_LAGS = 8192
# Roots on half a circle, times its gap.
_DENSITY = 2.0
# Two roots are on one peak if their weights λ^j are correlated by more than this.
_ALIKE = 0.75


@dataclass(frozen=True)
class Mode:
    """A real root, or a complex one that stands for its conjugate too."""

    gain: float
    root: complex
    u: np.ndarray
    b: np.ndarray
    share: complex

    @property
    def roots(self) -> int:
        """How many of C's roots it takes."""
        return 2 if self.root.imag else 1


def _lagged_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ_t a_t b_{t-j}′ for each lag j, which comes last."""
    lags = min(a.shape[1], _LAGS)
    size = fft.next_fast_len(a.shape[1] + lags, real=True)
    return fft.irfft(fft.rfft(a, size)[:, None] * fft.rfft(b, size).conj(), size)[..., :lags]


def _on_circle(products: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Roots λ of this modulus, about as far apart as it is from 1, and Σ_j λ^j products[j]."""
    count, lags = 2 * int(_DENSITY / (1 - radius) + 1), products.shape[-1]
    damped = np.zeros((*products.shape[:2], lags + -lags % count))
    damped[..., :lags] = products * radius ** np.arange(lags)
    folded = damped.reshape(*products.shape[:2], -1, count).sum(axis=2)
    roots = radius * np.exp(-2j * np.pi * fft.rfftfreq(count))
    roots[-1] = -radius
    return roots, np.moveaxis(fft.rfft(folded), -1, 0)


@dataclass(frozen=True)
class Scan:
    """For each root, the regression of the returns on (filtered returns, λ^t)."""

    roots: np.ndarray
    # The scores (root, series, regressor), and the inverse of the regressors' information.
    scores: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, lagged: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> Self:
        """From each row's lagged returns, its score for the mean, and its relative precision."""
        from scipy.signal import lfilter

        rows, circles = len(weights), list[tuple[np.ndarray, ...]]()
        inputs = np.vstack([lagged, np.arange(rows) == 0])
        products, gap = _lagged_products(scores, inputs), _WIDEST
        while not circles or gap > max(_IN_ROWS / rows, _LAST):
            radius, gap = 1 - gap, gap * _SHRINKING
            # An input counts in every later row, for as long as the filter remembers it.
            lasting = lfilter([1.0], [1.0, -(radius**2)], weights[::-1])[::-1]
            own = _lagged_products(lasting * inputs, inputs)
            roots, one_sided = _on_circle(own, radius)
            information = one_sided + one_sided.conj().mT - own[..., 0] + 1e-6 * np.eye(len(own))
            circles.append((roots, _on_circle(products, radius)[1], np.linalg.inv(information)))
        return cls(*map(np.concatenate, zip(*circles, strict=True)))

    def __getitem__(self, kept: np.ndarray) -> Self:
        return type(self)(self.roots[kept], self.scores[kept], self.inverse[kept])

    def best_directions(self) -> np.ndarray:
        """The u (root, series, 1) that gains most if its share is free."""
        explained = self.scores @ self.inverse @ self.scores.conj().mT
        return np.linalg.eigh(explained)[1][..., -1:].conj()

    def peaks(self, u: np.ndarray, shares: np.ndarray | None, count: int) -> list[Mode]:
        """The highest, among unit vectors u (root, series, choice) with these shares (root, choice)
        or else the best ones. Either may lack the axis of roots."""
        roots, of_start = self.roots[:, None], self.inverse[..., -1:]
        score = (self.scores.mT @ u).conj()
        slopes = self.inverse @ score
        gains = (score.conj() * slopes).real.sum(axis=1)
        forced = 0 * slopes[:, -1] if shares is None else roots * shares - slopes[:, -1]
        gains -= np.abs(forced) ** 2 / of_start[:, -1].real
        choices, gains = gains.argmax(axis=1), gains.max(axis=1) / (1 + (self.roots.imag == 0))

        u, fading = np.broadcast_to(u, (len(roots), *u.shape[-2:])), 1 - np.abs(self.roots) ** 2
        modes, open_ = list[Mode](), np.isfinite(gains)
        while open_.any() and len(modes) < count:
            i = np.where(open_, gains, -np.inf).argmax()
            j, root = choices[i], self.roots[i]
            *b, start = slopes[i, :, j] + forced[i, j] * of_start[i, :, 0] / of_start[i, -1]
            modes.append(Mode(gains[i], root, u[i, :, j], np.array(b), start / root))
            open_ &= np.sqrt(fading * fading[i]) / np.abs(1 - self.roots * root.conj()) < _ALIKE
        return modes
