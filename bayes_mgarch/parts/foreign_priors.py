"""Read a distribution of PyMC or of PreliZ as a family and its numbers."""

import inspect
from typing import Any

import numpy as np

type Description = tuple[str, dict[str, Any]]
"""A family's name in PyMC, and its arguments by name."""

_IN_YOUR_OWN_MODEL = "Use Model.log_likelihood inside a PyMC model of your own."


def read(value: Any, what: str) -> Description:
    """The family and arguments of a distribution. `what` names it at the start of an error."""
    from pytensor.graph import Variable

    if isinstance(value, Variable) and value.owner:
        return _of_node(value.owner.op, value.owner.inputs, what)
    # By its base class, so that PreliZ need not be installed.
    if any(kind.__module__.startswith("preliz.") for kind in type(value).__mro__):
        return _of_preliz(value, what)
    raise ValueError(
        f'{what} must be "flat" or a Prior, or a distribution of PyMC or PreliZ: '
        f'Prior("Gamma", 2, 0.1) or pm.Gamma.dist(2, 0.1), say. Got {value!r}.'
    )


def _truncated(base: Description, lower: Any, upper: Any) -> Description:
    """The distribution `base`, cut off at these bounds as well as at its own."""
    family, arguments = base
    if {"lower", "upper"} & arguments.keys() and family not in ("Uniform", "TruncatedNormal"):
        raise ValueError(f"A truncated {family} cannot be a prior here. {_IN_YOUR_OWN_MODEL}")
    cuts = {
        "lower": np.maximum(lower, arguments.get("lower", -np.inf)),
        "upper": np.minimum(upper, arguments.get("upper", np.inf)),
    }
    return family, arguments | {name: x for name, x in cuts.items() if np.isfinite(x).any()}


def _of_preliz(value: Any, what: str) -> Description:
    """Read a distribution of PreliZ, whose families and arguments mostly have PyMC's names."""
    family = type(value).__name__
    if not value.is_frozen:
        raise ValueError(f"{what} is a {family} without values for its parameters. Give them.")
    if family == "Truncated":
        return _truncated(_of_preliz(value.dist, what), value.lower, value.upper)
    if family in ("Censored", "Hurdle", "Mixture") or value.kind != "continuous":
        raise ValueError(
            f"{what} is a {family}, and not one continuous distribution. {_IN_YOUR_OWN_MODEL}"
        )
    arguments = dict(value.params_dict)
    if family == "AsymmetricLaplace":
        # PreliZ's b is a scale, and PyMC's is a rate.
        arguments["b"] = 1 / arguments["b"]
    return family, arguments


def _number(tensor: Any, what: str) -> np.ndarray:
    """The value of a distribution's argument, which must be a constant."""
    import pytensor.scalar as ps
    from pytensor.graph import Constant, graph_inputs

    from bayes_mgarch.backend.internals.of_pytensor import DimShuffle

    if not all(isinstance(x, Constant) for x in graph_inputs([tensor])):
        raise ValueError(
            f"{what} has an argument that is random or may change, and a fit takes numbers alone. "
            "For hyperpriors, use Model.log_likelihood inside a PyMC model of your own."
        )
    op = tensor.owner and tensor.owner.op
    if isinstance(op, DimShuffle) and tensor.owner.inputs[0].ndim == 0:
        return _number(tensor.owner.inputs[0], what)
    if isinstance(getattr(op, "scalar_op", None), ps.Reciprocal):
        # PyTensor would take that of a small integer in single precision.
        return 1 / _number(tensor.owner.inputs[0], what)
    return np.asarray(tensor.eval(mode="FAST_COMPILE"), dtype=float)


def _of_node(op: Any, inputs: list[Any], what: str) -> Description:
    """Read a distribution of PyMC from the op and the inputs of its random variable."""
    import pymc as pm

    from bayes_mgarch.backend.internals.of_pymc import TruncatedRV, continuous
    from bayes_mgarch.backend.internals.of_pytensor import RandomType, distribution_name

    def numbers(tensors: list[Any]) -> list[np.ndarray]:
        return [_number(x, what) for x in tensors]

    if isinstance(op, TruncatedRV):
        return _truncated(_of_node(op.base_rv_op, inputs[:-2], what), *numbers(inputs[-2:]))
    known = [*vars(continuous).values(), pm.LKJCorr, pm.Wishart]
    kind = next((x for x in known if getattr(x, "rv_type", None) is type(op)), None)
    if kind is None or kind is pm.Interpolated:
        name = distribution_name(op) or "an expression"
        raise ValueError(
            f"{what} is {name}, which cannot be kept as a family and its numbers. Give a plain or "
            "truncated continuous distribution, pm.LKJCorr or pm.Wishart; or use "
            "Model.log_likelihood inside a PyMC model of your own."
        )
    # After the generator comes the size, and then the arguments as `logp` names them.
    _, *tensors = (x for x in inputs if not isinstance(x.type, RandomType))
    _, *names = inspect.signature(kind.logp).parameters
    return _as_dist_takes(kind.__name__, dict(zip(names, numbers(tensors), strict=True)))


def _as_dist_takes(family: str, found: dict[str, np.ndarray]) -> Description:
    """The arguments as `dist` takes them. A few families store others than they are given."""
    match family:
        case "Gamma":
            return family, {"alpha": found["alpha"], "beta": 1 / found["scale"]}
        case "Exponential":
            return family, {"lam": 1 / found["mu"]}
        case "HalfNormal":
            return family, {"sigma": found["sigma"]}
        case "TruncatedNormal":
            return family, {name: x for name, x in found.items() if np.isfinite(x).any()}
        case "LKJCorr":
            return "LKJ", {"eta": found["eta"]}
        case "Wishart":
            return family, {"nu": found["nu"], "V": found["scale_chol"] @ found["scale_chol"].T}
    return family, found
