"""What one more root of an ARMA mean would gain, for a grid of roots at once.

Under ARMA(1,1) the forecast is a sum of components, one for each root λ of C = -ma. A component is
u s_t, with s_t = λ s_{t-1} + b′ y_{t-1}. The first observation, which is conditioned on, is the sum
of share · u over the components, and each one starts from its `share`. Given λ, all that is a
regression of rank one on the filtered returns and on λ^t. One Fourier transform gives the moments
of that regression for every λ on a circle.

Returns are whitened here, so that their mean precision is the identity.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

# The roots lie on circles. The innermost has a radius of 0.15, as smaller roots hardly differ.
_FIRST_GAP_TO_UNIT_CIRCLE = 0.85
# Each further circle has this share of the gap before it, so that the peaks of neighbours overlap.
_GAP_RATIO = 0.6
# The last gap is about this number over nobs, as a sample cannot tell a nearer root from 1.
_LAST_GAP_TIMES_NOBS = 2.0
# In long samples the gap stops here instead, which bounds the size of the grid.
_LEAST_GAP = 1e-3
# Beyond this lag, even the slowest root has a weight below 0.001.
_MAX_LAG = 8192
# Half a circle has this number over its gap of roots, which puts them about a gap apart.
_ROOT_DENSITY = 2.0
# Two roots are on one peak if their weights λ^j are correlated by more than this.
_SAME_PEAK = 0.75
# Added to the diagonal of the regressors' information, to keep it invertible.
_RIDGE = 1e-6


@dataclass(frozen=True)
class Component:
    """The part of the forecast that belongs to a real root, or to a conjugate pair of roots.

    `gain` is what it adds to the log likelihood. The other fields are as in the module's text.
    """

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
    """Σ_t a_t b_{t-j}′ for each lag j, along the last axis."""
    lags = min(a.shape[1], _MAX_LAG)
    size = fft.next_fast_len(a.shape[1] + lags, real=True)
    return fft.irfft(fft.rfft(a, size)[:, None] * fft.rfft(b, size).conj(), size)[..., :lags]


def _on_circle(products: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Roots λ of this modulus, about as far apart as it is from 1, and Σ_j λ^j products[j]."""
    count, lags = 2 * int(_ROOT_DENSITY / (1 - radius) + 1), products.shape[-1]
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
        """Scan the grid, given each observation's lagged returns, its score for the mean, and its
        relative precision."""
        from scipy.signal import lfilter

        nobs, circles = len(weights), list[tuple[np.ndarray, ...]]()
        inputs = np.vstack([lagged, np.arange(nobs) == 0])
        products, gap = _lagged_products(scores, inputs), _FIRST_GAP_TO_UNIT_CIRCLE
        while not circles or gap > max(_LAST_GAP_TIMES_NOBS / nobs, _LEAST_GAP):
            radius, gap = 1 - gap, gap * _GAP_RATIO
            # An input counts in every later period, for as long as the filter remembers it.
            lasting = lfilter([1.0], [1.0, -(radius**2)], weights[::-1])[::-1]
            own = _lagged_products(lasting * inputs, inputs)
            roots, one_sided = _on_circle(own, radius)
            information = one_sided + one_sided.conj().mT - own[..., 0] + _RIDGE * np.eye(len(own))
            circles.append((roots, _on_circle(products, radius)[1], np.linalg.inv(information)))
        return cls(*map(np.concatenate, zip(*circles, strict=True)))

    def __getitem__(self, kept: np.ndarray) -> Self:
        return type(self)(self.roots[kept], self.scores[kept], self.inverse[kept])

    def best_directions(self) -> np.ndarray:
        """For each root, the direction u (root, series, 1) that gains most if its share is free."""
        explained = self.scores @ self.inverse @ self.scores.conj().mT
        return np.linalg.eigh(explained)[1][..., -1:].conj()

    def peaks(self, u: np.ndarray, shares: np.ndarray | None, count: int) -> list[Component]:
        """The components at the `count` highest distinct peaks of the gain.

        Each root takes the best of the unit vectors u (root, series, choice). Their `shares`
        (root, choice) are given, or if None are fitted. Either array may lack the axis of roots.
        """
        roots, of_start = self.roots[:, None], self.inverse[..., -1:]
        score = (self.scores.mT @ u).conj()
        slopes = self.inverse @ score
        gains = (score.conj() * slopes).real.sum(axis=1)
        forced = 0 * slopes[:, -1] if shares is None else roots * shares - slopes[:, -1]
        gains -= np.abs(forced) ** 2 / of_start[:, -1].real
        choices, gains = gains.argmax(axis=1), gains.max(axis=1) / (1 + (self.roots.imag == 0))

        u, fading = np.broadcast_to(u, (len(roots), *u.shape[-2:])), 1 - np.abs(self.roots) ** 2
        components, is_left = list[Component](), np.isfinite(gains)
        while is_left.any() and len(components) < count:
            i = np.where(is_left, gains, -np.inf).argmax()
            j, root = choices[i], self.roots[i]
            *b, start = slopes[i, :, j] + forced[i, j] * of_start[i, :, 0] / of_start[i, -1]
            components.append(Component(gains[i], root, u[i, :, j], np.array(b), start / root))
            likeness = np.sqrt(fading * fading[i]) / np.abs(1 - self.roots * root.conj())
            is_left &= likeness < _SAME_PEAK
        return components
