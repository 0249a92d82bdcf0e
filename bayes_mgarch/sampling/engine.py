"""Run chains by nutpie, each with a start and a seed of its own, so many at a time."""

import sys
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

type Steps = dict[str, np.ndarray]
"""Arrays by step: the positions "x", and the sampler's statistics."""

# By ArviZ's names, each with nutpie's.
STATISTICS = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    **{name: name for name in ("n_steps", "diverging", "step_size", "energy", "energy_error")},
}
_SECONDS = 0.2
_FIXED_STEP = "0.15"


class TooCostlyError(Exception):
    """A chain took more gradients than it was allowed."""


@dataclass
class Job:
    """One chain's work. Without a `target_accept`, the step size is fixed."""

    model: Any
    seed: int
    tune: int
    steps: int
    target_accept: float | None
    max_depth: int
    # Whether warm-up may learn correlations too, which costs a little in every step.
    rotate: bool
    most_gradients: float = np.inf
    done: int = 0
    spent: int = 0

    def _count(self, chains: list[Any]) -> None:
        self.done, self.spent = chains[0].finished_draws, chains[0].total_num_steps

    def run(self, stop: Event, counted: bool) -> Steps:
        import nutpie
        import pyarrow

        step: dict[str, Any] = {"target_accept": self.target_accept}
        if self.target_accept is None:
            step = {"step_size_adapt_method": _FIXED_STEP}
        sampler = nutpie.sample(
            self.model,
            draws=self.steps,
            tune=self.tune,
            chains=1,
            cores=1,
            seed=self.seed,
            maxdepth=self.max_depth,
            adaptation="low_rank" if self.rotate else "diag",
            progress_bar=False,
            progress_callback=self._count if counted or self.most_gradients < np.inf else None,
            return_raw_trace=True,
            blocking=False,
            **step,
        )
        while not stop.is_set() and self.spent <= self.most_gradients:
            try:
                (positions,), (statistics,) = sampler.wait(timeout=_SECONDS).get_arrow_trace()
            except TimeoutError:
                continue
            # Judged by the whole count, so that the outcome does not depend on timing.
            if pyarrow.array(statistics.column("n_steps")).to_numpy().sum() > self.most_gradients:
                raise TooCostlyError
            columns = {name: statistics.column(own) for name, own in STATISTICS.items()}
            kept = {name: pyarrow.array(x)[self.tune :] for name, x in columns.items()}
            x = pyarrow.array(positions.column("x"))[self.tune :].flatten().to_numpy()
            arrays = {name: column.to_numpy(zero_copy_only=False) for name, column in kept.items()}
            return arrays | {"x": x.reshape(self.steps, -1)}
        sampler.cancel()
        raise TooCostlyError


@dataclass
class Engine:
    cores: int
    progress: bool | None = None
    # Of all runs so far, but for their warm-up.
    gradients: int = 0

    @property
    def _shows(self) -> bool:
        by_default = sys.stderr.isatty() or "ipykernel" in sys.modules
        return by_default if self.progress is None else self.progress

    def _say(self, line: str) -> None:
        if self._shows:
            print(f"\r{line:<60}", end="" if line else "\r", file=sys.stderr, flush=True)

    def run(self, jobs: list[Job], doing: str) -> list[Steps]:
        stop, total = Event(), sum(job.tune + job.steps for job in jobs)
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                futures = [pool.submit(job.run, stop, self._shows) for job in jobs]
                while wait(futures, _SECONDS).not_done:
                    self._say(f"{doing}: {sum(job.done for job in jobs) / total:.0%}")
                chains = [future.result() for future in futures]
                self.gradients += sum(int(chain["n_steps"].sum()) for chain in chains)
                return chains
            finally:
                # Ctrl-C included: half a sample must not pass for a posterior.
                stop.set()
                pool.shutdown(cancel_futures=True)
                self._say("")
