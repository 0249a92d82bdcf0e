"""Chains that start near one mode, and that can be made to go on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_mgarch.backend.internals.of_nutpie import NutpieMismatchError
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling.by_nutpie import NutpieJob
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.sampling.engine import Engine, Job, Steps, TooCostlyError
from bayes_mgarch.inference.sampling.modes import Mode
from bayes_mgarch.inference.sampling.straighten import straightening
from bayes_mgarch.inference.sampling.target import Target, target_of
from bayes_mgarch.inference.sampling.walnuts import WalnutsJob, metric_root

# Chains start this many posterior standard deviations apart, so that R-hat can tell if they meet.
_SPREAD = 2.0
# A chain that goes on is in the posterior already, and has but its step size to find again.
_RETUNE = 200
_CHUNK = 500
_FOR_THE_METRIC = 2000
# Trouble in a step that is not kept still counts.
_OVER_STEPS = {
    "diverging": np.logical_or,
    "reached_max_treedepth": np.logical_or,
    "n_steps": np.add,
    "halvings": np.maximum,
}


def thinned(steps: Steps, count: int) -> Steps:
    """So many of one chain's steps, evenly spaced."""
    edges = np.arange(count + 1) * len(steps["v"]) // max(count, 1)
    return {
        name: _OVER_STEPS[name].reduceat(x, edges[:-1]) if name in _OVER_STEPS else x[edges[1:] - 1]
        for name, x in steps.items()
    }


def joined(pieces: list[Steps]) -> Steps:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def by_chain(chains: list[Steps]) -> Steps:
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


class Chains:
    """`steps` holds each chain's statistics, and its coordinates "v"."""

    def __init__(
        self, objective: Objective, mode: Mode, settings: Settings, is_scout: bool = False
    ) -> None:
        # A scout's short chains tell a mode's mass, and where its part of the space is.
        self.is_scout = is_scout
        self.objective, self.mode, self.settings = objective, mode, settings
        self.geometry = mode.geometry
        self.shear = straightening(objective, self.geometry)
        self.steps: list[Steps] = []
        self.halves_steps = False
        self._positions: list[np.ndarray] = []
        self._rng = np.random.default_rng(settings.seed)

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        v = self.geometry.coordinates(x)
        return self.shear(v) if self.shear else v

    def _dispersed(self) -> np.ndarray:
        x = _SPREAD * self._rng.standard_normal(len(self.mode.top.v))
        # Where the posterior is far from normal, that far out may be no place to start.
        floor = self.mode.top.value - _SPREAD**2 * (len(x) + 10)
        while self.objective(self._coordinates(x))[0] < floor:
            x *= 0.8
        return x

    def _target(self) -> Target:
        return target_of(self.objective.problem, self.geometry, self.shear)

    def _sampler(self) -> Callable[..., Job]:
        if not self.halves_steps:
            return partial(NutpieJob, target_accept=self.settings.target_accept)
        if not self._positions:
            return partial(WalnutsJob, root=np.eye(len(self.mode.top.v)))
        x = np.concatenate(self._positions)
        few = x[:: max(len(x) // _FOR_THE_METRIC, 1)]
        return partial(WalnutsJob, root=metric_root(self._target(), few))

    def _run(self, engine: Engine, count: int, doing: str) -> list[Steps]:
        settings = self.settings
        starts, tune = [x[-1] for x in self._positions], _RETUNE
        if not starts:
            starts, tune = [self._dispersed() for _ in range(settings.chains)], settings.tune
        job = partial(self._sampler(), tune=tune, steps=count, max_depth=settings.max_depth)
        jobs = [
            job(target=self._target(), start=x, seed=int(self._rng.integers(2**63))) for x in starts
        ]
        try:
            chains = engine.run(jobs, doing)
        except NutpieMismatchError as error:
            engine.nutpie_mismatch, self.halves_steps = str(error), True
            return self._run(engine, count, doing)
        self._positions = [chain.pop("x") for chain in chains]
        for chain, x in zip(chains, self._positions, strict=True):
            chunks = np.array_split(x, count // _CHUNK + 1)
            chain["v"] = np.concatenate([self._coordinates(chunk) for chunk in chunks])
        return chains

    @property
    def _length(self) -> int:
        return self.settings.draws * (self.settings.thin or 1)

    def begin(self, engine: Engine, doing: str = "Sampling") -> "Chains":
        self.steps = self._run(engine, self._length, doing)
        return self

    def in_full(self, engine: Engine, settings: Settings, doing: str) -> "Chains":
        """Begin again, as a scout no longer."""
        self.settings = replace(settings, seed=self.settings.seed)
        self.is_scout, self.halves_steps, self._positions = False, False, []
        return self.begin(engine, doing)

    @property
    def has_diverged(self) -> bool:
        return any(chain["diverging"].any() for chain in self.steps)

    def go_on(self, engine: Engine, factor: int) -> None:
        """Until the chains are so many times as long."""
        if (factor - 1) * sum(chain["n_steps"].sum() for chain in self.steps) > engine.allowance:
            raise TooCostlyError
        later = self._run(engine, (factor - 1) * self._length, "Sampling for longer")
        self.steps = [joined(list(both)) for both in zip(self.steps, later, strict=True)]
        self.settings = replace(self.settings, thin=factor * (self.settings.thin or 1))

    def again(self, engine: Engine) -> None:
        """By WALNUTS, in place of steps that diverged and so may have missed a part."""
        self.halves_steps = True
        self.begin(engine, "Sampling in smaller steps")

    def kept(self) -> Steps:
        """Arrays (chain, draw, ...)."""
        return by_chain([thinned(chain, self.settings.draws) for chain in self.steps])
