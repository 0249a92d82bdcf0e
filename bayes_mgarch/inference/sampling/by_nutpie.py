"""One chain of NUTS, by nutpie."""

from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from bayes_mgarch.inference.sampling.engine import SECONDS, Job, Steps, TooCostlyError
from bayes_mgarch.inference.sampling.target import callbacks

# By ArviZ's names, each with nutpie's.
_STATISTICS = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    **{name: name for name in ("n_steps", "diverging", "step_size", "energy", "energy_error")},
}
_FIXED_STEP = "0.15"


@dataclass(kw_only=True)
class NutpieJob(Job):
    """Without a `target_accept`, the step size is fixed."""

    target_accept: float | None
    # Whether warm-up may learn correlations too, which costs a little in every step.
    rotate: bool

    def _model(self) -> Any:
        from nutpie.compile_pymc import CompiledPyMCModel

        n = len(self.start)
        return CompiledPyMCModel(
            dims={},
            compiled_logp_func=self.target.function,
            compiled_expand_func=callbacks()[1],
            initial_point_func=lambda _: self.start,
            # Held here so that it outlives the chain.
            shared_data={"memory": self.target},
            shared_var_keys={},
            user_data=self.target.table,
            n_expanded=n,
            shape_info=(["x"], [slice(0, n)], [(n,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=n,
            _shapes={"x": (n,)},
            _coords={},
        )

    def _count(self, chains: list[Any]) -> None:
        self.done, self.spent = chains[0].finished_draws, chains[0].total_num_steps

    def run(self, stop: Event, counted: bool) -> Steps:
        import nutpie
        import pyarrow

        step: dict[str, Any] = {"target_accept": self.target_accept}
        if self.target_accept is None:
            step = {"step_size_adapt_method": _FIXED_STEP}
        sampler = nutpie.sample(
            self._model(),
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
                (positions,), (statistics,) = sampler.wait(timeout=SECONDS).get_arrow_trace()
            except TimeoutError:
                continue
            # Judged by the whole count, so that the outcome does not depend on timing.
            self.spent = int(pyarrow.array(statistics.column("n_steps")).to_numpy().sum())
            if self.spent > self.most_gradients:
                raise TooCostlyError
            columns = {name: statistics.column(own) for name, own in _STATISTICS.items()}
            kept = {name: pyarrow.array(x)[self.tune :] for name, x in columns.items()}
            x = pyarrow.array(positions.column("x"))[self.tune :].flatten().to_numpy()
            arrays = {name: column.to_numpy(zero_copy_only=False) for name, column in kept.items()}
            return arrays | {"x": x.reshape(self.steps, -1), "halvings": np.zeros(self.steps, int)}
        sampler.cancel()
        raise TooCostlyError
