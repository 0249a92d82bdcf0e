"""A recorded graph: where its values lie in memory, and how to run it."""

import threading
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bayes_mgarch.backend.internals.of_pytensor import toposort
from bayes_mgarch.backend.ops.base import Tensor
from bayes_mgarch.backend.ops.jit import from_python
from bayes_mgarch.backend.tape import routines
from bayes_mgarch.backend.tape.recorder import Recorder
from bayes_mgarch.backend.tape.views import (
    CONSTANT,
    DATA,
    PARAMETERS,
    TANGENTS,
    Buffer,
    Instruction,
    View,
)

# Each buffer starts at a cache line, so that no vector load straddles two.
_DOUBLES_PER_CACHE_LINE = 8
# A graph keeps its recordings for this many shapes of data, such as a backtest's windows.
_MAX_RECORDINGS = 8


def _needed(instructions: list[Instruction], outputs: list[View]) -> list[Instruction]:
    """The instructions on which the outputs depend, those that run least often first."""
    wanted, kept = {view.buffer for view in outputs}, []
    for instruction in reversed(instructions):
        if not wanted.isdisjoint(instruction.writes):
            wanted.update(instruction.buffers)
            kept.append(instruction)
    kept.reverse()
    return sorted(kept, key=lambda instruction: instruction.level)


def _place(instructions: list[Instruction], ends: list[View]) -> tuple[int, list[Buffer]]:
    """Give each buffer its offset. Return the memory's size, and the constants at its start."""
    last_use = {b: i for i, instruction in enumerate(instructions) for b in instruction.buffers}
    # What a later level reads, it reads many times. The rest is reused as soon as it is spent.
    lasting = {view.buffer for view in ends}
    lasting |= {b for step in instructions for b in step.buffers if b.level < step.level}
    buffers = dict.fromkeys([*(view.buffer for view in ends), *last_use])
    constants = [buffer for buffer in buffers if buffer.level == CONSTANT]
    size, spare = 0, dict[int, list[int]]()

    def lines(buffer: Buffer) -> int:
        return -(-buffer.size // _DOUBLES_PER_CACHE_LINE)

    def take(buffer: Buffer) -> None:
        nonlocal size
        if buffer.offset < 0 and buffer not in lasting and spare.get(lines(buffer)):
            buffer.offset = spare[lines(buffer)].pop()
        elif buffer.offset < 0:
            buffer.offset, size = size, size + _DOUBLES_PER_CACHE_LINE * lines(buffer)

    for buffer in [*constants, *(view.buffer for view in ends)]:
        take(buffer)
    for i, instruction in enumerate(instructions):
        for buffer in instruction.buffers:
            take(buffer)
        for buffer in dict.fromkeys(instruction.buffers):
            if last_use[buffer] == i and buffer not in lasting:
                spare.setdefault(lines(buffer), []).append(buffer.offset)
    return size, constants


class Recording:
    """A graph at given shapes of its data. It holds no data, and serves any of those shapes."""

    def __init__(self, graph: "Tape", shapes: tuple[tuple[int, ...], ...]) -> None:
        recorder = Recorder(graph.used)
        self.data = [View.new(shape, DATA) for shape in shapes]
        levels = zip(graph.varying, (PARAMETERS, TANGENTS), strict=False)
        self.varying = [View.new(x.type.shape, level) for x, level in levels]
        given = zip([*graph.data, *graph.varying], [*self.data, *self.varying], strict=True)
        recorder.values.update(given)
        with np.errstate(all="ignore"):
            for node in graph.nodes:
                recorder.record(node)
        self.outputs = [recorder.view(recorder.value(x)) for x in graph.outputs]
        self.instructions = _needed(recorder.instructions, self.outputs)
        self.size, constants = _place(self.instructions, [*self.data, *self.varying, *self.outputs])
        self.constants = np.zeros(max((b.offset + b.size for b in constants), default=0))
        for buffer in constants:
            values = np.asarray(buffer.values).ravel()
            self.constants[buffer.offset : buffer.offset + buffer.size] = values
        self.code = {}
        for level in (DATA, PARAMETERS, TANGENTS):
            encoded = [x.encoded() for x in self.instructions if x.level == level]
            self.code[level] = np.concatenate([*encoded, [0]])
        ends = self.data, self.varying, self.outputs
        self.arrays = [[view.placed() for view in views] for views in ends]
        self.addresses = {level: code.ctypes.data for level, code in self.code.items()}


class Run:
    """A recording with its own memory, loaded with data."""

    def __init__(self, recording: Recording, data: Sequence[np.ndarray]) -> None:
        self.recording, self.lock = recording, threading.Lock()
        block = np.empty(recording.size + _DOUBLES_PER_CACHE_LINE)
        address = block.ctypes.data
        skipped = -address // 8 % _DOUBLES_PER_CACHE_LINE
        self.memory, self._address = block[skipped:], address + 8 * skipped
        self.memory[: len(recording.constants)] = recording.constants
        own_data, varying, outputs = recording.arrays
        for within, array in zip(own_data, data, strict=True):
            if array.size:
                within(self.memory)[...] = array
        self._varying = [within(self.memory) for within in varying]
        self._outputs = [within(self.memory) for within in outputs]
        self._player = from_python(routines.player())
        self._play(DATA)

    @property
    def places(self) -> tuple[int, ...]:
        """Where compiled code finds what it needs to run a value and its gradient by itself.

        These are the addresses of the player, the memory and the code; the offsets in memory of x,
        the value and the gradient; and the gradient's stride.
        """
        recording = self.recording
        views = recording.varying[0], *recording.outputs
        addresses = routines.player().address, self._address, recording.addresses[PARAMETERS]
        return *addresses, *(x.buffer.offset + x.offset for x in views), views[2].strides[0]

    def _play(self, level: int) -> None:
        """Run the instructions of one level."""
        self._player(self._address, self.recording.addresses[level])

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        """The graph's outputs at x."""
        with self.lock:
            self._varying[0][...] = x
            self._play(PARAMETERS)
            return [output.copy() for output in self._outputs]

    def along(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The first output for each value of the tangent, with the work on x done once."""
        results = np.empty((len(directions), *self._outputs[0].shape))
        with self.lock:
            self._varying[0][...] = x
            self._play(PARAMETERS)
            for i, direction in enumerate(directions):
                self._varying[1][...] = direction
                self._play(TANGENTS)
                results[i] = self._outputs[0]
        return results


class Tape:
    """A graph of `data`, and of one vector of fixed length (and perhaps its tangent)."""

    def __init__(
        self, data: Sequence[Tensor], varying: Sequence[Tensor], outputs: Sequence[Tensor]
    ) -> None:
        self.data, self.varying, self.outputs = data, varying, outputs
        self.nodes = list(toposort(outputs, blockers=[*data, *varying]))
        self.used = {x for node in self.nodes for x in node.inputs} | set(outputs)
        self._recording = lru_cache(maxsize=_MAX_RECORDINGS)(lambda shapes: Recording(self, shapes))

    def load(self, *data: np.ndarray) -> Run:
        """Load these arrays as the data. The graph is recorded once for each set of shapes."""
        return Run(self._recording(tuple(x.shape for x in data)), data)
