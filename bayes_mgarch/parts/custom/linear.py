"""Persistence and long-run level of a step that is affine in its state and in e e′."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.base import stacked
from bayes_mgarch.parts.volatility.base import Implied, Linear
from bayes_mgarch.support import vech

if TYPE_CHECKING:
    from bayes_mgarch.parts.custom.trace import Trace


def _expected_step(
    trace: Trace, width: int, constants: np.ndarray, x: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The c and M of E s_t = c + M E s_{t-1}, found by running the step on unit vectors.

    `width` series run side by side, so both arrays are (draw, width, state, ...). M includes the
    effect of the shock, whose E e e′ is the covariance in the state.
    """
    k = trace.k or 1
    n = ops.entries(trace.step.state)
    i, j = vech.indices(k)
    own = vech.diagonal(k)

    def following(state: np.ndarray, e: np.ndarray) -> np.ndarray:
        row = stacked(e.repeat(width, axis=-2), *x)
        found = trace.step.advance(width, constants, row, state.repeat(width, axis=-2))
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


def implied(trace: Trace, width: int, constants: np.ndarray, x: list[np.ndarray]) -> Implied:
    """The persistence and long-run level of a step that is linear in its state and in e e′."""
    c, M = _expected_step(trace, width, constants, x)
    program = trace.step.program()
    # A state that is only carried along, such as a target, is no part of the dynamics.
    moves = np.array([a is not b for a, b in zip(program.state, program.following, strict=True)])
    moves[: program.shown] = True
    transition = M[..., None, moves, :][..., moves]
    found = Linear(c[..., moves, :], transition, 0 * transition, full=True).implied()
    assert found.persistence is not None and found.long_run is not None
    if trace.k is None:
        persistence, long_run = found.persistence, found.long_run[..., 0]
    else:
        persistence, long_run = found.persistence[:, 0], found.long_run[:, 0, : program.shown]
    return Implied(persistence, persistence < 1, long_run if moves.all() else None)
