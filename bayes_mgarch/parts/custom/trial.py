"""Run a user's step for a few rows at its starting values, on series of unit variance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import Mode

from bayes_mgarch.parts.base import Array
from bayes_mgarch.parts.custom.written import Written
from bayes_mgarch.support.errors import Mistake

# Standardised residuals of ordinary size and of both signs.
_SHOCKS = np.array([0.3, -1.1, 0.1, 1.6, -0.5, -2.5, 0.8, -0.2, 2.2, 0.6])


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
