"""Sums of logarithms. The C library's log does not vectorise, and would be half of the work."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.base import KernelOp, Shape, Tensor
from bayes_mgarch.backend.ops.jit import inlined
from bayes_mgarch.backend.ops.lanes import WIDTH, if_finite, load, repeat, split, store

_LOG_2 = float(np.log(2))


@inlined
def log(x: Any, exponent: Any) -> Any:
    """ln(x 2^exponent) in each lane, to within rounding; inf unless x is positive and normal.

    A product of many numbers, each of them `split`, thus takes one logarithm and never overflows.
    """
    m, n = split(x)
    # ln m = 2 artanh s, a series in s² < 0.03.
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
    n += exponent
    return if_finite(n, n * _LOG_2 + s * (2.0 + z * (low + z4 * high)), np.inf)


def _log_product(x: Any, out: Any) -> None:
    """out[t] = Σ_r ln x[r, t], with one logarithm for each t."""
    for t in range(0, x.shape[1], WIDTH):
        first = load(x, 0, t)
        product, exponent = split(first) if x.shape[0] > 1 else (first, repeat(0.0))
        for r in range(1, x.shape[0]):
            m, n = split(load(x, r, t))
            product, exponent = product * m, exponent + n
        store(out, 0, t, log(product, exponent))


class LogProduct(KernelOp):
    """Σ_i ln x[i, t]: +inf where an entry is not positive, so that a log likelihood is -inf."""

    def output_types(self, *inputs: Tensor) -> list[Any]:
        return [pt.dvector]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0][1:]]

    def definition(self, *inputs: Tensor) -> list[Tensor]:
        return [pt.switch(inputs[0] > 0, pt.log(inputs[0]), np.inf).sum(axis=0)]

    def kernel(self, *inputs: Tensor) -> Callable[..., None]:
        return _log_product

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [cotangents[0] / inputs[0]]

    def pushforward(self, inputs: Any, outputs: Any, tangents: Any) -> list[Tensor]:
        return [(tangents[0] / inputs[0]).sum(axis=0)]


log_product = LogProduct()
