"""Every public class, function, method and property has an entry fit for the reference."""

import inspect
import re
from functools import cached_property

import pytest

import bayes_mgarch as bm
from bayes_mgarch.parts.base import Part


def _unwrapped(member):
    if isinstance(member, property | cached_property):
        member = member.fget if isinstance(member, property) else member.func
    return inspect.unwrap(getattr(member, "__func__", member))


def _entries():
    """Each thing once, under a name, and whether it is a property."""
    for module in (bm, bm.plots, bm.statistics, bm.datasets):
        for name in module.__all__:
            export = getattr(module, name)
            yield _unwrapped(export), (name, False)
            # The library drives a part by its methods. A user calls none of them.
            if inspect.isclass(export) and not issubclass(export, Part):
                for attribute in (x for x in dir(export) if not x.startswith("_")):
                    member = inspect.getattr_static(export, attribute)
                    is_property = isinstance(member, property | cached_property)
                    yield _unwrapped(member), (f"{name}.{attribute}", is_property)


ENTRIES = {
    thing: entry
    for thing, entry in _entries()
    if inspect.isfunction(thing) or inspect.isclass(thing)
    if thing.__module__.startswith("bayes_mgarch")
}


def _section(thing, heading):
    found = re.search(
        rf"^{heading}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(thing), re.M | re.S
    )
    return found[1] if found else ""


def _arguments(thing):
    """Of a function, or of a class that users build themselves."""
    if inspect.isclass(thing) and not (issubclass(thing, Part) or thing in BUILT_BY_USERS):
        return []
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


BUILT_BY_USERS = (bm.Model, bm.Param, bm.Prior)


def lacks_example(thing, is_property):
    return not is_property and ">>>" not in (thing.__doc__ or "")


def lacks_argument(thing, is_property):
    headings = " ".join(re.findall(r"^[^\s:][^:\n]*", _section(thing, "Parameters"), re.M))
    return not set(_arguments(thing)) <= set(re.findall(r"\w+", headings))


def lacks_result(thing, is_property):
    """A property's first line says what it is."""
    gives = inspect.isfunction(thing) and thing.__annotations__.get("return") not in (None, "None")
    return gives and not is_property and not _section(thing, "Returns")


@pytest.mark.parametrize("lacks", [lacks_example, lacks_argument, lacks_result])
def test_no_docstring(lacks):
    assert len(ENTRIES) > 200
    found = [name for x, (name, kind) in ENTRIES.items() if not x.__doc__ or lacks(x, kind)]
    assert not found, " ".join(found)
