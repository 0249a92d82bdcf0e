"""Log determinants and quadratic forms of many small matrices at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayes_mgarch import vech
from bayes_mgarch.ops.base import Shape, Tensor, is_zero, or_zeros
from bayes_mgarch.ops.jit import add_multiple, clear, copy, dot, helper, total
from bayes_mgarch.ops.logarithm import add_logs
from bayes_mgarch.ops.products import OfSeries

# Doubles in one block of matrices: small enough to stay in the processor's cache.
_BLOCK = 4096
# Pivots multiplied for each logarithm. Variances from 1e-60 to 1e60 keep the product in range.
_PIVOTS = 5


@helper
def _pair(i: int, j: int, k: int) -> int:
    low, high = min(i, j), max(i, j)
    return low * k - low * (low + 1) // 2 + high


@helper
def _add_product(out: Any, sign: float, a: Any, b: Any) -> None:
    for t in range(out.size):
        out[t] += sign * a[t] * b[t]


@helper
def _sweep(block: Any, ratios: Any, logdet: Any, k: int) -> None:
    """Turn each column of packed matrices into minus its inverse, by the sweep operator."""
    n, product = logdet.size, ratios[k]
    for p in range(k):
        pivot = block[_pair(p, p, k), :n]
        for t in range(n):
            product[t] = (product[t] if p % _PIVOTS else 1.0) * (pivot[t] if pivot[t] > 0 else 0.0)
            pivot[t] = -1.0 / pivot[t]
        if (p + 1) % _PIVOTS == 0 or p + 1 == k:
            add_logs(logdet, product)
        for i in range(k):
            entry, ratio = block[_pair(i, p, k)], ratios[i]
            for t in range(n if i != p else 0):
                ratio[t] = -entry[t] * pivot[t]
        for j in range(k):
            if j != p:
                entry = block[_pair(j, p, k)]
                for i in range(j, k):
                    if i != p:
                        _add_product(block[_pair(i, j, k), :n], -1.0, ratios[i], entry)
                # Later columns read the rows below j alone, so this entry is free to change.
                copy(entry[:n], ratios[j, :n])


def _forward(H: Any, e: Any, logdet: Any, quad: Any, inverse: Any, w: Any, k: int) -> None:
    pairs, matrices = H.shape
    n = e.shape[1]
    logdet[:] = quad[:] = 0.0
    clear(w)
    width = min(max(_BLOCK // pairs // 32 * 32, 128), matrices)
    block, ratios = np.empty((pairs, width)), np.empty((k + 1, width))
    for begin in range(0, matrices, width):
        end = min(begin + width, matrices)
        for pair in range(pairs):
            copy(block[pair, : end - begin], H[pair, begin:end])
        _sweep(block, ratios, logdet[begin:end], k)
        for j in range(k):
            for i in range(j, k):
                swept, out = block[_pair(i, j, k)], inverse[_pair(i, j, k), begin:end]
                for t in range(end - begin):
                    out[t] = -swept[t]
                if matrices > 1:
                    _add_product(w[i, begin:end], 1.0, out, e[j, begin:end])
                    if i != j:
                        _add_product(w[j, begin:end], 1.0, out, e[i, begin:end])
    if matrices == 1:
        logdet[:] = logdet[0]
        for i in range(k):
            for j in range(k):
                add_multiple(w[i], inverse[_pair(i, j, k), 0], e[j])
    for i in range(k):
        _add_product(quad, 1.0, w[i], e[i])
    for t in range(n):
        defined = (logdet[t] < np.inf) & (quad[t] < np.inf)
        logdet[t] = logdet[t] if defined else np.inf
        quad[t] = quad[t] if defined else 0.0


def _backward(inverse: Any, w: Any, g_logdet: Any, g_quad: Any, g_H: Any, g_e: Any, k: int) -> None:
    for i in range(k):
        for t in range(w.shape[1]):
            g_e[i, t] = 2.0 * g_quad[t] * w[i, t]
    weight = total(g_logdet)
    for j in range(k):
        for i in range(j, k):
            pair, count = _pair(i, j, k), 1.0 if i == j else 2.0
            out, entry, a, b = g_H[pair], inverse[pair], g_e[i], w[j]
            if out.size == 1:
                out[0] = count * (weight * entry[0] - 0.5 * dot(a, b))
            else:
                for t in range(out.size):
                    out[t] = count * (g_logdet[t] * entry[t] - 0.5 * a[t] * b[t])


def _tangent(inverse: Any, w: Any, dH: Any, de: Any, d_logdet: Any, d_quad: Any, k: int) -> None:
    n = w.shape[1]
    d_logdet[:] = d_quad[:] = 0.0
    for j in range(k):
        _add_product(d_quad, 2.0, w[j], de[j])
        for i in range(j, k):
            pair, count = _pair(i, j, k), 1.0 if i == j else 2.0
            change, a, b = dH[pair], w[i], w[j]
            if change.size > 1:
                _add_product(d_logdet, count, change, inverse[pair])
                for t in range(n):
                    d_quad[t] -= count * change[t] * a[t] * b[t]
            elif change[0] != 0:
                _add_product(d_quad, -count * change[0], a, b)
                d_logdet[0] += count * change[0] * inverse[pair, 0]
    if dH.shape[1] == 1:
        d_logdet[:] = d_logdet[0]


def _over_time(packed: Tensor, n: Tensor) -> Tensor:
    return packed[:, pt.minimum(pt.arange(n), packed.shape[1] - 1)]


def _counts(k: int) -> np.ndarray:
    """How many entries of the matrix each pair stands for."""
    return 1.0 + np.not_equal(*vech.indices(k))[:, None]


class Mahalanobis(OfSeries):
    """ln|H_t| and e_t′ H_t⁻¹ e_t, from packed H (pair, time or 1) and e (series, time).

    Where H_t is not positive definite they are +inf and 0, so that a log likelihood is -inf.
    Two more outputs, packed H⁻¹ and H⁻¹e, are kept for the derivatives.
    """

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dvector, pt.dvector, inputs[0].type, inputs[1].type]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[1][1:], shapes[1][1:], *shapes]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        H, e = inputs
        matrices = H.T[:, vech.positions(self.k)]
        inverse = vech.pack(pt.linalg.inv(matrices), self.k).T
        w = (_over_time(inverse, e.shape[1])[vech.positions(self.k)] * e[None]).sum(axis=1)
        root = pt.diagonal(pt.linalg.cholesky(matrices), axis1=1, axis2=2)
        logdet = _over_time(2 * pt.log(root).sum(axis=1)[None], e.shape[1])[0]
        undefined = pt.isnan(logdet)
        quad = pt.switch(undefined, 0.0, (w * e).sum(axis=0))
        return [pt.switch(undefined, np.inf, logdet), quad, inverse, w]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _forward

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if not all(map(is_zero, cotangents[2:])):
            return super().pullback(inputs, outputs, cotangents)
        return MahalanobisPullback(self.k)(*outputs[2:], *or_zeros(cotangents[:2], outputs[:2]))

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        changes = MahalanobisPushforward(self.k)(*outputs[2:], *or_zeros(tangents, inputs))
        return [*changes, disconnected_type(), disconnected_type()]


class MahalanobisPullback(OfSeries):
    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [inputs[0].type, inputs[1].type]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return list(shapes[:2])

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        inverse, w, g_logdet, g_quad = inputs
        (rows, columns), n = vech.indices(self.k), w.shape[1]
        each = g_logdet * _over_time(inverse, n) - g_quad * w[rows] * w[columns]
        matrix = pt.minimum(pt.arange(n), inverse.shape[1] - 1)
        return [pt.zeros_like(inverse)[:, matrix].inc(_counts(self.k) * each), 2 * g_quad * w]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _backward


class MahalanobisPushforward(OfSeries):
    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dvector, pt.dvector]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[1][1:]] * 2

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        inverse, w, dH, de = inputs
        (rows, columns), n = vech.indices(self.k), w.shape[1]
        change = _counts(self.k) * _over_time(dH, n)
        d_quad = 2 * (w * de).sum(axis=0) - (change * w[rows] * w[columns]).sum(axis=0)
        return [(change * _over_time(inverse, n)).sum(axis=0), d_quad]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _tangent


def log_determinant(packed: Tensor, k: int) -> Tensor:
    """ln|M| of one packed matrix (pair, 1); +inf if it is not positive definite."""
    return Mahalanobis(k)(packed, np.zeros((k, 1)))[0][0]
