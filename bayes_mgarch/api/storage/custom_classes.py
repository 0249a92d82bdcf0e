"""A file names a user's classes and holds none of their code, so the caller must bring them."""

from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.parts.custom.innovation import CustomInnovation
from bayes_mgarch.parts.custom.volatility import Custom
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support.errors import Mistake

_CURE = "Pass the class as it was when the fit was saved, or fit the model again."


def _log_likelihood(problem: Problem, theta: np.ndarray) -> float:
    """At the estimate, or the first draw. For many series, it is that of the margins alone."""
    theta = theta.reshape(-1, theta.shape[-1])[0]
    if isinstance(problem, Panel):
        return sum(_log_likelihood(x.problem, theta[x.entries]) for x in problem.margins)
    return float(problem.likelihood.rows(theta).sum())


def _names(spec: Specification) -> list[str]:
    return sorted({parameter.name for parameter in spec.parameters()})


def record(problem: Problem, theta: np.ndarray) -> dict[str, Any]:
    """What tells later whether a class is still the one that was fitted, if there is any."""
    if not problem.spec.written_by_user:
        return {}
    loglik = _log_likelihood(problem, theta)
    return {"custom": {"parameters": _names(problem.spec), "loglik": loglik}}


def instance(saved: dict[str, Any], given: Any) -> Custom | CustomInnovation:
    """The one of the caller's classes and instances that the file names."""
    name, options = saved["class"], saved["options"]
    kinds = Custom, CustomInnovation
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, kinds) and each.to_dict() == saved:
            return each
        if isinstance(each, type) and issubclass(each, kinds) and each.__name__ == name:
            try:
                return each(**options)
            except TypeError as error:
                raise Mistake(f"{name} cannot be made again ({error}). Pass an instance.") from None
    raise Mistake(
        f"Its model has the class {name}{f', with {options}' if options else ''}, and a file "
        f"holds no code. Define that class, and pass it: load(path, custom={name})."
    )


def check_parameters(spec: Specification, saved: dict[str, Any] | None) -> None:
    if saved and _names(spec) != saved["parameters"]:
        raise Mistake(
            f"It has the parameters {', '.join(saved['parameters'])}, but with "
            f"{spec.written_by_user} they are {', '.join(_names(spec))}. {_CURE}"
        )


def check_unchanged(problem: Problem, theta: np.ndarray, saved: dict[str, Any] | None) -> None:
    if saved is None:
        return
    found = _log_likelihood(problem, theta)
    if not np.isclose(found, saved["loglik"], rtol=1e-9, atol=1e-7):
        raise Mistake(
            f"{problem.spec.written_by_user} has changed: it gives a log likelihood of "
            f"{found:.4f} where the fit had {saved['loglik']:.4f}. {_CURE}"
        )
