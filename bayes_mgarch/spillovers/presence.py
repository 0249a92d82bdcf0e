"""The probability that a spillover is present at all, from Bayes factors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parameters.layout import layout_of
from bayes_mgarch.parts.volatility.bekk import BEKK
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.parts.volatility.garch import GARCH
from bayes_mgarch.parts.volatility.gjr import GJR
from bayes_mgarch.sampling.evidence import Evidence
from bayes_mgarch.spillovers.effects import channels
from bayes_mgarch.support.errors import UndefinedError

# Each direction costs a short run of the sampler.
_MOST_DIRECTIONS = 30
# A probability whose Monte Carlo error is larger than this is withheld.
_UNSURE = 0.15
# A model this far behind in log evidence does not catch up by dropping one direction.
_BEHIND = 15.0


def _rival(problem: Problem) -> Problem | None:
    """For BEKK, a model that keeps spillovers and correlations apart. BEKK's terms drive both, so
    by itself it finds a spillover wherever that helps it to fit the correlations."""
    bekk, sizes = problem.spec.volatility, problem.spec.sizes
    if not isinstance(bekk, BEKK):
        return None
    spec = replace(
        problem.spec, volatility=DCC(GJR() if bekk.asymmetric else GARCH(), spillover="variances")
    )
    own, layout = {p.name for p in bekk.parameters(sizes)}, layout_of(spec)
    shared = {name: x for name, x in problem.layout.split(problem.held).items() if name not in own}
    priors = {name: x for name, x in problem.priors.items() if name.partition("[")[0] in shared}
    held = layout.join(layout.split(layout.structural) | shared)
    return replace(problem, spec=spec, fixed=held, priors=priors)


@dataclass(frozen=True)
class Presence:
    evidence: Evidence

    @cached_property
    def models(self) -> tuple[list[Evidence], np.ndarray, list[str]]:
        """Those that count, their log evidence up to a constant, and what a reader must know."""
        own = self.evidence
        if (problem := _rival(own.problem)) is None:
            return [own], np.zeros(1), []
        try:
            total, rival = own.total(), own.of_another(problem)
            lead = rival.total() - total if rival else np.nan
        except UndefinedError:
            lead = np.nan
        why = "BEKK's terms drive the covariances too, so one may be needed for their sake alone."
        other = problem.spec.volatility
        if np.isnan(lead):
            return [own], np.zeros(1), [f"{why} Check a finding against {other}."]
        assert rival is not None
        note = (
            f"{why} So present averages BEKK with {other}, by their evidence: BEKK has "
            f"{expit(-lead):.0%} of the weight. The sizes are BEKK's. Check a finding against "
            'CCC(spillover="variances").'
        )
        behind = np.minimum([-lead, lead], 0)
        models = [x for x, gap in zip((own, rival), behind, strict=True) if gap > -_BEHIND]
        return models, behind[behind > -_BEHIND], [note]

    def log_odds(self, source: int, target: int) -> tuple[float, float]:
        """And their Monte Carlo error."""
        models, with_it, _ = self.models
        each = [x.against_zero(channels(x.problem)[source, target]) for x in models]
        factors, errors = np.transpose(each)
        if np.isinf(factors[0]):  # the user's fixed values settle it
            return factors[0], 0.0
        without = with_it - factors
        return logsumexp(with_it) - logsumexp(without), np.linalg.norm(softmax(without) * errors)

    @cached_property
    def table(self) -> tuple[np.ndarray, list[str]]:
        """(source, target): the probability of any spillover; and the notes that go with it."""
        k = self.evidence.problem.k
        present, reasons = np.full((k, k), np.nan), []
        if k * (k - 1) > _MOST_DIRECTIONS:
            limit = f"present is given for up to {_MOST_DIRECTIONS} directions. Fit fewer series."
            return present, [limit]
        try:
            for i, j in permutations(range(k), 2):
                value, error = self.log_odds(i, j)
                if expit(value + error) - expit(value - error) < 2 * _UNSURE:
                    present[i, j] = expit(value)
                else:
                    reasons = ["present is left out where the chains were too poor to settle it."]
        except UndefinedError as refusal:
            return present, [f"present is left out. {refusal}"]
        return present, reasons + self.models[2]
