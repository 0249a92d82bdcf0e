"""What a recording is made of: strided views of buffers, and instructions that use them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

CONSTANT, DATA, PARAMETERS, TANGENTS = range(4)
"""Levels, by how often a value changes. Each has its own list of instructions."""

# A loop of this length or less is over before vector instructions pay.
SHORT_LOOP = 8

_NOWHERE = np.zeros(1)


@dataclass(eq=False)
class Buffer:
    """A block of memory. Its level says how often it changes."""

    size: int
    level: int
    values: np.ndarray | None = None
    offset: int = -1


@dataclass(frozen=True)
class View:
    """An array inside a buffer. Its offset and strides count doubles, not bytes."""

    buffer: Buffer
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int = 0

    @classmethod
    def new(cls, shape: tuple[int, ...], level: int, values: np.ndarray | None = None) -> "View":
        """All of a new buffer, in C order."""
        strides = tuple(prod(shape[axis + 1 :]) for axis in range(len(shape)))
        return cls(Buffer(prod(shape), level, values), tuple(shape), strides)

    @property
    def level(self) -> int:
        """How often its buffer changes."""
        return self.buffer.level

    @property
    def size(self) -> int:
        """The number of elements."""
        return prod(self.shape)

    @property
    def is_contiguous(self) -> bool:
        """Whether its elements lie side by side, in C order."""
        dense = View.new(self.shape, 0).strides
        axes = zip(self.shape, self.strides, dense, strict=True)
        return all(length == 1 or stride == wanted for length, stride, wanted in axes)

    def placeholder(self) -> np.ndarray:
        """An array laid out as this view, for NumPy to slice or turn. It must never be read."""
        return as_strided(_NOWHERE, self.shape, [8 * s for s in self.strides])

    def like(self, sliced: np.ndarray) -> "View":
        """The view that corresponds to a NumPy view of the placeholder."""
        shift = (sliced.ctypes.data - _NOWHERE.ctypes.data) // 8 if sliced.size else 0
        strides = tuple(s // 8 for s in sliced.strides)
        return View(self.buffer, sliced.shape, strides, self.offset + shift)

    def __getitem__(self, index: tuple[Any, ...]) -> "View":
        return self.like(self.placeholder()[*index, ...])

    def broadcast(self, shape: tuple[int, ...]) -> "View":
        """Repeated to this shape, without a copy."""
        extra = len(shape) - len(self.shape)
        own = (s if n > 1 else 0 for n, s in zip(self.shape, self.strides, strict=True))
        return View(self.buffer, tuple(shape), (*[0] * extra, *own), self.offset)

    def compact(self) -> "View":
        """With length one on the axes along which it repeats."""
        shape = tuple(n if s else min(n, 1) for n, s in zip(self.shape, self.strides, strict=True))
        return View(self.buffer, shape, self.strides, self.offset)

    def repeats(self, axes: tuple[int, ...]) -> bool:
        """Whether it is constant along these axes."""
        return all(self.compact().shape[axis] == 1 for axis in axes)

    def first(self, axes: tuple[int, ...]) -> "View":
        """At position 0 of these axes, and without them."""
        return self[tuple(0 if axis in axes else slice(None) for axis in range(len(self.shape)))]

    def positions(self) -> np.ndarray:
        """The position of each element in the buffer, counted from the view's offset."""
        grids = np.indices(self.shape, sparse=True)
        return sum((g * s for g, s in zip(grids, self.strides, strict=True)), np.zeros((), int))

    def placed(self) -> Callable[[np.ndarray], np.ndarray]:
        """From a block of memory to the view as an array in it, once its buffer has a place."""
        if 0 in self.shape:
            return lambda _: np.empty(self.shape)
        start, strides = 8 * (self.buffer.offset + self.offset), [8 * s for s in self.strides]
        return lambda memory: np.ndarray(self.shape, float, memory, start, strides)


@dataclass
class Instruction:
    """A routine and its words, in which a view stands for its offset in memory."""

    routine: Any
    words: list[Any]
    writes: list[Buffer]
    table: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def level(self) -> int:
        """How often it has to run, which is how often its result changes."""
        return self.writes[0].level

    @property
    def buffers(self) -> list[Buffer]:
        """The buffers that it reads or writes."""
        return [word.buffer for word in self.words if isinstance(word, View)]

    def encoded(self) -> np.ndarray:
        """The instruction as the integers that `routines.play` reads."""
        words = [w.buffer.offset + w.offset if isinstance(w, View) else w for w in self.words]
        length = 2 + len(words) + len(self.table)
        return np.append([self.routine.address, length, *words], self.table)


def loop_words(views: list[View]) -> list[list[Any]]:
    """The words of a loop over views of one shape; several lists if it has over three axes."""
    axes: list[tuple[int, tuple[int, ...]]] = []
    for n, *strides in zip(views[0].shape, *(view.strides for view in views), strict=True):
        if axes and n > 1 and axes[-1][1] == tuple(n * s for s in strides):
            axes[-1] = (axes[-1][0] * n, tuple(strides))
        elif n != 1:
            axes.append((n, tuple(strides)))
    # Innermost goes the axis that vectorises, or else the longest.
    axes.sort(key=lambda axis: (axis[0] > SHORT_LOOP and set(axis[1]) <= {0, 1}, axis[0]))
    axes = [(1, (0,) * len(views))] * (3 - len(axes)) + axes
    lists = []
    for position in np.ndindex(*(n for n, _ in axes[:-3])):
        words: list[Any] = [n for n, _ in axes[-3:]]
        for v, view in enumerate(views):
            shift = sum(i * strides[v] for i, (_, strides) in zip(position, axes, strict=False))
            words += [View(view.buffer, (), (), view.offset + shift), *(s[v] for _, s in axes[-3:])]
        lists.append(words)
    return lists


def runs(to: np.ndarray, source: np.ndarray) -> np.ndarray:
    """(to, from, length) for each run of elements along which both positions advance by one."""
    to, source = to.ravel(), source.ravel()
    starts = np.flatnonzero((np.diff(to, prepend=to[0]) != 1) | (np.diff(source, prepend=0) != 1))
    return np.column_stack([to[starts], source[starts], np.diff(starts, append=len(to))])
