"""A plain refusal of the answers that other fits give and a panel's does not."""

from typing import TYPE_CHECKING, NoReturn

import bayes_mgarch
from bayes_mgarch.support.errors import UndefinedError


class NotOfferedError(UndefinedError, AttributeError):
    """Also an AttributeError, so that `hasattr` works."""


class Partial:
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            others = bayes_mgarch.PointFit, bayes_mgarch.Posterior, bayes_mgarch.Forecast
            if hasattr(type(self), name) or not any(hasattr(other, name) for other in others):
                return object.__getattribute__(self, name)
            offered = ", ".join(x for x in dir(type(self)) if not x.startswith("_"))
            raise NotOfferedError(
                f"A {type(self).__name__} has no {name}. It has {offered}. For the rest, fit a few "
                "series without gaps or a copula."
            )
