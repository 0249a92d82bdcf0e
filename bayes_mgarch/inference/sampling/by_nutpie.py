"""One chain of NUTS, run by nutpie."""

from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from bayes_mgarch.backend.internals.of_nutpie import read_chain, start_chain
from bayes_mgarch.inference.sampling.compiled_density import callbacks
from bayes_mgarch.inference.sampling.runner import (
    POLL_SECONDS,
    Iterations,
    Job,
    OutOfGradientsError,
)
from bayes_mgarch.support.notes import Note

# The step size, in posterior standard deviations, where it cannot be adapted. nutpie takes text.
FIXED_STEP_SIZE = "0.15"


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
