"""What the compiler made of the routines, how often they allocate, and what denormals cost."""

import re
import tempfile
from collections.abc import Iterator

import numpy as np
from numba.core.runtime import rtsys

import bayes_mgarch as bm
from bayes_mgarch.backend.tape.views import PARAMETERS
from bayes_mgarch.core.likelihood.density import log_density
from benchmarks.common import Row, python, rates, side_by_side, versus

_VECTOR_ARITHMETIC = re.compile(r"(fadd|fsub|fmul|fdiv|store) [a-z ]*<\d+ x double>")


def inspect() -> None:
    """Of the sampler's density. It needs an empty cache, as cached code keeps no listing."""
    for k, volatility in [(1, bm.GARCH()), (1, bm.EGARCH()), (3, bm.DCC()), (3, bm.BEKK())]:
        problem = bm.Model(rates(k), volatility=volatility, dist=bm.StudentT())._problem
        run = log_density(problem, volume=True)
        v = problem.coordinates(problem.start(problem.guess))
        steps = [x for x in run.recording.instructions if x.level == PARAMETERS]
        long = {x.routine for x in steps if max(b.size for b in x.buffers) >= problem.nobs}
        vectorised = sum(bool(_VECTOR_ARITHMETIC.search(x.inspect_llvm())) for x in long)
        before = rtsys.get_allocation_stats().alloc
        run(v)
        allocations = rtsys.get_allocation_stats().alloc - before
        found = f"{vectorised} of {len(long)} routines on the rows have vector arithmetic"
        print(f"{type(volatility).__name__}-t, {k} series|{found}; allocations: {allocations}")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={empty}", "NUMBA_NRT_STATS": "1"}
        printed = python("from benchmarks.kernels import inspect; inspect()", **flags)
    yield from (Row(*line.split("|")) for line in printed.splitlines())

    problem = bm.Model(rates(1))._problem
    usual, tiny = problem.start(problem.guess), problem.start(problem.guess)
    tiny[problem.layout.index["beta"]] = 1e-20
    times = side_by_side(
        *(lambda x=x: problem.likelihood.value_and_gradient(x) for x in (tiny, usual))
    )
    assert np.isfinite(problem.likelihood.value_and_gradient(tiny)[1]).all()
    yield versus("GARCH gradient, with beta's powers denormal", times[0], "a usual beta", times[1])
