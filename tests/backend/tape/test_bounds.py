"""The tape checks no bounds. Here every buffer lies against a page that may not be touched."""

import ctypes
import faulthandler
import mmap
import os
import signal
import traceback
import warnings

import numpy as np
import pytest
from variants import VARIANTS

from bayes_mgarch.backend.tape import routines
from bayes_mgarch.backend.tape.views import CONSTANT, View
from bayes_mgarch.core.likelihood.density import log_density

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and mprotect")

LENGTHS = (1, 2, 7, 15, 16, 17, 33)  # about the 16 rows that a vector holds
PAGE = mmap.PAGESIZE // 8
ROOM, SLOTS = 8 * PAGE, 4000


@pytest.fixture(scope="module")
def memory():
    """Slots of `ROOM` doubles, with a protected page before and after each."""
    block = mmap.mmap(-1, 8 * (SLOTS * (PAGE + ROOM) + PAGE), flags=mmap.MAP_PRIVATE)
    doubles, protect = np.frombuffer(block), ctypes.CDLL(None).mprotect
    for start in range(0, len(doubles), PAGE + ROOM):
        address = ctypes.c_void_p(doubles.ctypes.data + 8 * start)
        assert protect(address, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    return doubles


def replay(run, memory, at_end):
    """Play a run again, with each buffer at the start or at the end of a slot of its own."""
    recording = run.recording
    given = [*recording.data, *recording.varying]
    views = [*given, *recording.outputs]
    values = [view.placed()(run.memory).copy() for view in views]
    buffers = [x.buffer for x in views] + [b for x in recording.instructions for b in x.buffers]
    places = {buffer: buffer.offset for buffer in buffers}
    assert len(places) <= SLOTS
    for slot, buffer in enumerate(places):
        assert buffer.size <= ROOM
        buffer.offset = PAGE + slot * (PAGE + ROOM) + at_end * (ROOM - buffer.size)
        if buffer.level == CONSTANT:
            memory[buffer.offset : buffer.offset + buffer.size] = np.ravel(buffer.values)
    for view, value in zip(given, values, strict=False):
        view.placed()(memory)[...] = value

    code = np.concatenate([*(x.encoded() for x in recording.instructions), [0]])
    play = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(routines.player().address)
    play(memory.ctypes.data, code.ctypes.data)
    for view, value in zip(recording.outputs, values[len(given) :], strict=True):
        np.testing.assert_allclose(view.placed()(memory), value, rtol=1e-7, atol=1e-9)
    for buffer, offset in places.items():
        buffer.offset = offset


def exit_code(work):
    """Of a copy of this process that does the work: 0, 1 for an error, or minus a signal."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*multi-threaded", DeprecationWarning
        )  # it takes no lock
        child = os.fork()
    if child == 0:
        try:
            faulthandler.disable()
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def runs_of(variant, lengths):
    y = np.random.default_rng(0).standard_normal((500, variant.k))
    model = variant.model(y)
    problem, theta = model._problem, model.fix(variant.values)._estimate.theta
    density = log_density(problem.window(0, 33), volume=True)
    density(problem.coordinates(theta, 1e-3))
    runs = [density]
    for rows in lengths:
        likelihood = problem.window(0, problem.skipped + rows).likelihood
        likelihood.rows(theta)
        likelihood.value_and_gradient(theta)
        likelihood.scores(theta, np.ones((1, len(theta))))
        likelihood.filtered(theta)
        likelihood.state(theta[None])
        runs += likelihood._runs.values()
    return runs


@pytest.mark.parametrize("name", VARIANTS)
def test_no_routine_leaves_its_buffers(memory, name):
    runs = runs_of(VARIANTS[name], LENGTHS)
    assert exit_code(lambda: [replay(x, memory, end) for x in runs for end in (False, True)]) == 0


@pytest.mark.parametrize(("shift", "at_end"), [(1, True), (-1, False)])
def test_a_kernel_that_is_one_number_out_is_caught(memory, shift, at_end):
    run = runs_of(VARIANTS["garch"], [17])[1]

    def with_a_slip():
        kernel = max(run.recording.instructions, key=lambda x: x.writes[0].size)
        kernel.words = [
            View(x.buffer, x.shape, x.strides, x.offset + shift) if isinstance(x, View) else x
            for x in kernel.words
        ]
        replay(run, memory, at_end)

    assert -exit_code(with_a_slip) in (signal.SIGSEGV, signal.SIGBUS)
