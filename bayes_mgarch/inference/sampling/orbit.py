"""The leapfrog steps of WALNUTS, compiled: each is halved until it keeps the energy.

A state is one row: position, momentum and gradient, all whitened by `root`, then the log density.
"""

import ctypes
from functools import cache
from typing import Any

from numba import types

from bayes_mgarch.backend.ops.jit import (
    DOUBLES,
    WORDS,
    add_multiple,
    call,
    callback,
    copy,
    dot,
    helper,
)

# How a step ends, and so how an orbit does.
ACCURATE, INACCURATE, WALL, IRREVERSIBLE, TURNED = range(5)
# The places in a transition's tally: gradients, steps, steps that were halved, and most halvings.
GRADIENTS, STEPS, HALVED, DEEPEST = range(4)

# The energy may range over this much within a step, which keeps over half of a state's weight.
MAX_ENERGY_ERROR = 0.6
# A step that is still inaccurate in 1,024 parts is a divergence.
MAX_HALVINGS = 10
# A density that ends after accurate parts this fine has a hard bound there, and ending the orbit is
# exact. Coarser parts may overflow where it is merely steep.
_HALVINGS_TO_A_WALL = 6


@helper
def _evaluate(state: Any, density: Any) -> bool:
    """Fill in the state's gradient and log density. False where they are not finite."""
    address, table, root, x, gradient, value = density
    n = len(root)
    for i in range(n):
        x[i] = dot(root[i], state[:n])
        state[2 * n + i] = 0.0
    failed = call(address, (n, x, gradient, value, table))
    for i in range(n):
        add_multiple(state[2 * n : 3 * n], gradient[i], root[i])
    state[3 * n] = value[0]
    return not failed


@helper
def _leapfrog(state: Any, step: float, halvings: int, density: Any, tally: Any) -> int:
    """Move the state by a whole step in 2^halvings parts, if the energy allows."""
    n, part = len(state) // 3, step / (1 << halvings)
    position, momentum, gradient = state[:n], state[n : 2 * n], state[2 * n : 3 * n]
    low = high = 0.5 * dot(momentum, momentum) - state[3 * n]
    for accurate in range(1 << halvings):
        add_multiple(momentum, part / 2, gradient)
        add_multiple(position, part, momentum)
        tally[GRADIENTS] += 1
        if not _evaluate(state, density):
            is_sudden = halvings >= _HALVINGS_TO_A_WALL and accurate > 0
            return WALL if is_sudden or halvings == MAX_HALVINGS else INACCURATE
        add_multiple(momentum, part / 2, gradient)
        energy = 0.5 * dot(momentum, momentum) - state[3 * n]
        low, high = min(low, energy), max(high, energy)
        if high - low > MAX_ENERGY_ERROR:
            return INACCURATE
    return ACCURATE


@helper
def _step(state: Any, out: Any, spare: Any, step: float, density: Any, tally: Any) -> int:
    """Take one step from `state` into `out`, in the fewest halvings that keep the energy."""
    halvings, outcome = -1, INACCURATE
    while outcome == INACCURATE and halvings < MAX_HALVINGS:
        halvings += 1
        copy(out, state)
        outcome = _leapfrog(out, step, halvings, density, tally)
    tally[STEPS] += 1
    tally[HALVED] += halvings > 0
    tally[DEEPEST] = max(tally[DEEPEST], halvings)
    # Detailed balance needs the way back to be taken in as many parts.
    for fewer in range(halvings if outcome == ACCURATE else 0):
        copy(spare, out)
        if _leapfrog(spare, -step, fewer, density, tally) != INACCURATE:
            return IRREVERSIBLE
    return outcome


def has_turned(first: Any, last: Any, step: float) -> bool:
    """Whether either end of an orbit has begun to come back toward the other."""
    n, at_first, at_last = len(first) // 3, 0.0, 0.0
    for i in range(n):
        moved = step * (last[i] - first[i])
        at_first += moved * first[n + i]
        at_last += moved * last[n + i]
    return at_first < 0 or at_last < 0


_has_turned = helper(has_turned)


@helper
def _extend(path: Any, step: float, density: Any, tally: Any) -> int:
    """Fill the rows after row 1, unless a half, a quarter... of them turns. Row 0 is spare."""
    for taken in range(1, len(path) - 1):
        outcome = _step(path[taken], path[taken + 1], path[0], step, density, tally)
        if outcome != ACCURATE:
            return outcome
        span = 2
        while taken % span == 0:
            if _has_turned(path[taken + 2 - span], path[taken + 1], step):
                return TURNED
            span *= 2
    return ACCURATE


_SOURCE = """
def run(n, rows, step, path, address, table, root, x, gradient, value, tally):
    density = address, table, carray(root, (n, n)), x, gradient, value
    return extend(carray(path, (rows, 3 * n + 1)), step, density, tally)
"""


@cache
def extender() -> Any:
    """`_extend` as a C function, which takes each array by its address."""
    whole = types.int64
    signature = whole(whole, whole, types.float64, DOUBLES, whole, WORDS, *[DOUBLES] * 4, WORDS)
    compiled = callback(_SOURCE, signature, __name__, extend=_extend)
    kinds = [ctypes.c_int64] * 2 + [ctypes.c_double] + [ctypes.c_void_p] * 8
    return ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(compiled.address)
