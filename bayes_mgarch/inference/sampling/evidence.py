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
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.sampling.prior_draws import draw_coordinates
from bayes_mgarch.inference.sampling.strata import Stratum
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded

_PRIOR_DRAWS = 4000
_LEAST_DRAWS_EACH = 8  # for each coordinate


class LogEvidence(float):
    """A number, with its Monte Carlo standard `error`."""

    error: float

    def __new__(cls, value: float, error: float) -> Self:
        self = super().__new__(cls, value)
        self.error = float(error)
        return self

    def __getnewargs__(self) -> Any:
        return float(self), self.error

    def __repr__(self) -> str:
        return f"{float(self):.3f} ± {self.error:.3f}"


def _muted(problem: Problem, entries: np.ndarray) -> np.ndarray:
    """The points that must count as zero for these entries to be. A semidefinite matrix with a
    zero on its diagonal loses that whole row and column."""
    transform = problem.transform
    muted = transform.matrix[entries].any(axis=0)
    for constraint, place in transform.places.items():
        if isinstance(cone := constraint.transform, Cone):
            gone = muted[place][vech.diagonal(cone.order)]
            rows, columns = vech.indices(cone.order)
            muted[place] = gone[rows] | gone[columns]
    return muted


def settled(problem: Problem, entries: np.ndarray) -> float | None:
    """The log Bayes factor against zero entries (a mask), if fixed values leave no doubt."""
    if np.nan_to_num(problem.held[entries]).any():
        return np.inf
    return None if (entries & problem.free).any() else -np.inf


@dataclass(frozen=True)
class Evidence:
    """On the estimation sample. The same draws always give the same figures."""

    problem: Problem
    draws: Draws
    cores: int | None = None

    def _mass(self, problem: Problem, draws: Draws) -> Integral:
        """Of likelihood × prior, where the prior lacks its constant."""
        problem, rng = replace(problem, stretched=True), np.random.default_rng(draws.settings.seed)
        values, errors = np.transpose([stratum.log_mass(problem, rng) for stratum in draws.strata])
        return Integral(float(logsumexp(values)), float(np.linalg.norm(softmax(values) * errors)))

    @cached_property
    def _whole(self) -> Integral:
        draws, least = self.draws, _LEAST_DRAWS_EACH * (self.problem.transform.size + 10)
        if draws.theta[..., 0].size < least:
            raise UndefinedError(f"The evidence needs {least} draws or more. Raise draws=.")
        if not draws.strata:
            # A saved fit has the parameters, but not the sampler's coordinates.
            settings = replace(draws.settings, target_accept=None, thin=None)
            draws = nuts.sample(self.problem, settings, self.cores, False)
        return self._mass(self.problem, draws)

    def _check_proper(self, entries: np.ndarray) -> None:
        for choice in self.problem.choices:
            if (
                choice.prior.is_flat
                and entries[self.problem.layout.entries(choice.parameter)].any()
            ):
                raise UndefinedError(
                    f"The prior of {choice.parameter.name} is flat, so the evidence has no scale. "
                    "Keep the default prior, or give a proper one."
                )

    @single_threaded
    def total(self) -> LogEvidence:
        """A prior that is cut off at the constraints needs its own integral too."""
        self._check_proper(self.problem.free)
        whole, rng = self._whole, np.random.default_rng(self.draws.settings.seed)
        from_prior = Stratum(draw_coordinates(self.problem, _PRIOR_DRAWS, rng)[None])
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
        whole, null = self._whole, replace(self.problem, muted=_muted(self.problem, entries))
        draws, mixed = self._short_run(null)
        without = self._mass(null, draws)
        error = np.hypot(whole.error, without.error) if mixed else np.inf
        return Integral(whole.value - without.value, float(error))

    def of_another(self, problem: Problem) -> Self | None:
        """From a short run of another model; None if its chains disagree."""
        draws, mixed = self._short_run(problem)
        return replace(self, problem=problem, draws=draws) if mixed else None

    def _short_run(self, problem: Problem) -> tuple[Draws, bool]:
        """Enough for an integral, and whether the chains agree."""
        draws = max(500, 16 * problem.transform.size)
        settings = Settings(draws, 300, 2, self.draws.settings.seed, target_accept=0.9, thin=1)
        for thin in (1, 4):
            found = nuts.sample(problem, replace(settings, thin=thin), self.cores, False)
            assert found.checks is not None
            if mixed := found.checks["r_hat"].max() < 1.1:
                break
        return found, mixed
