"""Kernels of the linear recursion: forwards for its value, backwards for its pullback.

An axis of length one broadcasts: either axis of x, u0 and s0, and the rows of diagonal
coefficients. Gradients have the shapes of the inputs, but that of x, which has the shape of s.
"""

from typing import Any

import numpy as np

from bayes_mgarch.ops.jit import add_multiple, clear, copy, dot, dot_three, helper
from bayes_mgarch.ops.lanes import WIDEST, accumulate_columns


@helper
def _clip(index: int, length: int) -> int:
    return min(index, length - 1)


@helper
def _row(x: Any, r: int) -> Any:
    return x[_clip(r, x.shape[0])]


@helper
def _accumulate(s: Any, b: float) -> None:
    """s[t] += b s[t-1] in place, four steps at a time so that they need not wait in turn."""
    b2 = b * b
    b3 = b2 * b
    b4 = b3 * b
    carry = 0.0
    whole = s.size // 4
    for block in range(whole):
        t = np.uint64(4 * block)
        p0 = s[t]
        p1 = s[t + np.uint64(1)] + b * p0
        p2 = s[t + np.uint64(2)] + b * p1
        p3 = s[t + np.uint64(3)] + b * p2
        s[t] = p0 + b * carry
        s[t + np.uint64(1)] = p1 + b2 * carry
        s[t + np.uint64(2)] = p2 + b3 * carry
        carry = p3 + b4 * carry
        s[t + np.uint64(3)] = carry
    # The same arithmetic for the last few, so that no value depends on how many follow it.
    partial, power = 0.0, 1.0
    for step in range(4 * whole, s.size):
        partial = s[step] + b * partial
        power *= b
        s[step] = partial + power * carry


@helper
def _accumulate_lags(s: Any, b: Any) -> None:
    """s[t] += Σ_j b[j] s[t-1-j] in place."""
    if b.size == 1:
        _accumulate(s, b[0])
    elif b.size > 1:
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
    rows, n = u.shape
    for r in range(rows):
        row = s[r]
        copy(row, _row(x, r))
        for i in range(A.shape[0]):
            a = A[i, _clip(r, A.shape[1])]
            if a != 0:
                add_multiple(row[i + 1 :], a, u[r])
                _add_presample(row, a, i + 1, _row(u0, r), 0, hold)
        b = B[:, _clip(r, B.shape[1])]
        for j in range(b.size):
            _add_presample(row, b[j], j + 1, _row(s0, r), hold, hold)
        _accumulate_lags(row[hold:], b)
        for t in range(min(hold, n)):
            row[t] = _row(s0, r)[0]


def diagonal_backward(
    A: Any,
    u: Any,
    u0: Any,
    B: Any,
    s0: Any,
    s: Any,
    g: Any,
    adjoints: Any,
    g_A: Any,
    g_u: Any,
    g_u0: Any,
    g_B: Any,
    g_s0: Any,
    hold: int,
) -> None:
    rows, n = u.shape
    for gradient in (g_A, g_u, g_u0, g_B, g_s0):
        clear(gradient)
    for r in range(rows):
        adjoint = adjoints[r]
        copy(adjoint, g[r])
        column = _clip(r, B.shape[1])
        _accumulate_lags(adjoint[hold:][::-1], B[:, column])
        for t in range(min(hold, n)):
            _row(g_s0, r)[0] += adjoint[t]
            adjoint[t] = 0.0
        for j in range(B.shape[0]):
            g_B[j, column] += dot(adjoint[hold + j + 1 :], s[r, hold:])
            g_B[j, column] += _pull_presample(
                adjoint, B[j, column], j + 1, _row(s0, r), hold, hold, _row(g_s0, r)
            )
        column = _clip(r, A.shape[1])
        for i in range(A.shape[0]):
            a = A[i, column]
            if g_u.size:
                add_multiple(g_u[r, : max(n - i - 1, 0)], a, adjoint[i + 1 :])
            g_A[i, column] += dot(adjoint[i + 1 :], u[r])
            g_A[i, column] += _pull_presample(
                adjoint, a, i + 1, _row(u0, r), 0, hold, _row(g_u0, r)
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
    if B.shape[0] == 1 and rows <= WIDEST:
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


def matrix_backward(
    A: Any,
    u: Any,
    u0: Any,
    B: Any,
    s0: Any,
    s: Any,
    g: Any,
    adjoints: Any,
    g_A: Any,
    g_u: Any,
    g_u0: Any,
    g_B: Any,
    g_s0: Any,
    hold: int,
) -> None:
    rows, n = s.shape
    for gradient in (g_u, g_u0, g_s0):
        clear(gradient)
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
