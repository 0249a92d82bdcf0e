"""The ways of estimating that a backtest or a batch of fits may ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling import nuts
from bayes_mgarch.support.checks import check_count


@dataclass(frozen=True)
class Method:
    """An estimator by name, such as "mle" or "nuts", with its settings."""

    name: str
    sampler: nuts.Settings
    seed: int
    # The options that the user gave, which identify the run in a checkpoint.
    asked: dict[str, Any]

    @classmethod
    def checked(cls, name: str, known: tuple[str, ...], sampler: Any, seed: int) -> "Method":
        """From the user's arguments. `known` holds the names that the caller accepts."""
        if name not in known:
            raise ValueError(f"method must be one of {', '.join(map(repr, known))}, not {name!r}.")
        if sampler is not None and name != "nuts":
            raise ValueError(f'sampler= is for method="nuts", not {name!r}.')
        names = [field.name for field in fields(nuts.Settings) if field.name != "seed"]
        sampler = {} if sampler is None else sampler
        if not isinstance(sampler, Mapping) or not set(sampler) <= set(names):
            raise ValueError(f"sampler must be a dict with any of {', '.join(names)}: {sampler!r}.")
        seed = check_count("seed", seed, 2**63, least=0)
        return cls(name, nuts.Settings(**sampler), seed, dict(sampler))

    @property
    def uses_priors(self) -> bool:
        return self.name in ("map", "nuts")

    def posed(self, problem: Problem) -> tuple[Problem, list[str]]:
        """The problem with the priors that this method uses, and notes on any that it changed."""
        if self.name == "nuts":
            return nuts.with_proper_posterior(problem)
        return problem if self.name == "map" else problem.without_priors(), []

    def seed_of(self, task: int) -> int:
        """A seed that depends on which task this is, and not on where or when it runs."""
        return int(np.random.SeedSequence([self.seed, task]).generate_state(1)[0])

    def settings(self, fit: int) -> nuts.Settings:
        """The sampler's settings for the fit with this number, which has its own seed."""
        return replace(self.sampler, seed=self.seed_of(fit))


def reason(error: Exception) -> str:
    """Why a fit failed. The library's own refusals need no class name."""
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
