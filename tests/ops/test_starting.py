"""Starting a process: compiling from an empty cache, and what is imported."""

import os
import subprocess
import sys
from pathlib import Path

import bayes_mgarch as bm

SCRIPT = """
import numpy as np, pytensor.tensor as pt
from bayes_mgarch.ops.logarithm import log_product
from bayes_mgarch.tape.tape import Tape
data, x = pt.dmatrix(), pt.vector(shape=(1,))
run = Tape([data], [x], [log_product(data * x)]).load(np.full((2, 100), np.e))
print(round(run(np.array([np.e]))[0].sum(), 9))
"""


def test_two_processes_compile_at_once_into_the_users_cache_and_a_third_loads(tmp_path):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}

    def start(script):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes)

    both = [process.communicate() for process in [start(SCRIPT), start(SCRIPT)]]
    assert [out for out, _ in both] == ["400.0\n"] * 2
    assert any("Compiling" in err for _, err in both)
    assert start(SCRIPT).communicate() == ("400.0\n", "")
    # Nothing is written beside the source, so the install may be read-only.
    assert list(tmp_path.rglob("*.nbi"))
    assert not list(Path(bm.__file__).parent.rglob("*.nb[ic]"))


def test_a_sample_does_not_import_pymc():
    script = """
import sys, bayes_mgarch as bm
y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
repr(bm.Model(y, dist=bm.StudentT()).sample(seed=1))
print("pymc" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
