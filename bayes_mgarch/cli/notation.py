"""Parts, priors and values, written as in Python. The text is parsed, and never evaluated.

Case does not matter in a part's name, and empty brackets and the quotes on a word may be left out.
"""

import ast
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import bayes_mgarch as bm
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.priors import Prior

_WORDS = {"true": True, "false": False, "nan": float("nan"), "inf": float("inf")}
_ALIASES = {"t": "studentt"}

type Builder = Callable[[str, list[Any], dict[str, Any]], Any]


def _parts() -> dict[str, type[Part]]:
    """Every exported part that needs no code, so that a new one needs no change here."""
    # The list of exports is read as text, since importing all of its names would load PyTensor.
    exports = ast.parse(files(bm).joinpath("__init__.pyi").read_text("utf-8")).body
    imports = [line for line in exports if isinstance(line, ast.ImportFrom)]
    of_parts = [line for line in imports if str(line.module).startswith("parts.")]
    names = [x.name for line in of_parts for x in line.names]
    classes = [getattr(bm, name) for name in sorted(names)]
    need_code = bm.Custom, bm.CustomInnovation
    return {x.__name__.lower(): x for x in classes if issubclass(x, Part) and x not in need_code}


def _value(node: ast.expr, build: Builder) -> Any:
    """The value of a node of the syntax tree. `build` makes whatever a name or a call means."""
    match node:
        case ast.Constant(value=str() | int() | float() | None):
            return node.value
        case ast.Name(id=word):
            return _WORDS[word.lower()] if word.lower() in _WORDS else build(word, [], {})
        case ast.UnaryOp(op=ast.USub()) if isinstance(
            x := _value(node.operand, build), int | float
        ):
            return -x
        case ast.List() | ast.Tuple():
            return [_value(item, build) for item in node.elts]
        case ast.Call(func=ast.Name(id=name)) if all(x.arg for x in node.keywords):
            named = {str(x.arg): _value(x.value, build) for x in node.keywords}
            return build(name, [_value(x, build) for x in node.args], named)
    raise SyntaxError


def _parsed(text: str, build: Builder, flag: str, example: str) -> Any:
    try:
        return _value(ast.parse(text.strip(), mode="eval").body, build)
    except (SyntaxError, RecursionError):
        raise ValueError(f"{flag} cannot read {text!r}. Write it like {example}.") from None


def _word(name: str, given: list[Any], named: dict[str, Any]) -> str:
    """A builder for text in which a name is a plain word, and nothing may be called."""
    if given or named:
        raise SyntaxError
    return name


def part(text: str, kind: type[Part], flag: str, example: str) -> Any:
    """The part of class `kind` that the text names. `flag` and `example` are for errors."""
    known = _parts()
    names = ", ".join(x.__name__ for x in known.values() if issubclass(x, kind))
    unknown = f"{flag} cannot be {text!r}. It takes {names}, as in {example}."

    def find(name: str) -> type[Part] | None:
        return known.get(_ALIASES.get(name.lower(), name.lower()))

    def as_part(value: Any) -> Any:
        """Replace each word that names a part by that part."""
        if isinstance(value, list):
            return [as_part(item) for item in value]
        return made(value, [], {}) if isinstance(value, str) and find(value) else value

    def made(name: str, given: list[Any], named: dict[str, Any]) -> Part:
        if (found := find(name)) is None:
            raise ValueError(unknown)
        options = found._options()
        # An option that takes a word keeps it: in Copula(t, kind=t), only the first t is a part.
        are_words = [x.name for x in options if isinstance(x.default, str)]
        places = [i for i, x in enumerate(options) if x.name in are_words]
        given = [x if i in places else as_part(x) for i, x in enumerate(given)]
        named = {key: x if key in are_words else as_part(x) for key, x in named.items()}
        try:
            return found(*given, **named)
        except TypeError:
            takes = ", ".join(x.name for x in options) or "no options"
            raise ValueError(f"{flag} {text!r}: {found.__name__} takes {takes}.") from None

    def build(name: str, given: list[Any], named: dict[str, Any]) -> Any:
        return made(name, given, named) if given or named else name

    if not isinstance(result := as_part(_parsed(text, build, flag, example)), kind):
        raise ValueError(unknown)
    return result


def value(text: str, flag: str, example: str) -> Any:
    """A word, a number, or nested lists of numbers."""
    return _parsed(text, _word, flag, example)


def _by_name(pairs: list[tuple[str, str, str]], flag: str, example: str) -> dict[str, str]:
    """A dict from items that were split into name, equals sign and value."""
    found: dict[str, str] = {}
    for name, sign, text in pairs:
        if not (name.strip() and sign):
            raise ValueError(f"{flag} takes a name and a value, like {example}.")
        if name.strip() in found:
            raise ValueError(f"{flag} gives {name.strip()} twice.")
        found[name.strip()] = text
    return found


def numbers_by_name(items: list[str], flag: str, example: str) -> dict[str, Any]:
    # Each item is split at its last "=", since the name of a series may contain one.
    texts = _by_name([item.rpartition("=") for item in items], flag, example)
    return {name: value(text, flag, example) for name, text in texts.items()}


def priors(items: list[str]) -> Any:
    """What `Model(priors=)` takes, from the values of --prior."""
    example = '"nu=Gamma(alpha=2, beta=0.1)", nu=flat, or flat alone for all'

    def build(name: str, given: list[Any], named: dict[str, Any]) -> Prior:
        if given or "family" in named:
            raise SyntaxError
        return Prior("Flat" if name.lower() == "flat" else name, **named)

    if items == ["flat"]:
        return "flat"
    texts = _by_name([item.partition("=") for item in items], "--prior", example)
    return {name: _parsed(text, build, "--prior", example) for name, text in texts.items()}


def weights(items: list[str] | None) -> Any:
    """One number for each series, or NAME=number for some."""
    if items is None:
        return None
    example = "0.5,0.3,0.2 or USD=0.5,JPY=0.5"
    named = any("=" in item for item in items)
    given = numbers_by_name(items, "--weights", example) if named else {}
    numbers = list(given.values()) or [value(item, "--weights", example) for item in items]
    if not all(isinstance(x, int | float) for x in numbers):
        raise ValueError(f"--weights takes numbers, like {example}.")
    return given or numbers
