"""Kernels of the linear recursion: forwards for its value, backwards for its pullback.

An axis of length one broadcasts: either axis of x, u0 and s0, and the rows of diagonal
coefficients. Gradients have the shapes of the inputs.
"""

from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import (
    add_multiple,
    clear,
    copy,
    dot,
    dot_three,
    helper,
    inlined,
    total,
)
from bayes_mgarch.backend.ops.lanes import (
    WIDTH,
    delayed,
    lane,
    lane_sum,
    load,
    load_or_repeat,
    repeat,
    store,
    workspace,
)
from bayes_mgarch.backend.ops.matrix_step import MAX_ROWS, accumulate_columns


@helper
def _clip(index: int, length: int) -> int:
    """The index, or the last one if it is past the end. So an axis of length one broadcasts."""
    return min(index, length - 1)


@helper
def _row(x: Any, r: int) -> Any:
    """Row r of x, or its only row."""
    return x[_clip(r, x.shape[0])]


def _first_order(direction: int) -> tuple[Any, Any]:
    """s_t = x_t + b s_{t-1} on lanes, for time running forwards (1) or backwards (-1)."""
    one, two, four, eight = (steps * direction for steps in (1, 2, 4, 8))
    far_end = (1 - WIDTH) * direction
    last = WIDTH - 1 if direction > 0 else 0

    @inlined
    def from_zero(x: Any, b: float) -> Any:
        # Each line doubles the reach of the sum.
        b2 = b * b
        b4 = b2 * b2
        x += b * delayed(x, one)
        x += b2 * delayed(x, two)
        x += b4 * delayed(x, four)
        return x + b4 * b4 * delayed(x, eight)

    @inlined
    def powers_of(b: float) -> Any:
        return from_zero(delayed(repeat(b), far_end), b)

    @inlined
    def advance(x: Any, b: float, powers: Any, before: float) -> tuple[Any, float]:
        """s, and its last value apart: the next lanes need then wait for one multiplication."""
        x = from_zero(x, b)
        return x + powers * before, lane(x, last) + lane(powers, last) * before

    return powers_of, advance


(_powers, _advance), (_powers_back, _advance_back) = _first_order(1), _first_order(-1)


@helper
def _accumulate_lags(s: Any, b: Any) -> None:
    """s[t] += Σ_j b[j] s[t-1-j] in place."""
    for t in range(s.size):
        for j in range(min(b.size, t)):
            s[t] += b[j] * s[t - 1 - j]


@helper
def _add_presample(s: Any, factor: float, lag: int, before: Any, begin: int, hold: int) -> None:
    """Add what a lagged series contributes from before its row `begin`."""
    for t in range(hold, min(begin + lag, s.size)):
        s[t] += factor * before[_clip(max(lag - 1 - t, 0), before.size)]


@helper
def _pull_presample(
    adjoint: Any, factor: float, lag: int, before: Any, begin: int, hold: int, g_before: Any
) -> float:
    """The pullback of `_add_presample`: adds to g_before, and returns the factor's gradient."""
    g_factor = 0.0
    for t in range(hold, min(begin + lag, adjoint.size)):
        column = _clip(max(lag - 1 - t, 0), before.size)
        g_before[column] += factor * adjoint[t]
        g_factor += before[column] * adjoint[t]
    return g_factor


def diagonal_forward(x: Any, A: Any, u: Any, u0: Any, B: Any, s0: Any, s: Any, hold: int) -> None:
    """The kernel of `Recursion` when each series depends on its own past alone."""
    rows, n = u.shape
    reach = min(hold + max(A.shape[0], B.shape[0]), n)
    for r in range(rows):
        a, b, head = A[:, _clip(r, A.shape[1])], B[:, _clip(r, B.shape[1])], s[r, :reach]
        head[:] = 0.0
        for i in range(a.size):
            _add_presample(head, a[i], i + 1, _row(u0, r), 0, hold)
        for j in range(b.size):
            _add_presample(head, b[j], j + 1, _row(s0, r), hold, hold)
        # One lag of memory is taken within the pass; more take another, one time after another.
        memory = b[0] if b.size == 1 else 0.0
        carry, powers = 0.0, _powers(memory)
        for t in range(hold, n, WIDTH):
            value = load_or_repeat(x, _clip(r, x.shape[0]), t)
            if t < reach:
                value += load(head, 0, t)
            for i in range(a.size):
                if a[i] != 0:
                    value += a[i] * load(u, r, t - 1 - i)
            if memory != 0:
                value, carry = _advance(value, memory, powers, carry)
            store(s, r, t, value)
        if b.size > 1:
            _accumulate_lags(s[r, hold:], b)
        s[r, :hold] = _row(s0, r)[0]


@helper
def _pull_drive(adjoint: Any, g_x: Any) -> None:
    """Add the adjoint to the gradient of x, summed over time if x is one column."""
    if g_x.size == 1:
        g_x[0] += total(adjoint)
    else:
        add_multiple(g_x, 1.0, adjoint)


def diagonal_backward(*arguments: Any) -> None:
    """The pullback of `diagonal_forward`.

    The adjoint, a_t = g_t + Σ_j B[j] a_{t+1+j}, is the derivative of the log likelihood in s_t
    through all later observations. Every gradient is a sum of it times a lagged series.
    """
    _, A, u, u0, B, s0, s, g, g_x, g_A, g_u, g_u0, g_B, g_s0, hold = arguments
    rows, n = u.shape
    for gradient in (g_x, g_A, g_u0, g_B, g_s0):
        clear(gradient)
    adjoint = workspace(n // WIDTH + 1)[:n]
    for r in range(rows):
        of_a, of_b = _clip(r, A.shape[1]), _clip(r, B.shape[1])
        memory = B[0, of_b] if B.shape[0] == 1 else 0.0
        carry, powers = 0.0, _powers_back(memory)
        for t in range((n - 1) // WIDTH * WIDTH, -1, -WIDTH):
            value = load(g, r, t)
            if memory != 0:
                value, carry = _advance_back(value, memory, powers, carry)
            store(adjoint, 0, t, value)
        if B.shape[0] > 1:
            _accumulate_lags(adjoint[hold:][::-1], B[:, of_b])
        for t in range(min(hold, n)):
            _row(g_s0, r)[0] += g[r, t]
            adjoint[t] = 0.0
        _pull_drive(adjoint, _row(g_x, r))
        for i in range(max(A.shape[0], B.shape[0], 1)):
            a, past = A[i, of_a] if i < A.shape[0] else 0.0, s[r, hold:]
            g_a = g_b = repeat(0.0)
            for t in range(0, n, WIDTH):
                later = load(adjoint, 0, t + 1 + i)
                g_a, g_b = g_a + later * load(u, r, t), g_b + later * load(past, 0, t - hold)
                if g_u.size:
                    store(g_u, r, t, load(g_u, r, t) + a * later if i else a * later)
            if i < A.shape[0]:
                g_A[i, of_a] += lane_sum(g_a) + _pull_presample(
                    adjoint, a, i + 1, _row(u0, r), 0, hold, _row(g_u0, r)
                )
            if i < B.shape[0]:
                g_B[i, of_b] += lane_sum(g_b) + _pull_presample(
                    adjoint, B[i, of_b], i + 1, _row(s0, r), hold, hold, _row(g_s0, r)
                )


@helper
def _add_combination(out: Any, weights: Any, rows: Any, begin: int) -> None:
    """out += weights @ rows[:, begin:], three rows to a pass, and passing over zero weights."""
    whole = weights.size // 3 * 3
    for c in range(0, whole, 3):
        w0, w1, w2 = weights[c], weights[c + 1], weights[c + 2]
        if w0 != 0 or w1 != 0 or w2 != 0:
            r0, r1, r2 = rows[c, begin:], rows[c + 1, begin:], rows[c + 2, begin:]
            for t in range(out.size):
                out[t] = out[t] + w0 * r0[t] + w1 * r1[t] + w2 * r2[t]
    for c in range(whole, weights.size):
        add_multiple(out, weights[c], rows[c, begin:])


@helper
def _inner_products(out: Any, a: Any, rows: Any, begin: int) -> None:
    """out = rows[:, begin:] @ a, three rows to a pass."""
    whole = out.size // 3 * 3
    for c in range(0, whole, 3):
        r0, r1, r2 = rows[c, begin:], rows[c + 1, begin:], rows[c + 2, begin:]
        out[c], out[c + 1], out[c + 2] = dot_three(a, r0, r1, r2)
    for c in range(whole, out.size):
        out[c] = dot(a, rows[c, begin:])


@helper
def _accumulate_matrices(s: Any, B: Any, first: int, last: int, step: int) -> None:
    """s[:, t] += Σ_j B[j] s[:, t - step (1 + j)] in place, for t from `first` on to `last`."""
    rows = s.shape[0]
    if B.shape[0] == 1 and rows <= MAX_ROWS:
        accumulate_columns(s, B[0], first, last, step)
        return
    for t in range(first, last + step, step):
        for j in range(min(B.shape[0], abs(t - first))):
            past = t - step * (1 + j)
            for r in range(rows):
                value = 0.0
                for c in range(rows):
                    value += B[j, r, c] * s[c, past]
                s[r, t] += value


def matrix_forward(x: Any, A: Any, u: Any, u0: Any, B: Any, s0: Any, s: Any, hold: int) -> None:
    """The kernel of `Recursion` with full matrices of coefficients."""
    rows, n = A.shape[1], u.shape[1]
    for r in range(rows):
        copy(s[r], _row(x, r))
        for i in range(A.shape[0]):
            _add_combination(s[r, i + 1 :], A[i, r], u, 0)
            for c in range(u.shape[0]):
                _add_presample(s[r], A[i, r, c], i + 1, _row(u0, c), 0, hold)
        for j in range(B.shape[0]):
            for c in range(rows):
                _add_presample(s[r], B[j, r, c], j + 1, _row(s0, c), hold, hold)
        for t in range(min(hold, n)):
            s[r, t] = _row(s0, r)[0]
    if B.shape[0] and hold < n:
        _accumulate_matrices(s, B, hold, n - 1, 1)


def matrix_backward(*arguments: Any) -> None:
    """The pullback of `matrix_forward`, by the adjoint as in `diagonal_backward`."""
    _, A, u, u0, B, s0, s, g, g_x, g_A, g_u, g_u0, g_B, g_s0, hold = arguments
    rows, n = s.shape
    for gradient in (g_x, g_u, g_u0, g_s0):
        clear(gradient)
    adjoints = workspace(s.size // WIDTH + 1)[: s.size].reshape(s.shape)
    transposed = np.empty(B.shape)
    for r in range(rows):
        copy(adjoints[r], g[r])
        for j in range(B.shape[0]):
            for c in range(rows):
                transposed[j, c, r] = B[j, r, c]
    if B.shape[0] and hold < n:
        _accumulate_matrices(adjoints, transposed, n - 1, hold, -1)
    for r in range(rows):
        adjoint = adjoints[r]
        for t in range(min(hold, n)):
            _row(g_s0, r)[0] += adjoint[t]
            adjoint[t] = 0.0
        _pull_drive(adjoint, _row(g_x, r))
        for j in range(B.shape[0]):
            _inner_products(g_B[j, r], adjoint[hold + j + 1 :], s, hold)
            for c in range(rows):
                g_B[j, r, c] += _pull_presample(
                    adjoint, B[j, r, c], j + 1, _row(s0, c), hold, hold, _row(g_s0, c)
                )
        for i in range(A.shape[0]):
            _inner_products(g_A[i, r], adjoint[i + 1 :], u, 0)
            for c in range(u.shape[0]):
                g_A[i, r, c] += _pull_presample(
                    adjoint, A[i, r, c], i + 1, _row(u0, c), 0, hold, _row(g_u0, c)
                )
    for c in range(g_u.shape[0]):
        for i in range(A.shape[0]):
            _add_combination(g_u[c, : max(n - i - 1, 0)], A[i, :, c], adjoints, i + 1)
