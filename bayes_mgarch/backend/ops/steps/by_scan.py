"""Run an op's `scan` definition where a kernel is expected, for a step that cannot be generated."""

import ctypes
import threading
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.base import KernelOp

_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.POINTER(ctypes.c_int64))


def _matrix(memory: int, offset: int, *shape: int) -> np.ndarray:
    doubles = (ctypes.c_double * prod(shape)).from_address(memory + 8 * offset)
    return np.frombuffer(doubles).reshape(shape)


class ScanRoutine:
    """A C function that calls back into Python. All of the op's inputs and outputs are matrices."""

    def __init__(self, op: KernelOp, count: int) -> None:
        inputs = [pt.dmatrix() for _ in range(count)]
        outputs = op.definition(*inputs)
        function = pytensor.function(inputs, outputs, on_unused_input="ignore")
        # The sampler's threads share the function, which keeps its work in one place.
        lock = threading.Lock()

        def run(memory: int | None, words: Any) -> None:
            places = (words[3 * i : 3 * i + 3] for i in range(count + len(outputs)))
            arrays = [_matrix(memory or 0, *place) for place in places]
            for output in arrays[count:]:
                output[...] = np.nan
            with lock, suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                for output, value in zip(arrays[count:], function(*arrays[:count]), strict=True):
                    if output.size:
                        output[...] = value

        self.ctypes = _ROUTINE(run)
        self.address = ctypes.cast(self.ctypes, ctypes.c_void_p).value
