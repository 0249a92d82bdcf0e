"""The coordinates' space cut into one part for each mode, and the posterior's mass in each."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.core.likelihood.density import Shear, log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling.bridge import Box, Integral, bridge

# The rounds of k-means. It starts at the modes, so a few are enough.
CLUSTERING_ROUNDS = 6
# Each draw costs the bridge a likelihood, so longer runs are thinned to about this many.
MAX_BRIDGE_DRAWS = 4000


@dataclass(frozen=True)
class Partition:
    """Linear discriminants: each point belongs to the centre that is nearest in one metric."""

    box: Box
    slopes: np.ndarray  # (coordinate, part)
    levels: np.ndarray

    @classmethod
    def around(cls, box: Box, modes: np.ndarray, v: np.ndarray) -> "Partition":
        """Cluster the draws v (draw, coordinate), starting with a centre at each mode."""
        centres, u = box.to_real_line(modes), box.to_real_line(v)
        covariance = np.atleast_2d(np.cov(u.T))
        for _ in range(CLUSTERING_ROUNDS):
            slopes = np.linalg.pinv(covariance, hermitian=True) @ centres.T
            partition = cls(box, slopes, -0.5 * (centres.T * slopes).sum(axis=0))
            labels = partition.labels(v)
            for part in np.unique(labels):
                centres[part] = u[labels == part].mean(axis=0)
            covariance = np.atleast_2d(np.cov((u - centres[labels]).T))
        return partition

    def labels(self, v: np.ndarray) -> np.ndarray:
        """The number of the part that each point is in."""
        return (self.box.to_real_line(v) @ self.slopes + self.levels).argmax(axis=-1)


@dataclass(frozen=True)
class Stratum:
    """Draws (chain, draw, coordinate) from one `part` of the `partition`, or from all the space."""

    v: np.ndarray
    # The coordinates of the mode from which matrices of open sign take their sign.
    like: np.ndarray | None = None
    shear: Shear | None = None
    partition: Partition | None = None
    part: int = 0

    def log_mass(
        self, problem: Problem, rng: np.random.Generator, likelihood: bool = True
    ) -> Integral:
        """The log integral over this part of likelihood × prior, or else of the prior alone.

        The prior lacks its normalising constant, and only one sign of each squared matrix counts.
        """
        run = log_density(problem, True, likelihood)
        box, shear = Box(*problem.transform.bounds), self.shear

        def log_densities(straight: np.ndarray) -> np.ndarray:
            v = shear(straight) if shear else straight
            is_settled = problem.folded(v, self.like) == v
            inside = ((v > box.lower) & (v < box.upper) & is_settled).all(axis=1)
            if self.partition:
                inside &= self.partition.labels(v) == self.part
            return np.array([run(x)[0] if ok else -np.inf for x, ok in zip(v, inside, strict=True)])

        v = problem.folded(self.v[:, :: max(self.v[..., 0].size // MAX_BRIDGE_DRAWS, 1)], self.like)
        if shear:
            v = np.array([shear.undone(chain) for chain in v])
        return bridge(log_densities, v, box, rng)
