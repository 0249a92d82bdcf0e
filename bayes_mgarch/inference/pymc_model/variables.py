"""One kind of random variable, whose density, draws and start are those of a `Law`."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.internals.of_pymc import register_log_density, register_support_point
from bayes_mgarch.backend.internals.of_pytensor import RandomVariable
from bayes_mgarch.parts.base import Array


class Law:
    """A distribution given its variable's inputs. It plugs into PyMC through `LawRV`."""

    def shape(self, inputs: Sequence[Array]) -> Sequence[Any]:
        raise NotImplementedError

    def log_density(self, value: Array, inputs: Sequence[Array]) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int, inputs: Sequence[np.ndarray]) -> Array:
        """`count` draws along a first axis, which the inputs have too."""
        raise NotImplementedError

    def start(self, inputs: Sequence[Array]) -> Array:
        """Where a sampler or an optimiser begins."""
        raise NotImplementedError


class LawRV(RandomVariable):
    """The PyTensor random variable of a `Law`, printed under the given name."""

    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, law: Law, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.law, self._print_name = law, (name, rf"\operatorname{{{name}}}")

    def __str__(self) -> str:
        return str(self.name)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return self.law.shape(dist_params)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw from the law. The inputs' batch axes are flattened into the one that it expects."""
        *inputs, size = arguments
        cuts = [x.ndim - n for x, n in zip(inputs, self.ndims_params, strict=True)]
        leads = [x.shape[:cut] for x, cut in zip(inputs, cuts, strict=True)]
        batch = np.broadcast_shapes(size or (), *leads)
        flat = [
            np.broadcast_to(x, batch + x.shape[cut:]).reshape(prod(batch), *x.shape[cut:])
            for x, cut in zip(inputs, cuts, strict=True)
        ]
        drawn = self.law.draw(rng, prod(batch), flat)
        return drawn.reshape(batch + drawn.shape[1:])


@register_log_density(LawRV)
def _log_density(op: LawRV, values: Any, rng: Any, size: Any, *inputs: Array, **_: Any) -> Array:
    return op.law.log_density(values[0], inputs)


@register_support_point(LawRV)
def _start(op: LawRV, variable: Array, rng: Any, size: Any, *inputs: Array) -> Array:
    return op.law.start(inputs)


def variable(law: Law, title: str, inputs: Sequence[Any]) -> Array:
    """An unnamed variable that prints as title(inputs)."""
    tensors = [pt.as_tensor(x) for x in inputs]
    ranks = [*(x.ndim for x in tensors), len(law.shape(tensors))]
    axes = [",".join(f"d{i}_{axis}" for axis in range(rank)) for i, rank in enumerate(ranks)]
    *given, drawn = (f"({names})" for names in axes)
    op = LawRV(law, title, signature=f"{','.join(given)}->{drawn}", dtype="float64")
    return op(*tensors, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
