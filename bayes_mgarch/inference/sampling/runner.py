"""Run chains on a pool of threads, show their progress, and stop them on Ctrl-C."""

import sys
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from bayes_mgarch.inference.sampling.compiled_density import CompiledDensity
from bayes_mgarch.support.notes import Note

type Iterations = dict[str, np.ndarray]
"""A chain's record by name: its positions "x" or coordinates "v", and the sampler's statistics."""

# Progress and Ctrl-C are looked at this often, which feels immediate and costs nothing.
POLL_SECONDS = 0.2


class OutOfGradientsError(Exception):
    """The chains need more evaluations of the gradient than are left to them."""


@dataclass(kw_only=True)
class Job(ABC):
    """One chain's work: `tune` iterations of warm-up from `start`, then `length` that are kept."""

    density: CompiledDensity
    start: np.ndarray
    seed: int
    tune: int
    length: int
    max_depth: int
    max_gradients: float = np.inf
    iterations_done: int = 0
    gradients_spent: int = 0

    @abstractmethod
    def run(self, stop: Event, shows_progress: bool) -> Iterations:
        """Run the chain, unless `stop` is set first. `iterations_done` tells its progress."""


@dataclass
class Runner:
    """Runs all the jobs of one call of `sample`, `cores` at a time."""

    cores: int
    # By default, progress is shown in a terminal or a notebook.
    progress: bool | None = None
    # The evaluations of the gradient that all further runs may take together.
    gradients_left: float = np.inf
    notes: list[Note] = field(default_factory=list)

    def run(self, jobs: list[Job], activity: str) -> list[Iterations]:
        """Each job's chain. `activity` labels the line of progress."""
        is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        shows = is_watched if self.progress is None else self.progress

        def show(line: str) -> None:
            if shows:
                print(f"\r{line:<60}", end="" if line else "\r", file=sys.stderr, flush=True)

        stop, total = Event(), sum(job.tune + job.length for job in jobs)
        for job in jobs:
            job.max_gradients = self.gradients_left / len(jobs)
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                futures = [pool.submit(job.run, stop, shows) for job in jobs]
                while wait(futures, POLL_SECONDS).not_done:
                    show(f"{activity}: {sum(job.iterations_done for job in jobs) / total:.0%}")
                chains = [future.result() for future in futures]
                self.gradients_left -= sum(job.gradients_spent for job in jobs)
                return chains
            finally:
                # Ctrl-C included: half a sample must not pass for a posterior.
                stop.set()
                pool.shutdown(cancel_futures=True)
                show("")
