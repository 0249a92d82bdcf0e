"""Text that the output can encode. On Windows, redirected output has no Greek and no arrows."""

import sys
import unicodedata

_PLAIN = {
    "Σ": "sum",
    "′": "'",
    "√": "sqrt ",
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "²": "^2",
    "×": "x",
    "·": ".",
    "±": "+-",
    "…": "...",
}


def printable(text: str) -> str:
    """With a plain spelling for each character that standard output's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {x for x in set(text) if not x.encode(encoding, "ignore")}
    return text.translate({ord(x): _plain(x) for x in lacking})


def _plain(character: str) -> str:
    name = unicodedata.name(character, "")
    if character not in _PLAIN and name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()
