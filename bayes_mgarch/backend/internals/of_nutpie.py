"""Run nutpie on a C function of our own, and read its raw trace.

nutpie's public entry points take a PyMC or Stan model, or a Python function that would hold the
interpreter lock in every step. So we fill in its class of compiled PyMC models by hand.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# The sampler's statistics by ArviZ's names, each with nutpie's.
STATISTICS = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    **{name: name for name in ("n_steps", "diverging", "step_size", "energy", "energy_error")},
}


class NutpieMismatchError(Exception):
    """The installed nutpie lacks a class, an argument or a column that we rely on."""


@contextmanager
def _mismatch_reported() -> Iterator[None]:
    try:
        yield
    except (ImportError, TypeError, AttributeError, KeyError) as error:
        raise NutpieMismatchError(str(error)) from error


@_mismatch_reported()
def start_chain(log_density: Any, store: Any, start: np.ndarray, **options: Any) -> Any:
    """Start one chain in the background, and return nutpie's handle on it.

    `log_density` has a C `function` and the `table` that it is passed. `store` is the C function
    that copies a draw. The `options` go to `nutpie.sample`.
    """
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

    n = len(start)
    model = CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density.function,
        compiled_expand_func=store,
        initial_point_func=lambda _: start,
        # Held here so that the function's memory outlives the chain.
        shared_data={"memory": log_density},
        shared_var_keys={},
        user_data=log_density.table,
        n_expanded=n,
        shape_info=(["x"], [slice(0, n)], [(n,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=n,
        _shapes={"x": (n,)},
        _coords={},
    )
    return nutpie.sample(model, chains=1, cores=1, return_raw_trace=True, blocking=False, **options)


@_mismatch_reported()
def read_chain(handle: Any, timeout: float) -> dict[str, np.ndarray]:
    """The positions "x" and the statistics of every iteration, warm-up included.

    It raises TimeoutError if the chain is still running after `timeout` seconds.
    """
    import pyarrow

    (positions,), (statistics,) = handle.wait(timeout=timeout).get_arrow_trace()
    chain = {
        name: pyarrow.array(statistics.column(theirs)).to_numpy(zero_copy_only=False)
        for name, theirs in STATISTICS.items()
    }
    x = pyarrow.array(positions.column("x"))
    return chain | {"x": x.flatten().to_numpy().reshape(len(x), -1)}
