"""A new process, with the disk cache warm and cold."""

import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.common import Row, once, python, side_by_side, versus

DATA = """
import numpy as np, pandas as pd
y = 100 * np.log(pd.read_csv("bayes_mgarch/datasets/ecb_rates.csv")["USD"]).diff()[-2000:]
"""
OURS = DATA + "import bayes_mgarch as bm; print(bm.Model(y, presample='backcast').fit_mle().loglik)"
ARCH = DATA + "import arch; print(arch.arch_model(y).fit(disp='off').loglikelihood)"
# The clock stops for the chains alone; loading the sampler and finding its start both count.
MAIN_JOB = """
import contextlib, io, sys, time
from bayes_mgarch.cli import program
from bayes_mgarch.inference.sampling.runner import Runner
run, spent = Runner.run, []
def timed(*arguments):
    begin = time.perf_counter()
    result = run(*arguments)
    spent.append(time.perf_counter() - begin)
    return result
Runner.run, sys.argv = timed, ["bayes-mgarch", "fit"]
with contextlib.redirect_stdout(io.StringIO()):
    assert program() == 0
print(*spent)
"""


def all_but_sampling(**environment: str) -> float:
    sampling: list[float] = []
    return once(lambda: sampling.append(float(python(MAIN_JOB, **environment)))) - sampling[0]


def rows() -> Iterator[Row]:
    assert abs(float(python(OURS)) - float(python(ARCH))) < 1e-2
    mine, theirs = side_by_side(partial(python, OURS), partial(python, ARCH), rounds=3)
    yield versus("import, then one GARCH MLE", mine, "the same with arch", theirs, 1 / 2)
    mine = sorted(all_but_sampling() for _ in range(3))[1]
    (theirs,) = side_by_side(partial(python, "import pymc"), rounds=3)
    yield versus("the main job but its sampling", mine, "`import pymc`", theirs, 1 / 3)
    yield cold_against_warm()


def cold_against_warm() -> Row:
    with tempfile.TemporaryDirectory() as empty:
        job = partial(python, MAIN_JOB, PYTENSOR_FLAGS=f"base_compiledir={empty}")
        cold = once(job)
        warm = sorted(once(job) for _ in range(3))[1]
    return versus("the main job, from an empty cache", cold, "from a warm one", warm, 1 / 3)
