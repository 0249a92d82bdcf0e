"""Digests that tell one backtest from another, in a form that later releases must still recognise.

A backtest is identified by what its user asked for. An option counts only if it differs from its
default, so that a release may add options. The library's own choices get separate digests, because
they may change from one release to the next while the call stays the same.
"""

import hashlib
import json
from dataclasses import MISSING, asdict, fields, is_dataclass
from typing import Any

import numpy as np

from bayes_mgarch import __version__
from bayes_mgarch.api.backtesting.plan import Plan
from bayes_mgarch.api.storage.saving import plain_prior
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.custom.innovation import CustomInnovation
from bayes_mgarch.parts.custom.volatility import Custom

# Release 0.1.0 printed these fields even at their defaults.
_ALWAYS_PRINTED = {"arch", "garch", "ar", "ma", "margins", "form"}
_ALWAYS_PRINTED |= {"regressors", "variance_regressors", "rule", "independent"}
# The sampler's defaults in release 0.1.0, which went into its fingerprint.
_FIRST_SAMPLER = {
    "draws": 1000,
    "tune": 500,
    "chains": 4,
    "seed": None,
    "target_accept": None,
    "max_depth": 10,
    "thin": None,
}


def _at_default(value: Any) -> set[str]:
    """The names of a dataclass's fields that have their default values."""
    with_default = [field for field in fields(value) if field.default is not MISSING]
    return {field.name for field in with_default if getattr(value, field.name) == field.default}


def _plain(value: Any) -> Any:
    """A specification or a part as JSON values, without the fields that are at their defaults."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not is_dataclass(value):
        return value
    if isinstance(value, Custom):
        return [value.to_dict(), value._traced.step.digest, repr(value._traced.params)]
    if isinstance(value, CustomInnovation):
        return [value.to_dict(), repr(value._density)]
    # A part may say more about itself than its fields do.
    record = value.to_dict() if isinstance(value, Part) else {}
    record |= {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return {name: x for name, x in record.items() if name not in _at_default(value)}


def _digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=_plain_array)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain_array(array: np.ndarray) -> Any:
    """What stands for an array in JSON: its one number, or its shape and a digest of its bytes."""
    if np.ndim(array) == 0:
        return array.item()
    return [array.shape, hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()]


def _later_options(plan: Plan) -> dict[str, Any]:
    """The options in use that release 0.1.0 did not have."""
    options = {"horizon": plan.horizon - 1, "innovations": plan.is_historical, "paths": plan.paths}
    return {name: value for name, value in options.items() if value}


def request(plan: Plan) -> dict[str, str]:
    """A digest of each thing that was asked for, under the name that a message gives it."""
    problem, data, method = plan.problem, plan.problem.data, plan.method
    fixed = problem.layout.distinct & ~problem.free
    priors = {name: plain_prior(prior) for name, prior in problem.priors.items()}
    asked = {
        "data": [data.series, data.y, data.exog, data.variance_exog],
        "model": [_plain(problem.spec), problem.first_covariance],
        "fixed values": dict(zip(problem.labels[fixed], problem.held[fixed], strict=True)),
        "priors": priors if method.uses_priors else None,
        "method": [method.name, dict(method.asked), method.seed],
        "windows": [plan.window, plan.expanding, plan.refit_every],
        "level": plan.level,
        "weights": plan.portfolios,
    }
    return {name: _digest(value) for name, value in (asked | _later_options(plan)).items()}


def defaults(plan: Plan) -> dict[str, str]:
    """The release, and a digest of each choice that the call left to the library."""
    chosen = {"release": __version__}
    if plan.method.uses_priors:
        priors = [choice.prior for choice in plan.problem.choices if choice.standardised]
        chosen["default priors"] = _digest([plain_prior(prior) for prior in priors])
    if plan.method.name == "nuts":
        chosen["sampler's defaults"] = _digest(asdict(plan.method.sampler))
    return chosen


def _first_repr(value: Any) -> str:
    """A specification or a part, as release 0.1.0 printed it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_first_repr, value))}{',' if len(value) == 1 else ''})"
    if not is_dataclass(value):
        return repr(value)
    hidden = _at_default(value) - _ALWAYS_PRINTED
    names = [field.name for field in fields(value) if field.name not in hidden]
    options = ", ".join(f"{name}={_first_repr(getattr(value, name))}" for name in names)
    return f"{type(value).__name__}({options})"


def first_fingerprint(plan: Plan) -> str:
    """The one digest by which release 0.1.0 knew this run. Its recipe must never change."""
    problem, data, method = plan.problem, plan.problem.data, plan.method
    sampler = ", ".join(f"{name}={x!r}" for name, x in (_FIRST_SAMPLER | method.asked).items())
    printed = f"Method(name={method.name!r}, sampler=Settings({sampler}), seed={method.seed})"
    digest = hashlib.sha256(f"'0.1.0'{_first_repr(problem.spec)}{printed}".encode())
    parts: list[Any] = [plan.batches, plan.expanding, plan.level]
    parts += [*plan.portfolios, *plan.portfolios.values(), data.series]
    parts += [data.y, data.exog, data.variance_exog, problem.held, problem.first_covariance]
    for name, prior in sorted(problem.priors.items()):
        parts += [name, prior.family, *(x for item in prior.arguments.items() for x in item)]
    parts += _later_options(plan).items()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()
