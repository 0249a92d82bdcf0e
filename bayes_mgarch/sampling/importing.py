"""Import nutpie without ArviZ's plots, which it would load and a sample does not need."""

import sys
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    """Stands for a module, and imports it when one of its names is used."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            if name.startswith("__"):  # the import statement's own probing
                raise AttributeError(name)
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


@cache
def import_nutpie() -> Any:
    deferred = sys.modules.setdefault("arviz", _Deferred("arviz"))
    try:
        return import_module("nutpie")
    finally:
        if isinstance(deferred, _Deferred) and sys.modules.get("arviz") is deferred:
            del sys.modules["arviz"]
