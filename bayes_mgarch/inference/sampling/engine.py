"""Run chains, each with a start and a seed of its own, so many at a time."""

import sys
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event

import numpy as np

from bayes_mgarch.inference.sampling.target import Target

type Steps = dict[str, np.ndarray]
"""Arrays by step: the positions "x", and the sampler's statistics."""

SECONDS = 0.2


class TooCostlyError(Exception):
    """The chains need more gradients than are left to them."""


@dataclass(kw_only=True)
class Job(ABC):
    """One chain's work."""

    target: Target
    start: np.ndarray
    seed: int
    tune: int
    steps: int
    max_depth: int
    most_gradients: float = np.inf
    done: int = 0
    spent: int = 0

    @abstractmethod
    def run(self, stop: Event, counted: bool) -> Steps:
        """If `counted`, keep `done` up to date."""


@dataclass
class Engine:
    cores: int
    progress: bool | None = None
    # The gradients that all further runs may take together.
    allowance: float = np.inf
    # Why nutpie cannot be used, once that has been found.
    nutpie_mismatch: str | None = None

    @property
    def _shows(self) -> bool:
        by_default = sys.stderr.isatty() or "ipykernel" in sys.modules
        return by_default if self.progress is None else self.progress

    def _say(self, line: str) -> None:
        if self._shows:
            print(f"\r{line:<60}", end="" if line else "\r", file=sys.stderr, flush=True)

    def run(self, jobs: list[Job], doing: str) -> list[Steps]:
        stop, total = Event(), sum(job.tune + job.steps for job in jobs)
        for job in jobs:
            job.most_gradients = self.allowance / len(jobs)
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                futures = [pool.submit(job.run, stop, self._shows) for job in jobs]
                while wait(futures, SECONDS).not_done:
                    self._say(f"{doing}: {sum(job.done for job in jobs) / total:.0%}")
                chains = [future.result() for future in futures]
                self.allowance -= sum(job.spent for job in jobs)
                return chains
            finally:
                # Ctrl-C included: half a sample must not pass for a posterior.
                stop.set()
                pool.shutdown(cancel_futures=True)
                self._say("")
