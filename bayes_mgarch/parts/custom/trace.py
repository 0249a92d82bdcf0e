"""Trace a user's recursion when a model is made, so that later edits to the class have no effect.

To trace is to call `first` and `step` on placeholders, which records them as PyTensor graphs.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph import ancestors, graph_replace

from bayes_mgarch.backend.ops.steps.step import Step, entries, placeholder
from bayes_mgarch.parts.base import Values, stacked
from bayes_mgarch.parts.custom.param import Param
from bayes_mgarch.parts.custom.written import Trial, Written
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Sizes
from bayes_mgarch.parts.volatility.base import Implied, Linear, Response
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import Mistake, warn


@dataclass(frozen=True)
class Trace:
    """A user's recursion as a `Step`, with what the library needs to know of it.

    The step's constants are the packed presample, the first observation's regressors, the class's
    parameters and the innovation's. Its inputs for each observation are the last residual and the
    current regressors.
    """

    step: Step
    params: tuple[tuple[str, Param], ...]
    of_innovation: tuple[str, ...]
    k: int | None  # None for a step of one series
    regressors: int  # 0 if the step reads none
    response: Response = field(default=Response.KINKED, compare=False)
    # What the innovation's parameters are under the simpler innovation that a search starts from.
    when_nested: Values = field(default_factory=dict, compare=False)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the expected state follows a linear recursion."""
        return not self.step.obstacle and self.step.program().is_linear_in_squares(self.k or 1)

    def _expected_step(
        self, width: int, constants: np.ndarray, x: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The c and M of E s_t = c + M E s_{t-1}, found by running the step on unit vectors.

        `width` series run side by side, so both arrays are (draw, width, state, ...). M includes
        the effect of the shock, whose E e e′ is the covariance in the state.
        """
        k = self.k or 1
        n = entries(self.step.state)
        i, j = vech.indices(k)
        own = vech.diagonal(k)

        def following(state: np.ndarray, e: np.ndarray) -> np.ndarray:
            row = stacked(e.repeat(width, axis=-2), *x)
            found = self.step.advance(width, constants, row, state.repeat(width, axis=-2))
            return found.reshape(len(found), n, width, -1).swapaxes(1, 2)

        no_state, no_shock = np.zeros((n, 1)), np.zeros((k, 1))
        c = following(no_state, no_shock)
        # Slopes are differences from c, so they are taken over a distance of its size.
        size = np.abs(c).max() or 1.0
        M = (following(size * np.eye(n), no_shock) - c) / size
        # A shock to each series alone, and to each two together.
        shocks = np.maximum(np.eye(k)[:, i], np.eye(k)[:, j])
        response = (following(no_state, np.sqrt(size) * shocks) - c) / size
        M[..., : len(i)] += response - (i != j) * (response[..., own[i]] + response[..., own[j]])
        return c, M

    def implied(self, width: int, constants: np.ndarray, x: list[np.ndarray]) -> Implied:
        """The persistence and long-run level of a step that is linear in its state and in e e′."""
        c, M = self._expected_step(width, constants, x)
        program = self.step.program()
        # A state that is only carried along, such as a target, is no part of the dynamics.
        changes = zip(program.state, program.following, strict=True)
        moves = np.array([before is not after for before, after in changes])
        moves[: program.shown] = True
        transition = M[..., None, moves, :][..., moves]
        found = Linear(c[..., moves, :], transition, 0 * transition, full=True).implied()
        assert found.persistence is not None and found.long_run is not None
        if self.k is None:
            persistence, long_run = found.persistence, found.long_run[..., 0]
        else:
            persistence, long_run = found.persistence[:, 0], found.long_run[:, 0, : program.shown]
        return Implied(persistence, persistence < 1, long_run if moves.all() else None)


# The response of each step that has passed its `Trial`, which then need not be repeated.
_responses: dict[Trace, Response] = {}


def _is_for_several(as_if_one: Written, k: int) -> bool:
    """Whether the class models several series, judged by calling `first` as if for one."""
    try:
        states = as_if_one.call("first", as_if_one.variance)
    except Mistake:
        return k > 1
    return "H" in states or (k > 1 and "h" not in states)


def _step(written: Written, names: list[str], has_regressors: bool) -> Step:
    """The `Step` of a recursion. Covariance matrices are packed, so each is computed once."""
    variance, state = written.variance, list(written.state.values())
    first = written.closed(written.first, variance)
    following = written.closed(written.following, written.e, *state)
    if (k := written.k) is not None:
        variance, H = placeholder(vech.size(k)), placeholder(vech.size(k))
        first = graph_replace(first, {written.variance: variance[vech.positions(k)]}, strict=False)
        following = graph_replace(following, {state[0]: H[vech.positions(k)]}, strict=False)
        state[0], first[0], following[0] = H, vech.pack(first[0], k), vech.pack(following[0], k)
    x, first_x = ([written.x], [written.x.type()]) if has_regressors else ([], [])
    first = graph_replace(first, dict(zip(x, first_x, strict=True)), strict=False)
    constants = [variance, *first_x, *(written.p[name] for name in names)]
    return Step(constants, [written.e, *x], state, first, following)


def _response(found: Trace, trial: Trial) -> Response:
    """How smoothly the step responds to a shock, which decides how it is optimised."""
    if found.is_linear:
        return Response.SYMMETRIC
    if not found.step.obstacle and not found.step.program().has_corners:
        return Response.SMOOTH
    return Response.JUMPING if trial.jumps() else Response.KINKED


def _starts(params: dict[str, Param], name: str, k: int, regressors: int) -> Values:
    """The starting value of each `Param`, for uncorrelated series of unit variance."""
    starts = {}
    for key, param in params.items():
        shape = param._shape(k, regressors)
        if 0 in shape:
            raise Mistake(f"{name}.{key} is for regressors. Pass them as Model(variance_exog=).")
        if np.shape(param.start) not in ((), shape):
            raise Mistake(
                f"The start of {name}.{key} has the shape {np.shape(param.start)}, but these data "
                f"need {shape}, or one number."
            )
        starts[key] = np.array(param._standard_start(k, regressors), dtype=float)
    return starts


def trace(custom: Any, params: dict[str, Param], sizes: Sizes, dist: Innovation) -> Trace:
    """Trace and check a `Custom` volatility. For a margin, `sizes.series` is 1."""
    name, k = type(custom).__name__, sizes.series
    starts = {x.name: np.array(x.start, dtype=float) for x in dist.parameters(sizes) if not x.dims}
    starts |= _starts(params, name, k, sizes.variance_regressors)

    def written_for(series: int | None) -> Written:
        p = {key: placeholder(*start.shape) for key, start in starts.items()}
        return Written(custom, p, series, sizes.variance_regressors)

    has_series_axis = any(x.matrix or "series" in x.dims for x in params.values())
    is_for_several = has_series_axis or _is_for_several(written_for(None), k)
    written = written_for(k if is_for_several else None)

    used = set(ancestors([*written.first.values(), *written.following.values()]))
    if idle := [key for key in params if written.p[key] not in used]:
        raise Mistake(f"{name} declares {idle[0]}, but neither first nor step uses it. Remove it.")
    of_innovation = tuple(key for key in starts if key not in params and written.p[key] in used)
    regressors = written.regressors if written.x in used else 0
    step = _step(written, [*params, *of_innovation], regressors > 0)
    found = Trace(step, tuple(params.items()), of_innovation, written.k, regressors)

    if found not in _responses:
        trial = Trial(written, list(starts.values()))
        trial.check()
        _responses[found] = _response(found, trial)
    if step.obstacle:
        warn(
            f"No kernel can be generated for {name}, because of {step.obstacle}. It runs through "
            "scan instead: the numbers are the same, but come many times more slowly."
        )
    nested = dist.nested()
    return replace(found, response=_responses[found], when_nested=nested[1] if nested else {})
