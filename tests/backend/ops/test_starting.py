"""Starting a process: compiling from an empty cache, and what is imported."""

import os
import pickle
import shutil
import stat
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling import compile_ahead
from bayes_mgarch.support.cache_folder import ensure_cache_folder

SCRIPT = """
import numpy as np, pytensor.tensor as pt
from bayes_mgarch.backend.ops.logarithm import log_product
from bayes_mgarch.backend.tape.tape import Tape
data, x = pt.dmatrix(), pt.vector(shape=(1,))
run = Tape([data], [x], [log_product(data * x)]).load(np.full((2, 100), np.e))
print(round(run(np.array([np.e]))[0].sum(), 9))
"""


def python(script, cache, folder=None, variables=None, **options):
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"} | (variables or {})
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().split()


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


DOUBLE = """
import numba
from bayes_mgarch.backend.ops.jit import callback
signature = numba.float64(numba.float64)
print(callback("def run(x): return 2 * x", signature, callback.__module__).ctypes(4))
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="PyTensor's folder is not under HOME")


def test_kernels_run_with_pytensors_cache_switched_off(tmp_path):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path},numba__cache=False"}
    assert python(DOUBLE, tmp_path, variables=flags) == ["8.0"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.fixture
def without_home(tmp_path):
    """The environment of a user whose home is a file, in which even root can make no folder."""
    (tmp_path / "home").touch()
    (temporary := tmp_path / "temporary, with spaces").mkdir()
    return {"HOME": str(tmp_path / "home"), "TMPDIR": str(temporary), "PYTENSOR_FLAGS": ""}


@posix_only
def test_without_a_writable_home_kernels_are_kept_in_a_temporary_folder(without_home):
    assert python(DOUBLE, None, variables=without_home) == ["8.0"]
    assert list(Path(without_home["TMPDIR"]).rglob("*.nbi"))


@posix_only
def test_the_temporary_folder_yields_to_the_users_and_is_never_a_shared_one(
    without_home, monkeypatch, tmp_path
):
    def flags_after(**variables):
        for name, value in (without_home | variables).items():
            monkeypatch.setenv(name, value)
        ensure_cache_folder()
        return os.environ["PYTENSOR_FLAGS"]

    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    kept = tmp_path / f"bayes-mgarch-{os.getuid()}"
    assert flags_after(PYTENSOR_FLAGS="cxx=") == f"cxx=,base_compiledir={kept}"
    assert flags_after(PYTENSOR_FLAGS="base_compiledir=mine") == "base_compiledir=mine"
    assert flags_after(HOME=str(tmp_path)) == ""
    kept.chmod(0o777)
    assert flags_after() not in ("", f"base_compiledir={kept}")
    (tmp_path / "settings").write_text("[global]\nbase_compiledir = mine")
    assert flags_after(PYTENSORRC=str(tmp_path / "settings")) == ""


DAMAGE = """
import shutil, numba
from pytensor.link.numba.cache import NUMBA_CACHE_PATH as cache
from bayes_mgarch.backend.ops.jit import callback

def build():
    signature = numba.float64(numba.float64)
    return callback("def run(x): return 2 * x", signature, callback.__module__)

build()
for pattern in "*.nbi", "*.nbc":
    for kept in 0, 0.01, 0.5:
        (path,) = cache.glob(pattern)
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
        again = build()
        assert (again.ctypes(4), again.cache_hits, build().cache_hits) == (8, 0, 1)
shutil.rmtree(cache)
print(build().ctypes(4))
"""


def test_a_damaged_cache_is_mended_and_a_lost_one_done_without(tmp_path):
    assert python(DAMAGE, tmp_path) == ["8.0"]


UPGRADE = """
import numba, pathlib
from bayes_mgarch.backend.ops import answer, jit
pathlib.Path(answer.__file__).write_text("def value(): return 22.0")
value = jit.helper(answer.value)
run = jit.callback("def run(): return value()", numba.float64(), answer.__name__, value=value)
print(run.ctypes())
"""


def test_an_upgrade_under_a_running_process_leaves_no_old_code_behind(tmp_path):
    package = tmp_path / "bayes_mgarch"
    shutil.copytree(Path(bm.__file__).parent, package, ignore=shutil.ignore_patterns("*.csv"))
    (package / "backend" / "ops" / "answer.py").write_text("def value(): return 1.0")
    assert [python(UPGRADE, tmp_path, tmp_path) for _ in range(2)] == [["1.0"], ["22.0"]]


LIST = """
from bayes_mgarch.inference.sampling.compile_ahead import compilations_for
import pickle, sys
for compilation in compilations_for(pickle.load(sys.stdin.buffer)):
    function = compilation.args[0]
    print(function.__globals__.get("kernel", function).__name__)
"""


def test_the_second_process_lists_the_kernels_of_a_fit_and_compiles_none_meanwhile(rates, tmp_path):
    task = pickle.dumps(bm.Model(rates[:200], dist=bm.StudentT())._problem)
    assert {"forward", "backward", "tangent", "_whole_steps"} <= set(
        python(LIST, tmp_path, input=task)
    )
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_second_process_gets_its_whole_task_without_a_pipe_to_wait_on(rates, monkeypatch):
    received = []

    def popen(command, stdin, **_):
        assert stat.S_ISREG(os.fstat(stdin.fileno()).st_mode)
        with open(stdin.fileno(), "rb", closefd=False) as inherited:
            received.append(pickle.load(inherited))
        return Mock()

    monkeypatch.setattr(compile_ahead.subprocess, "Popen", popen)
    monkeypatch.setattr(compile_ahead.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(compile_ahead, "cpu_count", lambda: 2)
    compile_ahead._start(bm.Model(rates)._problem)
    assert [(problem.k, problem.nobs) for problem in received] == [(3, 200)]


def test_a_sample_does_not_import_pymc():
    script = """
import sys, bayes_mgarch as bm
y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
repr(bm.Model(y, dist=bm.StudentT()).sample(seed=1))
print("pymc" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
