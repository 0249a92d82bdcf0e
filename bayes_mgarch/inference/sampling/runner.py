"""Run chains on a pool of threads, show their progress, and stop them on Ctrl-C.

A chain of NUTS is a `NutpieJob`. The other kind of job is in `walnuts`.
"""

import sys
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import numpy as np

from bayes_mgarch.backend.internals.of_nutpie import read_chain, start_chain
from bayes_mgarch.inference.sampling.compiled_density import CompiledDensity, callbacks
from bayes_mgarch.support.notes import Note

type Iterations = dict[str, np.ndarray]
"""A chain's record by name: its positions "x" or coordinates "v", and the sampler's statistics."""

# Progress and Ctrl-C are looked at this often, which feels immediate and costs nothing.
POLL_SECONDS = 0.2
# The step size, in posterior standard deviations, where it cannot be adapted. nutpie takes text.
FIXED_STEP_SIZE = "0.15"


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


def note_on_mismatch(error: Exception) -> Note:
    """The note for a run that had to do without nutpie."""
    return Note(
        f"The installed nutpie does not fit this library ({error}), so the chains were run by "
        "WALNUTS. The draws are as valid, but take longer.",
        'To use nutpie, run: pip install "nutpie>=0.16.11,<0.17"',
    )


@dataclass(kw_only=True)
class NutpieJob(Job):
    """Warm-up adapts a diagonal metric, and the step size unless `target_accept` is None."""

    target_accept: float | None

    def _count(self, chains: list[Any]) -> None:
        self.iterations_done = chains[0].finished_draws
        self.gradients_spent = chains[0].total_num_steps

    def run(self, stop: Event, shows_progress: bool) -> Iterations:
        step: dict[str, Any] = {"target_accept": self.target_accept}
        if self.target_accept is None:
            step = {"step_size_adapt_method": FIXED_STEP_SIZE}
        is_counted = shows_progress or self.max_gradients < np.inf
        handle = start_chain(
            self.density,
            callbacks()[1],
            self.start,
            draws=self.length,
            tune=self.tune,
            seed=self.seed,
            maxdepth=self.max_depth,
            adaptation="diag",
            progress_bar=False,
            progress_callback=self._count if is_counted else None,
            **step,
        )
        while not stop.is_set() and self.gradients_spent <= self.max_gradients:
            try:
                chain = read_chain(handle, POLL_SECONDS)
            except TimeoutError:
                continue
            # The final count decides, so that the outcome does not depend on timing.
            self.gradients_spent = int(chain["n_steps"].sum())
            if self.gradients_spent > self.max_gradients:
                raise OutOfGradientsError
            kept = {name: x[self.tune :] for name, x in chain.items()}
            return kept | {"halvings": np.zeros(self.length, int)}
        handle.cancel()
        raise OutOfGradientsError
