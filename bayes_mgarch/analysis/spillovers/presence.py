"""The probability that a spillover is present at all, from Bayes factors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.special import expit, softmax

from bayes_mgarch.analysis.spillovers.effects import channels
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.sampling.evidence import Evidence, settled
from bayes_mgarch.parts.volatility.bekk import BEKK
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.gjr import GJR
from bayes_mgarch.support.errors import UndefinedError

# Each direction costs a short run of the sampler.
_MOST_DIRECTIONS = 30
# A probability whose Monte Carlo error is larger than this is withheld.
_UNSURE = 0.15
# No model gains more than this in log evidence by dropping one direction.
_GAIN = 7.5
# The error of a probability is its spread over this many perturbations of the Bayes factors.
_PERTURBATIONS = 400


def _rival(problem: Problem) -> Problem | None:
    """For BEKK, a model that keeps spillovers and correlations apart. BEKK's terms drive both, so
    by itself it finds a spillover wherever that helps it to fit the correlations."""
    bekk, sizes = problem.spec.volatility, problem.spec.sizes
    if not isinstance(bekk, BEKK):
        return None
    margins = GJR() if bekk.asymmetric else GARCH()
    spec = replace(problem.spec, volatility=DCC(margins, spillover="variances"))
    own, layout = {p.name for p in bekk.parameters(sizes)}, layout_of(spec)
    shared = {name: x for name, x in problem.layout.split(problem.held).items() if name not in own}
    priors = {name: x for name, x in problem.priors.items() if name.partition("[")[0] in shared}
    fixed = layout.join(layout.split(layout.structural) | shared)
    return replace(problem, spec=spec, fixed=fixed, priors=priors)


def _on_rival(rival: Problem, weight: float | None) -> str:
    """A note on the rival model, with BEKK's weight if the two could be weighed."""
    why = "BEKK's terms drive the covariances too, so one may be needed for their sake alone."
    if weight is None:
        return f"{why} Check a finding against {rival.spec.volatility}."
    return (
        f"{why} So present averages BEKK with {rival.spec.volatility}, by their evidence: BEKK has "
        f"{weight:.0%} of the weight. The sizes are BEKK's."
    )


def averaged(log_evidence: np.ndarray, log_factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each model's weight, and each direction's probability.

    `log_evidence` (model,) is with all directions, and `log_factors` (..., model, direction) are
    against the lack of one. Each is there at even odds, so a model is not charged in full for those
    that it does not need. Their Bayes factors are taken to multiply.
    """
    either = np.logaddexp(0, -log_factors) - np.log(2)
    # An infinite factor is of a direction that the user's fixed values settle.
    either = np.where(np.isinf(log_factors), 0.0, either)
    weights = softmax(log_evidence + either.sum(axis=-1), axis=-1)
    present = (weights[..., None] * expit(log_factors)).sum(axis=-2)
    own = log_factors[..., 0, :]
    return weights, np.where(np.isinf(own), expit(own), present)


@dataclass(frozen=True)
class Presence:
    """The probabilities of a posterior's spillovers, from its evidence."""

    evidence: Evidence

    @cached_property
    def _directions(self) -> list[tuple[int, int]]:
        return list(permutations(range(self.evidence.problem.k), 2))

    def _lead(self, problem: Problem) -> tuple[Evidence, float] | None:
        """Another model, and by how much its log evidence is the higher, if that can be told."""
        try:
            total, other = self.evidence.total(), self.evidence.of_another(problem)
            return (other, other.total() - total) if other else None
        except UndefinedError:
            return None

    def _factors(self, model: Evidence, behind: float) -> np.ndarray:
        """Each direction's log Bayes factor and its error (direction, 2). A model that is too far
        `behind` in log evidence to matter gets even odds."""
        masks, problem = channels(model.problem), model.problem
        if behind < _GAIN * len(self._directions):
            return np.array([model.against_zero(masks[i, j]) for i, j in self._directions])
        return np.array([(settled(problem, masks[i, j]) or 0.0, 0.0) for i, j in self._directions])

    def _weighed(self) -> tuple[np.ndarray, list[str]]:
        """The probability of each direction, NaN where it is unsure; and the notes."""
        rival = _rival(self.evidence.problem)
        found = rival and self._lead(rival)
        models, log_evidence = zip((self.evidence, 0.0), *([found] if found else []), strict=True)
        levels = np.array(log_evidence)
        each = list(map(self._factors, models, levels.max() - levels))
        factors, errors = np.moveaxis(np.array(each), -1, 0)
        weights, present = averaged(levels, factors)

        noise = np.random.default_rng(0).standard_normal((_PERTURBATIONS, *errors.shape))
        spread = averaged(levels, factors + np.minimum(errors, _GAIN) * noise)[1].std(axis=0)
        unsure = (spread > _UNSURE) | np.isinf(errors).any(axis=0)
        notes = ["present is left out where the chains were too poor to settle it."]
        notes = notes if unsure.any() else []
        if rival:
            notes.append(_on_rival(rival, weights[0] if found else None))
        return np.where(unsure, np.nan, present), notes

    @cached_property
    def table(self) -> tuple[np.ndarray, list[str]]:
        """The probability of any spillover (source, target), and the notes that go with it."""
        k = self.evidence.problem.k
        present = np.full((k, k), np.nan)
        if len(self._directions) > _MOST_DIRECTIONS:
            limit = f"present is given for up to {_MOST_DIRECTIONS} directions. Fit fewer series."
            return present, [limit]
        try:
            present[~np.eye(k, dtype=bool)], notes = self._weighed()
        except UndefinedError as refusal:
            notes = [f"present is left out. {refusal}"]
        return present, notes
