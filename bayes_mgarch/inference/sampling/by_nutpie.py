"""One chain of NUTS, run by nutpie."""

from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from bayes_mgarch.backend.internals.of_nutpie import read_chain, start_chain
from bayes_mgarch.inference.sampling.engine import SECONDS, Job, Steps, TooCostlyError
from bayes_mgarch.inference.sampling.target import callbacks

_FIXED_STEP = "0.15"


@dataclass(kw_only=True)
class NutpieJob(Job):
    """Without a `target_accept`, the step size is fixed."""

    target_accept: float | None

    def _count(self, chains: list[Any]) -> None:
        self.done, self.spent = chains[0].finished_draws, chains[0].total_num_steps

    def run(self, stop: Event, counted: bool) -> Steps:
        step: dict[str, Any] = {"target_accept": self.target_accept}
        if self.target_accept is None:
            step = {"step_size_adapt_method": _FIXED_STEP}
        handle = start_chain(
            self.target,
            callbacks()[1],
            self.start,
            draws=self.steps,
            tune=self.tune,
            seed=self.seed,
            maxdepth=self.max_depth,
            adaptation="diag",
            progress_bar=False,
            progress_callback=self._count if counted or self.most_gradients < np.inf else None,
            **step,
        )
        while not stop.is_set() and self.spent <= self.most_gradients:
            try:
                chain = read_chain(handle, SECONDS)
            except TimeoutError:
                continue
            # Judged by the whole count, so that the outcome does not depend on timing.
            self.spent = int(chain["n_steps"].sum())
            if self.spent > self.most_gradients:
                raise TooCostlyError
            kept = {name: x[self.tune :] for name, x in chain.items()}
            return kept | {"halvings": np.zeros(self.steps, int)}
        handle.cancel()
        raise TooCostlyError
