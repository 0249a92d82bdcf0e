"""Chains that start near one mode, and that can be made to go on."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.sampling.draws import Settings
from bayes_mgarch.sampling.engine import Engine, Job, Steps
from bayes_mgarch.sampling.geometry import Geometry
from bayes_mgarch.sampling.modes import Mode, is_bent
from bayes_mgarch.sampling.straighten import straightening
from bayes_mgarch.sampling.target import nutpie_model

# Chains start this many posterior standard deviations apart, so that R-hat can tell if they meet.
_SPREAD = 2.0
# A chain that goes on is in the posterior already, and has but its step size to find again.
_RETUNE = 200
_CHUNK = 500
# A further attempt is given up once it has taken so many gradients for each draw that is kept.
_MOST_EACH = 600
# Trouble in a step that is not kept still counts.
_OVER_STEPS = {
    "diverging": np.logical_or,
    "reached_max_treedepth": np.logical_or,
    "n_steps": np.add,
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


def stacked(chains: list[Steps]) -> Steps:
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

    def _whiten_again(self) -> list[np.ndarray]:
        """Fit the geometry to the draws so far, and give each chain's last position in it."""
        v = stacked(self.steps)["v"]
        if self.shear:
            v = np.array([self.shear.undone(chain) for chain in v])
        self.geometry = Geometry.of_draws(self.objective, v.reshape(-1, v.shape[-1]))
        margin = 1e-9 * self.geometry.width
        inside = np.clip(v[:, -1], self.geometry.lower + margin, self.geometry.upper - margin)
        return list(self.geometry.whitened(inside))

    def _run(
        self,
        engine: Engine,
        settings: Settings,
        starts: list[np.ndarray],
        tune: int,
        count: int,
        doing: str,
    ) -> list[Steps]:
        problem = self.objective.problem
        jobs = [
            Job(
                nutpie_model(problem, self.geometry, self.shear, x),
                int(self._rng.integers(2**63)),
                tune,
                count,
                settings.target_accept,
                settings.max_depth,
                is_bent(problem),
                _MOST_EACH * settings.draws if self.steps else np.inf,
            )
            for x in starts
        ]
        chains = engine.run(jobs, doing)
        for chain in chains:
            chunks = np.array_split(chain.pop("x"), count // _CHUNK + 1)
            chain["v"] = np.concatenate([self._coordinates(chunk) for chunk in chunks])
        return chains

    @property
    def _length(self) -> int:
        return self.settings.draws * (self.settings.thin or 1)

    def begin(self, engine: Engine, doing: str = "Sampling") -> "Chains":
        starts = [self._dispersed() for _ in range(self.settings.chains)]
        self.steps = self._run(
            engine, self.settings, starts, self.settings.tune, self._length, doing
        )
        return self

    def go_on(self, engine: Engine, factor: int) -> None:
        """Until the chains are so many times as long."""
        starts, more = self._whiten_again(), (factor - 1) * self._length
        later = self._run(engine, self.settings, starts, _RETUNE, more, "Sampling for longer")
        self.steps = [joined(list(both)) for both in zip(self.steps, later, strict=True)]
        self.settings = replace(self.settings, thin=factor * (self.settings.thin or 1))

    def again(self, engine: Engine, target_accept: float, factor: int) -> None:
        """In place of steps that diverged, and so may have missed part of the posterior."""
        starts = self._whiten_again()
        thin = factor * (self.settings.thin or 1)
        # Smaller steps need deeper trees to go as far, unless the user has set a limit.
        depth = self.settings.max_depth + 2 * (self.settings.max_depth == Settings.max_depth)
        finer = replace(self.settings, target_accept=target_accept, thin=thin, max_depth=depth)
        doing = "Sampling in smaller steps"
        self.steps = self._run(engine, finer, starts, finer.tune, finer.draws * thin, doing)
        self.settings = finer

    def kept(self) -> Steps:
        """Arrays (chain, draw, ...)."""
        return stacked([thinned(chain, self.settings.draws) for chain in self.steps])
