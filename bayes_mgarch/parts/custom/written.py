"""Call a user's `first` and `step` on placeholders, try them on a few numbers, and name each
mistake in them.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, ancestors, graph_replace

from bayes_mgarch.backend.ops.steps.step import placeholder
from bayes_mgarch.parts.base import Array, Values, shape_of
from bayes_mgarch.support.errors import Mistake

_IN_PYTENSOR = (
    "Its arguments are PyTensor tensors: use pt.exp, pt.maximum and pt.switch in place of math, "
    "max and if."
)
# Standardised residuals of ordinary size and of both signs.
_SHOCKS = np.array([0.3, -1.1, 0.1, 1.6, -0.5, -2.5, 0.8, -0.2, 2.2, 0.6])


class _Named(dict[str, Array]):
    """A dict that answers an unknown name with a `Mistake`, worded as `complaint`."""

    def __init__(self, values: Values, complaint: str) -> None:
        super().__init__(values)
        self.complaint = complaint

    def __missing__(self, name: str) -> Array:
        raise Mistake(self.complaint.format(repr(name), ", ".join(self) or "none"))


@dataclass(frozen=True, eq=False)
class Written:
    """A user's recursion as graphs of placeholders. `k` is None for a step of one series."""

    custom: Any
    p: Values
    k: int | None
    regressors: int

    @property
    def name(self) -> str:
        return type(self.custom).__name__

    @property
    def result(self) -> str:
        return "h" if self.k is None else "H"

    @cached_property
    def variance(self) -> Array:
        return placeholder() if self.k is None else placeholder(self.k, self.k)

    @cached_property
    def e(self) -> Array:
        return placeholder() if self.k is None else placeholder(self.k)

    @cached_property
    def x(self) -> Array:
        return placeholder(self.regressors)

    @cached_property
    def state(self) -> Values:
        return {name: placeholder(*shape_of(value)) for name, value in self.first.items()}

    @cached_property
    def first(self) -> Values:
        """The first state, with the variance or the covariance as its first item."""
        found = self.call("first", self.variance)
        if self.result not in found:
            raise Mistake(
                f"{self.name}.first must give the state {self.result!r}: 'h' is the variance of "
                f"one series, and 'H' the covariance of several. It gives {list(found)}."
            )
        self._check_shape("first", self.result, found, self.variance.type.shape)
        return {self.result: found[self.result]} | found

    @cached_property
    def following(self) -> Values:
        """The state after one step, in the same order as `first`."""
        complaint = (
            f"{self.name}.step reads the state {{}}, which first does not give. It gives {{}}."
        )
        found = self.call("step", _Named(self.state, complaint), self.e)
        if absent := [name for name in self.state if name not in found]:
            raise Mistake(
                f"{self.name}.step does not return the state {absent[0]!r}. Return every state "
                "that first gives, changed or not."
            )
        if extra := [name for name in found if name not in self.state]:
            raise Mistake(
                f"{self.name}.step returns the state {extra[0]!r}, which first does not give. Give "
                "it a value there too."
            )
        for name, before in self.state.items():
            self._check_shape("step", name, found, before.type.shape)
        return {name: found[name] for name in self.state}

    def _check_shape(self, method: str, name: str, found: Values, shape: tuple[int, ...]) -> None:
        if shape_of(found[name]) != shape:
            raise Mistake(
                f"{self.name}.{method} gives the state {name!r} the shape {shape_of(found[name])}, "
                f"but it must have the shape {shape}. {self._shapes()}"
            )

    def _shapes(self) -> str:
        given = {"e": self.e} | ({"x": self.x} if self.regressors else {}) | self.p
        shapes = (f"{name} {x.type.shape}" for name, x in given.items() if x.ndim or name == "e")
        return f"Among its arguments' shapes are {', '.join(shapes)}."

    def call(self, method: str, *arguments: Any) -> Values:
        """Call the user's `first` or `step`, and return its states as tensors of floats."""
        where, function = f"{self.name}.{method}", getattr(self.custom, method)
        complaint = (
            f"{where} reads the parameter {{}}, which is neither a Param of the class nor one of "
            "the innovation's. Those are {}."
        )
        given = [_Named(self.p, complaint), *arguments]
        if len(inspect.signature(function).parameters) > len(given):
            if not self.regressors:
                raise Mistake(f"{where} takes regressors. Pass them as Model(variance_exog=).")
            given.append(self.x)
        try:
            found = function(*given)
        except Mistake:
            raise
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).strip()}".partition("\n")[0].rstrip(".")
            raise Mistake(
                f"{where} fails with {reason}. {_IN_PYTENSOR} {self._shapes()}"
            ) from error
        if not isinstance(found, Mapping):
            raise Mistake(
                f"{where} must return a dict of the states, such as {{{self.result!r}: ...}}, not "
                f"{type(found).__name__}."
            )
        return {str(name): self._tensor(where, name, value) for name, value in found.items()}

    def _tensor(self, where: str, name: str, value: Any) -> Array:
        """One state that the user's method returned, as a tensor of floats with a known shape."""
        try:
            tensor = pt.as_tensor(value).astype("float64")
            is_sized = None not in shape_of(tensor)
        except (TypeError, ValueError, NotImplementedError):
            is_sized = False
        if not is_sized:
            raise Mistake(
                f"{where} gives the state {name!r} as {value!r}. It must be a number or a tensor, "
                "of a shape that does not depend on any value."
            )
        return tensor

    def closed(self, graphs: Values, *allowed: Array) -> list[Array]:
        """The graphs, with each shared variable replaced by its present value. Any other input must
        be a parameter, the regressors, or among those `allowed`.
        """
        known, outputs = {*self.p.values(), self.x, *allowed}, list(graphs.values())
        roots = [x for x in ancestors(outputs) if x.owner is None and not isinstance(x, Constant)]
        foreign = [x for x in roots if x not in known]
        for x in foreign:
            if not (isinstance(x, SharedVariable) and isinstance(x.type, pt.TensorType)):
                raise Mistake(
                    f"{self.name} uses {x}, a tensor or random variable that is not among the "
                    "method's arguments. Declare it as a Param, or carry it in the state."
                )
        values = {x: x.type.filter_variable(pt.constant(x.get_value())) for x in foreign}
        return graph_replace(outputs, values) if values else outputs


def _function(inputs: list[Array], outputs: list[Array]) -> Callable[..., Any]:
    """A function of the graphs that runs each operation's Python code, and so compiles nothing."""
    mode = Mode(linker="py", optimizer=None)
    with pytensor.config.change_flags(cxx="", mode=mode):
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


class Trial:
    """Runs a user's step for a few observations at its starting values, with unit variances."""

    def __init__(self, written: Written, starts: list[np.ndarray]) -> None:
        """`starts` are in the order of the parameters in `written`."""
        self.written, self.starts = written, starts
        self.x, given = np.ones(written.regressors), [*written.p.values(), written.x]
        first = _function([*given, written.variance], list(written.first.values()))
        moving = [written.e, *written.state.values()]
        self._step = _function([*given, *moving], list(written.following.values()))
        variance = np.ones(()) if written.k is None else np.eye(written.k)
        self.first = self._run("first", first, *starts, self.x, variance)

    def _run(self, method: str, function: Callable[..., Any], *arguments: Any) -> list[np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (ValueError, IndexError, AssertionError) as error:
            reason = str(error).partition("\n")[0]
            raise Mistake(
                f"{self.written.name}.{method} cannot be run at the starting values: {reason}"
            ) from error

    def _check(self, state: list[np.ndarray], method: str, when: str) -> None:
        """Refuse a state that is not finite, or whose covariance is not positive definite."""
        where = f"At the starting values, {self.written.name}.{method} gives"
        cure = "Check the equation, and each Param's start=, which is for data of unit variance."
        for name, value in zip(self.written.state, state, strict=True):
            if not np.isfinite(value).all():
                raise Mistake(
                    f"{where} the state {name!r} a value that is not finite{when}. {cure}"
                )
        H = np.atleast_2d(state[0])
        if (lowest := H.diagonal().min()) <= 0:
            kind = "negative" if lowest < 0 else "zero"
            raise Mistake(f"{where} a {kind} variance, {lowest:.3g}{when}. {cure}")
        if not np.allclose(H, H.T):
            raise Mistake(f"{where} an H that is not symmetric{when}. Check the transposes.")
        if np.linalg.eigvalsh(H)[0] <= 0:
            raise Mistake(f"{where} an H that is not positive definite{when}. {cure}")

    def check(self) -> None:
        """Refuse a step whose states are not finite, or whose variance is not positive."""
        state, shape = self.first, self.written.e.type.shape
        self._check(state, "first", "")
        for t in range(len(_SHOCKS)):
            z = np.resize(np.roll(_SHOCKS, -t), shape)
            e = z * np.sqrt(np.atleast_2d(state[0]).diagonal()).reshape(shape)
            state = self._run("step", self._step, *self.starts, self.x, e, *state)
            self._check(state, "step", f", after a residual of {np.round(e, 2).tolist()}")

    def jumps(self) -> bool:
        """Whether the next state is discontinuous where a residual changes sign."""
        # A term that starts at zero would hide its jump.
        moved = [start + 0.01 for start in self.starts]
        e, sides = np.full(self.written.e.type.shape, -1.0), []
        for tiny in (-1e-100, 1e-100):
            e.flat[0] = tiny
            state = self._run("step", self._step, *moved, self.x, e.copy(), *self.first)
            sides.append(np.concatenate([x.ravel() for x in state]))
        return not np.allclose(sides[0], sides[1], equal_nan=True)
