"""Kernels of `Mahalanobis`. `scales` has no rows unless the matrices are scaled to correlations."""

from typing import Any

import numpy as np

from bayes_mgarch.backend.ops.jit import helper, inlined, pair_of
from bayes_mgarch.backend.ops.lanes import (
    WIDTH,
    get,
    if_finite,
    lane_sum,
    load,
    load_or_repeat,
    put,
    repeat,
    split,
    sqrt,
    store,
    workspace,
)
from bayes_mgarch.backend.ops.logarithm import log


@inlined
def _sweep(matrix: Any, p: int, k: int) -> None:
    """One step of the sweep operator. All k of them leave minus the inverse."""
    reciprocal = 1.0 / get(matrix, pair_of(p, p, k))
    for j in range(k):
        if j != p:
            ratio, top = get(matrix, pair_of(j, p, k)) * reciprocal, pair_of(j, j, k) - j
            for i in range(j, k):
                if i != p:
                    change = get(matrix, pair_of(i, p, k)) * ratio
                    put(matrix, top + i, get(matrix, top + i) - change)
            # Later columns read the rows below j alone, so this entry is free to change.
            put(matrix, pair_of(j, p, k), ratio)
    put(matrix, pair_of(p, p, k), 0.0 - reciprocal)


@inlined
def _invert(arrays: Any, k: int, unit: int) -> None:
    """Invert the matrices of WIDTH observations at a time, and fill in all of the outputs."""
    H, e, logdet, quad, slopes, w, scales = arrays
    pairs, matrices = k * (k + 1) // 2, H.shape[1]
    u = workspace(3 * k + pairs)
    roots, precisions, matrix = u[k * WIDTH :], u[2 * k * WIDTH :], u[3 * k * WIDTH :]
    logs = repeat(0.0)
    for t in range(0, e.shape[1], WIDTH):
        if t < matrices:
            for pair in range(pairs):
                put(matrix, pair, load_or_repeat(H, pair, t))
            for i in range(k if unit else 0):
                own = get(matrix, pair_of(i, i, k))
                put(roots, i, sqrt(own))
                put(precisions, i, 1.0 / own)
                store(scales, i, t, get(roots, i))
            product, exponent = repeat(1.0), repeat(0.0)
            for p in range(k):
                pivot = get(matrix, pair_of(p, p, k))
                m, n = split(pivot * get(precisions, p) if unit else pivot)
                product, exponent = product * m, exponent + n
                _sweep(matrix, p, k)
            logs = log(product, exponent)
            for j in range(k):
                for i in range(j, k):
                    pair = pair_of(i, j, k)
                    own = get(precisions, i) if unit and i == j else repeat(0.0)
                    store(slopes, pair, t, 0.0 - get(matrix, pair) - own)
        for i in range(k):
            put(u, i, load(e, i, t) * get(roots, i) if unit else load(e, i, t))
        form = repeat(0.0)
        for i in range(k):
            solved = repeat(0.0)
            for j in range(k):
                solved -= get(matrix, pair_of(i, j, k)) * get(u, j)
            store(w, i, t, solved)
            form += solved * get(u, i)
        store(logdet, 0, t, if_finite(logs + form, logs, np.inf))
        store(quad, 0, t, if_finite(logs + form, form, 0.0))


def forward(
    H: Any, e: Any, logdet: Any, quad: Any, slopes: Any, w: Any, scales: Any, k: int, unit: int
) -> None:
    """The kernel of `Mahalanobis`."""
    arrays = H, e, logdet, quad, slopes, w, scales
    # The commonest orders get copies of their own, in which the loops are unrolled.
    if k == 2:
        _invert(arrays, np.int64(2), unit)
    elif k == 3:
        _invert(arrays, np.int64(3), unit)
    else:
        _invert(arrays, k, unit)


def backward(
    slopes: Any,
    w: Any,
    scales: Any,
    e: Any,
    g_logdet: Any,
    g_quad: Any,
    g_H: Any,
    g_e: Any,
    k: int,
    unit: int,
) -> None:
    """The kernel of `MahalanobisPullback`."""
    pairs, matrices = slopes.shape
    solved, sums = workspace(k), workspace(pairs if matrices == 1 else 0)
    sums[:] = 0.0
    for t in range(0, w.shape[1], WIDTH):
        on_logdet, on_quad = load(g_logdet, 0, t), load(g_quad, 0, t)
        for i in range(k):
            put(solved, i, load(w, i, t))
        for j in range(k):
            pull, through_scale = on_quad * get(solved, j), repeat(0.0)
            if unit:
                scale = load_or_repeat(scales, j, t)
                through_scale = pull * load(e, j, t) / scale
                store(g_e, j, t, 2.0 * pull * scale)
            else:
                store(g_e, j, t, 2.0 * pull)
            for i in range(j, k):
                pair = pair_of(i, j, k)
                g = on_logdet * load_or_repeat(slopes, pair, t) - pull * get(solved, i)
                g += through_scale if i == j else g
                if matrices == 1:
                    put(sums, pair, get(sums, pair) + g)
                else:
                    store(g_H, pair, t, g)
    for pair in range(pairs if matrices == 1 else 0):
        g_H[pair, 0] = lane_sum(get(sums, pair))


@helper
def _add_product(out: Any, factor: float, a: Any, b: Any) -> None:
    for t in range(out.size):
        out[t] += factor * a[t] * b[t]


def tangent(slopes: Any, w: Any, dH: Any, de: Any, d_logdet: Any, d_quad: Any, k: int) -> None:
    """The kernel of `MahalanobisPushforward`."""
    n = w.shape[1]
    d_logdet[:] = d_quad[:] = 0.0
    for j in range(k):
        _add_product(d_quad, 2.0, w[j], de[j])
        for i in range(j, k):
            pair, count = pair_of(i, j, k), 1.0 if i == j else 2.0
            change, a, b = dH[pair], w[i], w[j]
            if change.size > 1:
                _add_product(d_logdet, count, change, slopes[pair])
                for t in range(n):
                    d_quad[t] -= count * change[t] * a[t] * b[t]
            elif change[0] != 0:
                _add_product(d_quad, -count * change[0], a, b)
                d_logdet[0] += count * change[0] * slopes[pair, 0]
    if dH.shape[1] == 1:
        d_logdet[:] = d_logdet[0]
