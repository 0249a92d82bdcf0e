"""Write the instructions for arithmetic on views, in as few passes over memory as is easy."""

from math import prod
from typing import Any

import numpy as np

from bayes_mgarch.backend.tape import routines
from bayes_mgarch.backend.tape.views import CONSTANT, DATA, Instruction, View, loop_words

type Value = View | np.ndarray
"""An array if constants and shapes settle it, and otherwise a `View`."""

# A sum of more terms than this is worth taking apart.
_LONG_SUM = 64


def is_all(value: Value, number: float) -> bool:
    """Whether it is known to be this number throughout."""
    return not isinstance(value, View) and bool(np.all(value == number))


class Writer:
    """Collects instructions. Equal work is written once, and the tape later drops what is
    unused."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.results: dict[Any, Any] = {}
        # The sign and the operands that made a view, so that its user may do that work as it goes.
        self._origins: dict[View, tuple[str, View, View]] = {}

    def view(self, value: Value) -> View:
        """The value as a view. An array becomes a constant in the tape's memory."""
        if isinstance(value, View):
            return value
        array = kept = np.asarray(value, dtype=float)
        if array.size and is_all(array, array.flat[0]):
            kept = np.array(array.flat[0])
        key = (kept.shape, kept.tobytes())
        if key not in self.results:
            self.results[key] = View.new(kept.shape, CONSTANT, kept)
        return self.results[key].broadcast(array.shape)

    def loop(self, routine: Any, out: View, *arguments: View) -> None:
        """Run an elementwise routine into `out`."""
        if out.size:
            for words in loop_words([out, *(x.broadcast(out.shape) for x in arguments)]):
                self.instructions.append(Instruction(routine, words, [out.buffer]))

    def new(self, shape: tuple[int, ...], *sources: Value) -> View:
        """A buffer that changes as often as any of its sources."""
        return View.new(shape, max([DATA, *(x.level for x in sources if isinstance(x, View))]))

    def copy(self, value: Value, *others: Value) -> View:
        """A copy that changes as often as any of these values."""
        out = self.new(value.shape, value, *others)
        self.loop(routines.formula("a", 1), out, self.view(value))
        return out

    def dense(self, value: Value) -> View:
        """The value as a contiguous view, which is a copy only if it must be."""
        view = self.view(value)
        if not view.is_contiguous and view not in self.results:
            self.results[view] = self.copy(view)
        return self.results.get(view, view)

    def move(self, out: View, source: View, table: np.ndarray, accumulate: bool) -> None:
        """Copy or add the runs of elements that `runs` lists."""
        words = [out, source, len(table)]
        routine = routines.indexed(accumulate)
        self.instructions.append(Instruction(routine, words, [out.buffer], table.ravel()))

    def apply(self, routine: Any, *arguments: Value) -> View:
        """The result of an elementwise routine, computed once along axes that repeat."""
        views = [self.view(x) for x in arguments]
        key = (routine, *views)
        if key not in self.results:
            compact = [view.compact() for view in views]
            out = self.new(np.broadcast_shapes(*(x.shape for x in compact)), *views)
            self.loop(routine, out, *compact)
            self.results[key] = out.broadcast(np.broadcast_shapes(*(x.shape for x in views)))
        return self.results[key]

    def combine(self, sign: str, left: Value, right: Value) -> View:
        """left + right, or the same for another of the four signs."""
        a, b = self.view(left), self.view(right)
        formula, arguments = f"a {sign} b", [a, b]
        for made, other in [(a, b), (b, a)] if sign == "+" else []:
            inner, *operands = self._origin(made)
            # What is smaller than the sum, or changes less often, is better made apart.
            alike = made.compact().shape == other.compact().shape and made.level >= other.level
            if inner in ("*", "/") and alike and made.shape == other.shape:
                formula, arguments = f"a {inner} b + c", [*operands, other]
        result = self.apply(routines.formula(formula, len(arguments)), *arguments)
        self._origins[result] = sign, a.broadcast(result.shape), b.broadcast(result.shape)
        return result

    def _origin(self, x: View) -> tuple[str, View, View]:
        """The sign and the operands that made x; an empty sign if `combine` did not make it."""
        return self._origins.get(x, ("", x, x))

    def total(self, x: View, axes: tuple[int, ...]) -> View:
        """The sum over these axes."""
        count, (sign, a, b) = prod(x.shape[axis] for axis in axes), self._origin(x)
        if count == 1:
            return x.first(axes)
        if count > _LONG_SUM:
            if x.repeats(axes):
                return self.combine("*", np.array(count), x.first(axes))
            if sign in ("+", "-"):
                return self.combine(sign, self.total(a, axes), self.total(b, axes))
            if sign == "*" and a.repeats(axes):
                return self.combine(sign, a.first(axes), self.total(b, axes))
        return self.contract([a, b] if sign == "*" else [x], axes)

    def contract(self, factors: list[View], axes: tuple[int, ...]) -> View:
        """The sum over these axes of the product of one or two factors."""
        shape = np.broadcast_shapes(*(x.shape for x in factors))
        kept = tuple(1 if axis in axes else n for axis, n in enumerate(shape))
        out = self.copy(np.zeros(kept), *factors)
        routine = routines.formula("a" if len(factors) == 1 else "a * b", len(factors), True)
        self.loop(routine, out.broadcast(shape), *factors)
        return out.first(axes)
