"""The marginal likelihood of a model, and its ratio to that of a null model inside it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.transforms import Cone
from bayes_mgarch.inference.sampling import nuts
from bayes_mgarch.inference.sampling.bridge import Integral
from bayes_mgarch.inference.sampling.chains import PILOT_DRAWS, PILOT_WARM_UP
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates
from bayes_mgarch.inference.sampling.strata import Stratum
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded

# These independent draws give the prior's constant about as precisely as the chains give the rest.
PRIOR_DRAWS = 4000
# Half of the draws fit the bridge's proposal, whose covariance needs several for each coordinate.
MIN_DRAWS_PER_COORDINATE = 8
# An integral needs less of its chains than an interval does.
MAX_R_HAT_FOR_INTEGRAL = 1.1


class LogEvidence(float):
    """A log marginal likelihood, with its Monte Carlo standard `error`."""

    error: float

    def __new__(cls, value: float, error: float) -> Self:
        self = super().__new__(cls, value)
        self.error = float(error)
        return self

    def __getnewargs__(self) -> Any:
        return float(self), self.error

    def __repr__(self) -> str:
        return f"{float(self):.3f} ± {self.error:.3f}"


def _zeroed_points(problem: Problem, entries: np.ndarray) -> np.ndarray:
    """A mask of the transform's points that must be zero for these entries of theta to be.

    A semidefinite matrix with a zero on its diagonal loses that whole row and column.
    """
    transform = problem.transform
    zeroed = transform.matrix[entries].any(axis=0)
    for constraint, place in transform.places.items():
        if isinstance(cone := constraint.transform, Cone):
            gone = zeroed[place][vech.diagonal(cone.order)]
            rows, columns = vech.indices(cone.order)
            zeroed[place] = gone[rows] | gone[columns]
    return zeroed


def settled(problem: Problem, entries: np.ndarray) -> float | None:
    """The log Bayes factor against these entries (a mask) being zero, if fixed values decide it."""
    if np.nan_to_num(problem.held[entries]).any():
        return np.inf
    return None if (entries & problem.free).any() else -np.inf


@dataclass(frozen=True)
class Evidence:
    """Marginal likelihoods on the estimation sample. The same draws give the same results."""

    problem: Problem
    draws: Draws

    def _mass(self, problem: Problem, draws: Draws) -> Integral:
        """The log integral of likelihood × prior, where the prior lacks its constant."""
        problem, rng = replace(problem, stretched=True), np.random.default_rng(draws.settings.seed)
        values, errors = np.transpose([stratum.log_mass(problem, rng) for stratum in draws.strata])
        return Integral(float(logsumexp(values)), float(np.linalg.norm(softmax(values) * errors)))

    @cached_property
    def _posterior_mass(self) -> Integral:
        """That integral for the model itself."""
        draws, least = self.draws, MIN_DRAWS_PER_COORDINATE * (self.problem.transform.size + 10)
        if draws.theta[..., 0].size < least:
            raise UndefinedError(f"The evidence needs {least} draws or more. Raise draws=.")
        if not draws.strata:
            # A saved fit has the parameters, but not the sampler's coordinates.
            settings = replace(draws.settings, target_accept=None, thin=None)
            draws = nuts.sample(self.problem, settings, progress=False)
        return self._mass(self.problem, draws)

    def _check_proper(self, entries: np.ndarray) -> None:
        """Refuse a flat prior on any of these entries (a mask)."""
        for choice in self.problem.choices:
            own = self.problem.layout.entries(choice.parameter)
            if choice.prior.is_flat and entries[own].any():
                raise UndefinedError(
                    f"The prior of {choice.parameter.name} is flat, so the evidence has no scale. "
                    "Keep the default prior, or give a proper one."
                )

    @single_threaded
    def total(self) -> LogEvidence:
        """The log marginal likelihood.

        The prior is cut off at the constraints, so its constant takes a second integral.
        """
        self._check_proper(self.problem.free)
        whole, rng = self._posterior_mass, np.random.default_rng(self.draws.settings.seed)
        from_prior = Stratum(draw_coordinates(self.problem, PRIOR_DRAWS, rng)[None])
        prior = from_prior.log_mass(self.problem, rng, likelihood=False)
        return LogEvidence(whole.value - prior.value, np.hypot(whole.error, prior.error))

    @single_threaded
    def against_zero(self, entries: np.ndarray) -> Integral:
        """The log Bayes factor against the model in which these entries (a mask) are zero.

        There they keep their prior and leave the likelihood, so the prior's constant cancels. The
        error is infinite if that model's chains disagree.
        """
        if factor := settled(self.problem, entries):
            return Integral(factor, 0.0)
        self._check_proper(entries := entries & self.problem.free)
        whole = self._posterior_mass
        null = replace(self.problem, zeroed_in_likelihood=_zeroed_points(self.problem, entries))
        draws, mixed = self._short_run(null)
        without = self._mass(null, draws)
        error = np.hypot(whole.error, without.error) if mixed else np.inf
        return Integral(whole.value - without.value, float(error))

    def of_another(self, problem: Problem) -> Self | None:
        """The evidence of another model, from a short run; None if its chains disagree."""
        draws, mixed = self._short_run(problem)
        return replace(self, problem=problem, draws=draws) if mixed else None

    def _short_run(self, problem: Problem) -> tuple[Draws, bool]:
        """Enough draws for an integral, and whether their chains agree."""
        draws = max(PILOT_DRAWS, 2 * MIN_DRAWS_PER_COORDINATE * problem.transform.size)
        seed = self.draws.settings.seed
        settings = Settings(draws, PILOT_WARM_UP, 2, seed, target_accept=0.9, thin=1)
        for thin in (1, 4):
            found = nuts.sample(problem, replace(settings, thin=thin), progress=False)
            assert found.checks is not None
            if mixed := found.checks["r_hat"].max() < MAX_R_HAT_FOR_INTEGRAL:
                break
        return found, mixed
