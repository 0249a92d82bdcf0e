"""Sums of logarithms. The C library's log does not vectorise, and would be half of the work."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.ops.base import KernelOp, Shape, Tensor
from bayes_mgarch.ops.jit import helper

_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_LOG_2 = float(np.log(2))
_SMALLEST = float(np.finfo(float).tiny)


@helper
def add_logs(out: Any, x: Any) -> None:
    """out += ln x to within rounding, and out = inf where x is not a positive, normal number."""
    for t in range(out.size):
        # x = m 2^n with m between √½ and √2, and ln m = 2 artanh s, a series in s² < 0.03.
        bits = np.float64(x[t]).view(np.int64)
        n = (bits - _ROOT_HALF) >> 52
        m = np.int64(bits - (n << 52)).view(np.float64)
        s = (m - 1.0) / (m + 1.0)
        z = s * s
        z2 = z * z
        z4 = z2 * z2
        low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
        high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
        value = np.int32(n) * _LOG_2 + s * (2.0 + z * (low + z4 * high))
        out[t] += value if (x[t] >= _SMALLEST) & (x[t] < np.inf) else np.inf


def _log_product(x: Any, out: Any) -> None:
    out[:] = 0.0
    for r in range(x.shape[0]):
        add_logs(out, x[r])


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
