"""A group of chains that start near one mode, and that can be extended or run again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from bayes_mgarch.backend.internals.of_nutpie import NutpieMismatchError
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling.compiled_density import CompiledDensity, compiled_density
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.sampling.modes import PosteriorMode
from bayes_mgarch.inference.sampling.runner import (
    Iterations,
    Job,
    NutpieJob,
    OutOfGradientsError,
    Runner,
    note_on_mismatch,
)
from bayes_mgarch.inference.sampling.straighten import straightening
from bayes_mgarch.inference.sampling.walnuts import WalnutsJob, metric_root

# The starts are spread this many times as widely as the posterior, so that R-hat can tell whether
# the chains have met.
START_SPREAD = 2.0
# A chain that continues is in the posterior already, and needs this much warm-up for its step size.
WARM_UP_TO_CONTINUE = 200
# A pilot run is two short chains, as it only has to tell whether a mode's mass counts.
PILOT_DRAWS = 500
PILOT_WARM_UP = 300
# This many draws are transformed at a time, as the shear's products would otherwise fill memory.
DRAWS_PER_CHUNK = 500
# WALNUTS's metric takes a gradient for each draw that it is fitted to, so it uses about this many.
DRAWS_FOR_METRIC = 2000
# How a statistic is carried over the iterations that thinning drops: trouble in them still counts.
_COMBINED_BY = {
    "diverging": np.logical_or,
    "reached_max_treedepth": np.logical_or,
    "n_steps": np.add,
    "halvings": np.maximum,
}


def thinned(chain: Iterations, count: int) -> Iterations:
    """`count` evenly spaced iterations of one chain."""
    edges = np.arange(count + 1) * len(chain["v"]) // max(count, 1)
    kept = {name: x[edges[1:] - 1] for name, x in chain.items()}
    for name in chain.keys() & _COMBINED_BY.keys():
        kept[name] = _COMBINED_BY[name].reduceat(chain[name], edges[:-1])
    return kept


def joined(
    pieces: list[Iterations], join: Callable[..., np.ndarray] = np.concatenate
) -> Iterations:
    """The pieces end to end or, with `np.stack`, side by side as chains."""
    return {name: join([piece[name] for piece in pieces]) for name in pieces[0]}


def iterations_to_stay(size: int, chains: int) -> int:
    """Chains with fewer iterations than this near a mode of `size` coordinates have left it. So
    few could not give the mode a covariance, or each chain a share."""
    return 8 * (size + chains)


@dataclass(eq=False)
class Chains:
    """The chains at one mode. `start` runs them, and `iterations` then holds each one's record."""

    objective: Objective
    mode: PosteriorMode
    settings: Settings
    runner: Runner
    # Whether the chains are short ones, which only tell a mode's mass and extent.
    is_pilot_run: bool = False
    uses_walnuts: bool = False
    iterations: list[Iterations] = field(default_factory=list)
    # Each chain's whitened positions (iteration, coordinate) in the latest run.
    _positions: list[np.ndarray] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.shear = straightening(self.objective, self.mode.geometry)
        self._rng = np.random.default_rng(self.settings.seed)

    def _coordinates(self, x: np.ndarray) -> np.ndarray:
        """v from the whitened x."""
        v = self.mode.geometry.coordinates(x)
        return self.shear(v) if self.shear else v

    def _dispersed_start(self) -> np.ndarray:
        """A random x. It is drawn in toward the mode while its log density is more than twice as
        far down as a normal posterior's would usually be, as a chain could stick there."""
        x = START_SPREAD * self._rng.standard_normal(len(self.mode.v))
        floor = self.mode.height - START_SPREAD**2 * (len(x) + 10)
        while self.objective(self._coordinates(x))[0] < floor:
            x *= 0.8
        return x

    def _density(self) -> CompiledDensity:
        return compiled_density(self.objective.problem, self.mode.geometry, self.shear)

    def _sampler(self) -> Callable[..., Job]:
        """The class of job that runs a chain, with its own options filled in."""
        if not self.uses_walnuts:
            return partial(NutpieJob, target_accept=self.settings.target_accept)
        if not self._positions:
            return partial(WalnutsJob, root=np.eye(len(self.mode.v)))
        x = np.concatenate(self._positions)
        few = x[:: max(len(x) // DRAWS_FOR_METRIC, 1)]
        return partial(WalnutsJob, root=metric_root(self._density(), few))

    def _run(self, multiple: int, activity: str) -> list[Iterations]:
        """Run each chain for a multiple of its length, from where it is or from a new start."""
        settings, length = self.settings, multiple * self.settings.draws * (self.settings.thin or 1)
        starts, tune = [x[-1] for x in self._positions], WARM_UP_TO_CONTINUE
        if not starts:
            starts, tune = [self._dispersed_start() for _ in range(settings.chains)], settings.tune
        job = partial(self._sampler(), tune=tune, length=length, max_depth=settings.max_depth)
        seeds = [int(self._rng.integers(2**63)) for _ in starts]
        jobs = [job(density=self._density(), start=x, seed=seeds[i]) for i, x in enumerate(starts)]
        try:
            chains = self.runner.run(jobs, activity)
        except NutpieMismatchError as error:
            self.runner.notes.append(note_on_mismatch(error))
            self.uses_walnuts = True
            return self._run(multiple, activity)
        self._positions = [chain.pop("x") for chain in chains]
        for chain, x in zip(chains, self._positions, strict=True):
            chunks = np.array_split(x, length // DRAWS_PER_CHUNK + 1)
            chain["v"] = np.concatenate([self._coordinates(chunk) for chunk in chunks])
        return chains

    def start(self, activity: str = "Sampling") -> Self:
        """Run the chains, in place of any earlier run. `activity` is shown with the progress."""
        self.iterations = self._run(1, activity)
        return self

    def pilot_run(self, mode: PosteriorMode, number: int) -> "Chains":
        """Short chains at another mode. Each mode's `number` gives it a seed of its own."""
        asked = self.settings
        draws = max(PILOT_DRAWS, iterations_to_stay(len(mode.v), asked.chains))
        short = replace(asked, chains=2, draws=draws, tune=min(asked.tune, PILOT_WARM_UP), thin=1)
        short = replace(short, seed=(asked.seed or 0) + 2**32 * number)
        return Chains(self.objective, mode, short, self.runner, True).start("Sampling another mode")

    def promote(self, settings: Settings) -> None:
        """Replace a pilot run by full chains with these settings."""
        self.settings = replace(settings, seed=self.settings.seed)
        self.is_pilot_run, self._positions = False, []
        self.start("Sampling another mode")

    @property
    def has_diverged(self) -> bool:
        return any(chain["diverging"].any() for chain in self.iterations)

    def extend(self, factor: int) -> None:
        """Make the chains `factor` times as long, and thin them by as much more."""
        spent = sum(chain["n_steps"].sum() for chain in self.iterations)
        if (factor - 1) * spent > self.runner.gradients_left:
            raise OutOfGradientsError
        later = self._run(factor - 1, "Sampling for longer")
        self.iterations = [joined(list(both)) for both in zip(self.iterations, later, strict=True)]
        self.settings = replace(self.settings, thin=factor * (self.settings.thin or 1))

    def rerun_by_walnuts(self) -> None:
        """Replace chains that diverged, and so may have missed a part of the posterior."""
        self.uses_walnuts = True
        self.start("Sampling in smaller steps")

    def kept(self) -> Iterations:
        """The draws that remain after thinning, as arrays (chain, draw, ...)."""
        return joined([thinned(chain, self.settings.draws) for chain in self.iterations], np.stack)
