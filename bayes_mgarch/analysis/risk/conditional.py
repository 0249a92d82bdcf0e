"""What some residuals of one date say about the others, under normal and Student t innovations."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation, Normal, StudentT
from bayes_mgarch.support.errors import UndefinedError


def is_elliptical(dist: Innovation) -> bool:
    """Whether every portfolio has the innovation's own distribution, but for mean and scale."""
    return type(dist) in (Normal, StudentT)


def after_seeing(p: Values, distance: np.ndarray, count: int) -> tuple[np.ndarray, Values]:
    """The factor on the covariance that is left for the other residuals, and their innovation's
    parameters, once `count` residuals with e′H⁻¹e = `distance` are known (Ding 2016, for the t)."""
    if "nu" not in p:
        return np.ones_like(distance), p
    nu = p["nu"]
    return (nu - 2 + distance) / (nu - 2 + count), {"nu": nu + count}


@dataclass(frozen=True)
class Conditional:
    """The residuals given some of them. They are `mean` (draw, series), plus `root` (draw, series,
    unknown) times an innovation with the parameters `p` (draw,)."""

    dist: Innovation
    p: Values
    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def given(
        cls, dist: Innovation, p: Values, H: np.ndarray, known: list[int], e: np.ndarray
    ) -> "Conditional":
        """From covariances H (draw, k, k), and the residuals e (draw, known) of these series."""
        unknown = [i for i in range(H.shape[-1]) if i not in known]
        if unknown and not is_elliptical(dist):
            raise UndefinedError(
                f"Under {dist}, there is no formula for some returns given the others. Name "
                "every series, or use Normal() or StudentT() innovations."
            )
        # With the known series first, the Cholesky factor's blocks are the regression on them.
        order, count = known + unknown, len(known)
        L = np.linalg.cholesky(H[:, order][:, :, order])
        z = np.linalg.solve(L[:, :count, :count], e[..., None])[..., 0]
        factor, p = after_seeing(p, (z * z).sum(axis=-1), count)
        L = L[:, np.argsort(order)]
        root = L[..., count:] * np.sqrt(factor)[:, None, None]
        return cls(dist, p, np.matvec(L[..., :count], z), root)

    def __getitem__(self, draws: np.ndarray) -> "Conditional":
        p = {name: x[draws] for name, x in self.p.items()}
        return Conditional(self.dist, p, self.mean[draws], self.root[draws])

    def noise(self, p: Values, rng: np.random.Generator, pairs: int) -> np.ndarray:
        """Opposite pairs of innovations (..., unknown, 2 pairs), with p shaped to suit. Where there
        are enough, their covariance is made exact, and so is the mean of any quadratic in them."""
        unknown = self.root.shape[-1]
        if not unknown:
            return np.empty((0, 2 * pairs))
        half = self.dist.from_uniforms(p, rng.uniform(1e-12, 1, (unknown + 1, pairs)))
        if pairs >= 2 * unknown:
            half = np.linalg.solve(np.linalg.cholesky(half @ half.mT / pairs), half)
        return np.concatenate([half, -half], axis=-1)

    def residuals(self, noise: np.ndarray) -> np.ndarray:
        """(draw, series, path), from innovations (draw, unknown, path)."""
        return self.mean[..., None] + self.root @ noise
